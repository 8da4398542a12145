-- Every object that the project's SQL has made, with its definition, privileges and comment. The order of a table's
-- columns is left out, because a migration can only add one at the end.
with namespaces as (
  select *
  from pg_namespace
  where nspname !~ '^pg_'
    and nspname not in ('information_schema', 'supabase_migrations', 'auth', 'extensions')
),
relations as (
  select c.*, c.oid::regclass::text as name
  from pg_class c
  where relnamespace in (select oid from namespaces)
),
objects (kind, name, definition, privileges, comment) as (
  select 'schema', nspname::text, '', coalesce(nspacl, acldefault('n', nspowner)), obj_description(oid, 'pg_namespace')
  from namespaces

  union all
  select 'extension', extname, extnamespace::regnamespace::text, null, null
  from pg_extension

  union all
  select
    case relkind when 'S' then 'sequence' when 'v' then 'view' when 'm' then 'view' else 'table' end,
    name,
    concat_ws(
      ' ', relkind, relpersistence, relrowsecurity, relforcerowsecurity, relreplident, reloptions, pg_get_viewdef(oid),
      (select (seqtypid, seqstart, seqincrement, seqmin, seqmax, seqcycle) from pg_sequence where seqrelid = r.oid)
    ),
    coalesce(relacl, acldefault(case relkind when 'S' then 's' else 'r' end::"char", relowner)),
    obj_description(oid, 'pg_class')
  from relations r
  where relkind in ('r', 'p', 'f', 'v', 'm', 'S')

  union all
  select
    'column',
    r.name || '.' || attname,
    concat_ws(
      E'\n', format_type(atttypid, atttypmod), attcollation::regcollation, attnotnull, attidentity, attgenerated,
      pg_get_expr(adbin, adrelid)
    ),
    attacl,
    col_description(r.oid, attnum)
  from relations r
  join pg_attribute on attrelid = r.oid and attnum > 0 and not attisdropped
  left join pg_attrdef on adrelid = r.oid and adnum = attnum
  where relkind in ('r', 'p', 'f')

  union all
  select 'index', name, pg_get_indexdef(oid), null, obj_description(oid, 'pg_class')
  from relations
  where relkind in ('i', 'I')

  union all
  select
    'type',
    t.oid::regtype::text,
    concat_ws(
      ' ', typtype, format_type(nullif(typbasetype, 0), typtypmod), typnotnull, typdefault,
      array(select enumlabel from pg_enum where enumtypid = t.oid order by enumsortorder),
      array(
        select attname || ' ' || format_type(atttypid, atttypmod)
        from pg_attribute
        where attrelid = typrelid and not attisdropped
        order by attname
      )
    ),
    coalesce(typacl, acldefault('T', typowner)),
    obj_description(t.oid, 'pg_type')
  from pg_type t
  where typnamespace in (select oid from namespaces)
    and (typtype in ('e', 'd', 'r') or typrelid in (select oid from relations where relkind = 'c'))

  union all
  select
    'constraint',
    format('%s on %s', conname, case when conrelid = 0 then contypid::regtype::text else conrelid::regclass::text end),
    pg_get_constraintdef(oid),
    null,
    obj_description(oid, 'pg_constraint')
  from pg_constraint
  where connamespace in (select oid from namespaces)

  union all
  select
    'function',
    oid::regprocedure::text,
    case when prokind <> 'a' then pg_get_functiondef(oid) end,
    coalesce(proacl, acldefault('f', proowner)),
    obj_description(oid, 'pg_proc')
  from pg_proc
  where pronamespace in (select oid from namespaces)

  union all
  select
    'trigger',
    format('%s on %s', tgname, tgrelid::regclass),
    concat_ws(' ', pg_get_triggerdef(oid), tgenabled),
    null,
    obj_description(oid, 'pg_trigger')
  from pg_trigger
  where not tgisinternal

  union all
  select
    'policy',
    format('"%s" on %s', polname, polrelid::regclass),
    concat_ws(
      ' ', polcmd, polpermissive, array(select unnest(polroles)::regrole::text order by 1),
      'using', pg_get_expr(polqual, polrelid), 'check', pg_get_expr(polwithcheck, polrelid)
    ),
    null,
    obj_description(oid, 'pg_policy')
  from pg_policy

  union all
  select 'default privileges', concat_ws(' ', defaclnamespace::regnamespace, defaclobjtype), '', defaclacl, null
  from pg_default_acl
)
select
  kind,
  name,
  definition,
  array(
    select format('%s to %s', lower(privilege_type), case grantee when 0 then 'public' else grantee::regrole::text end)
      || case when is_grantable then ' with grant option' else '' end
    from aclexplode(nullif(privileges, '{}'))
    where grantee <> grantor
    order by 1
  ) as privileges,
  comment
from objects
order by kind, name;
