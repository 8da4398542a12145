-- Kinds of credits: those that pay only for some operations. Credits with no kind are general.

-- A kind, such as "image credits" or "Gems". The ledger counts it in credits, and pages show it in its own unit.
create table public.credit_kinds (
  id uuid not null unique default gen_random_uuid(),
  key text primary key check (key ~ '^[a-z][a-z0-9_.-]{0,39}$'),
  name text not null check (length(name) between 1 and 40),
  operations text[] not null default '{}' check (cardinality(operations) <= 500),
  credits_per_unit public.credit_amount not null default 1 check (credits_per_unit > 0)
);
comment on constraint credit_kinds_pkey on public.credit_kinds is 'Another kind has this key.';
comment on constraint credit_kinds_key_check on public.credit_kinds is
  'A key starts with a letter, and has up to 40 small letters, digits, dots, dashes and underscores.';
call private.protect('public.credit_kinds');
grant select on public.credit_kinds to anon, authenticated;
grant select, insert, update on public.credit_kinds to service_role;

create policy "Anyone can read the kinds of credits" on public.credit_kinds
  for select using (true);

create trigger audit after insert or update or delete on public.credit_kinds
  for each row execute function private.audit_row('kind', 'key');
