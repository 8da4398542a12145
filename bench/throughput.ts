// Spends per second against the least that any ledger can do, and what a spend takes on disk.
import postgres, { type Sql } from 'postgres';
import { startTestStack } from '../tests/support/stack.ts';
import { median, report } from './report.ts';

const CONNECTIONS = 8;
const ROUNDS = 21;
const ROUND_MS = 1000;

type Spend = (sql: Sql, accountId: string) => PromiseLike<postgres.Row[]>;

// Each answers with a row that has `ok`, so that a refusal can never be counted as a spend.
const baseline: Spend = (sql, id) => sql`
  with changed as (update bench.balances set balance = balance - 1 where account_id = ${id} returning account_id, balance)
  insert into bench.log select account_id, -1, balance from changed returning true as ok`;

const deduct: Spend = async (sql, id) =>
  answers(await sql`select deduct_credits(${id}, 1, ${crypto.randomUUID()}) as answer`);

const charge: Spend = async (sql, id) =>
  answers(
    await sql`select charge_operation(${id}, 'bench', '{"seconds": 30}', ${crypto.randomUUID()}) as answer`,
  );

/** What `withCredits` does. `seconds` is what the work turns out to use, of the 30 that are held. */
function holdAndSettle(seconds: number): Spend {
  return async (sql, id) => {
    const [hold] = answers(
      await sql`select hold_operation(${id}, 'bench', '{"seconds": 30}', ${`client:${crypto.randomUUID()}`}, p_user_id => ${id}, p_runs_work => true) as answer`,
    );
    if (hold?.ok !== true) return [hold ?? {}];
    return answers(
      await sql`select settle_hold(${hold.hold_id as string}, p_usage => ${seconds === 30 ? null : sql.json({ seconds })}) as answer`,
    );
  };
}

function answers(rows: postgres.Row[]): postgres.Row[] {
  return rows.map((row) => row.answer as postgres.Row);
}

async function setUp(sql: Sql): Promise<string[]> {
  await sql.unsafe(`
    update settings set signup_credits = 0;
    update plans set entitlements = '{"requests_per_minute": 100000000}';
    insert into operations (key, name, price) values ('bench', 'Bench', '{"base": 1, "meters": [{"name": "seconds", "rate": 0.05}]}');
    insert into credit_kinds (key, name, operations) values ('bench', 'Bench credits', '{bench}');
    insert into auth.users (id, email, email_confirmed_at) select gen_random_uuid(), n || '@example.com', now() from generate_series(1, 1000) n;
    select add_credits(id, 100000000, 'purchase', 'opening') from accounts;
    create schema bench;
    create table bench.balances (account_id uuid primary key, balance numeric not null);
    create table bench.log (account_id uuid, amount numeric, balance_after numeric);
    insert into bench.balances select id, 100000000 from accounts;
    grant usage on schema bench to service_role;
    grant all on all tables in schema bench to service_role`);
  await sql`analyze`;
  return (await sql<{ id: string }[]>`select id from accounts`).map(({ id }) => id);
}

async function perSecond(
  connections: Sql[],
  spend: Spend,
  accountIds: string[],
  ms = ROUND_MS,
): Promise<number> {
  const started = performance.now();
  let count = 0;
  await Promise.all(
    connections.map(async (sql) => {
      for (; performance.now() - started < ms; count++) {
        const [answer] = await spend(sql, accountIds[Math.floor(Math.random() * accountIds.length)] ?? '');
        if (answer?.ok !== true) throw new Error(`A spend was refused: ${JSON.stringify(answer)}`);
      }
    }),
  );
  return (count * 1000) / (performance.now() - started);
}

/** Rounds of the two alternate, so that whatever else the machine is doing falls on both. */
async function compare(
  connections: Sql[],
  spend: Spend,
  accountIds: string[],
  transactions = 1,
): Promise<{ value: number; detail: string }> {
  for (const warmUp of [baseline, spend]) await perSecond(connections, warmUp, accountIds, 1000);
  const floor: number[] = [];
  const ours: number[] = [];
  for (let round = 0; round < ROUNDS; round++) {
    floor.push(await perSecond(connections, baseline, accountIds));
    ours.push(await perSecond(connections, spend, accountIds));
  }
  return {
    value: (transactions * median(ours)) / median(floor),
    detail: `${Math.round(median(ours))}/s against ${Math.round(median(floor))}/s`,
  };
}

async function sizeOnDisk(sql: Sql): Promise<{ bytes: number; entries: number }> {
  const [size] = await sql<[{ bytes: number; entries: number }]>`
    select sum(pg_total_relation_size(oid))::float8 as bytes, (select count(*)::integer from credit_ledger) as entries
    from pg_class where relkind = 'r' and relnamespace in ('public'::regnamespace, 'private'::regnamespace)`;
  return size;
}

export async function benchThroughput(): Promise<void> {
  await using cleanup = new AsyncDisposableStack();
  const stack = cleanup.adopt(await startTestStack(), (started) => started.stop());
  const accountIds = await setUp(stack.sql);
  const connections = Array.from({ length: CONNECTIONS }, () =>
    cleanup.adopt(postgres(stack.env.DATABASE_URL, { max: 1, connection: { role: 'service_role' } }), (sql) =>
      sql.end(),
    ),
  );

  // Statistics that call the ledger and the holds empty would have them scanned, until autovacuum came by.
  await perSecond(connections, holdAndSettle(30), accountIds);
  await stack.sql`analyze`;

  async function withBytes(
    measure: string,
    must: number,
    aim: number,
    run: () => Promise<void>,
  ): Promise<void> {
    const before = await sizeOnDisk(stack.sql);
    await run();
    const after = await sizeOnDisk(stack.sql);
    const spends = after.entries - before.entries;
    const detail = `all tables and indexes, over ${spends} spends`;
    report({ measure, value: (after.bytes - before.bytes) / spends, must, aim, detail });
  }
  async function measure(
    name: string,
    must: number,
    aim: number,
    ...what: [Spend, string[], number?]
  ): Promise<void> {
    report({ measure: name, must, aim, ...(await compare(connections, ...what)) });
  }

  await withBytes('bytes on disk per spend', 450, 300, () =>
    measure('deduct_credits over 1,000 accounts', 0.4, 0.6, deduct, accountIds),
  );
  await withBytes('bytes on disk per hold and settlement', 750, 500, () =>
    measure('hold_operation and settle_hold', 0.25, 0.35, holdAndSettle(30), accountIds, 2),
  );
  await withBytes('bytes on disk for that', 750, 500, () =>
    measure('the same, settled for less', 0.25, 0.35, holdAndSettle(20), accountIds, 2),
  );
  await measure('deduct_credits on one hot account', 0.35, 0.6, deduct, accountIds.slice(0, 1));
  await measure('charge_operation with a meter and a rate limit', 0.22, 0.4, charge, accountIds);
}
