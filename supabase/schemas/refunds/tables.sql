-- Credits recovered after refunds and chargebacks, and customers' requests for refunds.

-- What has been recovered for one order from one account: the buyer, an account that its credits were moved to, or
-- whoever was rewarded for referring the buyer.
create table private.clawbacks (
  order_id uuid not null references public.orders,
  account_id uuid not null references public.accounts,
  -- Keeps welcome and referral credits, which only a full reversal takes back, apart from bought ones.
  is_reward boolean not null,
  -- The part of `taken` that could still be given back, by grant.
  draws jsonb not null default '[]',
  taken numeric(21, 6) not null default 0,
  debt numeric(21, 6) not null default 0 check (debt >= 0),
  forgiven numeric(21, 6) not null default 0,
  created_at timestamptz not null default private.now(),
  -- Of the credits that were granted. Only paid credits of the same kind make up for them.
  kind text,
  primary key (order_id, account_id, is_reward)
);
create index on private.clawbacks (account_id);
call private.protect('private.clawbacks');

-- The state of a refund request. It becomes `approved` when a refund of its order is synced.
create type public.refund_request_status as enum ('open', 'approved', 'declined');

-- A customer's request for a refund, one per order, with the admin's reply if it was declined.
create table private.refund_requests (
  order_id uuid primary key references public.orders,
  user_id uuid,
  status public.refund_request_status not null default 'open',
  reason text not null,
  reply text,
  created_at timestamptz not null default private.now()
);
call private.protect('private.refund_requests');
