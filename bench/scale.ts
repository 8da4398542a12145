// How long things take with 1,000,000 entries, against 100,000.
import type { ReservedSql } from 'postgres';
import { startTestStack } from '../tests/support/stack.ts';
import { fillHistory } from './history.ts';
import { median, report } from './report.ts';

const ROUNDS = 41;

interface Subject {
  sql: ReservedSql;
  id: string;
  /** A tenth of the way from the account's first entry. */
  deepCursor: string;
}

/** The dashboard is the three calls of its first render. The spend comes last, because it adds entries. */
const calls: Record<string, (subject: Subject) => PromiseLike<{ answer: { ok: boolean } }[]>> = {
  'a balance': ({ sql, id }) => sql`select get_credit_balance(${id}) as answer`,
  'the first history page': ({ sql, id }) => sql`select get_credit_history(${id}) as answer`,
  'a deep history page': ({ sql, id, deepCursor }) =>
    sql`select get_credit_history(${id}, 25, ${deepCursor}) as answer`,
  'a search that finds nothing': ({ sql, id }) =>
    sql`select get_credit_history(${id}, p_search => 'nothing') as answer`,
  'the dashboard': ({ sql, id }) =>
    sql`select unnest(array[get_user_status(), get_credit_usage(${id}), get_credit_history(${id}, 6)]) as answer`,
  'the admin overview': ({ sql }) => sql`select admin_get_overview() as answer`,
  'a spend': ({ sql, id }) => sql`select deduct_credits(${id}, 1, ${crypto.randomUUID()}) as answer`,
};

async function prepare(cleanup: AsyncDisposableStack, entries: number, accounts: number): Promise<Subject> {
  const stack = cleanup.adopt(await startTestStack(), (started) => started.stop());
  const { id } = await fillHistory(stack, entries, accounts);
  const sql = await stack.sql.reserve();
  await sql`select set_config('request.jwt.claims', ${JSON.stringify({ sub: id })}::text, false), set_config('request.jwt.claim.sub', ${id}, false)`;
  const [{ cursor }] = await sql<[{ cursor: string }]>`
    select id as cursor from credit_ledger where account_id = ${id} order by created_at offset ${Math.max(entries / accounts / 10, 30)} limit 1`;
  await sql`checkpoint`;
  return { sql, id, deepCursor: cursor };
}

async function time(call: (typeof calls)[string], subject: Subject): Promise<number> {
  const started = performance.now();
  for (let count = 0; count < 5; count++) {
    const rows = await call(subject);
    if (!rows.every(({ answer }) => answer.ok))
      throw new Error(`A call was refused: ${JSON.stringify(rows.filter(({ answer }) => !answer.ok))}`);
  }
  return (performance.now() - started) / 5;
}

export async function benchScale(): Promise<void> {
  const shapes = {
    'one large account': () => 1,
    'accounts of 100 entries': (entries: number) => entries / 100,
  };
  for (const [shape, accountsFor] of Object.entries(shapes)) {
    await using cleanup = new AsyncDisposableStack();
    const small = await prepare(cleanup, 100_000, accountsFor(100_000));
    const large = await prepare(cleanup, 1_000_000, accountsFor(1_000_000));

    for (const [name, call] of Object.entries(calls)) {
      const smallTimes: number[] = [];
      const largeTimes: number[] = [];
      for (let round = 0; round < ROUNDS; round++) {
        smallTimes.push(await time(call, small));
        largeTimes.push(await time(call, large));
      }
      const [before, after] = [median(smallTimes), median(largeTimes)];
      report({
        measure: `${name}, ${shape}`,
        value: after / before,
        unit: '×',
        must: name.includes('search') ? 2 : 1.5,
        aim: 1.1,
        detail: `${after.toFixed(2)} ms against ${before.toFixed(2)} ms`,
      });
    }
  }
}
