-- Every name that a migration could want. `space` groups the kinds that cannot share one; a composite type is
-- listed once, and the row and array types of a table go wherever the table goes.
select space, schema, name::text, kind, target, parent
from (
  select 'relation' as space, relnamespace::regnamespace::text as schema, relname as name,
    case
      when relkind in ('i', 'I') then 'index'
      when relkind = 'S' then 'sequence'
      when relkind = 'v' then 'view'
      when relkind = 'm' then 'materialized view'
      when relkind = 'f' then 'foreign table'
      when relkind = 'c' then 'type'
      else 'table'
    end as kind,
    oid::regclass::text as target,
    null as parent
  from pg_catalog.pg_class
  union all
  select 'relation', typnamespace::regnamespace::text, typname,
    case when typcategory = 'A' and typtype = 'b' then 'array type' else 'type' end, oid::regtype::text, null
  from pg_catalog.pg_type
  where typrelid = 0
  union all
  select 'routine', pronamespace::regnamespace::text, proname,
    case prokind when 'p' then 'procedure' when 'a' then 'aggregate' else 'function' end, oid::regprocedure::text, null
  from pg_catalog.pg_proc
  union all
  -- Postgres numbers a constraint whose name is taken anywhere in the schema, and migrations refer to them by name.
  select 'constraint', connamespace::regnamespace::text, conname,
    case when contype in ('p', 'u', 'x') then 'index constraint' else 'constraint' end, quote_ident(conname),
    case when conrelid = 0 then 'domain ' || contypid::regtype else 'table ' || conrelid::regclass end
  from pg_catalog.pg_constraint
  union all
  select 'trigger', 'auth', tgname, 'trigger', quote_ident(tgname), t.tgrelid::regclass::text
  from pg_catalog.pg_trigger t
  join pg_catalog.pg_class c on c.oid = t.tgrelid
  where c.relnamespace::regnamespace::text = 'auth' and not tgisinternal
) names
where schema in ('public', 'private') or space = 'trigger'
