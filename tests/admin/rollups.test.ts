import { expect, test } from 'vitest';
import {
  add,
  callSql,
  deduct,
  newAccount,
  newOperation,
  refund,
  setFreePlan,
  sql,
  travelTo,
  withDatabase,
} from '../support/database.ts';
import { admin, newAccounts, rollUp, succeed, withAdmin } from './support.ts';

withDatabase();
withAdmin();

/** Each test has a day of its own. */
const figuresOf = (day: string) => succeed('admin_get_overview', { p_from: day, p_to: day }, admin);
const usageOf = async (account: string) =>
  (await succeed('get_credit_usage', { p_account_id: account })).items;

test('an entry that commits after a later one was rolled up is not missed', async () => {
  await travelTo('2030-03-01T12:00:00Z');
  const [slow, quick] = [await newAccount(100), await newAccount(100)];
  await sql.begin(async (open) => {
    const late = await callSql(
      'deduct_credits',
      { p_account_id: slow, p_amount: 7, p_idempotency_key: 'k' },
      open,
    );
    expect((await deduct(quick, 2)).entry_id).toBeGreaterThan(late.entry_id);
    await rollUp();
    expect((await figuresOf('2030-03-01')).credits).toMatchObject({ given: 200, spent: 2 });
  });

  for (const step of [async () => undefined, rollUp]) {
    await step();
    expect(await figuresOf('2030-03-01')).toMatchObject({ credits: { spent: 9 }, active_accounts: 2 });
    expect(await usageOf(slow)).toMatchObject([{ credits: 7, requests: 1 }]);
  }
});

test('a spend writes only rows of its own account', async () => {
  const account = await newAccount(100);
  const operation = await newOperation({ base: 3 });
  await sql`insert into private.provider_prices values (${operation}, '{"base": 0.01}')`;
  await deduct(account, 1);
  const tables = await sql`
    select oid::regclass::text as name from pg_class
    where relkind = 'r' and relnamespace::regnamespace::text in ('public', 'private')`;
  const versions = async () => {
    const selects = tables.map(({ name }) => `select '${name}' || xmin || t::text as version from ${name} t`);
    return new Set((await sql.unsafe(selects.join(' union all '))).map(({ version }) => version));
  };

  const before = await versions();
  const args = { p_account_id: account, p_operation: operation, p_usage: {} };
  await succeed('charge_operation', { ...args, p_idempotency_key: 'charge' });
  const { hold_id } = await succeed('hold_operation', { ...args, p_idempotency_key: 'hold' });
  await refund((await succeed('settle_hold', { p_hold_id: hold_id })).entry_id);

  const changed = [...(await versions()).symmetricDifference(before)];
  expect(changed.length).toBeGreaterThan(5);
  expect(changed.filter((version) => !version.includes(account))).toEqual([]);
});

test('an account that takes several batches adds up after each of them', async () => {
  await travelTo('2030-03-02T12:00:00Z');
  await rollUp();
  await setFreePlan({ daily_credits: 450 });
  const account = await newAccount();
  await sql`select count(public.deduct_credits(${account}, 1, n::text)) from generate_series(1, 450) n`;
  await setFreePlan({ daily_credits: 0 });
  // With 99 others in the batch, its share is 50 entries.
  const others = await newAccounts(99);
  await sql`select count(public.add_credits(id, 1, 'bonus', 'k')) from unnest(${others}::uuid[]) id`;

  const steps: boolean[] = [];
  do {
    steps.push((await succeed('roll_up')).is_done);
    expect(await figuresOf('2030-03-02')).toMatchObject({
      credits: { given: 549, spent: 450 },
      active_accounts: 1,
      daily_used_up_rate: 1,
    });
    expect(await usageOf(account)).toMatchObject([{ day: '2030-03-02', credits: 450, requests: 450 }]);
  } while (!steps.at(-1));
  expect(steps).toEqual([false, true]);
});

test('spends that race with cron are each counted once', async () => {
  await travelTo('2030-03-03T12:00:00Z');
  const accounts = await newAccounts(4);
  let isSpending = true;
  const cron = (async () => {
    while (isSpending) await callSql('roll_up', {});
  })();
  await Promise.all(
    accounts.map(async (account) => {
      await add(account, 50);
      for (let turn = 0; turn < 25; turn++)
        await callSql('deduct_credits', { p_account_id: account, p_amount: 2, p_idempotency_key: `${turn}` });
    }),
  );
  isSpending = false;
  await cron;
  expect(await figuresOf('2030-03-03')).toMatchObject({
    credits: { given: 200, spent: 200 },
    active_accounts: 4,
  });
});

test('a refund that comes after the day has ended leaves its daily credits used up', async () => {
  await travelTo('2030-03-04T12:00:00Z');
  await setFreePlan({ daily_credits: 5 });
  const { entry_id } = await deduct(await newAccount(), 5);
  await rollUp();
  await travelTo('2030-03-05T12:00:00Z');
  await refund(entry_id);
  expect((await figuresOf('2030-03-04')).daily_used_up_rate).toBe(1);
});

test('midnight in every time zone starts a slot, in winter and in summer', async () => {
  const missed = await sql`
    select name from pg_timezone_names, unnest('{2030-01-15, 2030-07-15}'::timestamp[]) day, timezone(name, day) midnight
    where private.slot_of(midnight + interval '14 minutes') <> midnight`;
  expect(missed).toEqual([]);
});

test('rolled-up usage falls on the right side of midnight in a zone with an odd offset', async () => {
  const account = await newAccount(10);
  await travelTo('2030-03-06T18:14:59Z');
  await deduct(account, 1);
  await travelTo('2030-03-06T18:15:00Z');
  await deduct(account, 2);
  await rollUp();
  const usage = await succeed('get_credit_usage', { p_account_id: account, p_time_zone: 'Asia/Kathmandu' });
  expect(usage.items).toMatchObject([
    { day: '2030-03-06', credits: 1 },
    { day: '2030-03-07', credits: 2 },
  ]);
});
