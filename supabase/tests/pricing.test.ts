import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  balance,
  callSql,
  charge,
  estimate,
  holdOperation,
  newAccount,
  newOperation,
  setFreePlan,
  settle,
  sql,
  withDatabase,
  type Answer,
} from '../../tests/support/database.ts';
import { fuzz } from '../../tests/support/fuzz.ts';
import cases from './pricing-cases.json' with { type: 'json' };

withDatabase();

const micros = (credits: number) => Math.round(credits * 1e6);
const sumOfLines = ({ breakdown }: Answer) => breakdown.reduce((sum, line) => sum + micros(line.amount), 0);

const longPrompt = {
  long_prompt: 100,
  meters: [
    { name: 'input_tokens', rate: 1, long_rate: 2 },
    { name: 'cache_read_tokens', rate: 0.1 },
    { name: 'output_tokens', rate: 1, long_rate: 1.5 },
  ],
};

const edges = [
  {
    name: 'a prompt of just the stated length is not long, whatever the output',
    price: longPrompt,
    usage: { input_tokens: 90, cache_read_tokens: 10, output_tokens: 200 },
    total: 291,
  },
  {
    name: 'a long prompt reprices each meter that has a long rate',
    price: longPrompt,
    usage: { input_tokens: 91, cache_read_tokens: 10, output_tokens: 200 },
    total: 483,
  },
  {
    name: 'a prompt whose length is no number',
    price: longPrompt,
    usage: { input_tokens: 'many' },
    code: 'invalid_request',
  },
  { name: 'an empty rule is free', price: {}, usage: {}, total: 0 },
  {
    name: 'an omitted rate meter counts as 0',
    price: { base: 1, meters: [{ name: 'n', rate: 5 }] },
    usage: null,
    total: 1,
  },
  {
    name: 'a third is rounded up to a millionth',
    price: { meters: [{ name: 'n', rate: 1, per: 3 }] },
    usage: { n: 1 },
    total: 0.333334,
  },
  {
    name: 'thirds that make a whole are not rounded up',
    price: { meters: ['a', 'b', 'c'].map((name) => ({ name, rate: 2, per: 3 })), round: { to: 1 } },
    usage: { a: 1, b: 1, c: 1 },
    total: 2,
  },
  {
    name: 'a half rounds up to the nearest',
    price: { base: 2.5, round: { to: 1, mode: 'nearest' } },
    usage: {},
    total: 3,
  },
  {
    name: "a tier's bound belongs to the next tier",
    price: { meters: [{ name: 'n', tiers: [{ below: 10, credits: 1 }, { credits: 4 }] }] },
    usage: { n: 10 },
    total: 4,
  },
  {
    name: 'one short of the bulk discount',
    price: { meters: [{ name: 'n', rate: 40 }], bulk: { meter: 'n', from: 5, percent: 20 } },
    usage: { n: 4 },
    total: 160,
  },
  {
    name: 'the plan discount follows the bulk discount',
    price: { meters: [{ name: 'n', rate: 40 }], bulk: { meter: 'n', from: 5, percent: 20 } },
    usage: { n: 5 },
    plan_discount_percent: 10,
    total: 144,
  },
  {
    name: 'an omitted tier meter',
    price: { meters: [{ name: 'n', tiers: [{ credits: 1 }] }] },
    usage: {},
    code: 'invalid_request',
  },
  ...[{ n: -1 }, { n: '1' }, { n: null }, { n: 1e16 }, { n: 1e9 }, [1], 7].map((usage) => ({
    name: `the usage ${JSON.stringify(usage)}`,
    price: { meters: [{ name: 'n', rate: 1 }] },
    usage,
    code: 'invalid_request',
  })),
];

test.each([...cases, ...edges])('$name', async ({ price, usage, total, code, plan_discount_percent = 0 }) => {
  await setFreePlan({ discount_percent: plan_discount_percent });
  const [account, operation] = [await newAccount(1000), await newOperation(price)];
  const estimated = await estimate(operation, usage, account);
  const charged = await charge(account, operation, { p_usage: usage });
  const held = await holdOperation(account, operation, { p_usage: usage });

  if (code) {
    for (const answer of [estimated, charged, held]) expect(answer).toMatchObject({ http: 400, code });
    expect(await balance(account)).toMatchObject({ available: 1000 });
  } else {
    expect(estimated).toMatchObject({ total, can_afford: true, shortfall: 0 });
    expect(sumOfLines(estimated)).toBe(micros(total));
    for (const answer of [charged, held, await settle(held.hold_id)])
      expect(answer).toMatchObject({ amount: total });
  }
});

test('for any rule, the lines add up to a total that is on a step or is the minimum', async () => {
  const account = await newAccount(999_999_999);
  const operation = await newOperation({});
  const decimal = (max: number, min = 0) => fc.integer({ min, max: max * 1e6 }).map((value) => value / 1e6);
  const optional = { requiredKeys: [], noNullPrototype: true };
  const meter = (name: string) =>
    fc.record(
      {
        name: fc.constant(name),
        rate: decimal(20),
        per: fc.integer({ min: 1, max: 1000 }),
        whole: fc.boolean(),
        included: decimal(50),
      },
      { ...optional, requiredKeys: ['name', 'rate'] },
    );
  const rule = fc.record(
    {
      base: decimal(20),
      meters: fc.tuple(meter('a'), meter('b')),
      bulk: fc.record({ meter: fc.constant('a'), from: decimal(100), percent: decimal(100) }),
      round: fc.record({ to: decimal(2, 1), mode: fc.constantFrom('up', 'down', 'nearest') }, optional),
      minimum: decimal(5),
    },
    { ...optional, requiredKeys: ['meters'] },
  );
  const usage = fc.record({ a: decimal(200), b: decimal(200) }, optional);

  await fc.assert(
    fc.asyncProperty(rule, usage, decimal(100), fc.uuid(), async (price, p_usage, discount_percent, key) => {
      await sql`update public.operations set price = ${sql.json(price)} where key = ${operation}`;
      await setFreePlan({ discount_percent });
      const args = { p_account_id: account, p_operation: operation, p_usage };
      const quote = await callSql('estimate_cost', args);

      expect(sumOfLines(quote)).toBe(micros(quote.total));
      expect(quote.total).toBeGreaterThanOrEqual(price.minimum ?? 0);
      if (quote.total !== price.minimum)
        expect(micros(quote.total) % micros(price.round?.to ?? 1e-6)).toBe(0);
      expect(await callSql('charge_operation', { ...args, p_idempotency_key: key })).toMatchObject({
        amount: quote.total,
      });
    }),
    { numRuns: 200 },
  );
});

test.each([
  [[]],
  [{ bse: 1 }],
  [{ base: -1 }],
  [{ base: '1' }],
  [{ base: null }],
  [{ base: 0.0000001 }],
  [{ minimum: 1e9 }],
  [{ meters: {} }],
  [{ meters: [1] }],
  [{ meters: [{ rate: 1 }] }],
  [{ meters: [{ name: 'n' }] }],
  [{ meters: [{ name: 'a b', rate: 1 }] }],
  [{ meters: [{ name: 'n', rate: -1 }] }],
  [{ meters: [{ name: 'n', rate: 1, per: 0 }] }],
  [{ meters: [{ name: 'n', rate: 1, whole: 'yes' }] }],
  [
    {
      meters: [
        { name: 'n', rate: 1 },
        { name: 'n', rate: 2 },
      ],
    },
  ],
  [{ meters: [{ name: 'n', rate: 1, tiers: [{ credits: 1 }] }] }],
  [{ meters: [{ name: 'n', tiers: [] }] }],
  [{ meters: [{ name: 'n', tiers: [{ below: 5 }] }] }],
  [
    {
      meters: [
        {
          name: 'n',
          tiers: [
            { below: 5, credits: 1 },
            { below: 5, credits: 2 },
          ],
        },
      ],
    },
  ],
  [{ meters: [{ name: 'n', tiers: [{ credits: 1 }, { below: 5, credits: 2 }] }] }],
  [{ bulk: { meter: 'n', from: 1, percent: 10 } }],
  [{ meters: [{ name: 'n', rate: 1 }], bulk: { meter: 'n', from: 1, percent: 101 } }],
  [{ round: { to: 0 } }],
  [{ round: { mode: 'bankers' } }],
])('the database refuses the rule %j', async (price) => {
  await expect(newOperation(sql.json(price))).rejects.toMatchObject({ code: '23514', column_name: 'price' });
});

test('fuzz: any JSON is refused as a rule with a reason, or prices any usage without an error', async () => {
  const mostly = (good: fc.Arbitrary<unknown>) =>
    fc.oneof(
      { arbitrary: good, weight: 15 },
      fc
        .jsonValue({ maxDepth: 1, stringUnit: 'grapheme-ascii' })
        .filter((value) => !JSON.stringify(value).includes('\\u')),
    );
  const some = (shape: Record<string, fc.Arbitrary<unknown>>, ...requiredKeys: string[]) =>
    mostly(fc.record(shape, { requiredKeys }));
  const number = mostly(
    fc.oneof({ arbitrary: fc.nat(100), weight: 5 }, fc.constantFrom(1e-9, 0.000001, 0.5, 1e15)),
  );
  const name = mostly(fc.constantFrom('a', 'b'));
  const tiers = mostly(fc.array(some({ below: number, credits: number }, 'credits'), { maxLength: 2 }));
  const meter = fc.oneof(
    some({ name, rate: number, per: number, included: number, whole: mostly(fc.boolean()) }, 'name', 'rate'),
    some({ name, tiers }, 'name', 'tiers'),
  );
  const rules = some({
    base: number,
    minimum: number,
    meters: mostly(fc.array(meter, { maxLength: 2 })),
    bulk: some({ meter: name, from: number, percent: number }, 'meter', 'from', 'percent'),
    round: some({ to: number, mode: mostly(fc.constantFrom('up', 'down', 'nearest')) }),
  });
  const json = (value: unknown) => sql`${JSON.stringify(value)}::text::jsonb`;

  let priced = 0;
  const property = fc.asyncProperty(rules, some({ a: number }), async (rule, usage) => {
    const [{ problem }] = await sql`select private.rule_problem(${json(rule)}) as problem`;
    if (problem !== null) return void expect(problem).toMatch(/^[A-Z].*\.$/s);
    const [{ quote }] = await sql`select private.quote(${json({ rule })}, ${json(usage)}) as quote`;
    if (!quote.ok) return void expect(quote.code).toBe('invalid_request');
    priced += 1;
    expect(quote.total).toBeGreaterThanOrEqual((rule as Answer).minimum ?? 0);
    if (quote.breakdown.every(({ amount }) => Math.abs(amount) < 1e9))
      expect(sumOfLines(quote)).toBe(micros(quote.total));
  });
  await fuzz(property, 200);
  expect(priced).toBeGreaterThan(0);
});
