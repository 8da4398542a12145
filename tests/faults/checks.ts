// What must hold afterwards. Each check answers with what it found wrong.
import { query } from './rig.ts';

export async function runChecks(rig, record) {
  const ask = (text) => query(rig.env, text);
  const entries = await ask(`
    select coalesce(e.idempotency_key, h.idempotency_key) as key, e.hold_id, e.amount::float8
    from credit_ledger e left join credit_holds h on h.id = e.hold_id`);
  const byKey = Map.groupBy(entries, ({ key }) => key);
  const byHold = Map.groupBy(entries, ({ hold_id }) => hold_id);
  const grantsByOrder = Map.groupBy(
    await ask(`select order_id from credit_grants where order_id is not null`),
    ({ order_id }) => order_id,
  );
  const [{ audit }] = await ask('select audit_ledger() as audit');
  const [{ held }] = await ask('select sum(held)::float8 as held from credit_balances');
  const paid = (await ask(`select id from orders where status = 'paid'`)).map(({ id }) => id);
  const grants = (await ask(`select id::float8 from credit_ledger where amount > 0`)).map(({ id }) => id);
  const written = (await ask('select id from private.events')).map(({ id }) => id);
  const ofType = (wanted) => rig.events.filter(({ type }) => type === wanted);
  const toldOf = Map.groupBy(ofType('order.paid'), ({ data }) => data.order_id);

  return {
    'every acknowledged write is there exactly once': record.writes.flatMap(({ key, holdId, amount }) => {
      const found = (key ? byKey.get(key) : byHold.get(holdId)) ?? [];
      return found.length === 1 && found[0].amount === amount
        ? []
        : `${key ?? holdId} is there ${found.length} times`;
    }),
    'no refused request wrote anything': record.refused.filter((key) => byKey.has(key)),
    'no work ran without a hold': rig.work.filter(({ hadHold }) => !hadHold).map(({ key }) => key),
    'no chat was charged twice': rig.work
      .filter(({ key }) => byKey.get(`client:${key}`)?.length > 1)
      .map(({ key }) => key),
    'every paid order granted once, and no other did': [
      ...record.checkouts.filter((id) => grantsByOrder.get(id)?.length !== 1),
      ...[...grantsByOrder.keys()].filter((id) => !record.checkouts.includes(id)),
    ],
    'every paid order’s event arrived, under one id': [...new Set([...record.checkouts, ...paid])].filter(
      (order) => new Set(toldOf.get(order)?.map(({ id }) => id)).size !== 1,
    ),
    'no event told of something that was rolled back': [
      ...[...toldOf.keys()].filter((order) => !paid.includes(order)),
      ...ofType('credits.granted').flatMap(({ data }) =>
        grants.includes(data.entry_id) ? [] : `entry ${data.entry_id}`,
      ),
      ...rig.events.map(({ id }) => id).filter((id) => !written.includes(id)),
    ],
    'there was no deadlock': rig.stack.postgres.logs().match(/deadlock detected/g) ?? [],
    'every request got an answer that it could expect': record.surprises,
    'abandoned holds were released': held === 0 ? [] : [`${held} credits are still held`],
    'the audit is clean': audit.problems.map(({ message }) => message),
  };
}
