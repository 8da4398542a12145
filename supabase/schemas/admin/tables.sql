-- The progress of the admins' bulk grants.

-- A grant to many accounts, which are visited in id order.
-- Each batch commits with its cursor, so the grant resumes where it stopped.
create table private.bulk_grants (
  id uuid primary key,
  credits public.credit_amount not null,
  plan_id uuid references public.plans,
  description text not null,
  expires_at timestamptz,
  total integer not null,
  visited integer not null default 0,
  granted integer not null default 0,
  cursor uuid,
  created_at timestamptz not null default private.now(),
  finished_at timestamptz
);
call private.protect('private.bulk_grants');
