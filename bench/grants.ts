// How the time of one call grows with the number of grants or holds that it has to visit.
import type { Sql } from 'postgres';
import { freezeClock } from '../dev/stack/clock.ts';
import { accountWithGrants, accountWithHolds, orderInPieces } from '../tests/support/many-grants.ts';
import { startTestStack } from '../tests/support/stack.ts';
import { median, report } from './report.ts';

const [START, SOON] = ['2030-01-01T00:00:00Z', '2030-01-02T00:00:00Z'];

/** Milliseconds, by what was done. */
async function timeCalls(sql: Sql, count: number): Promise<Record<string, number>> {
  const times: Record<string, number> = {};
  async function time(name: string, call: () => Promise<{ answer?: { ok: boolean } }[]>): Promise<void> {
    const started = performance.now();
    const [row] = await call();
    times[name] = performance.now() - started;
    if (!row?.answer?.ok) throw new Error(`"${name}" was refused: ${JSON.stringify(row)}`);
  }

  await freezeClock(sql, START);
  const spender = await accountWithGrants(sql, count);
  const expiring = await accountWithGrants(sql, count, SOON);
  const holding = await accountWithHolds(sql, count, SOON);
  const { paymentId } = await orderInPieces(sql, count);
  await sql`analyze`;
  const dispute = (disputed: number) => (): Promise<object[]> =>
    sql`select sync_payment(nextval('private.sync_tickets'), ${sql.json({ id: paymentId, refunded: 0, disputed })}) as answer`;

  await time('a spend', () => sql`select deduct_credits(${spender}, ${count}, 'spend') as answer`);
  await time(
    'its refund',
    () => sql`
    select refund_credits(id, 'refund') as answer from credit_ledger where account_id = ${spender} and type = 'usage'`,
  );
  await time('a chargeback', dispute(1000));
  await time('its undoing', dispute(0));
  await freezeClock(sql, SOON);
  await time('expiry', () => sql`select get_credit_balance(${expiring}) as answer`);
  await time('holds timing out', () => sql`select get_credit_balance(${holding}) as answer`);
  return times;
}

export async function benchGrants(): Promise<void> {
  const stack = await startTestStack();
  try {
    const rounds: Record<'few' | 'many', Record<string, number>>[] = [];
    for (let round = 0; round < 3; round++)
      rounds.push({ few: await timeCalls(stack.sql, 5000), many: await timeCalls(stack.sql, 20_000) });

    for (const name of Object.keys(rounds[0]?.few ?? {})) {
      const ms = (size: 'few' | 'many'): number => median(rounds.map((round) => round[size][name] ?? NaN));
      // Linear growth gives 4, and growth with the square 16.
      const detail = `${Math.round(ms('many'))} ms`;
      report({
        measure: `${name}: 20,000 against 5,000`,
        value: ms('many') / ms('few'),
        unit: '×',
        must: 6,
        aim: 4.5,
        detail,
      });
    }
  } finally {
    await stack.stop();
  }
}
