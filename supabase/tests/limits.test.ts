import { randomUUID } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import {
  add,
  balance,
  buyPack,
  call,
  callSql,
  charge,
  holdOperation,
  newAccount,
  newOperation,
  release,
  setFreePlan,
  setSettings,
  settle,
  sql,
  tally,
  times,
  travelTo,
  withDatabase,
} from '../../tests/support/database.ts';

withDatabase();

const summarize = (account: string, more?: object) => charge(account, 'text.summarize', more);
const entitlements = async (account: string) =>
  (await call('get_user_status', { p_user_id: account })).entitlements;

describe('rate limits', () => {
  test.each([
    ['requests_per_minute', 60, '2030-01-15T12:01:00Z'],
    ['requests_per_hour', 3600, '2030-01-15T13:00:00Z'],
    ['requests_per_day', 86_400, '2030-01-16T12:00:00Z'],
  ])('%s refuses at no cost, and says when to retry', async (name, window, reset) => {
    await setFreePlan({ entitlements: { [name]: 2 } });
    const account = await newAccount(10);
    expect(await summarize(account)).toMatchObject({
      rate_limit: { limit: 2, remaining: 1, window, reset: window },
    });
    await holdOperation(account, 'text.summarize');

    await travelTo('2030-01-15T12:00:10Z');
    expect(await summarize(account)).toMatchObject({
      http: 429,
      code: 'rate_limited',
      retry_after: window - 10,
    });
    expect(await balance(account)).toMatchObject({ available: 6 });
    expect(await summarize(await newAccount(2))).toMatchObject({ http: 200 });
    await travelTo(reset);
    expect(await summarize(account)).toMatchObject({ http: 200 });
  });

  test('retrying too soon does not use up the day, and the wait is for the longest full window', async () => {
    await setFreePlan({ entitlements: { requests_per_minute: 1, requests_per_day: 2 } });
    const account = await newAccount(10);
    await summarize(account);
    for (let retry = 0; retry < 3; retry++)
      expect(await summarize(account)).toMatchObject({ retry_after: 60 });
    await travelTo('2030-01-15T12:01:00Z');
    expect(await summarize(account)).toMatchObject({ http: 200 });
    expect(await summarize(account)).toMatchObject({ code: 'rate_limited', retry_after: 86_340 });
  });

  test('a replay is not limited', async () => {
    await setFreePlan({ entitlements: { requests_per_minute: 1 } });
    const account = await newAccount(10);
    await summarize(account, { p_idempotency_key: 'once' });
    expect(await summarize(account, { p_idempotency_key: 'once' })).toMatchObject({
      replayed: true,
      balance: 8,
    });
  });

  test.each(['grace', 'test'])('they hold in %s mode too', async (enforcement) => {
    await setSettings({ enforcement });
    await setFreePlan({ entitlements: { requests_per_minute: 1 } });
    const account = await newAccount();
    expect([(await summarize(account)).http, (await summarize(account)).http]).toEqual([200, 429]);
  });
});

test.each([
  ['settled', settle],
  ['released', release],
  ['timed out', () => travelTo('2030-01-15T12:15:00Z')],
])('a hold that is %s makes room for the next', async (_, close) => {
  await setFreePlan({ entitlements: { concurrent_holds: 1 } });
  const account = await newAccount(10);
  const { hold_id } = await holdOperation(account, 'text.summarize');
  expect(await holdOperation(account, 'text.summarize')).toMatchObject({
    http: 429,
    code: 'limit_reached',
    retry_after: 5,
  });
  await close(hold_id);
  expect(await holdOperation(account, 'text.summarize')).toMatchObject({ http: 200 });
});

describe('quotas', () => {
  const setQuota = (quota: object) => setFreePlan({ quotas: { 'text.summarize': quota } });

  test("a daily one ends at the user's midnight, and binds only its operation", async () => {
    await setQuota({ limit: 1, per: 'day' });
    const account = await newAccount(10, { time_zone: 'Asia/Tokyo' });
    await summarize(account);
    expect(await summarize(account)).toMatchObject({ http: 429, code: 'limit_reached', retry_after: 10_800 });
    expect(await charge(account, 'text.report')).toMatchObject({ http: 200 });
    await travelTo('2030-01-15T15:00:00Z');
    expect(await summarize(account)).toMatchObject({ http: 200 });
  });

  test("on the free plan a user's teams share theirs, also when they race", async () => {
    await setQuota({ limit: 3, per: 'lifetime' });
    const user = await newAccount(100);
    const accounts = [user, randomUUID(), randomUUID()];
    for (const team of accounts.slice(1)) {
      await sql`select private.open_account(${team}, 'team', 'Crew', 'active', ${user})`;
      await add(team, 100);
    }
    const use = (n: number) =>
      callSql('hold_operation', {
        p_account_id: accounts[n % 3],
        p_operation: 'text.summarize',
        p_usage: {},
        p_idempotency_key: randomUUID(),
        // Without a user, a team's use is its owner's.
        p_user_id: n % 2 ? user : null,
      });
    const answers = await times(18, use);
    expect(tally(answers)).toEqual({ ok: 3, limit_reached: 15 });

    await release(answers.find(({ ok }) => ok).hold_id);
    expect(tally(await times(6, use))).toEqual({ ok: 1, limit_reached: 5 });
  });

  test('a lifetime one never comes back, even after pruning', async () => {
    await setQuota({ limit: 1, per: 'lifetime' });
    const account = await newAccount(10);
    await summarize(account);
    await travelTo('2040-01-01T00:00:00Z');
    await call('prune');
    expect(await summarize(account)).toMatchObject({ http: 429, code: 'limit_reached', retry_after: null });
  });

  test('free uses cost nothing, and then the price applies', async () => {
    await setQuota({ limit: 2, per: 'lifetime', then: 'charge' });
    const account = await newAccount(10);
    const estimate = () => call('estimate_cost', { p_operation: 'text.summarize', p_account_id: account });
    expect(await estimate()).toMatchObject({ total: 0 });
    expect(await summarize(account)).toMatchObject({ amount: 0 });
    expect(await settle((await holdOperation(account, 'text.summarize')).hold_id)).toMatchObject({
      amount: 0,
    });
    expect(await estimate()).toMatchObject({ total: 2 });
    expect(await summarize(account)).toMatchObject({ amount: 2 });
  });

  test('a request that is refused, released or timed out uses none', async () => {
    await setQuota({ limit: 1, per: 'lifetime' });
    const account = await newAccount();
    expect(await summarize(account)).toMatchObject({ http: 402 });
    await add(account, 10);
    const { hold_id } = await holdOperation(account, 'text.summarize');
    await release(hold_id);
    expect(await holdOperation(account, 'text.summarize')).toMatchObject({ http: 200 });
    await release(hold_id);
    expect(await summarize(account)).toMatchObject({ http: 429 });
    await travelTo('2030-01-15T12:15:00Z');
    expect([(await summarize(account)).http, (await summarize(account)).http]).toEqual([200, 429]);
  });

  test("releasing yesterday's hold adds nothing to today's", async () => {
    await setQuota({ limit: 1, per: 'day' });
    const account = await newAccount(10);
    const { hold_id } = await holdOperation(account, 'text.summarize', { p_ttl_seconds: 86_400 });
    await travelTo('2030-01-16T00:00:00Z');
    await summarize(account);
    await release(hold_id);
    expect(await summarize(account)).toMatchObject({ http: 429 });
  });
});

describe('entitlements', () => {
  test.each([
    [{}, 403],
    [{ pro: false }, 403],
    [{ pro: 0 }, 403],
    [{ pro: true }, 200],
    [{ pro: 'gold' }, 200],
  ])('an operation that needs "pro" answers %j with %i', async (given, http) => {
    const [account, operation] = [
      await newAccount(5),
      await newOperation({ base: 1 }, { required_entitlement: 'pro' }),
    ];
    await setFreePlan({ entitlements: given });
    const expected = http === 403 ? { http, code: 'forbidden', entitlement: 'pro' } : { http };
    expect(await charge(account, operation)).toMatchObject(expected);
    expect(await holdOperation(account, operation)).toMatchObject(expected);
  });

  test("a hold hands the builder's own entitlements to the work", async () => {
    await setFreePlan({ entitlements: { max_input_length: 5000 } });
    expect(await holdOperation(await newAccount(2), 'text.summarize')).toMatchObject({
      entitlements: { max_input_length: 5000 },
    });
  });

  test('a pack unlocks for life, whatever becomes of the pack, and only ever helps', async () => {
    await setFreePlan({ entitlements: { requests_per_minute: 5, seats: 9, api_access: false } });
    const unlocks = { requests_per_minute: 60, requests_per_day: 100, seats: 2, api_access: true };
    await sql`insert into public.packs (name, credits, price, entitlements) values ('Key', 10, 500, ${sql.json(unlocks)})`;
    const account = await newAccount();
    await buyPack(account, 'Key');
    const expected = { requests_per_minute: 60, seats: 9, api_access: true };
    expect(await entitlements(account)).toEqual(expected);

    await sql`update public.packs set entitlements = '{}', archived = true where name = 'Key'`;
    await setFreePlan({ daily_credits: 1 });
    await travelTo('2040-01-01T00:00:00Z');
    expect(await entitlements(account)).toEqual(expected);
  });

  test('a milestone unlocks on reaching a purchase total, for earlier buyers too', async () => {
    const [early, late] = [await newAccount(), await newAccount(500)];
    await buyPack(early, 'Max');
    await sql`insert into public.milestones (name, credits_purchased, entitlements) values ('Regular', 150, '{"regular": true}')`;
    await buyPack(late, 'Starter');
    expect(await entitlements(late)).toEqual({});
    await add(late, 50, { p_source: 'purchase' });
    expect(await entitlements(late)).toEqual({ regular: true });
    expect(await entitlements(early)).toEqual({ regular: true, api_access: true });
  });
});
