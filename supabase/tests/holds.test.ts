import { randomUUID } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import {
  add,
  balance,
  call,
  charge,
  deduct,
  entries,
  hold,
  holdOperation,
  invalid,
  newAccount,
  newOperation,
  refund,
  release,
  remaining,
  setSettings,
  settle,
  sql,
  stack,
  travelTo,
  withDatabase,
} from '../../tests/support/database.ts';
import { newMember, newTeam } from '../../tests/support/teams.ts';
import { signUp } from '../../tests/support/users.ts';

withDatabase();

describe('holds', () => {
  test('a hold sets credits aside without an entry', async () => {
    const account = await newAccount(10);
    expect(await hold(account, 6)).toEqual({
      http: 200,
      ok: true,
      hold_id: expect.any(String),
      amount: 6,
      balance: 10,
      available: 4,
      expires_at: '2030-01-15T12:15:00+00:00',
      replayed: false,
    });
    expect(await deduct(account, 5)).toMatchObject({ http: 402, required: 5, available: 4 });
    expect(await hold(account, 5)).toMatchObject({ http: 402, required: 5, available: 4 });
    expect(await deduct(account, 1)).toMatchObject({ balance: 9, available: 3 });
    expect(await entries(account)).toEqual([
      ['bonus', 10],
      ['usage', -1],
    ]);
  });

  test.each([
    { asked: undefined, amount: 6, uncollected: 0 },
    { asked: 2.5, amount: 2.5, uncollected: 0 },
    { asked: 9, amount: 9, uncollected: 0 },
    { asked: 13, amount: 10, uncollected: 3 },
  ])('6 of 10 held and settled for $asked takes $amount, once', async ({ asked, amount, uncollected }) => {
    const account = await newAccount(10);
    const { hold_id } = await hold(account, 6);
    const first = await settle(hold_id, { p_amount: asked });
    expect(first).toMatchObject({
      amount,
      uncollected,
      balance: 10 - amount,
      available: 10 - amount,
      replayed: false,
    });

    await add(account, 5);
    expect(await settle(hold_id, { p_amount: asked })).toEqual({ ...first, replayed: true });
    expect(await entries(account)).toEqual([
      ['bonus', 10],
      ['usage', -amount],
      ['bonus', 5],
    ]);
  });

  test('settling for more leaves other holds alone', async () => {
    const account = await newAccount(10);
    const { hold_id } = await hold(account, 2);
    await hold(account, 7);
    expect(await settle(hold_id, { p_amount: 5 })).toMatchObject({
      amount: 3,
      uncollected: 2,
      balance: 7,
      available: 0,
    });
  });

  test('the rest of a hold goes back last drawn first, and a refund returns what was kept', async () => {
    const account = await newAccount(4);
    await add(account, 10, { p_source: 'purchase' });
    const { entry_id } = await settle((await hold(account, 9)).hold_id, { p_amount: 3 });
    expect(await remaining(account)).toEqual([1, 10]);
    expect(await refund(entry_id)).toMatchObject({ amount: 3 });
    expect(await remaining(account)).toEqual([4, 10]);
  });

  test('a settled hold cannot be released, or settled for another amount', async () => {
    const { hold_id } = await hold(await newAccount(10), 6);
    await settle(hold_id, { p_amount: 2 });
    for (const answer of [await release(hold_id), await settle(hold_id, { p_amount: 3 })])
      expect(answer).toMatchObject({ http: 409, code: 'hold_closed', status: 'settled' });
  });

  test('a released hold costs nothing, replays, and cannot be settled', async () => {
    const account = await newAccount(10);
    const { hold_id } = await hold(account, 6);
    const first = await release(hold_id);
    await deduct(account, 1);

    expect(first).toEqual({ http: 200, ok: true, balance: 10, available: 10, replayed: false });
    expect(await release(hold_id)).toEqual({ ...first, replayed: true });
    expect(await settle(hold_id)).toMatchObject({ http: 409, code: 'hold_closed', status: 'released' });
    expect(await balance(account)).toMatchObject({ available: 9 });
  });

  test('a hold that times out is released by the next touch', async () => {
    const account = await newAccount(10);
    const { hold_id } = await hold(account, 6, { p_ttl_seconds: 60 });
    await travelTo('2030-01-15T12:00:59.999Z');
    expect(await balance(account)).toMatchObject({ held: 6 });

    await travelTo('2030-01-15T12:01:00Z');
    expect(await settle(hold_id)).toMatchObject({ http: 409, code: 'hold_closed', status: 'expired' });
    expect(await release(hold_id)).toMatchObject({ available: 10, replayed: true });
    expect(await call('get_hold', { p_account_id: account, p_hold_id: hold_id })).toMatchObject({
      status: 'expired',
      charged: 0,
    });
    expect(await entries(account)).toEqual([['bonus', 10]]);
  });

  test.each([
    ['released', release, [['expiry', -6]]],
    [
      'settled for less',
      (id: string) => settle(id, { p_amount: 2 }),
      [
        ['usage', -2],
        ['expiry', -4],
      ],
    ],
    ['settled whole', settle, [['usage', -6]]],
  ])('held credits outlive their grant only until the hold is %s', async (_, close, after) => {
    const account = await newAccount();
    await add(account, 10, { p_expires_at: '2030-01-15T12:05:00Z' });
    const { hold_id } = await hold(account, 6);
    await travelTo('2030-01-15T12:10:00Z');
    expect(await balance(account)).toMatchObject({ balance: 6, available: 0 });

    const first = await close(hold_id);
    expect(first).toMatchObject({ balance: 0, available: 0 });
    expect(await close(hold_id)).toEqual({ ...first, replayed: true });
    expect(await entries(account)).toEqual([['bonus', 10], ['expiry', -4], ...after]);
  });

  test.each([0, -1, 604_801, null])('a hold cannot last %s seconds', async (seconds) => {
    expect(await hold(await newAccount(1), 1, { p_ttl_seconds: seconds })).toMatchObject(
      invalid('ttl_seconds'),
    );
  });

  test.each([randomUUID(), null])('a hold that does not exist is not found (%#)', async (id) => {
    for (const answer of [await settle(id), await release(id)])
      expect(answer).toMatchObject({ http: 404, code: 'not_found' });
  });

  test('usage that cannot be priced leaves the hold open', async () => {
    const account = await newAccount(10);
    const plain = await hold(account, 1);
    const priced = await holdOperation(account, 'text.report');
    for (const answer of [
      await settle(plain.hold_id, { p_usage: {} }),
      await settle(priced.hold_id, { p_usage: { pages: 1 } }),
      await settle(priced.hold_id, { p_usage: { words: 1 }, p_amount: 1 }),
    ])
      expect(answer).toMatchObject(invalid('usage'));
    expect(await balance(account)).toMatchObject({ balance: 10, held: 2 });
  });

  test("one account cannot look at another's hold", async () => {
    const { hold_id } = await hold(await newAccount(1), 1);
    expect(await call('get_hold', { p_account_id: await newAccount(), p_hold_id: hold_id })).toMatchObject({
      http: 404,
    });
  });
});

describe('a key that runs work', () => {
  const run = (account: string, words = 0) =>
    holdOperation(account, 'text.report', {
      p_idempotency_key: 'job',
      p_runs_work: true,
      p_usage: { words },
    });

  test('is a duplicate while it runs and once it is charged', async () => {
    const account = await newAccount(10);
    const { hold_id } = await run(account);
    expect(await run(account)).toMatchObject({ http: 409, code: 'duplicate_request' });
    await settle(hold_id);
    for (const words of [0, 500])
      expect(await run(account, words)).toMatchObject({ http: 409, code: 'duplicate_request' });
    expect(await balance(account)).toMatchObject({ available: 9 });
  });

  test.each([
    ['was released', release, 0],
    ['was released, even for other input', release, 500],
    ['timed out', () => travelTo('2030-01-15T12:05:00Z'), 0],
  ])('starts afresh if its attempt %s', async (_, end, words) => {
    const account = await newAccount(10);
    const first = await run(account);
    await end(first.hold_id);
    const second = await run(account, words);

    expect(second).toMatchObject({ http: 200, replayed: false });
    expect(await settle(first.hold_id)).toMatchObject({ code: 'hold_closed' });
    expect(await settle(second.hold_id)).toMatchObject({ balance: words ? 8 : 9 });
  });
});

describe('enforcement', () => {
  const listPrices = async (account: string) =>
    (
      await sql`select list_price from public.credit_ledger where account_id = ${account} and type = 'usage' order by id`
    ).map((row) => Number(row.list_price));

  test('grace takes what is there, refuses nobody and records the list price', async () => {
    await setSettings({ enforcement: 'grace' });
    const account = await newAccount(3);
    expect(await deduct(account, 5)).toMatchObject({ amount: 3, balance: 0 });
    expect(await charge(account, 'text.summarize')).toMatchObject({ amount: 0, balance: 0 });
    expect(await settle((await hold(account, 4)).hold_id)).toMatchObject({ amount: 0, uncollected: 4 });
    expect(await listPrices(account)).toEqual([5, 2, 4]);
  });

  test('grace ends on its date', async () => {
    await setSettings({ enforcement: 'grace', grace_ends_at: '2030-01-20T00:00:00Z' });
    const account = await newAccount();
    const estimate = () => call('estimate_cost', { p_operation: 'text.summarize', p_account_id: account });
    await travelTo('2030-01-19T23:59:59Z');
    expect(await deduct(account, 1)).toMatchObject({ http: 200 });
    expect(await estimate()).toMatchObject({ can_afford: true, shortfall: 0 });
    await travelTo('2030-01-20T00:00:00Z');
    expect(await deduct(account, 1)).toMatchObject({ http: 402 });
    expect(await estimate()).toMatchObject({ can_afford: false, shortfall: 2 });
  });

  test('test mode takes nothing and records the list price', async () => {
    await setSettings({ enforcement: 'test' });
    const account = await newAccount(3);
    expect(await deduct(account, 5)).toMatchObject({ amount: 0, balance: 3 });
    expect(await charge(account, 'text.summarize')).toMatchObject({ amount: 0, balance: 3 });
    expect(await settle((await hold(account, 1)).hold_id, { p_amount: 4 })).toMatchObject({
      amount: 0,
      uncollected: 0,
      balance: 3,
    });
    expect(await listPrices(account)).toEqual([5, 2, 4]);
  });

  test.each(['grace', 'test'])('switching from %s cannot mint credits', async (enforcement) => {
    await setSettings({ enforcement });
    const account = await newAccount(3);
    const { entry_id } = await deduct(account, 100);
    const { hold_id } = await hold(account, 100);
    await setSettings({ enforcement: 'enforce' });

    expect(await refund(entry_id, { p_amount: 100 })).toMatchObject({
      http: 409,
      code: 'refund_exceeds_charge',
    });
    await refund(entry_id);
    expect(await release(hold_id)).toMatchObject({ balance: 3, available: 3 });
  });

  test('a hold settles in the mode that it was opened in', async () => {
    const account = await newAccount(10);
    const enforced = await hold(account, 2);
    await setSettings({ enforcement: 'test' });
    const tested = await hold(account, 3);
    expect(await settle(enforced.hold_id)).toMatchObject({ amount: 2 });
    await setSettings({ enforcement: 'enforce' });
    expect(await settle(tested.hold_id)).toMatchObject({ amount: 0, balance: 8 });
  });
});

test('a member who leaves a team cannot pass their cap by settling for more', async () => {
  const team = await newTeam(await signUp(stack));
  await add(team, 1000);
  const member = await newMember(team, 'member', 10);
  const { hold_id } = await hold(team, 1, { p_user_id: member.id });
  await member.client.rpc('remove_member', { p_account_id: team, p_user_id: member.id });
  expect(await settle(hold_id, { p_amount: 900 })).toMatchObject({ amount: 1, uncollected: 899 });
});

test('a settled hold replays the usage that settled it, whatever has become of the price', async () => {
  const operation = await newOperation({ meters: [{ name: 'pages', rate: 1, per: 10, whole: true }] });
  const { hold_id } = await holdOperation(await newAccount(100), operation, { p_usage: { pages: 50 } });
  const again = (pages) => settle(hold_id, { p_usage: { pages } });
  const replay = { ...(await again(15)), replayed: true };
  expect(await again(16)).toEqual(replay);
  expect(await again(25)).toMatchObject({ code: 'hold_closed' });
  await sql`update operations set price = '{"base": 9}' where key = ${operation}`;
  expect(await again(15)).toEqual(replay);
});
