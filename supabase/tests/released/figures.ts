// Everything that a store can be asked: its rows, and the answers of its reading functions.
import type { Sql } from 'postgres';
import { callAs, SERVICE, succeed, type Caller } from './calls.ts';
import type { Store } from './store.ts';

export type Table = { name: string; columns: string[]; key: string[] };

export function listTables(sql: Sql): Promise<Table[]> {
  return sql<Table[]>`
    select c.relnamespace::regnamespace || '.' || c.relname as name,
      array_agg(a.attname::text order by a.attnum) as columns,
      array_agg(a.attname::text order by a.attnum) filter (where a.attnum = any (k.conkey)) as key
    from pg_class c
    join pg_attribute a on a.attrelid = c.oid and a.attnum > 0 and not a.attisdropped
    join pg_constraint k on k.conrelid = c.oid and k.contype = 'p'
    where c.relnamespace::regnamespace::text in ('public', 'private')
    group by 1`;
}

/** Values are read as text, so that no digit is lost on the way. */
export async function readRows(sql: Sql, tables: Table[]): Promise<Record<string, object[]>> {
  const rows: Record<string, object[]> = {};
  for (const { name, columns, key } of tables) {
    const values = columns.map((column) => `"${column}"::text`);
    const order = key.map((column) => `t."${column}"`);
    rows[name] = [...(await sql.unsafe(`select ${values} from ${name} t order by ${order}`))];
  }
  return rows;
}

/** By function, then by who asked about what. Reading applies what is due, so read the rows first. */
export async function readAnswers(sql: Sql, store: Store): Promise<Record<string, Record<string, object>>> {
  const { admin, buyer, owner, monthly } = store.users;
  const { team } = store.otherAccounts;
  const answers: Record<string, Record<string, object>> = {};
  async function ask(
    about: string,
    caller: Caller,
    name: string,
    args?: object,
    call = succeed,
  ): Promise<void> {
    (answers[name] ??= {})[about] = await call(sql, caller, name, args);
  }

  await ask('cron', SERVICE, 'list_due_accounts');
  for (const [about, user] of Object.entries(store.users)) {
    for (const name of ['get_user_status', 'export_user_data', 'list_notifications', 'list_deleted_teams'])
      await ask(about, user, name);
    // Mostly a refusal, which must stay one.
    await ask(`${about} about the team`, user, 'list_members', { p_account_id: team }, callAs);
  }
  const readers: Record<string, string> = { ...store.users, team: owner };
  for (const [about, account] of Object.entries({ ...store.users, ...store.otherAccounts })) {
    const reader = readers[about] ?? admin;
    const args = { p_account_id: account };
    for (const name of ['get_credit_balance', 'get_credit_history', 'get_billing', 'list_orders'])
      await ask(about, reader, name, args);
    for (const group of ['operation', 'member', 'key'])
      await ask(`${about} by ${group}`, reader, 'get_credit_usage', {
        ...args,
        p_days: 60,
        p_group_by: group,
      });
    await ask(about, reader, 'estimate_cost', { ...args, p_operation: 'video', p_usage: { seconds: 99 } });
    await ask(about, reader, 'estimate_batch', {
      ...args,
      p_operation: 'text.summarize',
      p_usages: sql.json([{}, {}]),
    });
    await ask(about, admin, 'admin_get_account', args);
  }

  await ask('visitor', 'anon', 'get_catalogue');
  await ask('team', owner, 'list_api_keys', { p_account_id: team });
  await ask('monthly', monthly, 'get_referrals');
  await ask('buyer', buyer, 'get_invitation', { p_id: store.invitation });
  await ask('buyer', buyer, 'get_hold', { p_account_id: buyer, p_hold_id: store.holds.openHold });
  await ask('buyer', buyer, 'get_order', { p_order_id: store.orders.refundedOrder });
  await ask('disputed', SERVICE, 'find_order', { p_id: `pi_${store.orders.disputedOrder}` });
  await ask('disputed', admin, 'admin_get_order', { p_order_id: store.orders.disputedOrder });
  await ask('admin', admin, 'admin_get_overview', { p_from: '2025-01-01' });
  await ask('admin', admin, 'admin_list_audit_log', { p_subject: 'credits' });
  for (const subject of ['settings', 'catalogue', 'promotions', 'health'])
    await ask('admin', admin, `admin_get_${subject}`);
  for (const subject of ['orders', 'webhook_events', 'admins', 'bulk_grants'])
    await ask('admin', admin, `admin_list_${subject}`);
  await ask('admin', admin, 'admin_search_accounts');
  await ask('admin', admin, 'audit_ledger');
  return answers;
}
