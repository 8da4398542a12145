import { beforeAll, beforeEach, expect, test } from 'vitest';
import { act } from '../support/actions.ts';
import { api, mailTo, runCron, withCookie } from '../support/api.ts';
import { add, deduct, newAccount, refund, sql, stack, travelTo, withDatabase } from '../support/database.ts';
import { signUpAdmin, type TestUser } from '../support/users.ts';
import { buy, newAccounts, succeed } from './support.ts';

withDatabase({ app: true });

let admin: TestUser;
let colleague: TestUser;
beforeAll(async () => {
  [admin, colleague] = [await signUpAdmin(stack), await signUpAdmin(stack)];
});
beforeEach(async () => {
  await succeed('admin_restart_audit', {}, admin);
});

/** Writes as someone who has switched the ledger's guard off. */
const tamper = (statements: string) =>
  sql.unsafe(`
    alter table public.credit_ledger disable trigger append_only;
    ${statements};
    alter table public.credit_ledger enable trigger append_only`);

const findings = async () => (await succeed('admin_get_health', {}, admin)).findings;

/** Runs a whole round, and answers with the number of calls that it took. */
async function auditRound(args = {}): Promise<number> {
  await succeed('admin_restart_audit', {}, admin);
  let calls = 1;
  while (!(await succeed('audit_next_accounts', args)).is_done) calls++;
  return calls;
}

const alerts = async (account: string) =>
  (await sql`select from public.notifications where user_id = ${admin.id} and body like ${`%${account}%`}`)
    .length;

/** An account that bought 100 credits, spent 10, had them refunded, and spent 5. */
async function history() {
  const account = await newAccount();
  await buy(account, 'Starter');
  const charge = (await deduct(account, 10)).entry_id;
  const refunded = (await refund(charge)).entry_id;
  const last = (await deduct(account, 5)).entry_id;
  return { account, purchase: charge - 1, charge, refunded, last };
}
type History = Awaited<ReturnType<typeof history>>;

const shift = (table: string, column: string, { account }: History, by: number) =>
  `update ${table} set ${column} = ${column} + ${by} where account_id = '${account}'`;

/** Each breaks one invariant and keeps the rest whole. With `by` at -1 it mends what it broke. */
const corruptions: [string, string, keyof History, string, (of: History, by: number) => string][] = [
  [
    'a balance that the entries do not give',
    'balance_mismatch',
    'last',
    'The balance is 96, but the last entry leaves 95.',
    (of, by) =>
      `${shift('credit_balances', 'balance', of, by)}; ${shift('credit_grants', 'remaining', of, by)}`,
  ],
  [
    'grants that do not add up to the balance',
    'grants_mismatch',
    'last',
    'The balance is 95, but grants and open holds have 96.',
    (of, by) => shift('credit_grants', 'remaining', of, by),
  ],
  [
    'an entry that was changed',
    'broken_chain',
    'purchase',
    'The entry leaves 100, but the one before it and its amount make 101.',
    (of, by) => `update credit_ledger set amount = amount + ${by} where id = ${of.purchase}`,
  ],
  [
    'an entry that was deleted',
    'broken_chain',
    'last',
    'The entry leaves 95, but the one before it and its amount make 85.',
    (of, by) =>
      by > 0
        ? `create table lost as select * from credit_ledger where id = ${of.refunded}; delete from credit_ledger where id = ${of.refunded}`
        : 'insert into credit_ledger overriding system value select * from lost; drop table lost',
  ],
  [
    'a charge that was refunded for more than it took',
    'over_refunded',
    'last',
    'The charge took 5, and 10 was refunded.',
    (of, by) =>
      `update credit_ledger set parent_id = ${by > 0 ? of.last : of.charge} where id = ${of.refunded}`,
  ],
  [
    'a payment that granted twice',
    'order_mismatch',
    'purchase',
    'should have granted 100, and granted 200.',
    (of, by) => shift('credit_grants', 'amount', of, by * 100),
  ],
  [
    'paid credits in an account that is in debt',
    'debt_with_paid_credits',
    'last',
    'The account owes 1, yet has 95 unspent paid credits.',
    (of, by) => `
      ${shift('credit_balances', 'debt', of, by)};
      delete from private.clawbacks where account_id = '${of.account}';
      insert into private.clawbacks (order_id, account_id, is_reward, debt)
      select id, account_id, false, 1 from orders where account_id = '${of.account}' and ${by} > 0`,
  ],
];

test.each(corruptions)('%s is caught, named and mailed once', async (_, code, entry, message, corrupt) => {
  const of = await history();
  const problem = {
    account_id: of.account,
    entry_id: of[entry],
    code,
    message: expect.stringContaining(message),
  };
  await tamper(corrupt(of, 1));
  try {
    expect((await succeed('audit_ledger', { p_account_id: of.account }, admin)).problems).toEqual([problem]);
    expect((await succeed('audit_ledger')).problems).toEqual([problem]);

    await auditRound();
    await auditRound();
    expect(await findings()).toMatchObject([{ ...problem, account_name: `${of.account}@example.com` }]);
    expect(await alerts(of.account)).toBe(1);

    await runCron(stack);
    for (const { email } of [admin, colleague]) {
      const about = async () =>
        (await mailTo(stack, email)).filter(({ text }) =>
          text.includes(`Account ${of.account}, entry ${of[entry]}:`),
        );
      await expect.poll(about).toMatchObject([{ subject: 'The ledger audit found a problem' }]);
    }
  } finally {
    await tamper(corrupt(of, -1));
  }
  await auditRound();
  expect(await findings()).toEqual([]);
});

test('cron audits once an hour, the button at once, and a problem that comes back is announced again', async () => {
  const of = await history();
  const cookie = await withCookie(stack, admin);
  await auditRound();

  await tamper(shift('credit_grants', 'remaining', of, 1));
  await runCron(stack);
  expect(await findings()).toEqual([]);
  await travelTo('2030-01-15T13:00:00Z');
  await runCron(stack);
  expect(await findings()).toMatchObject([{ account_id: of.account }]);
  expect((await api(stack, cookie, '/admin/health')).body).toContain('grants and open holds have 96');

  for (const [by, count] of [
    [-1, 0],
    [1, 1],
    [-1, 0],
  ]) {
    await tamper(shift('credit_grants', 'remaining', of, by));
    expect(await act(cookie, 'auditNow')).toMatchObject({ ok: true });
    expect(await findings()).toHaveLength(count);
  }
  expect(await alerts(of.account)).toBe(2);
});

test('an account is audited in pieces, and no entry falls between two of them', async () => {
  const account = await newAccount();
  const ids: number[] = [];
  for (let turn = 0; turn < 7; turn++) ids.push((await add(account, 1)).entry_id);
  // Audits this account and none before it, three entries at a time.
  async function auditInPieces(): Promise<void> {
    await sql`update private.cron_state set cursor = ${JSON.stringify({ account_id: account })} where name = 'audit'`;
    for (let piece = 0; piece < 3; piece++) await succeed('audit_next_accounts', { p_max_entries: 3 });
  }
  await auditRound();

  for (const id of ids) {
    await tamper(`update credit_ledger set amount = 2 where id = ${id}`);
    await auditInPieces();
    await tamper(`update credit_ledger set amount = 1 where id = ${id}`);
    expect(await findings()).toMatchObject([{ account_id: account, entry_id: id, code: 'broken_chain' }]);
  }
  expect(await alerts(account)).toBe(1);

  const [{ count }] = await sql`select count(*)::integer from public.credit_ledger`;
  expect(await auditRound({ p_max_entries: 3 })).toBeGreaterThanOrEqual(count / 3);
  expect(await findings()).toEqual([]);
});

test('a round goes on over as many batches as there are accounts for', async () => {
  await newAccounts(500);
  await sql`update public.credit_balances set debt = debt + 1`;
  await sql`delete from private.admins where user_id = ${colleague.id}`;
  const calls = await auditRound();
  await sql`update public.credit_balances set debt = debt - 1`;

  expect(calls).toBe(2);
  expect(
    await sql`select id from public.accounts except select account_id from private.audit_findings`,
  ).toEqual([]);
});
