// A store that was built on the released migrations is copied, and one copy gets the rest of them.
import { createHash, randomUUID } from 'node:crypto';
import type { Sql } from 'postgres';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { freezeClock } from '../../../dev/stack/clock.ts';
import { hashMigrations } from '../../../dev/stack/migrations.ts';
import { push, readMigrations, releasedMigrations } from '../../../dev/database/push.ts';
import { openScratch, type Database, type Scratch } from '../../../dev/database/scratch.ts';
import pinned from '../../released-migrations.json' with { type: 'json' };
import { callAs, SERVICE, succeed } from './calls.ts';
import { buy, pay, payInvoice, reverse, signUp } from './customers.ts';
import { differences } from './differences.ts';
import { listTables, readAnswers, readRows, type Table } from './figures.ts';
import { addForeignObjects, foreignPrivileges } from './foreign.ts';
import { breakingChanges, readInterface } from './interface.ts';
import { buildStore, type Store } from './store.ts';

const cleanup = new AsyncDisposableStack();
let scratch: Scratch;
let store: Store;
let tables: Table[];
let upgraded: Database;
let before: Awaited<ReturnType<typeof record>>;
let after: typeof before;

async function record({ sql }: Database) {
  return {
    rows: await readRows(sql, tables),
    answers: await readAnswers(sql, store),
    interface: await readInterface(sql),
    foreign: await foreignPrivileges(sql),
  };
}

/** A migration that defines the clock again must not let the backfills after it see today's date. */
async function keepClockFrozen({ superuser }: Database): Promise<void> {
  const [{ frozen }] = await superuser`select pg_get_functiondef('private.now'::regproc) as frozen`;
  await superuser.unsafe(`
    create function extensions.freeze_again() returns event_trigger language plpgsql as $body$
    begin
      if pg_get_functiondef('private.now'::regproc) <> $frozen$${frozen}$frozen$ then
        execute $frozen$${frozen}$frozen$;
      end if;
    end $body$;
    create event trigger freeze_again on ddl_command_end when tag in ('CREATE FUNCTION')
      execute function extensions.freeze_again()`);
}

/** The released answers that were wrong: a chat message counted as 5 credits, and a typical one costs 2. */
function correct({ get_catalogue: { visitor } }: Awaited<ReturnType<typeof record>>['answers']): void {
  visitor.operations.find(({ key }) => key === 'chat.message').sample_cost = 2;
  for (const { buys } of visitor.packs)
    buys.find(({ operation }) => operation === 'chat.message').count *= 2.5;
}

beforeAll(async () => {
  scratch = cleanup.use(await openScratch());
  const released = await scratch.empty();
  await push(released.url, releasedMigrations());
  tables = await listTables(released.sql);
  store = await buildStore(released.sql);
  await addForeignObjects(released.sql);
  before = await record(await scratch.copy(released));

  upgraded = await scratch.copy(released);
  await keepClockFrozen(upgraded);
  correct(before.answers);
  await push(upgraded.url, readMigrations());
  after = await record(await scratch.copy(upgraded));
});

afterAll(() => cleanup.disposeAsync());

test('no released migration was edited or removed, and no other is dated among them', () => {
  const files = Object.keys(pinned);
  const current = Object.entries(hashMigrations());
  expect(files).toHaveLength(36);
  expect(current.filter(([file]) => file >= files[0] && file <= files[35])).toEqual(Object.entries(pinned));
});

test('the store fills the released tables, and is asked through every reading function', () => {
  const empty = Object.keys(before.rows).filter((table) => before.rows[table].length === 0);
  // These two have rows only after a fault, or a plan change that was reported late.
  expect(empty.sort()).toEqual(['private.audit_findings', 'private.overdrafts']);
  const readers = before.interface.routines
    .map(({ name }) => name)
    .filter((name) => /^(admin_)?(get|list)_/.test(name));
  expect(Object.keys(before.answers)).toEqual(expect.arrayContaining(readers));
});

test('every row is as it was', () => {
  expect(differences(before.rows, after.rows)).toEqual([]);
});

test('every answer is as it was, and the audit is clean', () => {
  expect(differences(before.answers, after.answers)).toEqual([]);
  expect(after.answers.audit_ledger.admin).toMatchObject({ problems: [] });
});

test('the released app can still make each of its calls', () => {
  expect(breakingChanges(before.interface, after.interface)).toEqual([]);
});

test('no later migration changes a privilege on what is not ours', () => {
  expect(after.foreign).toEqual(before.foreign);
});

test('a bad migration is noticed, and one that only adds is not', async () => {
  const planted = await scratch.copy(upgraded);
  const text = `
    alter table public.credit_grants add column planted text;
    update public.credit_grants set planted = 'backfilled';
    create index concurrently on public.credit_ledger (operation);
    insert into public.currencies (code, minimum) values ('xts', 50);
    insert into public.operations (key, name, price) values ('planted', 'Planted', '{"base": 1}');

    update public.credit_grants set remaining = remaining + 0.000001 where source = 'import';
    delete from private.jobs where kind = 'top_up';
    alter function public.ping rename to pong;
    create function public.prune(p_limit integer) returns jsonb language sql return '{}'::jsonb;
    drop function public.take_sync_ticket, public.record_cron_run;
    create function public.take_sync_ticket(p_provider text) returns jsonb language sql return '{}'::jsonb;
    create function public.record_cron_run(p_failures jsonb) returns jsonb language sql return '{}'::jsonb;
    revoke execute on function public.deduct_credits from service_role;
    revoke execute on function private.their_function from public;`;
  await push(planted.url, [...readMigrations(), { file: '99990101000000_planted.sql', text }]);
  const found = await record(planted);

  expect(differences(before.rows, found.rows).sort()).toEqual([
    expect.stringMatching(/^private\.jobs had \d+ items/),
    expect.stringMatching(/^public\.credit_grants\[\d+]\.remaining was "9.000000", and is "9.000001"/),
  ]);
  const answers = differences(before.answers, found.answers);
  expect(answers).toContain('audit_ledger.admin.problems had 0 items, and has 1');
  expect(answers).toContainEqual(
    expect.stringMatching(/^get_credit_balance\.owner\.buckets.* was 9, and is 9.000001/),
  );
  expect(answers.filter((line) => !/^(audit_ledger|\w+\.owner)\./.test(line))).toEqual([]);
  expect(breakingChanges(before.interface, found.interface)).toEqual([
    'deduct_credits is closed to service_role',
    'ping is gone',
    'prune is overloaded',
    'record_cron_run changed p_errors',
    'take_sync_ticket requires p_provider',
  ]);
  expect(before.foreign.filter((line) => !found.foreign.includes(line))).toEqual([
    'private.their_function: public EXECUTE',
  ]);
});

describe('the upgraded store goes on', () => {
  let sql: Sql;
  const call = (name: string, args?: object) => callAs(sql, SERVICE, name, args);
  const balance = (account: string) => call('get_credit_balance', { p_account_id: account });
  const spend = (account: string, amount: number, more?: object) =>
    call('deduct_credits', {
      p_account_id: account,
      p_amount: amount,
      p_idempotency_key: randomUUID(),
      ...more,
    });

  beforeAll(async () => {
    ({ sql } = await scratch.copy(upgraded));
  });

  test('an old idempotency key gives its first answer, and refuses another request', async () => {
    for (const { name, args, answer } of store.writes) {
      const { rate_limit, ...first } = answer;
      expect(await call(name, args), name).toMatchObject({ ...first, replayed: true });
    }
    const [{ name, args }] = store.writes;
    expect(await call(name, { ...args, p_amount: 1 })).toMatchObject({ code: 'idempotency_conflict' });
  });

  test('open holds settle under their own terms, and one that timed out is given back', async () => {
    const { openHold, operationHold } = store.holds;
    expect(await call('settle_hold', { p_hold_id: openHold, p_amount: 15 })).toMatchObject({
      amount: 15,
      balance: 227.5,
      available: 227.5,
    });
    expect(await call('settle_hold', { p_hold_id: operationHold, p_usage: { seconds: 36 } })).toMatchObject({
      amount: 8,
    });
    expect(await balance(store.users.absent)).toMatchObject({ available: 20, held: 0 });
  });

  test('an old charge can be refunded, up to what is left of it', async () => {
    const refund = (more: object) =>
      call('refund_credits', { p_entry_id: store.charge, p_idempotency_key: randomUUID(), ...more });
    expect(await refund({ p_amount: 31 })).toMatchObject({ code: 'refund_exceeds_charge', refundable: 30 });
    expect(await refund({})).toMatchObject({ amount: 30 });
  });

  test('keys authenticate, and budgets and caps remember what was spent', async () => {
    const { key, revokedKey } = store.keys;
    const { team } = store.otherAccounts;
    const authenticate = (secret: string) =>
      call('authenticate_api_key', {
        p_hash: createHash('sha256').update(secret).digest('hex'),
        p_scope: 'spend',
      });
    expect(await authenticate(key.secret)).toMatchObject({ api_key_id: key.id, account_id: team });
    expect(await authenticate(revokedKey.secret)).toMatchObject({ code: 'unauthenticated' });

    for (const [left, spender] of [
      [30, { p_api_key_id: key.id }],
      [15, { p_user_id: store.users.member }],
    ] as const) {
      expect(await spend(team, left + 1, spender)).toMatchObject({ code: 'limit_reached' });
      expect(await spend(team, left, spender)).toMatchObject({ ok: true });
    }
  });

  test('every queued job is claimed, and the top-up and the bulk grant finish', async () => {
    const queued = await sql`select id::integer from private.jobs where finished_at is null`;
    const jobs = [];
    for (let job; (job = (await call('claim_job')).job);) jobs.push(job);
    expect(jobs.map(({ id }) => ({ id }))).toEqual(expect.arrayContaining([...queued]));

    const { order_id } = jobs.find(({ kind }) => kind === 'top_up').payload;
    const topUp = await call('prepare_top_up', { p_order_id: order_id, p_payment_id: `pi_${order_id}` });
    expect(topUp).toMatchObject({ customer_id: 'cus_topper', payment_method_id: 'pm_topper' });
    await pay(sql, topUp.order);
    expect(await balance(store.users.topper)).toMatchObject({ balance: 108 });

    await call('continue_bulk_grant', { p_id: store.bulkGrant });
    expect(await succeed(sql, store.users.admin, 'admin_list_bulk_grants')).toMatchObject({
      items: [{ granted: 3 }],
    });
  });

  test('a purchase repays debt, and winning the dispute gives the credits back', async () => {
    const { debtor } = store.users;
    expect(await balance(debtor)).toMatchObject({ balance: 0, debt: 70 });
    await buy(sql, debtor, store.offers.starter);
    expect(await balance(debtor)).toMatchObject({ balance: 30, debt: 0 });
    await reverse(sql, store.orders.disputedOrder, { dispute_status: 'won' });
    expect(await balance(debtor)).toMatchObject({ balance: 130, debt: 0 });
  });

  test('a chargeback follows credits that were moved before the upgrade', async () => {
    const [owner, team] = [store.users.owner, store.otherAccounts.team];
    const { balance: had } = await balance(team);
    await reverse(sql, store.orders.movedOrder, { disputed: 500 });
    expect([(await balance(owner)).debt, (await balance(team)).balance]).toEqual([0, had - 35]);
  });

  test('a checkout, an invitation, an import and a deleted team that were waiting can be finished', async () => {
    const { admin, buyer, member, owner } = store.users;
    await pay(sql, store.orders.openOrder);
    expect(await balance(member)).toMatchObject({ balance: 124.000001, lifetime_purchased: 100 });
    expect(await succeed(sql, buyer, 'accept_invitation', { p_id: store.invitation })).toMatchObject({
      role: 'member',
    });
    expect(await balance(await signUp(sql, 'late'))).toMatchObject({ balance: 97 });
    expect(await call('admin_apply_import', { p_import_id: store.stagedImport })).toMatchObject({
      granted: 1,
    });
    // The admin signed up while the bonus was still 25.
    expect(await balance(admin)).toMatchObject({ balance: 36 });
    await succeed(sql, owner, 'restore_team', { p_account_id: store.otherAccounts.deletedTeam });
    expect(await spend(store.otherAccounts.deletedTeam, 1)).toMatchObject({ balance: 99 });
  });

  test('a promo code stays used, and a suspended or deleted account stays shut', async () => {
    const { buyer, suspended } = store.users;
    expect(
      await call('redeem_code', { p_account_id: buyer, p_user_id: buyer, p_code: 'WINTER' }),
    ).toMatchObject({ code: 'duplicate_request' });
    expect(await spend(suspended, 1)).toMatchObject({ code: 'account_suspended' });
    expect(await spend(store.otherAccounts.leaver, 1)).toMatchObject({ code: 'not_found' });
  });

  test("next month's credits arrive, on top of what rolls over", async () => {
    const { monthly, yearly, lifetime } = store.users;
    await freezeClock(sql, '2025-03-10T10:00:00Z');
    await payInvoice(sql, monthly, store.offers.month, ['2025-03-10T09:00:00Z', '2025-04-10T09:00:00Z']);
    // 200 new, 100 carried, 20 for signing up, 10 of welcome and the bulk grant's 3. One also referred a buyer.
    expect(await balance(yearly)).toMatchObject({ balance: 333 });
    expect(await balance(lifetime)).toMatchObject({ balance: 333 });
    expect(await balance(monthly)).toMatchObject({ balance: 363 });
  });

  test('rolling up old and new entries changes no total, and the audit is still clean', async () => {
    const overview = () => succeed(sql, store.users.admin, 'admin_get_overview', { p_from: '2025-01-01' });
    const unrolled = await overview();
    expect(await call('roll_up')).toMatchObject({ is_done: true });
    expect(await overview()).toEqual(unrolled);
    expect(await call('audit_ledger')).toMatchObject({ problems: [] });
  });
});
