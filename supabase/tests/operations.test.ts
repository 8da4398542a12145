import { expect, test } from 'vitest';
import {
  anon,
  callAs,
  charge,
  entries,
  estimate,
  holdOperation,
  invalid,
  newAccount,
  newOperation,
  setFreePlan,
  settle,
  sql,
  stack,
  withDatabase,
} from '../../tests/support/database.ts';
import { ok, signUp, signUpAdmin } from '../../tests/support/users.ts';

withDatabase();

test('a visitor can estimate, but not for an account', async () => {
  expect(await callAs(anon, 'estimate_cost', { p_operation: 'text.summarize' })).toEqual({
    http: 200,
    ok: true,
    total: 2,
    breakdown: [{ kind: 'base', label: 'Base price', amount: 2 }],
  });
  expect(
    await callAs(anon, 'estimate_cost', {
      p_operation: 'text.summarize',
      p_account_id: await newAccount(),
    }),
  ).toMatchObject({ http: 401, code: 'unauthenticated' });
});

test('running short says what is required, what is available and why', async () => {
  const account = await newAccount(0.5);
  expect(await estimate('text.summarize', {}, account)).toMatchObject({
    can_afford: false,
    shortfall: 1.5,
  });
  expect(await charge(account, 'text.summarize')).toMatchObject({
    http: 402,
    code: 'insufficient_credits',
    required: 2,
    available: 0.5,
    breakdown: [{ amount: 2 }],
  });
});

test('an unknown or archived operation is not found', async () => {
  const account = await newAccount(5);
  for (const operation of ['nothing', null, await newOperation({ base: 1 }, { archived: true })])
    for (const answer of [
      await estimate(operation, {}),
      await charge(account, operation),
      await holdOperation(account, operation),
    ])
      expect(answer).toMatchObject({ http: 404, code: 'not_found' });
});

test('a hold settles at the rule and discount that it was opened under', async () => {
  await setFreePlan({ discount_percent: 50 });
  const [account, operation] = [
    await newAccount(100),
    await newOperation({ meters: [{ name: 'n', rate: 2 }] }),
  ];
  const { hold_id } = await holdOperation(account, operation, { p_usage: { n: 10 } });
  await setFreePlan({ discount_percent: 0 });
  await sql`update public.operations set price = '{"base": 50}', archived = true where key = ${operation}`;

  expect(await settle(hold_id, { p_usage: { n: 4 } })).toMatchObject({ amount: 4, available: 96 });
  expect(await settle(hold_id, { p_usage: { n: 4 } })).toMatchObject({ amount: 4, replayed: true });
});

test('usage that costs nothing settles a hold at nothing', async () => {
  const [account, operation] = [
    await newAccount(10),
    await newOperation({ meters: [{ name: 'n', rate: 2 }] }),
  ];
  const { hold_id } = await holdOperation(account, operation, { p_usage: { n: 5 } });
  expect(await settle(hold_id, { p_usage: { n: 0 } })).toMatchObject({
    amount: 0,
    available: 10,
    uncollected: 0,
  });
});

test('a replay keeps its price after the rule has changed', async () => {
  const [account, operation] = [await newAccount(10), await newOperation({ base: 1 })];
  const first = await charge(account, operation, { p_idempotency_key: 'once' });
  await sql`update public.operations set price = '{"base": 50}' where key = ${operation}`;
  expect(await charge(account, operation, { p_idempotency_key: 'once' })).toEqual({
    ...first,
    replayed: true,
  });
});

test('an unlimited plan pays 0, minimum or not, and its usage is recorded', async () => {
  await setFreePlan({ unlimited: true });
  const [account, operation] = [await newAccount(), await newOperation({ base: 3, minimum: 5 })];
  const quote = await estimate(operation, {}, account);
  expect(quote).toMatchObject({
    total: 0,
    breakdown: [{ amount: 3 }, { amount: 2 }, { kind: 'free', amount: -5 }],
  });
  await charge(account, operation);
  await settle((await holdOperation(account, operation)).hold_id, { p_amount: 9 });
  expect(await entries(account)).toEqual([
    ['usage', 0],
    ['usage', 0],
  ]);
});

test("the provider's cost is recorded with each charge, and no customer can see it", async () => {
  const [admin, user] = [await signUpAdmin(stack), await signUp(stack)];
  const p_values = { key: 'costly', name: 'Costly', price: { meters: [{ name: 'n', rate: 0 }] } };
  const save = (p_provider_price: object) =>
    callAs(admin.client, 'admin_save_operation', { p_values, p_provider_price });
  for (const price of [{ base: -1 }, { minimum: 1 }, { meters: [{ name: 'other', rate: 1 }] }])
    expect(await save(price)).toMatchObject(invalid('provider_price'));
  expect(await save({ meters: [{ name: 'n', rate: 0.0073195 }] })).toMatchObject({ ok: true });

  const charged = await charge(user.id, 'costly', { p_usage: { n: 1 } });
  const held = await holdOperation(user.id, 'costly', { p_usage: { n: 50 } });
  const settled = await settle(held.hold_id, { p_usage: { n: 10 } });
  expect(
    await sql`select cost, currency from private.provider_costs where account_id = ${user.id} order by entry_id`,
  ).toEqual([
    { cost: '0.73195', currency: 'usd' },
    { cost: '7.3195', currency: 'usd' },
  ]);

  const seen = [charged, held, settled];
  for (const table of ['operations', 'credit_ledger', 'credit_holds'])
    seen.push(ok(await user.client.from(table).select()));
  for (const name of ['get_catalogue', 'export_user_data']) seen.push(ok(await user.client.rpc(name)));
  seen.push(ok(await user.client.rpc('get_credit_history', { p_account_id: user.id })));
  expect(JSON.stringify(seen)).not.toMatch(/0\.0073195|0\.73195|:7\.3195|provider_(price|cost)/);
});

test('the catalogue gives each pack its unit price, its saving and what it buys', async () => {
  await newOperation({ base: 999_999_999, meters: [{ name: 'n', rate: 5 }] });
  const { packs } = await callAs(anon, 'get_catalogue');
  expect(packs).toMatchObject([
    { name: 'Starter', total_credits: 100, price: 500, unit_price: 5, saving_percent: 0, currency: 'usd' },
    { name: 'Plus', total_credits: 300, price: 1200, unit_price: 4, saving_percent: 20 },
    { name: 'Max', total_credits: 1000, price: 3500, unit_price: 3.5, saving_percent: 30 },
  ]);
  expect(packs[0].buys).toContainEqual({ operation: 'text.summarize', name: 'Summarize text', count: 50 });
});

test('a pack buys typical uses, and one block of each meter once the rule cannot price those', async () => {
  const { client } = await signUpAdmin(stack);
  const key = await newOperation({ meters: [{ name: 'pages', rate: 2 }] });
  const [{ id }] = await sql`select id from public.operations where key = ${key}`;
  const save = (p_values: object) => callAs(client, 'admin_save_operation', { p_id: id, p_values });
  const buys = async (operation: string) =>
    (await callAs(anon, 'get_catalogue')).packs[0].buys.find((one) => one.operation === operation).count;

  expect(await buys('chat.message')).toBe(50);
  expect(await save({ typical_usage: { words: 10 } })).toMatchObject(invalid('typical_usage'));
  expect(await save({ typical_usage: { pages: 10 } })).toMatchObject({ ok: true });
  expect(await buys(key)).toBe(5);
  expect(await save({ price: { meters: [{ name: 'words', rate: 4 }] } })).toMatchObject({ ok: true });
  expect(await buys(key)).toBe(25);
});
