-- Invitations to join a team.

-- An invitation. Its id is the secret in the link, and works only for a user who has confirmed this address.
create table private.invitations (
  id uuid primary key default gen_random_uuid(),
  account_id uuid not null references public.accounts,
  email text not null,
  role public.account_role not null check (role <> 'owner'),
  invited_by uuid not null,
  expires_at timestamptz not null default private.now() + interval '168 hours',
  unique (account_id, email)
);
call private.protect('private.invitations');

-- The orders that paid for a grant of moved credits, so that a refund or a chargeback can follow them. There is one,
-- or none for credits that were added without an order. It has several if it came from version 1, or if
-- other orders' credits were taken in its place; see private.lots_of.
create table private.moved_grants (
  grant_id bigint primary key,
  account_id uuid not null references public.accounts,
  order_ids uuid[] not null
);
create index on private.moved_grants (account_id, order_ids);
create index on private.moved_grants using gin (order_ids) with (fastupdate = off);
call private.protect('private.moved_grants');

-- The part of a transfer that was paid for by the same orders, at the same price.
create type private.lot as (order_ids uuid[], unit_value numeric, currency text, amount numeric);
