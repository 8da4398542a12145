-- Auto top-up: "below X, buy pack Y, at most N times a month".

-- An account's auto top-up rule, its state and its saved card.
create table public.top_ups (
  account_id uuid primary key references public.accounts,
  enabled boolean not null default false,
  level public.credit_amount,
  pack_id uuid references public.packs,
  monthly_limit integer,
  -- Who agreed, when, and to which offer. A more expensive or a smaller pack is not bought on the old consent.
  consented_by uuid,
  consented_at timestamptz,
  price integer,
  currency text,
  credits numeric(21, 6),
  -- False from a top-up until the balance has been above the level again.
  armed boolean not null default true,
  -- Set when a limit stopped a top-up. An idle account has no spend that could start it again, so cron does.
  waits_until timestamptz,
  paused_reason text check (
    paused_reason in ('declined', 'authentication_required', 'chargeback', 'pack_changed', 'refused')
  ),
  payment_method_id text,
  card jsonb,
  card_saved_at timestamptz
);
create index on public.top_ups (pack_id);
create index on public.top_ups (waits_until) where waits_until is not null;
call private.show_to_members('public.top_ups');
