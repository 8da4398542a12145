// What a customer can repeat for nothing stops at its limit in private.limits.
import { randomUUID } from 'node:crypto';
import { expect, test } from 'vitest';
import {
  add,
  call,
  callAs,
  callSql,
  charge,
  deduct,
  holdOperation,
  newAccount,
  newOperation,
  release,
  setFreePlan,
  settle,
  sql,
  stack,
  tally,
  times,
  travelTo,
  withDatabase,
} from '../../tests/support/database.ts';
import { buyPlus, newTeam } from '../../tests/support/teams.ts';
import { signUp } from '../../tests/support/users.ts';

withDatabase();

const over = (limit: string) => ({ http: 429, limit });
const work = (account: string) => holdOperation(account, 'text.summarize');
const holdsOf = async (account: string) =>
  (await sql`select from public.credit_holds where account_id = ${account}`).length;

const fail = (account: string, count: number) => sql`
  select public.release_hold(
    (public.hold_operation(${account}, 'text.summarize', '{}', gen_random_uuid()::text) ->> 'hold_id')::uuid
  ) from generate_series(1, ${count})`;

test('failed requests stop at 200 in ten minutes, and their rows go after a week', async () => {
  const account = await newAccount(10);
  await settle((await work(account)).hold_id);
  await fail(account, 199);
  await release((await work(account)).hold_id);
  expect(await work(account)).toMatchObject({ ...over('failed_requests'), retry_after: 600 });
  expect(await work(await newAccount(2))).toMatchObject({ http: 200 });

  await travelTo('2030-01-15T12:10:00Z');
  await release((await work(account)).hold_id);
  await call('prune');
  expect(await holdsOf(account)).toBe(202);
  await travelTo('2030-01-23T00:00:00Z');
  await call('prune');
  expect(await holdsOf(account)).toBe(1);
});

test('a customer who has had as many requests succeed as fail is not stopped, on an unlimited plan too', async () => {
  await setFreePlan({ unlimited: true });
  const account = await newAccount();
  await sql`select public.charge_operation(${account}, 'text.summarize', '{}', n::text) from generate_series(1, 200) n`;
  await fail(account, 200);
  expect(await work(account)).toMatchObject({ http: 200 });
});

test('requests that cost nothing stop at 10,000 an hour, unless the plan has a rate of its own', async () => {
  const [account, free] = [await newAccount(5), await newOperation({ base: 0 })];
  await charge(account, free);
  await sql`update private.counters set used = 9999 where owner_id = ${account} and name = 'limit:free_requests'`;
  expect(await charge(account, free)).toMatchObject({ http: 200 });
  expect(await charge(account, free)).toMatchObject(over('free_requests'));
  expect(await charge(account, 'text.summarize')).toMatchObject({ http: 200 });

  await setFreePlan({ entitlements: { requests_per_hour: 50_000 } });
  expect(await charge(account, free)).toMatchObject({ http: 200 });
});

test('an account has at most 5,000 requests in progress', async () => {
  const account = await newAccount(20_000);
  await work(account);
  await sql`
    insert into public.credit_holds (account_id, amount, draws, expires_at, created_at, request_hash, list_price, enforcement, opened_with)
    select account_id, 0, '[]', expires_at, created_at, request_hash, 0, enforcement, opened_with
    from public.credit_holds, generate_series(1, 4998) where account_id = ${account}`;
  const last = await work(account);
  expect(await work(account)).toMatchObject({ ...over('open_holds'), code: 'limit_reached' });
  await release(last.hold_id);
  expect(await work(account)).toMatchObject({ http: 200 });
});

test('crossing the alert level again and again sends ten alerts a day', async () => {
  const account = await newAccount();
  await sql`update public.credit_balances set low_balance_level = 10 where account_id = ${account}`;
  for (let crossing = 0; crossing < 12; crossing++) {
    await add(account, 20);
    await deduct(account, 20);
  }
  expect(await sql`select from public.notifications where user_id = ${account}`).toHaveLength(10);
  expect(
    await sql`select from private.jobs where payload ->> 'to' = ${`${account}@example.com`}`,
  ).toHaveLength(10);
});

test('one address gets five invitations a day from a user, whatever the team or the +tag', async () => {
  const user = await signUp(stack);
  const teams = [await newTeam(user), await newTeam(user)];
  const answers = await times(8, (n) =>
    callAs(user.client, 'invite_member', {
      p_account_id: teams[n % 2],
      p_email: `ada+${n}@example.com`,
      p_role: 'viewer',
    }),
  );
  expect(tally(answers)).toEqual({ ok: 5, rate_limited: 3 });
});

test('a user is in at most 200 teams', async () => {
  const user = await signUp(stack);
  await sql`select private.open_account(gen_random_uuid(), 'team', 'Crew', 'active', ${user.id}) from generate_series(1, 199)`;
  expect(tally(await times(3, () => callAs(user.client, 'create_team', { p_name: 'Crew' })))).toEqual({
    ok: 1,
    limit_reached: 2,
  });
});

test('a rate lets through exactly its number of calls that race, and starts again after its period', async () => {
  const args = { p_name: 'exports', p_owner_id: randomUUID() };
  expect(tally(await times(70, () => callSql('use_limit', args)))).toEqual({ ok: 60, rate_limited: 10 });
  expect(await call('use_limit', args)).toMatchObject({
    message: 'The limit is 60 exports per hour. Try again later.',
  });
  await travelTo('2030-01-15T13:00:00Z');
  expect(await call('use_limit', args)).toMatchObject({ ok: true });
  await expect(callSql('use_limit', { ...args, p_name: 'misspelt' })).rejects.toThrow(
    'no limit named misspelt',
  );
});

test("teams that have bought nothing share their user's rate limits, and timed-out holds deadlock none", async () => {
  await setFreePlan({
    entitlements: { requests_per_day: 30 },
    quotas: { 'text.summarize': { limit: 1000, per: 'lifetime' } },
  });
  const user = await signUp(stack);
  const accounts = [user.id, await newTeam(user), await newTeam(user)];
  for (const account of accounts) await add(account, 100);
  const use = (account: string) =>
    holdOperation(account, 'text.summarize', { p_user_id: user.id, p_ttl_seconds: 1 });

  const answers = [];
  for (let minute = 10; minute < 22; minute++) {
    await travelTo(`2030-01-15T12:${minute}:00Z`);
    answers.push(...(await Promise.all(accounts.map(use))));
  }
  expect(tally(answers)).toEqual({ ok: 30, rate_limited: 6 });

  await buyPlus(user, accounts[1]);
  expect(await use(accounts[1])).toMatchObject({ http: 200 });
});
