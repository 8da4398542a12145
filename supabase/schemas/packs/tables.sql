-- Credit packs: one-time purchases of credits.

-- A number of credits for a fixed price.
create table public.packs (
  id uuid primary key default gen_random_uuid(),
  name text not null check (length(name) between 1 and 60),
  credits public.credit_amount not null check (credits > 0),
  bonus_credits public.credit_amount not null default 0,
  -- Minor units of the store's currency.
  price integer not null,
  badge text check (length(badge) <= 30),
  features text[] not null default '{}',
  -- Unlocked for life by buying the pack.
  entitlements jsonb not null default '{}',
  position integer not null default 1000000,
  archived boolean not null default false,
  kind text references public.credit_kinds,
  constraint packs_total_fits check (credits + bonus_credits <= 999999999.999999)
);
comment on constraint packs_total_fits on public.packs is 'Credits and bonus together are at most 999,999,999.';
comment on constraint packs_kind_fkey on public.packs is 'There is no such kind of credits.';
call private.protect('public.packs');
grant select on public.packs to anon, authenticated;
grant select, insert, update on public.packs to service_role;

create policy "Anyone can read the packs on offer" on public.packs
  for select using (not archived);

create trigger audit after insert or update or delete on public.packs
  for each row execute function private.audit_row('pack', 'name');
