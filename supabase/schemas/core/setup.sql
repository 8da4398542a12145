-- What every other file depends on: the private schema, the credit type, privileges and the clock.

create schema if not exists private;

-- A number of credits in a setting or a catalogue item.
-- A domain refuses a seventh decimal place, where numeric(15, 6) would round it.
create domain public.credit_amount as numeric
  constraint credit_amount_range check (value between 0 and 999999999.999999 and value = trunc(value, 6));

-- Turns a table's row level security on, and revokes whatever the project's default privileges granted.
create procedure private.protect(p_table regclass)
language plpgsql set search_path = ''
as $$
declare
  v_sequence text := (
    select pg_get_serial_sequence(p_table::text, attname)
    from pg_catalog.pg_attribute
    where attrelid = p_table
      and attidentity <> ''
  );
begin
  execute format('alter table %s enable row level security', p_table);
  execute format(
    'revoke all on %s from public, anon, authenticated, service_role',
    concat_ws(', ', p_table, v_sequence)
  );
end $$;

-- Lets exactly these roles call a function.
create procedure private.allow(p_function regproc, p_roles text)
language plpgsql set search_path = ''
as $$
begin
  execute format('revoke all on function %s from public, anon, authenticated, service_role', p_function);
  execute format('grant execute on function %s to %s', p_function, p_roles);
end $$;

-- The only clock. It is the wall clock, so that a call which waited for a lock is dated after the wait.
create function private.now()
returns timestamptz
language plpgsql stable set search_path = ''
as $$
begin
  return clock_timestamp();
end $$;

-- A trigger that raises an error, for tables whose rows must not be changed or removed.
create function private.refuse_change()
returns trigger
language plpgsql set search_path = ''
as $$
begin
  raise exception '% is append-only', tg_table_name using errcode = 'restrict_violation';
end $$;
