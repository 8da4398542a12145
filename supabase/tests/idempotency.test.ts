import { expect, test } from 'vitest';
import {
  add,
  balance,
  charge,
  deduct,
  hold,
  holdOperation,
  newAccount,
  newOperation,
  refund,
  sql,
  travelTo,
  withDatabase,
} from '../../tests/support/database.ts';

withDatabase();

const key = { p_idempotency_key: 'once' };
const writes = {
  add: (account: string) => add(account, 2, key),
  deduct: (account: string) => deduct(account, 2, key),
  hold: (account: string) => hold(account, 2, key),
  refund: (_: string, entry: number) => refund(entry, { ...key, p_amount: 2 }),
  charge: (account: string) => charge(account, 'text.summarize', key),
  holdOperation: (account: string) => holdOperation(account, 'text.summarize', key),
};

test.each(Object.entries(writes))('%s: a repeated key returns the first answer', async (_, write) => {
  const account = await newAccount(20);
  const { entry_id } = await deduct(account, 5);
  const first = await write(account, entry_id);
  const { available } = await deduct(account, 1);

  expect(first).toMatchObject({ amount: 2, replayed: false });
  expect(await write(account, entry_id)).toEqual({ ...first, replayed: true });
  expect(await balance(account)).toMatchObject({ available });
});

test.each(Object.entries(writes))('%s: every other write conflicts with its key', async (_, write) => {
  const account = await newAccount(20);
  const { entry_id } = await deduct(account, 5);
  const { available } = await write(account, entry_id);
  for (const other of Object.values(writes).filter((other) => other !== write))
    expect(await other(account, entry_id)).toMatchObject({ http: 409, code: 'idempotency_conflict' });
  expect(await balance(account)).toMatchObject({ available });
});

test.each([{ p_amount: 3 }, { p_description: 'other' }, { p_metadata: { a: 1 } }])(
  'the same key with %j conflicts',
  async (change) => {
    const account = await newAccount(10);
    await deduct(account, 2, key);
    expect(await deduct(account, 2, { ...key, ...change })).toMatchObject({
      http: 409,
      code: 'idempotency_conflict',
    });
  },
);

test('metadata that differs only in a sign is another request', async () => {
  const account = await newAccount(10);
  await deduct(account, 2, { ...key, p_metadata: { offset: 1 } });
  expect(await deduct(account, 2, { ...key, p_metadata: { offset: -1 } })).toMatchObject({
    code: 'idempotency_conflict',
  });
});

test('the same amount written another way is the same request', async () => {
  const account = await newAccount(2);
  await deduct(account, 2, key);
  expect(await deduct(account, '2.000', key)).toMatchObject({ replayed: true, balance: 0 });
});

test.each([
  ['charge', charge],
  ['holdOperation', holdOperation],
])('%s: a replay succeeds after its operation is archived', async (_, write) => {
  const account = await newAccount(10);
  const operation = await newOperation({ base: 3 });
  const first = await write(account, operation, key);
  await sql`update public.operations set archived = true where key = ${operation}`;

  expect(first).toMatchObject({ http: 200, amount: 3, available: 7 });
  expect(await write(account, operation, key)).toEqual({ ...first, replayed: true });
  expect(await write(account, operation)).toMatchObject({
    http: 404,
    code: 'not_found',
    message: `There is no operation "${operation}".`,
  });
});

test.each(['charge_operation', 'hold_operation'])(
  '%s: usage and metadata are compared by value, however they are written',
  async (name) => {
    const account = await newAccount(200);
    const operation = await newOperation({ base: 1, meters: [{ name: 'seconds', rate: 1 }] });
    // Sent as text, since JavaScript would write 10.0 as 10.
    async function write(key: string, usage: string | null, metadata: string | null = null): Promise<object> {
      const [{ answer }] = await sql`
        select public.${sql(name)}(
          ${account}, ${operation}, ${usage}::text::jsonb, ${key}, p_metadata => ${metadata}::text::jsonb) as answer`;
      return answer;
    }

    const first = await write('some', '{"seconds": 10}', '{"page": 1.50}');
    expect(first).toMatchObject({ amount: 11, available: 189, replayed: false });
    expect(await write('some', '{"seconds": 10.0}', '{"page": 1.5}')).toEqual({ ...first, replayed: true });
    for (const seconds of ['-10', '1', '100', '"10"'])
      expect(await write('some', `{"seconds": ${seconds}}`, '{"page": 1.50}')).toMatchObject({
        code: 'idempotency_conflict',
      });

    const empty = await write('none', 'null');
    expect(empty).toMatchObject({ amount: 1, available: 188, replayed: false });
    for (const usage of ['null', '{}', null])
      expect(await write('none', usage, '{}')).toEqual({ ...empty, replayed: true });
  },
);

test('a refusal does not use the key up', async () => {
  const account = await newAccount(1);
  expect(await deduct(account, 2, key)).toMatchObject({ code: 'insufficient_credits' });
  await add(account, 1);
  expect(await deduct(account, 2, key)).toMatchObject({ replayed: false, balance: 0 });
});

test('a key belongs to one account', async () => {
  for (const account of [await newAccount(), await newAccount()])
    expect(await add(account, 2, key)).toMatchObject({ replayed: false, balance: 2 });
});

test('replaying a grant that has since expired grants nothing', async () => {
  const account = await newAccount();
  const more = { ...key, p_expires_at: '2030-01-16T00:00:00Z' };
  const first = await add(account, 2, more);
  await travelTo('2030-01-17T00:00:00Z');
  expect(await add(account, 2, more)).toEqual({ ...first, replayed: true });
  expect(await balance(account)).toMatchObject({ balance: 0 });
});
