// Kinds of credits and reversible purchases, for tests that use `withDatabase`.
import { randomUUID } from 'node:crypto';
import { expect } from 'vitest';
import { balance, call, callSql, newOperation, orderPack, sql, type Answer } from './database.ts';

/** A kind with one operation of its own, which costs 10 and 1 for each unit, and a $10 pack of 1,000 named by its key. */
export async function newKind(
  takesGeneral: boolean,
  creditsPerUnit = 1,
): Promise<{ key: string; id: string; operation: string }> {
  const price = { base: 10, meters: [{ name: 'units', rate: 1 }] };
  const operation = await newOperation(price, { takes_general: takesGeneral });
  const key = `k${randomUUID().slice(0, 8)}`;
  const [{ id }] = await sql`
    insert into credit_kinds (key, name, operations, credits_per_unit)
    values (${key}, 'Gems', ${[operation]}, ${creditsPerUnit}) returning id`;
  await sql`insert into packs (name, credits, price, kind) values (${key}, 1000, 1000, ${key})`;
  return { key, id, operation };
}

/** Buys a pack. Answers with a way to sync `{refunded}` or `{disputed}` cents of its payment. */
export async function buyReversibly(
  account: string,
  pack: string,
  buyer = account,
): Promise<(money: object) => Promise<Answer>> {
  const payment = { id: randomUUID(), refunded: 0, disputed: 0 };
  expect(await call('sync_order', await orderPack(account, pack, { payment }, buyer))).toMatchObject({
    ok: true,
  });
  return async (money) => {
    const { ticket } = await callSql('take_sync_ticket', {});
    return callSql('sync_payment', { p_ticket: ticket, p_payment: { ...payment, ...money } });
  };
}

/** One figure of a balance, as `{general, …each kind}`. */
export async function byKind(account: string, figure = 'available'): Promise<Record<string, number>> {
  const answer = await balance(account);
  const general = answer.kinds.reduce((left, kind) => left - kind[figure], answer[figure]);
  return { general, ...Object.fromEntries(answer.kinds.map((kind) => [kind.key, kind[figure]])) };
}
