import { randomUUID } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { toCsv } from '../../lib/format/csv.ts';
import {
  add,
  call,
  callAs,
  charge,
  deduct,
  hold,
  invalid,
  newAccount,
  refund,
  setFreePlan,
  setSettings,
  sql,
  stack,
  travelTo,
  withDatabase,
} from '../../tests/support/database.ts';
import { fuzz } from '../../tests/support/fuzz.ts';
import { signUp, signUpAdmin } from '../../tests/support/users.ts';

withDatabase();

const history = (account: string, more?: object) =>
  call('get_credit_history', { p_account_id: account, ...more });
const amounts = async (account: string, more?: object) =>
  (await history(account, more)).items.map(({ amount }) => amount);

describe('history', () => {
  test('entries come newest first, signed, with the grants that they drew on', async () => {
    const account = await newAccount(1);
    await add(account, 5, { p_source: 'purchase' });
    const { entry_id } = await charge(account, 'text.summarize', { p_metadata: { job: 7 } });

    expect(await history(account)).toMatchObject({
      next_cursor: null,
      items: [
        {
          id: entry_id,
          type: 'usage',
          amount: -2,
          balance_after: 4,
          list_price: 2,
          operation: 'text.summarize',
          description: 'Summarize text',
          metadata: { job: 7 },
          grants: [
            { source: 'bonus', amount: 1 },
            { source: 'purchase', amount: 1 },
          ],
        },
        { type: 'purchase', amount: 5, balance_after: 6 },
        { type: 'bonus', amount: 1, balance_after: 1 },
      ],
    });
  });

  test('a new account has an empty history', async () => {
    expect(await history(await newAccount())).toEqual({ http: 200, ok: true, items: [], next_cursor: null });
  });

  test('pages neither skip nor repeat, with equal times and new entries arriving', async () => {
    const account = await newAccount();
    for (const amount of [1, 2, 3, 4, 5, 6]) await add(account, amount);
    const pages = [];
    let cursor = null;
    do {
      const page = await history(account, { p_limit: 2, p_cursor: cursor });
      pages.push(page.items.map(({ amount }) => amount));
      cursor = page.next_cursor;
      await add(account, 100);
    } while (cursor);
    expect(pages).toEqual([
      [6, 5],
      [4, 3],
      [2, 1],
    ]);
  });

  test('an entry made while the clock stood earlier keeps its place', async () => {
    const account = await newAccount(1);
    await travelTo('2030-01-15T11:00:00Z');
    await add(account, 2);
    expect(await amounts(account, { p_limit: 1 })).toEqual([2]);
  });

  test('Postgres writes CSV as the app does', async () => {
    const tricky = fc.constantFrom(
      ...'=+-@＝＋－＠",;\'\t\n\v\f\r \u0085\u00a0\u180e\u2003\u200b\u3000\ufeffa1日',
    );
    const cell = fc.oneof(
      fc.string({ unit: tricky, maxLength: 5 }),
      fc.integer().map((millionths) => millionths / 1e6),
      fc.constant(null),
    );
    await fuzz(
      fc.asyncProperty(fc.array(fc.record({ a: cell, b: cell, c: cell })), async (rows) => {
        const [{ csv }] = await sql`
          select private.to_csv(array(select jsonb_array_elements(${sql.json(rows)})), '{b, a}') as csv`;
        expect(csv).toBe(toCsv(rows.map(({ a, b }) => [b, a])));
      }),
      200,
    );
  });

  test('reading it applies what has expired', async () => {
    const account = await newAccount();
    await add(account, 3, { p_expires_at: '2030-01-16T00:00:00Z' });
    await travelTo('2030-01-16T00:00:00Z');
    expect(await amounts(account)).toEqual([-3, 3]);
  });

  test.each([
    [{ p_type: 'usage' }, [-2, -5, -4, -3, -1]],
    [{ p_type: 'bonus' }, [50]],
    [{ p_operation: 'text.summarize' }, [-2]],
    [{ p_search: '%' }, [-1]],
    [{ p_search: 'a_b' }, [-3]],
    [{ p_search: '\\' }, [-5]],
    [{ p_search: ' AXB ' }, [-4]],
    [{ p_search: 'summarize text' }, [-2]],
    [{ p_search: "'; --" }, []],
    [{ p_search: 'a_b', p_type: 'bonus' }, []],
  ])('the filter %j finds %j', async (filter, found) => {
    const account = await newAccount(50);
    for (const [amount, p_description] of [
      [1, '50% off'],
      [3, 'a_b'],
      [4, 'axb'],
      [5, 'C:\\files'],
    ])
      await deduct(account, amount, { p_description });
    await charge(account, 'text.summarize');
    expect(await amounts(account, filter)).toEqual(found);
  });

  test("days are whole days in the reader's time zone", async () => {
    const user = await signUp(stack, { data: { time_zone: 'Asia/Tokyo' } });
    const instants = ['15T14:59:59', '15T15:00:00', '16T14:59:59', '16T15:00:00'];
    for (const [index, instant] of instants.entries()) {
      await travelTo(`2030-01-${instant}Z`);
      await add(user.id, index + 1);
    }
    const day = { p_account_id: user.id, p_from: '2030-01-16', p_to: '2030-01-16' };

    const first = await callAs(user.client, 'get_credit_history', { ...day, p_limit: 1 });
    const second = await callAs(user.client, 'get_credit_history', { ...day, p_cursor: first.next_cursor });
    expect([first.items, second.items]).toMatchObject([[{ amount: 3 }], [{ amount: 2 }]]);
    expect(await amounts(user.id, { ...day, p_time_zone: 'UTC' })).toEqual([4, 3]);
  });

  test.each([
    ['limit', { p_limit: 0 }],
    ['limit', { p_limit: 101 }],
    ['cursor', { p_cursor: 'abc' }],
    ['cursor', { p_cursor: '9'.repeat(30) }],
    ['type', { p_type: 'gift' }],
    ['time_zone', { p_time_zone: 'UTC+3' }],
    ['to', { p_from: '2030-01-02', p_to: '2030-01-01' }],
  ])('the %s in %j is refused', async (field, more) => {
    expect(await history(await newAccount(), more)).toMatchObject(invalid(field));
  });

  test('fuzz: a cursor gives the entries before its own, and any other text is refused', async () => {
    const account = await newAccount();
    const ids: string[] = [];
    for (const amount of [1, 2, 3]) ids.push(String((await add(account, amount)).entry_id));
    const unit = fc.constantFrom(...ids, ..."-+.e %'\n", '9'.repeat(18));
    const property = fc.asyncProperty(fc.string({ unit, minLength: 1, maxLength: 3 }), async (p_cursor) => {
      const place = ids.indexOf(p_cursor);
      const items = [1, 2, 3]
        .slice(0, place)
        .map((amount) => ({ amount }))
        .reverse();
      expect(await history(account, { p_cursor })).toMatchObject(place < 0 ? invalid('cursor') : { items });
    });
    await fuzz(property, 40);
  });

  test("another account's cursor is refused, and an unknown account is not found", async () => {
    const { entry_id } = await add(await newAccount(), 1);
    expect(await history(await newAccount(), { p_cursor: String(entry_id) })).toMatchObject(
      invalid('cursor'),
    );
    expect(await history(randomUUID())).toMatchObject({ http: 404, code: 'not_found' });
  });
});

describe('usage', () => {
  const usage = async (account: string, more?: object) =>
    (await call('get_credit_usage', { p_account_id: account, ...more })).items.map(
      ({ day, name, credits, requests }) => [day, name, credits, requests],
    );
  const rollUp = async () => expect(await call('roll_up')).toMatchObject({ is_done: true });

  test('it is net of refunds, by local day, and the same before and after the rollup', async () => {
    const account = await newAccount(50);
    // Midnight in Kathmandu is 18:15 UTC.
    await travelTo('2030-01-15T18:14:59Z');
    await charge(account, 'text.summarize');
    await travelTo('2030-01-15T18:15:00Z');
    await refund((await charge(account, 'text.summarize')).entry_id, { p_amount: 0.5 });
    await deduct(account, 7);
    const zone = { p_time_zone: 'Asia/Kathmandu' };
    const expected = [
      ['2030-01-15', 'Summarize text', 2, 1],
      ['2030-01-16', 'Summarize text', 1.5, 1],
      ['2030-01-16', 'Other', 7, 1],
    ];

    expect(await usage(account, zone)).toEqual(expected);
    await rollUp();
    await rollUp();
    expect(await usage(account, zone)).toEqual(expected);
    expect(await usage(account, { ...zone, p_days: 1 })).toEqual(expected.slice(1));

    await deduct(account, 1);
    const later = [
      ['2030-01-15', 'Summarize text', 3.5, 2],
      ['2030-01-15', 'Other', 8, 2],
    ];
    expect(await usage(account)).toEqual(later);
    await rollUp();
    expect(await usage(account)).toEqual(later);
  });

  test('a backlog larger than one batch is counted once at every step', async () => {
    const account = await newAccount(6000);
    for (let batch = 0; batch < 26; batch++)
      await sql`select public.deduct_credits(${account}, 1, gen_random_uuid()::text) from generate_series(1, 200)`;
    for (const is_done of [false, true]) {
      expect(await call('roll_up')).toMatchObject({ is_done });
      expect(await usage(account)).toEqual([['2030-01-15', 'Other', 5200, 5200]]);
    }
  });

  test.each([
    ['days', 0],
    ['days', 367],
    ['days', null],
    ['group_by', 'colour'],
    ['time_zone', 'Mars/Olympus'],
  ])('%s cannot be %s', async (field, value) => {
    expect(
      await call('get_credit_usage', { p_account_id: await newAccount(), [`p_${field}`]: value }),
    ).toMatchObject(invalid(field));
  });
});

describe('status', () => {
  test('one call has the profile, accounts, plan, entitlements and balance', async () => {
    await setFreePlan({ daily_credits: 5, entitlements: { support: 'email' } });
    const user = await signUp(stack, { data: { name: 'Ada', time_zone: 'Europe/London' } });
    await add(user.id, 20);
    await hold(user.id, 2);
    const account = { id: user.id, kind: 'personal', name: 'Personal', status: 'active', role: 'owner' };

    expect(await callAs(user.client, 'get_user_status')).toMatchObject({
      profile: { id: user.id, email: user.email, name: 'Ada', time_zone: 'Europe/London' },
      is_admin: false,
      account,
      accounts: [account],
      plan: { name: 'Free', is_free: true, daily_credits: 5 },
      entitlements: { support: 'email' },
      balance: { balance: 25, available: 23, held: 2, debt: 0, daily: { remaining: 3, other: 20 } },
      payment_problem: null,
      unread_notifications: 0,
    });
  });

  test("asking for someone else's gives one's own", async () => {
    const [user, other] = [await signUp(stack), await newAccount(9)];
    expect(
      await callAs(user.client, 'get_user_status', { p_account_id: other, p_user_id: other }),
    ).toMatchObject({ profile: { id: user.id }, balance: { account_id: user.id, balance: 0 } });
  });

  test('the service must say whom it asks for', async () => {
    expect(await call('get_user_status')).toMatchObject({ http: 401, code: 'unauthenticated' });
    expect(await call('get_user_status', { p_user_id: await newAccount(9) })).toMatchObject({
      balance: { balance: 9 },
    });
  });

  test('only an admin is told the enforcement mode', async () => {
    await setSettings({ enforcement: 'test' });
    expect(await callAs((await signUp(stack)).client, 'get_user_status')).toMatchObject({
      enforcement: null,
    });
    expect(await callAs((await signUpAdmin(stack)).client, 'get_user_status')).toMatchObject({
      is_admin: true,
      enforcement: { mode: 'test' },
    });
  });
});

test('a search over 200 characters, a cursor in other digits and an endless time zone are refused', async () => {
  const p_account_id = await newAccount(1);
  const history = (args: object) => call('get_credit_history', { p_account_id, ...args });
  expect(await history({ p_search: 'a'.repeat(200) })).toMatchObject({ ok: true, items: [] });
  expect(await history({ p_search: 'a'.repeat(201) })).toMatchObject(invalid('search'));
  for (const p_cursor of ['１', '٣']) expect(await history({ p_cursor })).toMatchObject(invalid('cursor'));
  expect(await history({ p_time_zone: `A${'/a'.repeat(100_000)}` })).toMatchObject(invalid('time_zone'));
});
