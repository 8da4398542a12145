-- The tables and types behind rate limits, quotas and budgets.

-- A count in a window that opens with its first use. The owner is an account, or a visitor's hashed address.
create table private.counters (
  owner_id uuid not null,
  name text not null,
  used integer not null,
  resets_at timestamptz not null,
  primary key (owner_id, name)
) with (fillfactor = 70);
call private.protect('private.counters');

-- What a team member or an API key has spent: in all, and in the latest UTC day and month.
create table private.spending (
  account_id uuid not null references public.accounts,
  spender_id uuid not null,
  total numeric not null,
  day date not null,
  in_day numeric not null,
  in_month numeric not null,
  primary key (account_id, spender_id)
) with (fillfactor = 70);
call private.protect('private.spending');

-- An operation's price rule and limits for one account. `terms` is null if there is no such operation.
create type private.offer as (
  operation text,
  terms jsonb,
  entitlements jsonb,
  required_entitlement text,
  hold_seconds integer,
  has_provider_price boolean,
  quota jsonb,
  is_quota_used_up boolean,
  -- Whose counter the quota is: the account's, or on the free plan the user's.
  quota_owner_id uuid,
  takes_general boolean
);

-- The decision on a metered request: its price, with the state of its rate limit in `answer`.
-- If `price` is null, `answer` is a refusal.
create type private.verdict as (price numeric, answer jsonb);

-- The answer to a paid request, kept for 24 hours so that its caller's retry gets it back.
create table private.answers (
  hold_id uuid primary key,
  user_id uuid not null,
  answer bytea not null,
  expires_at timestamptz not null
);
create index on private.answers (user_id);
create index on private.answers (expires_at);
call private.protect('private.answers');
