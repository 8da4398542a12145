-- Apart from the migration before it, because these steps take longer and need no lock that a spend waits for.

create extension if not exists pg_trgm with schema extensions;
-- A store may have installed it in either schema already.
set local search_path = extensions, public;

create index profiles_by_words on public.profiles
  using gin (email gin_trgm_ops, name gin_trgm_ops) with (fastupdate = off);
create index accounts_by_words on public.accounts
  using gin (name gin_trgm_ops) with (fastupdate = off) where name is not null;
create index accounts_not_active on public.accounts (status) where status <> 'active';
create index accounts_deleted on public.accounts (deleted_at) where deleted_at is not null;

-- A row that a rollup or a payment has written meanwhile is newer.
insert into private.account_figures (account_id, created_at, balance, spent, revenue)
select a.id, a.created_at, b.balance, b.lifetime_received - b.balance, private.revenue_of(a.id, s.currency)
from public.settings s, public.accounts a
join public.credit_balances b on b.account_id = a.id
on conflict do nothing;
