// A builder's own objects beside ours, whose privileges no migration of ours may change.
import type { Sql } from 'postgres';

export async function addForeignObjects(sql: Sql): Promise<void> {
  for (const schema of ['public', 'private']) {
    await sql.unsafe(`
      create function ${schema}.their_function() returns integer language sql return 1;
      create procedure ${schema}.their_procedure() language sql as 'select 1';
      create table ${schema}.their_table (id serial, note text);
      create view ${schema}.their_view as select 1 as one;
      create type ${schema}.their_type as enum ('one');
      grant execute on routine ${schema}.their_function, ${schema}.their_procedure to anon, authenticated, service_role;
      grant all on ${schema}.their_table, ${schema}.their_view, ${schema}.their_table_id_seq
        to public, anon, authenticated, service_role;
      grant usage on schema ${schema} to authenticator;
      alter default privileges in schema ${schema} grant usage on types to authenticator`);
  }
}

/** One line for each right on those objects, on the two schemas, and on objects yet to be made. */
export async function foreignPrivileges(sql: Sql): Promise<string[]> {
  const rows = await sql`
    select format('%s: %s %s', name, coalesce(nullif(grantee, 0)::regrole::text, 'public'), privilege_type) as line
    from (
      select pronamespace::regnamespace || '.' || proname, coalesce(proacl, acldefault('f', proowner))
      from pg_proc where proname like 'their%'
      union all
      select relnamespace::regnamespace || '.' || relname, relacl from pg_class where relname like 'their%'
      union all
      select typnamespace::regnamespace || '.' || typname, coalesce(typacl, acldefault('T', typowner))
      from pg_type where typname = 'their_type'
      union all
      select nspname::text, nspacl from pg_namespace where nspname in ('public', 'private')
      union all
      select format('new %s in %s', defaclobjtype, defaclnamespace::regnamespace), defaclacl from pg_default_acl
    ) objects (name, acl), aclexplode(acl)
    order by 1`;
  return rows.map(({ line }) => line);
}
