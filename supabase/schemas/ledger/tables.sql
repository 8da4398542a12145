-- The four tables of the ledger: balances, grants, holds and entries.

-- Where a grant's credits came from.
create type public.grant_source as enum (
  'purchase', 'transfer', 'plan', 'daily', 'signup', 'welcome', 'promo', 'referral', 'bonus', 'adjustment', 'import'
);

-- The kind of movement that a ledger entry records.
create type public.entry_type as enum (
  'purchase', 'transfer', 'plan', 'daily', 'bonus', 'adjustment',
  'usage', 'refund', 'expiry', 'clawback', 'debt_repayment'
);

-- Whether a hold is open, or how it ended.
create type public.hold_status as enum ('open', 'settled', 'released', 'expired');

-- A number of credits that is never negative. It is a domain because a table's check constraint would be
-- parsed again by every statement that a spend runs.
create domain public.credit_total as numeric(21, 6) constraint never_negative check (value >= 0);

-- An account's balance and totals. There is one row per account, and it is the only thing that a writer locks.
create table public.credit_balances (
  account_id uuid primary key references public.accounts,
  -- Nothing falls due before this: no expiry, no refill, no timed-out hold.
  next_due_at timestamptz not null default '-infinity',
  last_entry_at timestamptz,
  -- The first entry that the rollups do not have yet.
  unrolled_from bigint,
  -- The grant that is first in spend order, as private.draw last found it.
  -- Whatever could put another grant ahead of it clears this.
  first_grant_id bigint,
  terms_revision integer not null default 0,
  -- Copied from the account: it is active and not deleted. So a spend need not read the account.
  is_open boolean not null default false,
  balance public.credit_total not null default 0,
  held public.credit_total not null default 0,
  debt numeric(21, 6) not null default 0,
  lifetime_purchased numeric(21, 6) not null default 0,
  lifetime_granted numeric(21, 6) not null default 0,
  lifetime_expired numeric(21, 6) not null default 0,
  -- The sum of every entry but charges and their refunds. Less the balance, that is all that was ever spent.
  lifetime_received numeric(21, 6) not null default 0,
  -- What a falling balance is watched for. They are here so that a spend reads nothing else to know.
  low_balance_level numeric(21, 6) not null default 0,
  top_up_level numeric(21, 6),
  allowance_grants bigint[],
  -- The part of the balance that is of each kind, by key. Null until the account first gets credits of a kind.
  kind_balances jsonb
) with (fillfactor = 70);
create index on public.credit_balances (unrolled_from) where unrolled_from is not null;
create index on public.credit_balances (debt) where debt > 0;
call private.show_to_members('public.credit_balances');

-- Each batch of credits that an account was given, and what is left of it.
-- Grants are never deleted. No foreign key points here, since each would add a trigger to every spend.
create table public.credit_grants (
  id bigint generated always as identity primary key,
  account_id uuid not null references public.accounts,
  source public.grant_source not null,
  is_paid boolean not null,
  amount numeric(21, 6) not null,
  remaining public.credit_total not null,
  -- All that expired unused, and the part of it that was lost by reaching `expires_at`.
  expired numeric(21, 6) not null default 0,
  lapsed numeric(21, 6) not null default 0,
  -- `remaining > 0`, kept by whatever changes that. The indexes use this and not `remaining`, so that a spend
  -- updates no index here.
  has_credits boolean not null default true,
  expires_at timestamptz,
  order_id uuid references public.orders,
  -- What one credit was bought for, in minor units before tax.
  unit_value numeric not null default 0,
  currency text,
  created_at timestamptz not null,
  -- Null for general credits.
  kind text references public.credit_kinds
) with (fillfactor = 80);
create index credit_grants_in_spend_order on public.credit_grants (account_id, expires_at, is_paid, id)
  where has_credits;
create index on public.credit_grants (account_id, source);
create index on public.credit_grants (order_id) where order_id is not null;
create index on public.credit_grants (expires_at)
  where has_credits and expires_at is not null and source <> 'daily';
call private.show_to_members('public.credit_grants');

-- Credits set aside for work in progress. To save space, a settled hold gives up its draws, usage and price rule.
-- `draws`, here and in the ledger, lists grants and amounts in the order taken: [[grant_id, amount], …]
create table public.credit_holds (
  id uuid primary key default gen_random_uuid(),
  account_id uuid not null references public.accounts,
  status public.hold_status not null default 'open',
  amount numeric(21, 6) not null,
  draws jsonb not null,
  expires_at timestamptz not null,
  created_at timestamptz not null,
  idempotency_key text,
  request_hash bigint not null,
  -- What was asked for and under which terms: a hold settles as it was opened.
  list_price numeric(21, 6) not null,
  enforcement public.enforcement not null,
  operation text,
  usage jsonb,
  terms jsonb,
  quota_name text,
  quota_resets_at timestamptz,
  user_id uuid,
  api_key_id uuid,
  description text,
  metadata jsonb,
  -- [balance, available] as first returned, for replays. Null if the hold's entry found the same.
  opened_with numeric[],
  closed_with numeric[],
  entry_id bigint,
  -- Whose use of a quota this is, if not the account's.
  quota_owner_id uuid,
  unique (account_id, idempotency_key)
);
create index on public.credit_holds (account_id, expires_at) where status = 'open';
create index on public.credit_holds (expires_at) where status in ('released', 'expired');
call private.show_to_members('public.credit_holds');

-- One entry for each movement of credits. It is append-only.
-- Fixed-width columns come first, to save padding. There are no foreign keys, which would cost every spend
-- a second row lock: private.append_entry can only write for an account whose balance row it has updated.
create table public.credit_ledger (
  id bigint generated always as identity primary key,
  created_at timestamptz not null,
  -- Tells another request under the same key from a replay. A charge has none: see private.charge_hash.
  request_hash bigint,
  -- The charge that a refund returns, or the entry that caused an expiry or a repayment.
  parent_id bigint,
  account_id uuid not null,
  user_id uuid,
  api_key_id uuid,
  hold_id uuid,
  order_id uuid,
  type public.entry_type not null,
  amount numeric(21, 6) not null,
  balance_after numeric not null,
  held_after numeric not null,
  list_price numeric(21, 6),
  draws jsonb not null,
  idempotency_key text,
  operation text,
  usage jsonb,
  description text,
  metadata jsonb
);
create index credit_ledger_by_time on public.credit_ledger (account_id, created_at, id);
create index credit_ledger_rare_types on public.credit_ledger (account_id, type, created_at, id)
  where type <> 'usage';
create unique index credit_ledger_by_key on public.credit_ledger (account_id, idempotency_key);
create index on public.credit_ledger (parent_id) where parent_id is not null;
call private.show_to_members('public.credit_ledger');

create trigger append_only before update or delete or truncate on public.credit_ledger
  for each statement execute function private.refuse_change();

-- What a writer knows about an account once it holds the lock. `id` is null if there is no such account.
-- `is_plain` says that the account is open and the mode is enforce: a price that it can pay is then simply taken.
-- `available` is what can pay for the request in hand: general credits, until private.wallet_of says otherwise.
create type private.wallet as (
  id uuid,
  status public.account_status,
  is_deleted boolean,
  is_plain boolean,
  is_key_used boolean,
  balance numeric,
  available numeric,
  first_grant_id bigint,
  enforcement public.enforcement,
  now timestamptz,
  held numeric,
  -- The kinds that `available` counts, with '' for general credits. Null if all of the account's are general.
  kinds text[]
);
