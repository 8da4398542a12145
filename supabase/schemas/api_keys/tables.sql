-- The API keys of accounts.

-- A key with its scopes and limits. Of its secret, only a prefix and a hash are stored.
create table private.api_keys (
  id uuid primary key default gen_random_uuid(),
  account_id uuid not null references public.accounts,
  user_id uuid not null,
  name text not null check (length(name) between 1 and 60),
  prefix text not null,
  -- SHA-256. The secret is 256 random bits, so a slow hash would add nothing.
  hash text not null unique,
  scopes text[] not null default '{read,spend}'
    check (scopes <> '{}' and array_ndims(scopes) = 1 and scopes <@ '{read,spend,buy}'),
  allowed_addresses inet[] not null default '{}' check (
    case
      when array_ndims(allowed_addresses) > 1 then false
      else cardinality(allowed_addresses) <= 50 and array_position(allowed_addresses, null) is null
    end
  ),
  total_budget public.credit_amount,
  daily_budget public.credit_amount,
  monthly_budget public.credit_amount,
  requests_per_minute integer check (requests_per_minute > 0),
  expires_at timestamptz check (expires_at < '3000-01-01 UTC'),
  created_at timestamptz not null default private.now(),
  last_used_at timestamptz,
  revoked_at timestamptz
);
comment on constraint api_keys_scopes_check on private.api_keys is 'Choose at least one of read, spend and buy.';
create index on private.api_keys (account_id, created_at);
create index on private.api_keys (user_id);
call private.protect('private.api_keys');
