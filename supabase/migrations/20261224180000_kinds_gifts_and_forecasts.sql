-- Generated from supabase/schemas by `npm run db:diff`.

-- Takes all its locks at once, and steps back if it cannot, so that it deadlocks with no request.
DO $$
DECLARE
  v_timeout text := current_setting('lock_timeout');
BEGIN
  FOR attempt IN 1 .. 200 LOOP
    BEGIN
      SET local lock_timeout = '50ms';
      LOCK TABLE
        "private"."bulk_grants",
        "private"."clawbacks",
        "private"."import_rows",
        "private"."imported_balances",
        "private"."promo_codes",
        "private"."usage_totals",
        "public"."accounts",
        "public"."credit_balances",
        "public"."credit_grants",
        "public"."credit_holds",
        "public"."operations",
        "public"."orders",
        "public"."packs",
        "public"."profiles",
        "public"."settings";
      PERFORM set_config('lock_timeout', v_timeout, true);
      RETURN;
    EXCEPTION WHEN lock_not_available THEN
      PERFORM pg_sleep(0.1);
    END;
  END LOOP;
  RAISE 'These tables are too busy to lock. Push again at a quieter moment.';
END $$;

SET local check_function_bodies = off;

DROP FUNCTION "private"."append_entry"(uuid, public.entry_type, numeric, jsonb, text, text, bigint, jsonb, bigint, uuid, uuid, uuid, uuid, text, jsonb, numeric, timestamp
  WITH time zone);

DROP FUNCTION "private"."draw"(uuid, numeric, bigint);

DROP FUNCTION "private"."find_limit"(text);

DROP VIEW "private"."limits";

DROP FUNCTION "private"."follow_entry"(uuid, bigint, public.entry_type, numeric);

DROP FUNCTION "private"."grant_credits"(uuid, numeric, public.grant_source, text, text, timestamp WITH time zone, boolean, uuid, numeric, text, bigint, jsonb, uuid);

DROP FUNCTION "private"."grant_import"(uuid, text, numeric, timestamp WITH time zone, text);

DROP FUNCTION "private"."lots_of"(jsonb, uuid);

DROP FUNCTION "private"."merge_entitlements"(public.plans, jsonb[]);

DROP FUNCTION "private"."notice_allowance"(uuid, bigint[]);

DROP FUNCTION "private"."notify"(uuid, public.notification_kind, text, text, text, text);

DROP FUNCTION "private"."paid_grants"(uuid);

DROP FUNCTION "private"."paid_plan"(uuid, timestamp WITH time zone, boolean);

DROP FUNCTION "private"."receive_credits"(uuid, private.lot, uuid, uuid);

DROP FUNCTION "private"."with_funds"(jsonb, uuid);

DROP FUNCTION "public"."add_credits"(uuid, numeric, text, text, timestamp WITH time zone, text, jsonb);

DROP FUNCTION "public"."admin_grant_credits"(uuid, numeric, text, uuid, timestamp WITH time zone);

DROP FUNCTION "public"."admin_remove_credits"(uuid, numeric, text, uuid);

DROP FUNCTION "public"."admin_search_accounts"(text, uuid);

DROP FUNCTION "public"."admin_start_bulk_grant"(uuid, numeric, text, text, uuid, timestamp WITH time zone);

DROP FUNCTION "public"."server_grant"(text, uuid, numeric, text, text, timestamp WITH time zone, text, jsonb);

DROP FUNCTION "public"."transfer_credits"(uuid, uuid, uuid, numeric, text);

CREATE TABLE "private"."account_figures" (
  "account_id" uuid                     NOT NULL,
  "created_at" timestamp with time zone NOT NULL,
  "balance"    numeric                  NOT NULL DEFAULT 0,
  "spent"      numeric                  NOT NULL DEFAULT 0,
  "revenue"    numeric                  NOT NULL DEFAULT 0,
  CONSTRAINT "account_figures_pkey" PRIMARY KEY (account_id)
);

ALTER TABLE "private"."account_figures"
  ENABLE ROW LEVEL SECURITY;

CREATE TABLE "private"."gifts" (
  "id"         uuid          NOT NULL,
  "account_id" uuid          NOT NULL,
  "user_id"    uuid,
  "email"      text,
  "note"       text,
  "amount"     numeric(21,6) NOT NULL,
  "kind"       text,
  CONSTRAINT "gifts_pkey" PRIMARY KEY (id)
);

ALTER TABLE "private"."gifts"
  ENABLE ROW LEVEL SECURITY;

CREATE TABLE "public"."credit_kinds" (
  "id"               uuid                 NOT NULL DEFAULT gen_random_uuid(),
  "key"              text                 NOT NULL,
  "name"             text                 NOT NULL,
  "operations"       text[]               NOT NULL DEFAULT '{}'::text[],
  "credits_per_unit" public.credit_amount NOT NULL DEFAULT 1,
  CONSTRAINT "credit_kinds_credits_per_unit_check" CHECK (((credits_per_unit)::numeric > (0)::numeric)),
  CONSTRAINT "credit_kinds_id_key" UNIQUE (id),
  CONSTRAINT "credit_kinds_key_check" CHECK ((key ~ '^[a-z][a-z0-9_.-]{0,39}$'::text)),
  CONSTRAINT "credit_kinds_name_check" CHECK (((length(name) >= 1) AND (length(name) <= 40))),
  CONSTRAINT "credit_kinds_operations_check" CHECK ((cardinality(operations) <= 500)),
  CONSTRAINT "credit_kinds_pkey" PRIMARY KEY (key)
);

ALTER TABLE "public"."credit_kinds"
  ENABLE ROW LEVEL SECURITY;

ALTER TABLE "private"."bulk_grants"
  ADD COLUMN "kind" text;

ALTER TABLE "private"."clawbacks"
  ADD COLUMN "kind" text;

ALTER TABLE "private"."import_rows"
  ADD COLUMN "kind" text;

ALTER TABLE "private"."imported_balances"
  ADD COLUMN "kind" text;

ALTER TABLE "private"."promo_codes"
  ADD COLUMN "kind" text;

ALTER TABLE "private"."usage_totals"
  ADD COLUMN "in_kinds" numeric NOT NULL DEFAULT 0;

ALTER TABLE "public"."credit_balances"
  ADD COLUMN "kind_balances" jsonb;

ALTER TABLE "public"."credit_grants"
  ADD COLUMN "kind" text;

ALTER TABLE "public"."operations"
  ADD COLUMN "takes_general" boolean NOT NULL DEFAULT true;

ALTER TABLE "public"."orders"
  ADD COLUMN "credit_kind" text;

ALTER TABLE "public"."packs"
  ADD COLUMN "kind" text;

ALTER TABLE "public"."settings"
  ADD COLUMN "gifts_enabled" boolean NOT NULL DEFAULT false;

ALTER TABLE "public"."credit_holds"
  ALTER COLUMN "opened_with" DROP NOT NULL;

CREATE TYPE "private"."gift_status" AS ENUM (
  'open',
  'claimed',
  'returned'
);

ALTER TABLE "private"."gifts"
  ADD COLUMN "status" private.gift_status NOT NULL DEFAULT 'open'::private.gift_status;

ALTER TABLE "private"."gifts"
  ADD COLUMN "entry_id" bigint NOT NULL;

ALTER TABLE "private"."gifts"
  ADD COLUMN "lots" jsonb NOT NULL;

ALTER TABLE "private"."gifts"
  ADD COLUMN "order_ids" uuid[] NOT NULL;

ALTER TABLE "private"."gifts"
  ADD COLUMN "claimed_by" uuid;

CREATE TYPE "private"."pace" AS (
  "by_day" numeric[],
  "days"   numeric
);

ALTER TYPE "private"."offer" ADD ATTRIBUTE "takes_general" boolean CASCADE;

ALTER TYPE "private"."wallet" ADD ATTRIBUTE "held" numeric CASCADE;

ALTER TYPE "private"."wallet" ADD ATTRIBUTE "kinds" text[] CASCADE;

CREATE OR REPLACE FUNCTION private.account_problems (
  p_account_id uuid
)
  RETURNS SETOF private.problem
  LANGUAGE plpgsql
  STABLE
  SET search_path TO ''
  SET jit TO 'off'
  AS $function$
begin
  return query
  -- The balance row against the ledger, the grants, the holds and the clawbacks.
  select p_account_id, last_entry_id, code, format(template, private.spell(one), private.spell(other))
  from (
    select
      b.balance,
      b.held,
      b.debt,
      e.id as last_entry_id,
      coalesce(e.balance_after, 0) as ledger,
      coalesce(g.total, 0) as grants,
      coalesce(g.stranded, 0) as stranded,
      coalesce(h.total, 0) as holds,
      coalesce(c.total, 0) as owed
    from public.credit_balances b
    left join (
      select *
      from public.credit_ledger
      where account_id = p_account_id
      order by created_at desc, id desc
      limit 1
    ) e on true,
    (
      select
        sum(remaining) as total,
        sum(remaining) filter (where not has_credits) as stranded
      from public.credit_grants
      where account_id = p_account_id
    ) g,
    (select sum(amount) as total from public.credit_holds where account_id = p_account_id and status = 'open') h,
    (select sum(debt) as total from private.clawbacks where account_id = p_account_id) c
    where b.account_id = p_account_id
  ) totals,
  lateral (
    values
      (balance <> ledger, 'balance_mismatch',
        'The balance is %s, but the last entry leaves %s.', balance, ledger),
      (balance <> grants + holds, 'grants_mismatch',
        'The balance is %s, but grants and open holds have %s.', balance, grants + holds),
      (stranded > 0, 'stranded_credits',
        '%s credits, of %s in all, are in grants that are marked as empty.', stranded, grants),
      (held <> holds, 'holds_mismatch',
        '%s credits are marked as held, but open holds have %s.', held, holds),
      (balance < held, 'overdrawn',
        'The balance of %s is less than the %s held.', balance, held),
      (debt <> owed, 'debt_mismatch',
        'The debt is %s, but its payments owe %s.', debt, owed)
  ) checks (is_broken, code, template, one, other)
  where is_broken

  union all
  select
    p_account_id,
    (select id from public.credit_ledger where account_id = p_account_id order by created_at desc, id desc limit 1),
    code,
    message
  from private.kind_problems(p_account_id)

  union all
  -- Gifts against the entries that sent, returned and claimed them.
  select p_account_id, null, 'gift_mismatch',
    format('Gifts should have moved %s, and moved %s.', private.spell(due), private.spell(moved))
  from (
    select coalesce(sum(amount), 0) as moved
    from public.credit_ledger
    where account_id = p_account_id
      and type = 'transfer'
      and metadata ? 'gift_id'
  ) e,
  (
    select coalesce(sum(amount), 0) as due
    from (
      select amount from private.gifts where claimed_by = p_account_id
      union all
      select -amount from private.gifts where account_id = p_account_id and status in ('open', 'claimed')
    ) moves
  ) g
  where moved <> due

  union all
  -- Charges that were refunded more than they took.
  select p_account_id, r.parent_id, 'over_refunded',
    format('The charge took %s, and %s was refunded.', private.spell(c.took), private.spell(r.total))
  from (
    select parent_id, sum(amount) as total
    from public.credit_ledger
    where account_id = p_account_id
      and type = 'refund'
    group by 1
  ) r,
  lateral (
    select coalesce(-sum(amount), 0) as took
    from public.credit_ledger
    where id = r.parent_id
      and type = 'usage'
  ) c
  where r.total > c.took

  union all
  -- Orders that granted more or less than they should.
  select
    p_account_id,
    (
      -- `+ 0` keeps the planner from walking the primary key backwards for the maximum.
      select max(id + 0)
      from public.credit_ledger
      where account_id = p_account_id
        and order_id = o.id
        and type <> 'usage'
    ),
    'order_mismatch',
    format('Order %s should have granted %s, and granted %s.', o.id, private.spell(due), private.spell(granted))
  from public.orders o,
    lateral (
      select coalesce(sum(amount), 0) as granted
      from public.credit_grants
      where order_id = o.id
        and source in ('purchase', 'plan')
        and kind is not distinct from o.credit_kind
    ) g,
    lateral (
      select case
        when o.plan_id is not null then (
          select coalesce(sum(credits + withdrawn), 0)
          from private.plan_months m
          where m.order_id = o.id
            and m.granted
        )
        when o.status = 'paid' then o.credits
        else 0
      end as due
    ) d
  where o.account_id = p_account_id
    and granted <> due;
end $function$;

CREATE OR REPLACE FUNCTION private.adjust_moved_claim (
  p_order_id   uuid,
  p_account_id uuid,
  p_amount     numeric,
  p_at         timestamp with time zone
)
  RETURNS numeric
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_grant_ids bigint[] := private.moved_grant_ids(p_order_id, p_account_id);
  v_claim private.clawbacks;
  v_part numeric;
begin
  select * into v_claim
  from private.clawbacks
  where (order_id, account_id, is_reward) = (p_order_id, p_account_id, false);

  if p_amount < 0 then
    v_part := least(-p_amount, coalesce(v_claim.taken + v_claim.debt + v_claim.forgiven, 0));
    if v_part > 0 then
      perform private.give_back(v_claim, v_grant_ids, v_part, 'The payment for moved credits stands', p_at, null);
      perform private.tidy(p_account_id, p_at);
    end if;
    return -v_part;
  end if;

  v_part := least(p_amount, private.unclaimed(p_account_id, v_claim, v_grant_ids));
  if v_part > 0 then
    -- There may be no row yet, and private.take_back reads only the key.
    v_claim.order_id := p_order_id;
    v_claim.account_id := p_account_id;
    v_claim.is_reward := false;
    perform private.take_back(v_claim, v_grant_ids, v_part, 'The payment for moved credits was reversed', null);

    -- The recipient of a gift hears of this from nobody else. Only a personal account has a profile.
    perform private.notify(
      id, 'billing', 'taken:' || p_order_id, 'Credits were taken back',
      'The payment for credits that were given or moved to you has been refunded or charged back.',
      '/dashboard/history'
    )
    from public.profiles
    where id = p_account_id;
  end if;
  return v_part;
end $function$;

CREATE OR REPLACE FUNCTION private.admit (
  p_wallet     private.wallet,
  p_offer      private.offer,
  p_usage      jsonb,
  p_user_id    uuid,
  p_api_key_id uuid,
  p_is_hold    boolean,
  p_is_step    boolean        DEFAULT false
)
  RETURNS private.verdict
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_has_spender boolean := p_user_id <> p_wallet.id or p_api_key_id is not null;
  v_quote jsonb;
  v_price numeric;
  v_rate jsonb;
  v_refusal jsonb;
begin
  if v_has_spender or not p_wallet.is_plain then
    v_refusal := private.spender_refusal(p_wallet, p_user_id, p_api_key_id);
  end if;

  -- A refusal has no total, so the one test below catches the spender's, the operation's and the usage's.
  v_quote := coalesce(v_refusal, case
    when p_offer.terms is null then private.no_operation(p_offer.operation)
    else private.quote(p_offer.terms, p_usage, false)
  end);
  v_price := (v_quote -> 'total')::numeric;
  if v_price is null then
    return (null, v_quote)::private.verdict;
  end if;

  if p_offer.required_entitlement is not null then
    if not private.is_entitled(p_offer.entitlements, p_offer.required_entitlement) then
      return (null, private.refusal(
        'forbidden',
        'Your plan does not include this.',
        jsonb_build_object('entitlement', p_offer.required_entitlement)
      ))::private.verdict;
    end if;
  end if;

  if p_offer.quota is not null then
    perform private.lock_counters(p_offer.quota_owner_id);
  end if;

  v_rate := case
    when p_is_step then '{}'
    else private.count_requests(
      p_wallet.id, p_offer.entitlements, p_api_key_id, p_wallet.now,
      case when p_user_id <> p_wallet.id then private.rate_owner(p_wallet.id, p_user_id) end
    )
  end;
  if v_rate ? 'code' then
    v_refusal := v_rate;
  elsif p_offer.quota is not null then
    v_refusal := private.quota_refusal(p_offer, p_wallet.now);
  end if;
  if p_is_hold then
    v_refusal := coalesce(v_refusal, private.hold_refusal(p_wallet, p_offer, p_user_id));
  end if;

  if v_has_spender or v_price > p_wallet.available then
    v_refusal := coalesce(v_refusal, private.funds_refusal(p_wallet, v_price, p_user_id, p_api_key_id));
  end if;
  if (v_price = 0 or not p_wallet.is_plain) and (p_is_hold or not p_is_step) then
    v_refusal := coalesce(v_refusal, private.free_refusal(p_wallet, p_offer, v_price, p_user_id));
  end if;
  if v_refusal is null then
    return (v_price, v_rate)::private.verdict;
  end if;

  if v_refusal ? 'shortfall' then
    v_refusal := private.explain_shortfall(v_refusal, p_offer.operation);
  end if;

  -- Quoted again, because only a refusal carries the price's breakdown.
  perform private.note_failure(p_wallet);
  return (null, private.quote(p_offer.terms, p_usage) - 'total' || v_rate || v_refusal)::private.verdict;
end $function$;

CREATE OR REPLACE FUNCTION private.amount_in_kinds (
  p_amount numeric,
  p_draws  jsonb
)
  RETURNS numeric
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select coalesce(sign(p_amount) * sum(amount), 0) from private.kinds_in(p_draws)
$function$;

CREATE OR REPLACE FUNCTION private.append_entry (
  p_account_id   uuid,
  p_type         public.entry_type,
  p_amount       numeric,
  p_draws        jsonb,
  p_description  text                     DEFAULT NULL::text,
  p_key          text                     DEFAULT NULL::text,
  p_request_hash bigint                   DEFAULT NULL::bigint,
  p_metadata     jsonb                    DEFAULT NULL::jsonb,
  p_parent_id    bigint                   DEFAULT NULL::bigint,
  p_order_id     uuid                     DEFAULT NULL::uuid,
  p_user_id      uuid                     DEFAULT NULL::uuid,
  p_api_key_id   uuid                     DEFAULT NULL::uuid,
  p_hold_id      uuid                     DEFAULT NULL::uuid,
  p_operation    text                     DEFAULT NULL::text,
  p_usage        jsonb                    DEFAULT NULL::jsonb,
  p_list_price   numeric                  DEFAULT NULL::numeric,
  p_now          timestamp with time zone DEFAULT private.now(),
  p_released     numeric                  DEFAULT 0
)
  RETURNS bigint
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_balance numeric;
  v_held numeric;
  v_is_watched boolean;
  v_entry_id bigint;
begin
  update public.credit_balances
  set balance = balance + p_amount,
      held = held - p_released,
      -- Never backwards, whatever the clock does: within an account, time order is id order.
      last_entry_at = greatest(last_entry_at, p_now)
  where account_id = p_account_id
    and balance + p_amount >= held - p_released
  returning
    balance, held, last_entry_at,
    unrolled_from is null
      or allowance_grants is not null
      or kind_balances is not null
      or balance < greatest(low_balance_level, top_up_level, 0.000001)
  into strict v_balance, v_held, p_now, v_is_watched;

  insert into public.credit_ledger (
    created_at, request_hash, parent_id, account_id, user_id, api_key_id, hold_id, order_id,
    type, amount, balance_after, held_after, list_price, draws,
    idempotency_key, operation, usage, description, metadata
  )
  values (
    p_now, p_request_hash, p_parent_id, p_account_id, p_user_id, p_api_key_id, p_hold_id, p_order_id,
    p_type, p_amount, v_balance, v_held, p_list_price, p_draws,
    p_key, p_operation, nullif(p_usage, '{}'), p_description, nullif(p_metadata, '{}')
  )
  returning id into v_entry_id;

  if p_type <> 'usage' or v_is_watched then
    perform private.follow_entry(p_account_id, v_entry_id, p_type, p_amount, p_hold_id);
  end if;

  return v_entry_id;
end $function$;

CREATE OR REPLACE FUNCTION private.balance_json (
  p_account_id uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  STABLE
  SET search_path TO ''
  AS $function$
begin
  return (
    select jsonb_build_object(
      'account_id', b.account_id,
      'balance', b.balance,
      'available', b.balance - b.held,
      'held', b.held,
      'debt', b.debt,
      'lifetime_purchased', b.lifetime_purchased,
      'lifetime_granted', b.lifetime_granted,
      'lifetime_spent', b.lifetime_received - b.balance,
      'lifetime_expired', b.lifetime_expired,
      'low_balance_level', b.low_balance_level,
      'is_low', private.general_balance(b) < b.low_balance_level,
      'daily', case
        when t.daily_granted_until > private.now() then jsonb_build_object(
          'remaining', g.daily,
          'other', b.balance - b.held - g.daily,
          'resets_at', t.daily_granted_until
        )
      end,
      'buckets', g.buckets,
      'kinds', private.kinds_json(b)
    )
    from public.credit_balances b
    left join private.account_terms t using (account_id)
    cross join lateral (
      select
        coalesce(
          jsonb_agg(
            case when kind is null then to_jsonb(bucket) - 'kind' else to_jsonb(bucket) end
            order by expires_at, kind is null, is_paid, source, kind
          ),
          '[]'
        ) as buckets,
        coalesce(sum(remaining) filter (where source = 'daily'), 0) as daily
      from (
        select source, is_paid, expires_at, kind, sum(remaining) as remaining
        from public.credit_grants
        where account_id = p_account_id
          and has_credits
        group by 1, 2, 3, 4
      ) bucket
    ) g
    where b.account_id = p_account_id
  );
end $function$;

CREATE OR REPLACE FUNCTION private.catch_up (
  p_account_id uuid,
  p_now        timestamp with time zone
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  -- Read before the plans are, so that an edit made meanwhile is noticed next time.
  v_revision integer := (select terms_revision from public.settings);
  v_before numeric := (select private.general_balance(b) from public.credit_balances b where account_id = p_account_id);
  v_hold public.credit_holds;
  v_month record;
  v_gift_at timestamptz;
  v_refill_at timestamptz;
  v_count integer := 0;
begin
  loop
    select * into v_hold
    from public.credit_holds
    where account_id = p_account_id
      and status = 'open'
    order by expires_at
    limit 1;

    select * into v_month from private.next_plan_month(p_account_id);
    exit when coalesce(least(v_hold.expires_at, v_month.due_at) > p_now, true);

    if v_month.due_at <= coalesce(v_hold.expires_at, 'infinity') then
      perform private.grant_plan_month(v_month.id);
    elsif v_count < private.one_by_one() then
      perform private.void_hold(v_hold, 'expired', v_hold.expires_at);
      v_count := v_count + 1;
    else
      perform private.time_out_together(p_account_id, least(p_now, v_month.due_at - interval '1 microsecond'));
    end if;
  end loop;

  v_gift_at := private.return_due_gifts(p_account_id, p_now);
  perform private.tidy(p_account_id, p_now);
  perform private.refresh_terms(p_account_id, p_now);
  v_refill_at := private.refill(p_account_id, p_now);
  perform private.notice_drop(p_account_id, v_before, true);

  update public.credit_balances
  set terms_revision = v_revision,
      first_grant_id = null,
      next_due_at = least(
        'infinity',
        v_hold.expires_at,
        v_month.due_at,
        v_gift_at,
        v_refill_at,
        (select changes_at from private.account_terms where account_id = p_account_id),
        (select min(expires_at) from public.credit_grants where account_id = p_account_id and has_credits)
      )
  where account_id = p_account_id;
end $function$;

CREATE OR REPLACE FUNCTION private.catch_up_if_quick (
  p_account_id uuid,
  p_among      integer,
  p_at         timestamp with time zone
)
  RETURNS void
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select private.lock_wallet(p_account_id)
  where not exists (
      select
      from public.credit_holds
      where account_id = p_account_id
        and status = 'open'
        and expires_at <= p_at
      offset private.one_by_one() / p_among
    )
    and not exists (
      select from private.gifts where account_id = p_account_id and status = 'open' and expires_at <= p_at
    )
$function$;

CREATE OR REPLACE FUNCTION private.cheapest_offer (
  p_account_id       uuid,
  p_pace             private.pace,
  p_discount_percent numeric
)
  RETURNS jsonb
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  with offers as (
    select
      p.id, p.name, p.is_free, price.id as price_id, price.interval,
      coalesce(price.amount / case price.interval when 'year' then 12.0 else 1 end, 0) as fee,
      greatest(
        30 * private.daily_need(
          p_pace,
          case a.kind when 'personal' then p.daily_credits else 0 end,
          case when p.unlimited then 0 else (100 - p.discount_percent) / (100 - p_discount_percent) end
        ) - case when a.kind = 'personal' or not p.is_free then p.monthly_credits else 0 end,
        0
      ) as left_over
    from public.plans p
    join public.accounts a on a.id = p_account_id
    left join public.plan_prices price on price.plan_id = p.id and price.active and price.interval <> 'lifetime'
    where not p.archived
      and (p.is_free or price.currency = (select currency from public.settings))
  )

  select case when not is_free or left_over > 0 then jsonb_build_object(
    'plan', case
      when not is_free then jsonb_build_object('id', o.id, 'name', o.name, 'price_id', price_id, 'interval', o.interval)
    end,
    'pack', case when left_over > 0 then jsonb_build_object('id', pack.id, 'name', pack.name) end,
    'monthly_cost', round(cost),
    'currency', (select currency from public.settings)
  ) end
  from offers o
  left join lateral (
    select id, name, price / (credits + bonus_credits) as unit_price
    from public.packs
    where not archived
      and kind is null
    order by case when credits + bonus_credits <= 3 * left_over then price / (credits + bonus_credits) end, price
    limit 1
  ) pack on true
  cross join lateral (select fee + case when left_over > 0 then left_over * pack.unit_price else 0 end) c (cost)
  where cost is not null
  order by cost, is_free desc, o.interval
  limit 1
$function$;

CREATE OR REPLACE FUNCTION private.check_kind()
  RETURNS TRIGGER
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_unknown text := (
    select min(coalesce(listed, 'null'))
    from unnest(new.operations) listed
    where not exists (select from public.operations where key = listed)
  );
  v_dropped text[] := private.dropped_operations(old.operations, new.operations);
begin
  if v_unknown is not null then
    perform private.reject('operations', format('There is no operation "%s".', left(v_unknown, 100)));
  end if;
  if v_dropped <> '{}' then
    perform private.notice_lost_use(new, v_dropped);
  end if;

  return null;
end $function$;

CREATE OR REPLACE FUNCTION private.claim_imports (
  p_user_id uuid,
  p_email   text
)
  RETURNS void
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  with claimed as (
    update private.imported_balances
    set is_claimed = true
    where address = private.address_hash(p_email)
      and not is_claimed
    returning *
  )
  select private.grant_import(p_user_id, key, credits, expires_at, note, kind)
  from claimed
$function$;

CREATE OR REPLACE FUNCTION private.coming_months (
  p_account_id uuid,
  p_now        timestamp with time zone
)
  RETURNS TABLE (
    starts_at timestamp with time zone,
    ends_at   timestamp with time zone,
    credits   numeric,
    carries   numeric
  )
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  with paid as (
    select m.*, o.kind
    from private.plan_months m
    join public.orders o on o.id = m.order_id
    where m.account_id = p_account_id
      and o.reversed_share < 1
      and m.ends_at > p_now
  ),

  renewing as (
    select plan_id, ends_at from (select * from paid order by ends_at desc limit 1) latest where kind = 'lifetime'
    union all
    select price.plan_id, greatest(s.period_end, p_now)
    from private.live_subscription(p_account_id) s
    join public.plan_prices price on price.id = coalesce(s.scheduled_price_id, s.price_id)
    where s.status in ('active', 'trialing')
      and s.cancel_at is null
      and not private.has_lifetime(p_account_id)
    union all
    select plan_id, monthly_granted_until
    from private.account_terms
    join public.plans on id = plan_id
    where account_id = p_account_id
      and is_free
      and monthly_granted_until > p_now
      and (private.live_subscription(p_account_id)).id is null
  ),

  months as (
    select plan_id, starts_at, ends_at, credits from paid where not granted
    union all
    select plan_id, private.add_months(ends_at, n), private.add_months(ends_at, n + 1), null
    from renewing, generate_series(0, 12) n
  )

  select
    starts_at,
    max(ends_at),
    sum(coalesce(credits, p.monthly_credits)),
    max(case p.rollover when 'none' then 0 when 'capped' then p.rollover_months * p.monthly_credits else 1e9 end)
  from months
  join public.plans p on p.id = plan_id
  group by starts_at
  order by starts_at
$function$;

CREATE OR REPLACE FUNCTION private.count_kinds (
  p_entry_id bigint
)
  RETURNS numeric
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_entry public.credit_ledger := (select e from public.credit_ledger e where id = p_entry_id);
  v_general numeric := v_entry.amount;
  v_part record;
begin
  for v_part in select kind, sign(v_entry.amount)::integer * amount as amount from private.kinds_in(v_entry.draws) loop
    update public.credit_balances
    set kind_balances = kind_balances
      || jsonb_build_object(v_part.kind, (kind_balances -> v_part.kind)::numeric + v_part.amount)
    where account_id = v_entry.account_id;

    v_general := v_general - v_part.amount;
  end loop;

  return v_general;
end $function$;

CREATE OR REPLACE FUNCTION private.count_payment()
  RETURNS TRIGGER
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  insert into private.pending_totals (day, metric, currency, value)
  select day, metric, currency, value
  from public.accounts a,
    lateral (
      select
        old.status <> 'paid' as is_new,
        count(*) = 0 as is_first,
        count(*) filter (where currency = new.currency) = 0 as is_first_in_currency
      from public.orders
      where account_id = new.account_id
        and id <> new.id
        and amount_paid > 0
    ) o,
    lateral (
      values
        (private.utc_day(new.paid_at), 'sales', new.currency, case when is_new then new.amount_paid - new.tax end),
        (private.utc_day(new.paid_at), 'orders', new.currency, is_new::integer),
        (private.utc_day(new.paid_at), 'payers', new.currency, (is_new and is_first_in_currency)::integer),
        (private.utc_day(a.created_at), 'conversions', '', (is_new and is_first and a.kind = 'personal')::integer),
        (private.utc_day(private.now()), 'refunds', new.currency,
          round((new.amount_paid - new.tax)::numeric * (new.amount_paid - private.refundable(new)) / new.amount_paid)
          - round((new.amount_paid - new.tax)::numeric * (old.amount_paid - private.refundable(old)) / new.amount_paid))
    ) changes (day, metric, currency, value)
  where a.id = new.account_id
    and value <> 0;

  perform private.refresh_figures(array[new.account_id]);
  return null;
end $function$;

CREATE OR REPLACE FUNCTION private.daily_need (
  p_pace      private.pace,
  p_allowance numeric,
  p_times     numeric      DEFAULT 1
)
  RETURNS numeric
  LANGUAGE sql
  IMMUTABLE
  SET search_path TO ''
  AS $function$
  select greatest(sum(spent * p_times - least(greatest(spent * p_times, 0), p_allowance)), 0) / least(p_pace.days, 28)
  from unnest(p_pace.by_day) spent
$function$;

CREATE OR REPLACE FUNCTION private.describe_unspent (
  p_kind text
)
  RETURNS text
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select format(
    'Customers have bought, or are buying, %s that are unspent, in %s %s.',
    private.spell_credits(credits, p_kind), private.spell(accounts),
    case accounts when 1 then 'account' else 'accounts' end
  )
  from private.paid_unspent(p_kind)
  where credits > 0
$function$;

CREATE OR REPLACE FUNCTION private.draw (
  p_account_id     uuid,
  p_amount         numeric,
  p_first_grant_id bigint  DEFAULT NULL::bigint,
  p_kinds          text[]  DEFAULT NULL::text[]
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  if p_amount = 0 then
    return '[]';
  end if;

  -- Nearly always the first grant has more than enough, and then this one statement does the whole job.
  update public.credit_grants
  set remaining = remaining - p_amount
  where id = p_first_grant_id
    and remaining > p_amount;
  if found then
    -- The same as private.one_draw, written out to save a call.
    return jsonb_build_array(jsonb_build_array(p_first_grant_id, trim_scale(p_amount)));
  end if;

  return private.draw_in_order(p_account_id, p_amount, p_kinds);
end $function$;

CREATE OR REPLACE FUNCTION private.draw_beyond (
  p_wallet private.wallet,
  p_hold   public.credit_holds,
  p_price  numeric,
  OUT      draws jsonb,
  OUT      taken numeric
)
  RETURNS record
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_kinds text[] := private.kinds_for(p_hold.operation);
begin
  -- A member's cap goes with their membership, so one who has left gets no more than was held.
  if p_hold.user_id <> p_wallet.id and not private.has_role(p_wallet.id, p_hold.user_id, 'viewer') then
    p_wallet.available := 0;
  elsif v_kinds <> array[''] then
    p_wallet := private.wallet_of(p_wallet, v_kinds);
  end if;

  taken := private.collectable(
    p_price - p_hold.amount,
    least(
      p_wallet.available,
      (select min(left_to_spend) from private.budgets(p_wallet, p_hold.user_id, p_hold.api_key_id))
    ),
    p_hold.enforcement
  );
  draws := private.draw(p_wallet.id, taken, p_wallet.first_grant_id, p_wallet.kinds);
end $function$;

CREATE OR REPLACE FUNCTION private.draw_in_order (
  p_account_id uuid,
  p_amount     numeric,
  p_kinds      text[]
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_grant_ids bigint[];
  v_drawn record;
  v_draws jsonb := '[]';
  v_limit integer;
begin
  -- The first few grants, and all the others only if those fall short.
  foreach v_limit in array array[20, null] loop
    -- Without kinds, the order is that of an index.
    if p_kinds is null then
      v_grant_ids := array(
        select id
        from public.credit_grants
        where account_id = p_account_id
          and has_credits
        order by expires_at, is_paid, id
        limit v_limit
      );
    else
      v_grant_ids := array(
        select id
        from public.credit_grants
        where account_id = p_account_id
          and has_credits
          and coalesce(kind, '') = any (p_kinds)
        order by expires_at, kind is null, is_paid, id
        limit v_limit
      );
    end if;

    v_drawn := private.draw_from(v_grant_ids, p_amount);
    v_draws := v_draws || v_drawn.draws;
    p_amount := p_amount - v_drawn.taken;
    exit when p_amount = 0;
  end loop;
  if p_amount > 0 then
    raise exception 'The grants of account % hold less than its balance says', p_account_id;
  end if;

  update public.credit_balances
  set first_grant_id = (v_draws -> -1 ->> 0)::bigint
  where account_id = p_account_id
    and p_kinds is null;

  return v_draws;
end $function$;

CREATE OR REPLACE FUNCTION private.dropped_operations (
  p_before text[],
  p_after  text[]
)
  RETURNS text[]
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select array(
    select name from public.operations where key = any (p_before) and key <> all (p_after) and not archived order by 1
  )
$function$;

CREATE OR REPLACE FUNCTION private.earlier_run (
  p_wallet      private.wallet,
  p_key         text,
  p_fingerprint text           DEFAULT NULL::text,
  p_user_id     uuid           DEFAULT NULL::uuid,
  p_api_key_id  uuid           DEFAULT NULL::uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_hold public.credit_holds;
  v_answer bytea;
begin
  if p_wallet.is_key_used is not true then
    return null;
  end if;

  select * into v_hold from public.credit_holds where account_id = p_wallet.id and idempotency_key = p_key;
  if v_hold.status in ('released', 'expired') then
    update public.credit_holds set idempotency_key = null where id = v_hold.id;
    return null;
  end if;

  -- Another member or key of the account learns nothing of the request, not even whether theirs is the same.
  if p_fingerprint is not null and (v_hold.user_id, v_hold.api_key_id) is not distinct from (p_user_id, p_api_key_id)
  then
    if v_hold.request_hash <> hashtextextended(p_fingerprint, 0) then
      return private.refusal('idempotency_conflict', 'This idempotency key was already used for a different request.');
    end if;

    select answer into v_answer from private.answers where hold_id = v_hold.id and expires_at > p_wallet.now;
    if found then
      return jsonb_build_object(
        'ok', true, 'answer', encode(v_answer, 'base64'), 'available', p_wallet.balance - p_wallet.held
      );
    end if;
  end if;

  return private.refusal(
    'duplicate_request',
    'A request with this idempotency key '
      || case v_hold.status when 'open' then 'is still running.' else 'has been charged.' end,
    jsonb_build_object('state', case v_hold.status when 'open' then 'running' else 'charged' end, 'hold_id', v_hold.id)
  );
end $function$;

CREATE OR REPLACE FUNCTION private.email_refusal (
  p_email text
)
  RETURNS jsonb
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select case
    when p_email is null
      or length(p_email) > 254
      or p_email !~ '^[^\s@,;:<>()"]+@[^\s@,;:<>()"]+\.[^\s@,;:<>()"]+$'
      then private.invalid('email', 'Enter one email address.')
  end
$function$;

CREATE OR REPLACE FUNCTION private.emit_order()
  RETURNS TRIGGER
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_data jsonb := jsonb_build_object(
    'order_id', new.id,
    'kind', new.kind,
    'name', new.name,
    'pack_id', new.pack_id,
    'plan_id', new.plan_id,
    'credits', case when new.plan_id is null then new.credits end,
    'credit_kind', new.credit_kind,
    'amount_paid', new.amount_paid,
    'tax', new.tax,
    'currency', new.currency
  );
begin
  if old.status <> 'paid' then
    perform private.emit('order.paid', new.account_id, v_data);
  end if;

  if new.amount_refunded > old.amount_refunded or new.amount_disputed > old.amount_disputed then
    perform private.emit('order.reversed', new.account_id, v_data || jsonb_build_object(
      'amount_refunded', new.amount_refunded,
      'amount_disputed', new.amount_disputed
    ));
  end if;

  return null;
end $function$;

CREATE OR REPLACE FUNCTION private.entry_kinds (
  p_amount  numeric,
  p_draws   jsonb,
  p_as_text boolean
)
  RETURNS jsonb
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select case
    when count(*) = 0 then '{}'
    when p_as_text then jsonb_build_object('kinds', string_agg(kind || ': ' || signed, '; ' order by kind))
    else jsonb_build_object(
      'kinds', jsonb_agg(private.kind_json(kind) || jsonb_build_object('amount', signed) order by kind)
    )
  end
  from private.kinds_in(p_draws), trim_scale(sign(p_amount) * amount) signed
$function$;

CREATE OR REPLACE FUNCTION private.erase_account (
  p_account_id uuid
)
  RETURNS void
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select private.stop_account(p_account_id, 'now');

  update public.accounts
  set name = null,
      deleted_at = coalesce(deleted_at, private.now())
  where id = p_account_id;

  delete from public.memberships where account_id = p_account_id;
  delete from public.notifications where account_id = p_account_id;
  delete from private.counters where owner_id = p_account_id;

  update private.gifts
  set note = null,
      email = case when status = 'open' then email end
  where account_id = p_account_id
    and email is not null;

  update private.deliveries
  set response = null
  where event_id in (select id from private.events where account_id = p_account_id)
    and response is not null;

  delete from private.refund_requests
  where order_id in (select id from public.orders where account_id = p_account_id);

  update public.orders
  set receipt_url = null
  where account_id = p_account_id;

  update public.subscriptions
  set card = null,
      payment_url = null
  where account_id = p_account_id;

  update private.api_keys
  set name = 'Deleted key',
      allowed_addresses = '{}',
      revoked_at = coalesce(revoked_at, private.now())
  where account_id = p_account_id;

  update private.webhook_events
  set payload = null
  where customer_id in (select customer_id from private.customers where account_id = p_account_id)
    and payload is not null;
$function$;

CREATE OR REPLACE FUNCTION private.erase_user (
  p_user_id uuid,
  p_email   text
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_account_ids uuid[];
  v_account_id uuid;
begin
  perform private.erase_auth_log(p_user_id);
  perform private.lock_accounts(
    variadic array(select account_id from public.memberships where user_id = p_user_id)
  );

  -- The memberships are read again, in case the user made a team while this waited for the locks.
  v_account_ids := array(select account_id from public.memberships where user_id = p_user_id);

  foreach v_account_id in array v_account_ids loop
    update public.memberships
    set role = 'owner'
    where account_id = v_account_id
      and user_id = (
        select user_id
        from public.memberships
        where account_id = v_account_id
          and user_id <> p_user_id
        order by role desc, created_at
        limit 1
      )
      and exists (select from public.accounts where id = v_account_id and deleted_at is null);

    delete from public.memberships where account_id = v_account_id and user_id = p_user_id;
    if private.first_owner(v_account_id) is null then
      perform private.erase_account(v_account_id);
    end if;
  end loop;

  -- The user's personal data in the teams that remain, including teams that they left earlier.
  update private.api_keys
  set name = 'Deleted key',
      allowed_addresses = '{}',
      revoked_at = coalesce(revoked_at, private.now())
  where user_id = p_user_id;

  delete from private.invitations
  where email = lower(p_email)
    or invited_by = p_user_id;

  update private.gifts
  set email = null,
      note = null
  where claimed_by = p_user_id;

  -- An open gift stays open: its recipient can still claim it, and its sender learns nothing of an address's account.
  update private.gifts
  set user_id = null,
      note = null
  where user_id = p_user_id;

  delete from private.jobs
  where kind = 'mail'
    and (lower(payload ->> 'to') = lower(p_email) or payload -> 'about' ? p_user_id::text);

  -- Events without a customer are searched too, because a dispute's event names none.
  update private.webhook_events
  set payload = null
  where payload is not null
    and payload::text ilike private.containing(p_email)
    and (
      customer_id is null
      or customer_id in (select customer_id from private.customers where account_id = any (v_account_ids))
    );

  delete from private.answers where user_id = p_user_id;
  delete from private.admins where user_id = p_user_id;
  delete from public.profiles where id = p_user_id;
end $function$;

CREATE OR REPLACE FUNCTION private.explain_shortfall (
  p_refusal   jsonb,
  p_operation text
)
  RETURNS jsonb
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select p_refusal || payment || jsonb_build_object('message', concat(
    p_refusal ->> 'message',
    case when payment -> 'takes_general' = 'false' then coalesce(
      ' Only ' || (select string_agg(kind ->> 'name', ' or ') from jsonb_array_elements(payment -> 'kinds') kind)
        || ' pay for this.',
      ' No credits pay for this just now.'
    ) end
  ))
  from private.payment_json(p_operation) payment
$function$;

CREATE OR REPLACE FUNCTION private.find_accounts (
  p_search text
)
  RETURNS uuid[]
  LANGUAGE plpgsql
  STABLE
  SET search_path TO ''
  SET plan_cache_mode TO 'force_custom_plan'
  AS $function$
declare
  v_pattern text := private.containing(p_search);
  v_id uuid := private.as_uuid(p_search);
  v_ids uuid[];
begin
  v_ids := array(
    select id from public.accounts where id = v_id
    union all
    select account_id from private.customers where customer_id = p_search
    union all
    select account_id from public.subscriptions where provider_id = p_search
    union all
    select account_id
    from public.orders
    where id = v_id
      or checkout_id = p_search
      or payment_id = p_search
      or invoice_id = p_search
    union all
    select id from public.accounts where name ilike v_pattern
    union all
    select id from public.profiles where email ilike v_pattern or name ilike v_pattern
    limit 1001
  );

  return case when cardinality(v_ids) <= 1000 then v_ids end;
end $function$;

CREATE OR REPLACE FUNCTION private.find_offer (
  p_operation  text,
  p_account_id uuid,
  p_now        timestamp with time zone,
  p_uses_ahead integer                  DEFAULT 0,
  p_user_id    uuid                     DEFAULT NULL::uuid
)
  RETURNS private.offer
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_offer private.offer;
  v_plan_id uuid;
  v_alters_prices boolean;
  v_plan record;
begin
  v_offer.operation := p_operation;

  select
    jsonb_build_object('rule', o.price), required_entitlement, hold_seconds,
    p.operation is not null, takes_general
  into
    v_offer.terms, v_offer.required_entitlement, v_offer.hold_seconds,
    v_offer.has_provider_price, v_offer.takes_general
  from public.operations o
  left join private.provider_prices p on p.operation = o.key
  where key = p_operation
    and not archived;

  select coalesce(perks_plan_id, plan_id), entitlements, alters_prices
  into v_plan_id, v_offer.entitlements, v_alters_prices
  from private.account_terms
  where account_id = p_account_id;

  -- A plan that changes no price need not be read.
  if not v_alters_prices then
    return v_offer;
  end if;

  select
    name, is_free, discount_percent, unlimited, entitlements,
    case when id = v_plan_id then quotas -> p_operation end as quota
  into v_plan
  from public.plans
  where coalesce(id = v_plan_id, is_free);

  v_offer.entitlements := coalesce(v_offer.entitlements, v_plan.entitlements);
  v_offer.quota := v_plan.quota;

  if v_plan.discount_percent > 0 then
    v_offer.terms := v_offer.terms || jsonb_build_object('discount_percent', trim_scale(v_plan.discount_percent));
  end if;

  if v_plan.quota is not null then
    -- Teams cost nothing to make, so the free plan's allowed uses are one set for each user.
    v_offer.quota_owner_id := coalesce(
      case
        when v_plan.is_free and v_plan.quota ->> 'then' is distinct from 'charge'
          then coalesce(p_user_id, private.first_owner(p_account_id))
      end,
      p_account_id
    );
    v_offer.is_quota_used_up := private.uses(v_offer.quota_owner_id, private.quota_name(v_offer), p_now)
      + p_uses_ahead >= (v_plan.quota -> 'limit')::integer;
  end if;

  if v_plan.unlimited then
    v_offer.terms := v_offer.terms || jsonb_build_object('free', format('Included in the %s plan', v_plan.name));
  elsif v_plan.quota ->> 'then' = 'charge' and not v_offer.is_quota_used_up then
    -- The free plan's free uses are for personal accounts, or each new team would bring a fresh set.
    if not v_plan.is_free
      or exists (select from public.accounts where id = p_account_id and welcomed_at is not null)
    then
      v_offer.terms := v_offer.terms || '{"free": "One of your free uses"}';
    end if;
  end if;

  return v_offer;
end $function$;

CREATE OR REPLACE FUNCTION private.follow_entry (
  p_account_id uuid,
  p_entry_id   bigint,
  p_type       public.entry_type,
  p_amount     numeric,
  p_hold_id    uuid
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_row public.credit_balances;
begin
  select * into v_row from public.credit_balances where account_id = p_account_id;

  if p_type <> 'usage' or v_row.unrolled_from is null then
    update public.credit_balances
    set lifetime_purchased = lifetime_purchased
          + case when p_type = 'purchase' then p_amount else 0 end,
        lifetime_granted = lifetime_granted
          + case when p_type in ('plan', 'daily', 'bonus', 'adjustment') then p_amount else 0 end,
        lifetime_expired = lifetime_expired
          - case when p_type = 'expiry' then p_amount else 0 end,
        lifetime_received = lifetime_received
          + case when p_type not in ('usage', 'refund') then p_amount else 0 end,
        unrolled_from = coalesce(unrolled_from, p_entry_id),
        first_grant_id = case when p_type = 'usage' then first_grant_id end
    where account_id = p_account_id;
  end if;

  -- Alerts watch general credits, so from here on the balance and the amount are of those.
  if v_row.kind_balances is not null then
    p_amount := private.count_kinds(p_entry_id);
    v_row.balance := (select private.general_balance(b) from public.credit_balances b where account_id = p_account_id);
  end if;

  -- An alert for an expiry is left to the caller, which sees the refill or refund that often comes with it.
  if p_amount < 0
    and p_type <> 'expiry'
    and v_row.balance < greatest(v_row.low_balance_level, v_row.top_up_level, 0.000001)
  then
    perform private.notice_drop(p_account_id, v_row.balance - p_amount, p_type in ('usage', 'transfer'));
  end if;

  if p_type = 'usage' and v_row.allowance_grants is not null then
    perform private.notice_allowance(p_account_id, v_row.allowance_grants, p_hold_id);
  end if;
end $function$;

CREATE OR REPLACE FUNCTION private.follow_transfers (
  p_order      public.orders,
  p_claim      private.clawbacks,
  p_own_grants bigint[],
  p_change     numeric,
  p_at         timestamp with time zone
)
  RETURNS numeric
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_account_ids uuid[] := array_remove(private.moved_to(p_order.id), p_order.account_id);
  v_account_id uuid;
  v_left numeric;
  v_part numeric;
begin
  if v_account_ids = '{}' then
    return p_change;
  end if;

  p_change := p_change - (
    select coalesce(sum(taken + debt + forgiven), 0)
    from private.clawbacks
    where order_id = p_order.id
      and account_id <> p_order.account_id
      and not is_reward
  );
  if p_change > 0 then
    v_left := p_change - private.unclaimed(p_order.account_id, p_claim, p_own_grants);
  else
    v_left := -p_change - private.claimed_elsewhere(p_claim, p_own_grants);
  end if;

  foreach v_account_id in array v_account_ids loop
    exit when v_left <= 0 or p_change = 0;

    perform private.catch_up_if_quick(v_account_id, cardinality(v_account_ids), p_at);
    v_part := private.adjust_moved_claim(p_order.id, v_account_id, sign(p_change) * least(v_left, abs(p_change)), p_at);
    v_left := v_left - abs(v_part);
    p_change := p_change - v_part;
  end loop;
  return p_change;
end $function$;

CREATE OR REPLACE FUNCTION private.forecast_day (
  p_time timestamp with time zone,
  p_now  timestamp with time zone
)
  RETURNS integer
  LANGUAGE sql
  IMMUTABLE
  SET search_path TO ''
  AS $function$
  select greatest(ceil(extract(epoch from least(p_time, p_now + interval '8784 hours') - p_now) / 86400), 0)::integer
$function$;

CREATE OR REPLACE FUNCTION private.fulfil (
  p_order public.orders
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  if p_order.kind = 'lifetime' then
    perform private.start_lifetime(p_order);
  else
    perform private.grant_credits(
      p_order.account_id, p_order.credits, 'purchase',
      case p_order.kind
        when 'top_up' then 'Auto top-up: ' || p_order.name
        when 'pack' then p_order.name || ' pack'
        else p_order.name
      end,
      p_key => 'system:order:' || p_order.id,
      p_is_paid => true,
      p_order_id => p_order.id,
      p_currency => p_order.currency,
      p_unit_value => (p_order.amount_paid - p_order.tax)::numeric(40, 20) / p_order.credits,
      p_user_id => p_order.user_id,
      p_kind => p_order.credit_kind
    );
  end if;

  perform private.reward_referral(p_order);
end $function$;

CREATE OR REPLACE FUNCTION private.funds_refusal (
  p_wallet     private.wallet,
  p_price      numeric,
  p_user_id    uuid,
  p_api_key_id uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_budget record;
begin
  if p_user_id <> p_wallet.id or p_api_key_id is not null then
    -- Of the budgets that fall short, the one that resets last decides how long there is to wait.
    select * into v_budget
    from private.budgets(p_wallet, p_user_id, p_api_key_id)
    where greatest(left_to_spend, 0) < case p_wallet.enforcement
      when 'enforce' then p_price
      else private.collectable(p_price, p_wallet.available, p_wallet.enforcement)
    end
    order by resets_at desc
    limit 1;

    if found then
      return private.try_later(
        'limit_reached',
        format(
          '%s has %s credits left, and this needs %s.',
          v_budget.name, private.spell(greatest(v_budget.left_to_spend, 0)), private.spell(p_price)
        ),
        v_budget.resets_at
      );
    end if;
  end if;

  if p_wallet.enforcement = 'enforce' and p_price > p_wallet.available then
    -- Held credits may come back, and if they are spent, the level starts the top-up.
    -- A top-up buys general credits, so it is no help where those do not pay.
    if p_price > p_wallet.available + p_wallet.held and coalesce('' = any (p_wallet.kinds), true) then
      perform private.start_top_up(p_wallet.id, p_shortfall => p_price - p_wallet.available - p_wallet.held);
    end if;
    return private.shortfall(p_price, p_wallet.available);
  end if;

  return null;
end $function$;

CREATE OR REPLACE FUNCTION private.general_balance (
  p_row public.credit_balances
)
  RETURNS numeric
  LANGUAGE plpgsql
  IMMUTABLE
  SET search_path TO ''
  AS $function$
begin
  if p_row.kind_balances is null then
    return p_row.balance;
  end if;

  return p_row.balance - (select coalesce(sum(value::numeric), 0) from jsonb_each(p_row.kind_balances));
end $function$;

CREATE OR REPLACE FUNCTION private.gift_json (
  p_gift private.gifts
)
  RETURNS jsonb
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select to_jsonb(p_gift) - '{entry_id, lots, order_ids, claimed_by}'::text[]
    || jsonb_build_object('unit', private.kind_json(p_gift.kind))
$function$;

CREATE OR REPLACE FUNCTION private.gift_share (
  p_gift     private.gifts,
  p_order_id uuid
)
  RETURNS numeric
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select sum(amount) from jsonb_populate_recordset(null::private.lot, p_gift.lots) where p_order_id = any (order_ids)
$function$;

CREATE OR REPLACE FUNCTION private.give_back (
  p_claim       private.clawbacks,
  p_own_grants  bigint[],
  p_amount      numeric,
  p_description text,
  p_at          timestamp with time zone,
  p_parent_id   bigint
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_cancelled numeric := least(p_amount, p_claim.debt);
  v_unforgiven numeric := least(p_amount - v_cancelled, p_claim.forgiven);
  v_left numeric := p_amount - v_cancelled - v_unforgiven;
  v_draw record;
  v_part numeric;
  v_kept jsonb[] := '{}';
  v_draws jsonb[] := '{}';
  v_returned numeric := 0;
begin
  for v_draw in
    select d.*, case when g.expires_at <= p_at then g.id = any (p_own_grants) else false end as is_gone
    from private.each_draw(p_claim.draws) d
    join public.credit_grants g on g.id = d.grant_id
    order by place desc
  loop
    v_part := case when v_draw.is_gone then 0 else least(v_left, v_draw.amount) end;
    v_left := v_left - v_part;
    if v_part > 0 then
      v_draws := array_append(v_draws, jsonb_build_array(v_draw.grant_id, trim_scale(v_part)));
    end if;
    if v_part < v_draw.amount then
      v_kept := array_append(v_kept, jsonb_build_array(v_draw.grant_id, trim_scale(v_draw.amount - v_part)));
    end if;
    v_returned := v_returned + v_part;
  end loop;

  update private.clawbacks
  set debt = debt - v_cancelled,
      forgiven = forgiven - v_unforgiven,
      taken = taken - v_returned,
      draws = to_jsonb(array(select draw from unnest(v_kept) with ordinality k (draw, place) order by place desc))
  where (order_id, account_id, is_reward) = (p_claim.order_id, p_claim.account_id, p_claim.is_reward);

  if v_returned + v_cancelled = 0 then
    return;
  end if;

  update public.credit_balances
  set debt = debt - v_cancelled
  where account_id = p_claim.account_id;

  -- Summed, because a debt that was repaid bit by bit names one grant many times.
  perform private.undraw(p_claim.account_id, jsonb_agg(jsonb_build_array(grant_id, amount)))
  from (select grant_id, sum(amount) as amount from private.each_draw(to_jsonb(v_draws)) group by 1) returned;
  perform private.append_entry(
    p_claim.account_id, 'clawback', v_returned, to_jsonb(v_draws),
    p_description => p_description || case
      when v_cancelled > 0 then format('; %s are no longer owed', private.spell_credits(v_cancelled, p_claim.kind))
      else ''
    end,
    p_parent_id => p_parent_id,
    p_order_id => p_claim.order_id
  );
end $function$;

CREATE OR REPLACE FUNCTION private.give_bulk_grant (
  p_bulk       private.bulk_grants,
  p_account_id uuid
)
  RETURNS boolean
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_wallet private.wallet := private.lock_wallet(p_account_id, 'system:bulk:' || p_bulk.id);
begin
  if v_wallet.is_key_used
    or v_wallet.is_deleted
    or v_wallet.status <> 'active'
    or v_wallet.balance + p_bulk.credits > 999999999.999999
    or p_bulk.expires_at <= v_wallet.now
    or not exists (
      select
      from public.accounts a
      join private.account_terms t on t.account_id = a.id
      join public.plans p on p.id = t.plan_id
      where a.id = p_account_id
        and coalesce(p.id = p_bulk.plan_id, true)
        and (a.welcomed_at is not null or (p.id = p_bulk.plan_id and not p.is_free))
    )
  then
    return false;
  end if;

  perform private.grant_credits(
    p_account_id, p_bulk.credits, 'bonus', p_bulk.description,
    p_key => 'system:bulk:' || p_bulk.id,
    p_expires_at => p_bulk.expires_at,
    p_kind => p_bulk.kind
  );
  return true;
end $function$;

CREATE OR REPLACE FUNCTION private.grant_credits (
  p_account_id   uuid,
  p_amount       numeric,
  p_source       public.grant_source,
  p_description  text,
  p_key          text                     DEFAULT NULL::text,
  p_expires_at   timestamp with time zone DEFAULT NULL::timestamp WITH time zone,
  p_is_paid      boolean                  DEFAULT false,
  p_order_id     uuid                     DEFAULT NULL::uuid,
  p_unit_value   numeric                  DEFAULT 0,
  p_currency     text                     DEFAULT NULL::text,
  p_request_hash bigint                   DEFAULT NULL::bigint,
  p_metadata     jsonb                    DEFAULT NULL::jsonb,
  p_user_id      uuid                     DEFAULT NULL::uuid,
  p_kind         text                     DEFAULT NULL::text
)
  RETURNS bigint
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_grant_id bigint;
  v_entry_id bigint;
begin
  if p_kind is not null then
    perform private.open_kind(p_account_id, p_kind);
  end if;

  insert into public.credit_grants (
    account_id, source, is_paid, amount, remaining,
    expires_at, order_id, unit_value, currency, created_at, kind
  )
  values (
    p_account_id, p_source, p_is_paid, p_amount, p_amount,
    p_expires_at, p_order_id, p_unit_value, p_currency, private.now(), p_kind
  )
  returning id into v_grant_id;

  update public.credit_balances
  set next_due_at = p_expires_at
  where account_id = p_account_id
    and next_due_at > p_expires_at;

  v_entry_id := private.append_entry(
    p_account_id,
    case
      when p_source in ('purchase', 'transfer', 'plan', 'daily') then p_source::text
      when p_source in ('adjustment', 'import') then 'adjustment'
      else 'bonus'
    end::public.entry_type,
    p_amount,
    private.one_draw(v_grant_id, p_amount),
    p_description => p_description,
    p_key => p_key,
    p_request_hash => p_request_hash,
    p_metadata => p_metadata,
    p_order_id => p_order_id,
    p_user_id => p_user_id
  );

  if p_source <> 'daily' then
    perform private.emit('credits.granted', p_account_id, jsonb_build_object(
      'entry_id', v_entry_id,
      'amount', p_amount,
      'kind', p_kind,
      'source', p_source,
      'expires_at', p_expires_at,
      'order_id', p_order_id
    ));
  end if;

  return v_entry_id;
end $function$;

CREATE OR REPLACE FUNCTION private.grant_import (
  p_account_id uuid,
  p_key        text,
  p_credits    numeric,
  p_expires_at timestamp with time zone,
  p_note       text,
  p_kind       text
)
  RETURNS boolean
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_wallet private.wallet := private.lock_wallet(p_account_id, p_key);
begin
  if v_wallet.is_key_used or p_expires_at <= v_wallet.now then
    return false;
  end if;

  perform private.grant_credits(
    p_account_id, p_credits, 'import', coalesce(p_note, 'Opening balance'),
    p_key => p_key,
    p_expires_at => p_expires_at,
    p_kind => p_kind
  );

  return true;
end $function$;

CREATE OR REPLACE FUNCTION private.has_address (
  p_user_id uuid,
  p_email   text
)
  RETURNS boolean
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select exists (
    select from auth.users where id = p_user_id and lower(email) = p_email and email_confirmed_at is not null
  )
$function$;

CREATE OR REPLACE FUNCTION private.hold_receipt (
  p_hold     public.credit_holds,
  p_replayed boolean
)
  RETURNS jsonb
  LANGUAGE plpgsql
  STABLE
  SET search_path TO ''
  AS $function$
begin
  if p_hold.opened_with is null then
    select array[balance_after - amount, balance_after - amount - held_after - p_hold.amount] into p_hold.opened_with
    from public.credit_ledger
    where id = p_hold.entry_id;
  end if;

  return jsonb_build_object(
    'ok', true,
    'hold_id', p_hold.id,
    'amount', p_hold.amount,
    'balance', p_hold.opened_with[1],
    'available', p_hold.opened_with[2],
    'expires_at', p_hold.expires_at,
    'replayed', p_replayed
  );
end $function$;

CREATE OR REPLACE FUNCTION private.hold_refusal (
  p_wallet  private.wallet,
  p_offer   private.offer,
  p_user_id uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_open bigint;
  v_has_failed boolean;
begin
  select
    count(*),
    exists (
      select from private.counters where owner_id = coalesce(p_user_id, p_wallet.id) and name = 'limit:failed_requests'
    )
  into v_open, v_has_failed
  from public.credit_holds
  where account_id = p_wallet.id
    and status = 'open';

  if v_open >= (p_offer.entitlements -> 'concurrent_holds')::integer then
    return private.try_later(
      'limit_reached',
      format('Your plan runs %s at a time. Wait for one to finish.', p_offer.entitlements ->> 'concurrent_holds'),
      p_wallet.now + interval '5 seconds'
    );
  end if;

  return coalesce(
    case when v_open > 0 and not p_offer.entitlements ? 'concurrent_holds' then
      private.cap_refusal('open_holds', v_open)
    end,
    case when v_has_failed then private.limit_reached('failed_requests', coalesce(p_user_id, p_wallet.id)) end
  );
end $function$;

CREATE OR REPLACE FUNCTION private.is_usable (
  p_kind text
)
  RETURNS boolean
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select p_kind is null or exists (
    select
    from public.credit_kinds k
    join public.operations o on o.key = any (k.operations)
    where k.key = p_kind
      and not o.archived
  )
$function$;

CREATE OR REPLACE FUNCTION private.kind_json (
  p_kind text
)
  RETURNS jsonb
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select to_jsonb(k) - 'id' - 'operations' from public.credit_kinds k where key = p_kind
$function$;

CREATE OR REPLACE FUNCTION private.kind_problems (
  p_account_id uuid
)
  RETURNS TABLE (
    code    text,
    message text
  )
  LANGUAGE plpgsql
  STABLE
  SET search_path TO ''
  SET jit TO 'off'
  AS $function$
begin
  return query
  select
    checks.code,
    concat(format(template, private.spell(one), private.spell(other)), ' The kind is ' || kind || '.')
  from (
    select kind, sum(entered) as entered, sum(kept) as kept, sum(paid) as paid, sum(owed) as owed
    from (
      select key, value::numeric, 0, 0, 0
      from public.credit_balances, jsonb_each(kind_balances)
      where account_id = p_account_id
      union all
      select kind, 0, remaining, case when is_paid then remaining else 0 end, 0
      from public.credit_grants
      where account_id = p_account_id
        and has_credits
      union all
      select k.kind, 0, k.amount, 0, 0
      from public.credit_holds h, private.kinds_in(h.draws) k
      where h.account_id = p_account_id
        and h.status = 'open'
      union all
      select kind, 0, 0, 0, debt from private.clawbacks where account_id = p_account_id
    ) parts (kind, entered, kept, paid, owed)
    group by 1
  ) totals,
  lateral (
    values
      (kind is not null and entered <> kept, 'kind_mismatch',
        'The entries leave %s, but grants and open holds have %s.', entered, kept),
      (owed > 0 and paid > 0, 'debt_with_paid_credits',
        'The account owes %s, yet has %s unspent paid credits.', owed, paid)
  ) checks (is_broken, code, template, one, other)
  where is_broken;
end $function$;

CREATE OR REPLACE FUNCTION private.kind_refusal (
  p_kind text
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  if p_kind is null or exists (select from public.credit_kinds where key = p_kind) then
    return null;
  end if;

  return private.invalid('kind', format('There is no kind of credits "%s".', left(p_kind, 40)));
end $function$;

CREATE OR REPLACE FUNCTION private.kinds_for (
  p_operation text
)
  RETURNS text[]
  LANGUAGE plpgsql
  STABLE
  SET search_path TO ''
  AS $function$
begin
  return array(
    select key from public.credit_kinds where p_operation = any (operations)
    union all
    select '' where not exists (select from public.operations where key = p_operation and not takes_general)
  );
end $function$;

CREATE OR REPLACE FUNCTION private.kinds_in (
  p_draws jsonb
)
  RETURNS TABLE (
    kind   text,
    amount numeric
  )
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select g.kind, sum(d.amount)
  from private.each_draw(p_draws) d,
    -- `limit 1` keeps this an index lookup for each draw, where a join might scan every grant.
    lateral (select * from public.credit_grants where id = d.grant_id limit 1) g
  where g.kind is not null
  group by 1
$function$;

CREATE OR REPLACE FUNCTION private.kinds_json (
  p_row public.credit_balances
)
  RETURNS jsonb[]
  LANGUAGE plpgsql
  STABLE
  SET search_path TO ''
  AS $function$
begin
  if p_row.kind_balances is null then
    return '{}';
  end if;

  return array(
    select to_jsonb(k) - 'id' || jsonb_build_object(
      'balance', b.value,
      'available', g.available,
      'held', b.value::numeric - g.available,
      'debt', (
        select coalesce(sum(debt), 0) from private.clawbacks where account_id = p_row.account_id and kind = k.key
      )
    )
    from jsonb_each(p_row.kind_balances) b
    join public.credit_kinds k on k.key = b.key
    cross join lateral (
      select coalesce(sum(remaining), 0) as available
      from public.credit_grants
      where account_id = p_row.account_id
        and has_credits
        and kind = k.key
    ) g
    order by k.key
  );
end $function$;

CREATE OR REPLACE FUNCTION private.live_ahead (
  p_account_id uuid,
  p_now        timestamp with time zone,
  p_daily_need numeric,
  OUT          days_left integer,
  OUT          expiring numeric
)
  RETURNS record
  LANGUAGE plpgsql
  STABLE
  SET search_path TO ''
  AS $function$
declare
  -- By the last day on which they can be spent. A plan's are apart, since they can roll over.
  v_credits numeric[] := array_fill(0, array[366]);
  v_plan numeric := 0;
  v_plan_ends integer := 0;
  v_months refcursor;
  v_month record;
  v_grants record;
  v_need numeric;
  v_taken numeric;
begin
  open v_months for select * from private.coming_months(p_account_id, p_now);
  fetch v_months into v_month;
  if found then
    v_plan_ends := private.forecast_day(v_month.starts_at, p_now);
  end if;

  for v_grants in
    select source = 'plan' as is_plan, greatest(private.forecast_day(expires_at, p_now), 1) as day, sum(remaining)
    from public.credit_grants
    where account_id = p_account_id
      and has_credits
      and source <> 'daily'
      and kind is null
    group by 1, 2
  loop
    if v_grants.is_plan and v_month.starts_at is not null then
      v_plan := v_plan + v_grants.sum;
    else
      v_credits[v_grants.day] := v_credits[v_grants.day] + v_grants.sum;
    end if;
  end loop;

  expiring := 0;
  for today in 1 .. 365 loop
    if today > v_plan_ends then
      v_taken := least(v_plan, coalesce(v_month.carries, 0));
      expiring := expiring + v_plan - v_taken;
      v_plan := v_taken + coalesce(v_month.credits, 0);
      v_plan_ends := private.forecast_day(v_month.ends_at, p_now);
      fetch v_months into v_month;
    end if;

    v_need := p_daily_need;
    for last_day in today .. 366 loop
      exit when v_need = 0;
      if last_day = v_plan_ends then
        v_taken := least(v_need, v_plan);
        v_plan := v_plan - v_taken;
        v_need := v_need - v_taken;
      end if;
      continue when v_credits[last_day] = 0;
      v_taken := least(v_need, v_credits[last_day]);
      v_credits[last_day] := v_credits[last_day] - v_taken;
      v_need := v_need - v_taken;
    end loop;

    if v_need > 0.000001 then
      days_left := today - 1;
      exit;
    end if;
    expiring := expiring + v_credits[today];
  end loop;

  close v_months;
end $function$;

CREATE OR REPLACE FUNCTION private.lock_wallet (
  p_account_id uuid,
  p_key        text DEFAULT NULL::text
)
  RETURNS private.wallet
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_wallet private.wallet;
  v_is_open boolean;
  v_revision integer;
  v_due_at timestamptz;
  v_latest_revision integer;
  v_has_kinds boolean;
begin
  -- The constants are those of a plain wallet, set here to save every spend three assignments.
  -- For any other wallet, the last query replaces them.
  select
    account_id, 'active'::public.account_status, false, true,
    balance, held, balance - held, first_grant_id,
    is_open, terms_revision, next_due_at, kind_balances is not null
  into
    v_wallet.id, v_wallet.status, v_wallet.is_deleted, v_wallet.is_plain,
    v_wallet.balance, v_wallet.held, v_wallet.available, v_wallet.first_grant_id,
    v_is_open, v_revision, v_due_at, v_has_kinds
  from public.credit_balances
  where account_id = p_account_id
  for no key update;

  -- Not joined to the above: a statement that waited for a lock sees every other row as it was before the wait.
  select enforcement, terms_revision into v_wallet.enforcement, v_latest_revision from public.settings;
  v_wallet.now := private.now();

  if v_revision <> v_latest_revision or v_due_at <= v_wallet.now then
    perform private.catch_up(p_account_id, v_wallet.now);

    select balance, held, balance - held, first_grant_id
    into v_wallet.balance, v_wallet.held, v_wallet.available, v_wallet.first_grant_id
    from public.credit_balances
    where account_id = p_account_id;
  end if;

  if v_has_kinds then
    v_wallet := private.wallet_of(v_wallet, array['']);
  end if;

  if p_key is not null then
    perform from public.credit_ledger where account_id = p_account_id and idempotency_key = p_key
    union all
    select from public.credit_holds where account_id = p_account_id and idempotency_key = p_key;
    v_wallet.is_key_used := found;
  end if;

  if v_is_open and v_wallet.enforcement = 'enforce' then
    return v_wallet;
  end if;

  select
    a.id, a.status, a.deleted_at is not null, false,
    private.enforcement(v_wallet.enforcement, s.grace_ends_at, v_wallet.now)
  into
    v_wallet.id, v_wallet.status, v_wallet.is_deleted, v_wallet.is_plain,
    v_wallet.enforcement
  from public.settings s
  -- An account that was created since the first statement is not locked, and so counts as missing.
  left join public.accounts a on a.id = p_account_id and v_wallet.balance is not null;

  return v_wallet;
end $function$;

CREATE OR REPLACE FUNCTION private.lots_of (
  p_draws      jsonb,
  p_account_id uuid  DEFAULT NULL::uuid,
  p_kind       text  DEFAULT NULL::text
)
  RETURNS SETOF private.lot
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  with stand_ins as materialized (
    select array_agg(distinct c.order_id) as taken_for, array_agg(distinct other_id) as order_ids
    from private.clawbacks c, private.each_draw(c.draws) d, unnest(private.orders_of(d.grant_id)) other_id
    where c.account_id = p_account_id
      and not c.is_reward
      and c.kind is not distinct from p_kind
      and other_id <> c.order_id
  )
  select
    case when own && s.taken_for then array(select distinct unnest(own || s.order_ids) order by 1) else own end,
    g.unit_value, g.currency, sum(d.amount)
  from stand_ins s, private.each_draw(p_draws) d, private.orders_of(d.grant_id) own,
    -- `limit 1` keeps this an index lookup for each draw, where a join might scan every grant.
    lateral (select * from public.credit_grants where id = d.grant_id limit 1) g
  group by 1, 2, 3
  order by min(d.place)
$function$;

CREATE OR REPLACE FUNCTION private.lowest_credit_price (
  p_dollar_rate numeric
)
  RETURNS numeric
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select trim_scale(ceil(least(
    (
      select min(price / (credits + bonus_credits))
      from public.packs
      where not archived
        and (kind is null or kind in (select key from public.credit_kinds, unnest(operations) o where o like 'ai:%'))
    ) / 10::numeric ^ c.exponent,
    (
      select min(pp.amount / (p.monthly_credits * case pp.interval when 'month' then 1 else 12 end))
      from public.plan_prices pp
      join public.plans p on p.id = pp.plan_id
      where pp.active
        and pp.currency = s.currency
        and not p.archived
        and p.monthly_credits > 0
    ) / 10::numeric ^ c.exponent,
    1 / nullif(s.custom_rate, 0)
  ) / p_dollar_rate * 1e12) * 1e-12)
  from public.settings s
  join public.currencies c on c.code = s.currency
$function$;

CREATE OR REPLACE FUNCTION private.mailbox (
  p_email text
)
  RETURNS text
  LANGUAGE sql
  IMMUTABLE
  SET search_path TO ''
  AS $function$
  select case
    when domain in ('gmail.com', 'googlemail.com') then replace(name, '.', '') || '@gmail.com'
    else name || '@' || domain
  end
  from (
    select
      split_part(split_part(lower(p_email), '@', 1), '+', 1) as name,
      rtrim(split_part(lower(p_email), '@', 2), '.') as domain
  ) parts
$function$;

CREATE OR REPLACE FUNCTION private.merge_entitlements (
  p_plan     public.plans,
  p_unlocked jsonb[]
)
  RETURNS jsonb
  LANGUAGE plpgsql
  IMMUTABLE
  SET search_path TO ''
  AS $function$
begin
  return (
    select coalesce(jsonb_object_agg(key, value), '{}')
    from (
      select distinct on (key) key, value
      from (
        select key, value, case when p_plan.is_free then 0 else 2 end as rank
        from jsonb_each(p_plan.entitlements)
        union all
        select key, value, 1
        from unnest(p_unlocked) unlocked, jsonb_each(unlocked)
        where key <> all (private.limit_names())
          or p_plan.entitlements ? key
      ) candidates
      order by key, value = 'false', case when jsonb_typeof(value) = 'string' then rank end desc, value desc
    ) best
  );
end $function$;

CREATE OR REPLACE FUNCTION private.notice_allowance (
  p_account_id uuid,
  p_grant_ids  bigint[],
  p_hold_id    uuid
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_total numeric;
  v_used numeric;
  v_percent integer;
begin
  select sum(amount), sum(amount - remaining - expired) into v_total, v_used
  from public.credit_grants
  where id = any (p_grant_ids);
  if v_used < v_total * 0.8 then
    return;
  end if;

  -- Held credits do not count as used yet.
  v_used := v_used - (
    select coalesce(sum(d.amount), 0)
    from public.credit_holds h, private.each_draw(h.draws) d
    where h.account_id = p_account_id
      and h.status = 'open'
      and h.id is distinct from p_hold_id
      and d.grant_id = any (p_grant_ids)
  );
  v_percent := floor(v_used / v_total * 10) * 10;
  if v_percent < 80 then
    return;
  end if;

  perform private.notify(
    p_account_id,
    'allowance',
    format('allowance:%s:%s', p_grant_ids, v_percent),
    format('You have used %s%% of this month''s credits', v_percent),
    format(
      '%s of your plan''s %s credits for this month are spent.',
      private.spell(v_used), private.spell(v_total)
    ),
    '/dashboard/billing'
  );

  if v_percent = 100 then
    update public.credit_balances set allowance_grants = null where account_id = p_account_id;
  end if;
end $function$;

CREATE OR REPLACE FUNCTION private.notice_archived_operation()
  RETURNS TRIGGER
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  perform private.notice_lost_use(k, array[new.name]) from public.credit_kinds k where new.key = any (operations);

  return null;
end $function$;

CREATE OR REPLACE FUNCTION private.notice_drop (
  p_account_id uuid,
  p_before     numeric,
  p_may_top_up boolean
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_row public.credit_balances;
  v_key text;
begin
  select * into v_row from public.credit_balances where account_id = p_account_id;
  v_row.balance := private.general_balance(v_row);
  if v_row.balance >= p_before then
    return;
  end if;

  if p_before >= v_row.low_balance_level and v_row.balance < v_row.low_balance_level then
    v_key := format('low:%s:%s', v_row.low_balance_level, private.last_rise(p_account_id));
    perform private.emit_fall('balance.low', v_row, v_key);
    perform private.notify(
      p_account_id,
      'low_balance',
      v_key,
      'Your credits are running low',
      format(
        'Your balance is %s, below your alert level of %s.',
        private.spell(v_row.balance), private.spell(v_row.low_balance_level)
      ),
      '/dashboard/buy'
    );
  end if;

  if v_row.balance = 0 then
    perform private.emit_fall('balance.empty', v_row, format('empty:%s', private.last_rise(p_account_id)));
  end if;

  if v_row.balance < v_row.top_up_level then
    update public.top_ups
    set armed = true
    where account_id = p_account_id
      and p_before >= v_row.top_up_level;

    if p_may_top_up then
      perform private.start_top_up(p_account_id);
    end if;
  end if;
end $function$;

CREATE OR REPLACE FUNCTION private.notice_lost_use (
  p_kind       public.credit_kinds,
  p_operations text[]
)
  RETURNS void
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select private.notify_admins(
    'kind:' || gen_random_uuid(),
    format('%s no longer pay for %s', p_kind.name, left(array_to_string(p_operations, ', '), 100)),
    concat(unspent, case when not private.is_usable(p_kind.key) then ' They now pay for nothing.' end),
    '/admin/kinds'
  )
  from private.describe_unspent(p_kind.key) unspent
  where unspent is not null
$function$;

CREATE OR REPLACE FUNCTION private.notify (
  p_account_id uuid,
  p_kind       public.notification_kind,
  p_key        text,
  p_title      text,
  p_body       text,
  p_path       text
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  perform private.notify_users(
    array(select user_id from private.access where account_id = p_account_id and role >= 'admin'),
    p_account_id, p_kind, p_account_id || ':' || p_key, concat(name || ': ', p_title), p_body, p_path
  )
  from public.accounts
  where id = p_account_id;
end $function$;

CREATE OR REPLACE FUNCTION private.open_account (
  p_id       uuid,
  p_kind     public.account_kind,
  p_name     text,
  p_status   public.account_status,
  p_owner_id uuid
)
  RETURNS void
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  insert into public.accounts (id, kind, name, status)
  values (p_id, p_kind, p_name, p_status);

  insert into public.credit_balances (account_id, is_open, low_balance_level)
  select p_id, p_status = 'active', low_balance_level
  from public.settings;

  insert into public.memberships (account_id, user_id, role)
  values (p_id, p_owner_id, 'owner');

  select private.refresh_terms(p_id, private.now()), private.refresh_figures(array[p_id]);
$function$;

CREATE OR REPLACE FUNCTION private.open_hold (
  p_wallet          private.wallet,
  p_price           numeric,
  p_key             text,
  p_request_hash    bigint,
  p_ttl_seconds     integer,
  p_description     text,
  p_metadata        jsonb,
  p_user_id         uuid,
  p_api_key_id      uuid,
  p_operation       text                     DEFAULT NULL::text,
  p_usage           jsonb                    DEFAULT NULL::jsonb,
  p_terms           jsonb                    DEFAULT NULL::jsonb,
  p_quota_name      text                     DEFAULT NULL::text,
  p_quota_resets_at timestamp with time zone DEFAULT NULL::timestamp WITH time zone,
  p_quota_owner_id  uuid                     DEFAULT NULL::uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_amount numeric := private.collectable(p_price, p_wallet.available, p_wallet.enforcement);
  v_draws jsonb := private.draw(p_wallet.id, v_amount, p_wallet.first_grant_id, p_wallet.kinds);
  v_hold public.credit_holds;
begin
  update public.credit_balances
  set held = held + v_amount,
      next_due_at = least(next_due_at, p_wallet.now + make_interval(secs => p_ttl_seconds))
  where account_id = p_wallet.id
  returning array[balance, balance - held] into v_hold.opened_with;

  insert into public.credit_holds (
    account_id, amount, draws, expires_at, created_at,
    idempotency_key, request_hash, list_price, enforcement,
    operation, usage, terms, quota_name, quota_resets_at, quota_owner_id,
    user_id, api_key_id, description, metadata, opened_with
  )
  values (
    p_wallet.id, v_amount, v_draws, p_wallet.now + make_interval(secs => p_ttl_seconds), p_wallet.now,
    p_key, p_request_hash, p_price, p_wallet.enforcement,
    p_operation, p_usage, p_terms, p_quota_name, p_quota_resets_at, nullif(p_quota_owner_id, p_wallet.id),
    p_user_id, p_api_key_id, p_description, p_metadata, v_hold.opened_with
  )
  returning id, amount, expires_at into v_hold.id, v_hold.amount, v_hold.expires_at;

  return private.hold_receipt(v_hold, false);
end $function$;

CREATE OR REPLACE FUNCTION private.open_kind (
  p_account_id uuid,
  p_kind       text
)
  RETURNS void
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  update public.credit_balances
  set kind_balances = jsonb_build_object(p_kind, 0) || coalesce(kind_balances, '{}')
  where account_id = p_account_id
$function$;

CREATE OR REPLACE FUNCTION private.order_json (
  p_order public.orders
)
  RETURNS jsonb
  LANGUAGE plpgsql
  STABLE
  SET search_path TO ''
  AS $function$
begin
  return to_jsonb(p_order)
    - array['sync_ticket', 'payment_ticket', 'checked_at', 'entitlements', 'reversed_share', 'reversals']
    || jsonb_build_object('unit', private.kind_json(p_order.credit_kind))
    || jsonb_build_object('refund_request', (
      select jsonb_build_object('status', status, 'reason', reason, 'reply', reply)
      from private.refund_requests
      where order_id = p_order.id
    ));
end $function$;

CREATE OR REPLACE FUNCTION private.order_pack (
  p_account_id uuid,
  p_user_id    uuid,
  p_pack_id    uuid,
  p_kind       public.order_kind
)
  RETURNS public.orders
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  insert into public.orders (
    account_id, user_id, kind, name, pack_id, credits, entitlements, price, currency, credit_kind
  )
  select
    p_account_id, p_user_id, p_kind, p.name, p.id, p.credits + p.bonus_credits, p.entitlements, p.price,
    s.currency, p.kind
  from public.packs p, public.settings s
  where p.id = p_pack_id
    and not p.archived
    and private.is_usable(p.kind)
  returning *
$function$;

CREATE OR REPLACE FUNCTION private.paid_grants (
  p_account_id uuid,
  p_kind       text
)
  RETURNS bigint[]
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select array(
    select id
    from public.credit_grants
    where account_id = p_account_id
      and has_credits
      and is_paid
      and kind is not distinct from p_kind
    order by expires_at, id
  )
$function$;

CREATE OR REPLACE FUNCTION private.paid_plan (
  p_account_id uuid,
  p_now        timestamp with time zone,
  p_for_perks  boolean                  DEFAULT false
)
  RETURNS TABLE (
    plan_id    uuid,
    changes_at timestamp with time zone
  )
  LANGUAGE plpgsql
  STABLE
  SET search_path TO ''
  AS $function$
begin
  -- Most accounts have never paid for a plan, and the query below is slow to plan.
  if not exists (select from public.orders o where account_id = p_account_id and o.plan_id is not null) then
    return;
  end if;

  return query
  select
    case
      when o.period_end <= p_now and (
        next_plan.monthly_credits < this_plan.monthly_credits
        or (next_plan.unlimited, next_plan.discount_percent) < (this_plan.unlimited, this_plan.discount_percent)
      ) then next_plan.id
      else o.plan_id
    end,
    least(ends.at, case when o.period_end > p_now then o.period_end end)
  from public.orders o
  join public.plans this_plan on this_plan.id = o.plan_id
  left join public.subscriptions s on s.id = o.subscription_id
  left join public.plan_prices next_price on next_price.id = coalesce(s.scheduled_price_id, s.price_id)
  left join public.plans next_plan on next_plan.id = next_price.plan_id
  cross join private.is_late_change(o) is_late
  cross join lateral (
    select least('infinity', s.cancel_at, s.ended_at, case
      when is_late or (p_for_perks and private.is_overdue(s)) then o.period_end
      else o.period_end + private.renewal_grace()
    end) as at
  ) ends
  where o.account_id = p_account_id
    and o.status = 'paid'
    and o.reversed_share < 1
    and ends.at > p_now
    and not (p_for_perks and is_late and o.amount_paid = 0)
    and not (p_for_perks and exists (select from private.bases_of(o) where reversed_share = 1 and amount_disputed > 0))
    and not exists (
      select
      from public.orders renewal
      where renewal.subscription_id = o.subscription_id
        and renewal.period_start >= o.period_end
    )
  order by
    o.kind = 'lifetime' desc,
    o.period_start desc,
    -- A change of plan can start at the same instant as its period, but its months are always added later.
    (select max(id) from private.plan_months where order_id = o.id) desc
  limit 1;
end $function$;

CREATE OR REPLACE FUNCTION private.paid_unspent (
  p_kind text,
  OUT    credits numeric,
  OUT    accounts bigint
)
  RETURNS record
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  with holders as materialized (
    select account_id
    from public.credit_balances b
    where kind_balances ? p_kind
      and exists (select from public.memberships m where m.account_id = b.account_id)
  )
  select coalesce(sum(amount), 0), count(distinct account_id)
  from (
    select account_id, remaining as amount
    from holders
    join public.credit_grants using (account_id)
    where has_credits and is_paid and kind = p_kind
    union all
    select h.account_id, d.amount
    from holders
    join public.credit_holds h using (account_id)
    cross join private.each_draw(h.draws) d
    join public.credit_grants g on g.id = d.grant_id
    where h.status = 'open' and g.is_paid and g.kind = p_kind
    union all
    select account_id, amount from private.gifts where status = 'open' and kind = p_kind
    union all
    select account_id, credits from public.orders where status in ('open', 'pending') and credit_kind = p_kind
  ) unspent
$function$;

CREATE OR REPLACE FUNCTION private.payment_json (
  p_operation text
)
  RETURNS jsonb
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select case
    when kinds = array[''] then '{}'
    else jsonb_build_object(
      'takes_general', '' = any (kinds),
      'kinds', array(select private.kind_json(kind) from unnest(kinds) kind where kind <> '' order by kind)
    )
  end
  from private.kinds_for(p_operation) kinds
$function$;

CREATE OR REPLACE FUNCTION private.plan_move (
  p_from    private.wallet,
  p_user_id uuid,
  p_amount  numeric,
  p_kind    text,
  p_to_id   uuid,
  OUT       refusal jsonb,
  OUT       draws jsonb,
  OUT       lots private.lot[]
)
  RETURNS record
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_movable numeric;
begin
  select jsonb_agg(jsonb_build_array(id, remaining) order by id), coalesce(sum(remaining), 0) into draws, v_movable
  from public.credit_grants
  where account_id = p_from.id
    and has_credits
    and source in ('purchase', 'transfer')
    and kind is not distinct from p_kind;

  if exists (select from private.budgets(p_from, p_user_id, null)) then
    refusal := private.refusal('forbidden', 'A member with a spending cap cannot move credits out of the team.');
  elsif v_movable < p_amount then
    refusal := private.shortfall(p_amount, v_movable) || jsonb_build_object('message', format(
      'Only purchased credits can be moved, and this account has %s.',
      case when p_kind is null then private.spell(v_movable) else private.spell_credits(v_movable, p_kind) end
    ));
  else
    draws := private.slice_draws(draws, 0, p_amount);
    lots := array(select lot from private.lots_of(draws, p_from.id, p_kind) lot);
    refusal := private.spread_refusal(lots, p_to_id);
  end if;
end $function$;

CREATE OR REPLACE FUNCTION private.quote_again (
  p_hold  public.credit_holds,
  p_usage jsonb
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  return (
    select case
      when coalesce(e.usage, '{}') = p_usage then jsonb_build_object('total', e.list_price)
      else private.quote(jsonb_build_object('rule', o.price) || p_hold.terms, p_usage, false)
    end
    from public.credit_ledger e
    left join public.operations o on o.key = e.operation
    where e.id = p_hold.entry_id
  );
end $function$;

CREATE OR REPLACE FUNCTION private.recall_gifts (
  p_order public.orders
)
  RETURNS uuid[]
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_gift private.gifts;
  v_short numeric;
  v_sender_ids uuid[] := '{}';
begin
  -- First, or a sender's catching up would repay its own debts with the credits that come back.
  if p_order.reversed_share > 0 then
    perform private.catch_up_if_quick(account_id, (count(*) over ())::integer, private.now())
    from private.gifts
    where order_ids @> array[p_order.id]
      and status = 'open'
    group by account_id;
  end if;

  for v_gift in
    select * from private.gifts where order_ids @> array[p_order.id] and status = 'open' order by created_at desc
  loop
    v_short := coalesce(v_short, private.uncovered(p_order));
    exit when v_short <= 0;

    v_short := v_short - private.gift_share(v_gift, p_order.id);
    v_sender_ids := v_sender_ids || v_gift.account_id;
    perform private.return_gift(v_gift, 'Gift returned: the payment for it was reversed');
  end loop;

  return v_sender_ids;
end $function$;

CREATE OR REPLACE FUNCTION private.receive_credits (
  p_account_id  uuid,
  p_lot         private.lot,
  p_kind        text,
  p_description text,
  p_metadata    jsonb,
  p_user_id     uuid
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_grant_id bigint := (
    select g.id
    from private.moved_grants m
    join public.credit_grants g on g.id = m.grant_id
    where m.account_id = p_account_id
      and m.order_ids = p_lot.order_ids
      and (g.unit_value, g.currency, g.kind) is not distinct from (p_lot.unit_value, p_lot.currency, p_kind)
    limit 1
  );
begin
  if v_grant_id is null then
    perform private.open_kind(p_account_id, p_kind) where p_kind is not null;

    insert into public.credit_grants (
      account_id, source, is_paid, amount, remaining, unit_value, currency, kind, created_at
    )
    values (p_account_id, 'transfer', true, 0, 0, p_lot.unit_value, p_lot.currency, p_kind, private.now())
    returning id into v_grant_id;

    insert into private.moved_grants (grant_id, account_id, order_ids)
    values (v_grant_id, p_account_id, p_lot.order_ids);
  end if;

  update public.credit_grants set amount = amount + p_lot.amount where id = v_grant_id;
  perform private.change_grant(v_grant_id, p_lot.amount);
  perform private.append_entry(
    p_account_id, 'transfer', p_lot.amount, private.one_draw(v_grant_id, p_lot.amount),
    p_description => p_description,
    p_metadata => p_metadata,
    p_user_id => p_user_id
  );
end $function$;

CREATE OR REPLACE FUNCTION private.recent_pace (
  p_account_id uuid,
  p_now        timestamp with time zone
)
  RETURNS private.pace
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  with usage as (
    select slot as at, credits - in_kinds as credits
    from private.usage_totals
    where account_id = p_account_id
      and slot >= p_now - interval '672 hours'
    union all
    select private.slot_of(created_at),
      case when kind_balances is null then 0 else private.amount_in_kinds(amount, draws) end - amount
    from public.credit_balances b, private.unrolled_entries(p_account_id)
    where b.account_id = p_account_id
      and type in ('usage', 'refund')
  )
  select
    array(select sum(credits) from usage where at >= p_now - interval '672 hours' group by private.utc_day(at)),
    extract(epoch from p_now - least(
      (select min(slot) from private.usage_totals where account_id = p_account_id), (select min(at) from usage), p_now
    )) / 86400
$function$;

CREATE OR REPLACE FUNCTION private.refresh_figures (
  p_account_ids uuid[]
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  insert into private.account_figures (account_id, created_at, balance, spent, revenue)
  select a.id, a.created_at, b.balance, b.lifetime_received - b.balance, private.revenue_of(a.id, s.currency)
  from public.settings s, public.accounts a
  join public.credit_balances b on b.account_id = a.id
  where a.id = any (p_account_ids)
  on conflict (account_id) do update
  set balance = excluded.balance,
      spent = excluded.spent,
      revenue = excluded.revenue;
end $function$;

CREATE OR REPLACE FUNCTION private.refresh_revenue()
  RETURNS TRIGGER
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  update private.account_figures
  set revenue = private.revenue_of(account_id, new.currency)
  where account_id in (select account_id from public.orders where amount_paid > 0);

  return null;
end $function$;

CREATE OR REPLACE FUNCTION private.repay_debt (
  p_account_id uuid,
  p_parent_id  bigint
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_owed private.clawbacks;
  v_paid record;
  v_used_up text[] := '{}';
begin
  for v_owed in
    select *
    from private.clawbacks
    where account_id = p_account_id
      and debt > 0
    order by created_at, order_id
  loop
    continue when coalesce(v_owed.kind, '') = any (v_used_up);

    v_paid := private.draw_from(private.paid_grants(p_account_id, v_owed.kind), v_owed.debt);
    if v_paid.taken = 0 then
      v_used_up := v_used_up || coalesce(v_owed.kind, '');
      continue;
    end if;

    update private.clawbacks
    set debt = debt - v_paid.taken,
        taken = taken + v_paid.taken,
        draws = draws || v_paid.draws
    where (order_id, account_id, is_reward) = (v_owed.order_id, p_account_id, v_owed.is_reward);

    update public.credit_balances
    set debt = debt - v_paid.taken,
        allowance_grants = null
    where account_id = p_account_id;

    perform private.append_entry(
      p_account_id, 'debt_repayment', -v_paid.taken, v_paid.draws,
      p_description => 'Repaid credits that were owed after a refund or chargeback',
      p_parent_id => p_parent_id,
      p_order_id => v_owed.order_id
    );
  end loop;
end $function$;

CREATE OR REPLACE FUNCTION private.return_due_gifts (
  p_account_id uuid,
  p_now        timestamp with time zone
)
  RETURNS timestamp WITH time zone
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_gift private.gifts;
  v_count integer := 0;
  v_next_at timestamptz;
begin
  for v_gift in select * from private.gifts where account_id = p_account_id and status = 'open' order by expires_at loop
    if v_gift.expires_at > p_now then
      v_next_at := v_gift.expires_at;
      exit;
    end if;

    perform private.return_gift(v_gift, 'Gift returned: it was not claimed');
    v_count := v_count + 1;
  end loop;

  -- Once for all of them, since a team can have many admins.
  if v_count > 0 then
    perform private.notify(
      p_account_id, 'billing', 'gifts:' || gen_random_uuid(),
      case v_count when 1 then 'Your gift came back' else v_count || ' gifts came back' end,
      'A gift that is not claimed in 30 days returns to your balance.',
      '/dashboard/gifts'
    );
  end if;

  return v_next_at;
end $function$;

CREATE OR REPLACE FUNCTION private.return_gift (
  p_gift        private.gifts,
  p_description text
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_draws jsonb := (select draws from public.credit_ledger where id = p_gift.entry_id);
begin
  update private.gifts set status = 'returned', lots = '[]' where id = p_gift.id;

  delete from private.jobs where key = 'gift:' || p_gift.id and finished_at is null;

  perform private.undraw(p_gift.account_id, v_draws);
  perform private.append_entry(
    p_gift.account_id, 'transfer', p_gift.amount, v_draws,
    p_description => p_description,
    p_metadata => jsonb_build_object('gift_id', p_gift.id)
  );
end $function$;

CREATE OR REPLACE FUNCTION private.revenue_of (
  p_account_id uuid,
  p_currency   text
)
  RETURNS numeric
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select coalesce(sum(round((amount_paid - tax)::numeric * private.refundable(o) / amount_paid)), 0)
  from public.orders o
  where account_id = p_account_id
    and currency = p_currency
    and amount_paid > 0
$function$;

CREATE OR REPLACE FUNCTION private.roll_up_accounts (
  p_account_ids uuid[],
  p_limit       integer
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  with pending as (
    -- Every row. Supabase's safeupdate refuses a delete that has no `where`.
    delete from private.pending_totals
    where id is not null
    returning day, metric, detail, currency, value
  )
  insert into private.daily_totals as t (day, metric, detail, currency, value)
  select day, metric, detail, currency, sum(value)
  from (
    select * from pending
    union all
    select day, metric, detail, currency, value from private.unrolled_totals(p_account_ids, p_limit)
  ) changes
  group by 1, 2, 3, 4
  on conflict (day, metric, detail, currency) do update
  set value = t.value + excluded.value;

  insert into private.usage_totals as t (account_id, slot, operation, user_id, api_key_id, credits, in_kinds, requests)
  select e.account_id, private.slot_of(created_at), operation, user_id, api_key_id,
    -sum(amount),
    -sum(case when b.kind_balances is null then 0 else private.amount_in_kinds(amount, draws) end),
    count(*) filter (where type = 'usage')
  from public.credit_balances b,
    private.unrolled_entries(b.account_id, p_limit) e
  where b.account_id = any (p_account_ids)
    and type in ('usage', 'refund')
  group by 1, 2, 3, 4, 5
  on conflict (account_id, slot, operation, user_id, api_key_id) do update
  set credits = t.credits + excluded.credits,
      in_kinds = t.in_kinds + excluded.in_kinds,
      requests = t.requests + excluded.requests;

  -- The watermark moves to the first entry after the batch, or to null when there is none.
  update public.credit_balances
  set unrolled_from = (
    select id
    from private.unrolled_entries(account_id, p_limit + 1)
    order by id
    offset p_limit
  )
  where account_id = any (p_account_ids);

  perform private.refresh_figures(p_account_ids), private.flag_spikes(p_account_ids);
end $function$;

CREATE OR REPLACE FUNCTION private.settle_order (
  p_order_id uuid,
  p_why_back text DEFAULT NULL::text
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_account_id uuid;
  v_now timestamptz := private.now();
  v_sender_ids uuid[] := private.recall_gifts((select o from public.orders o where id = p_order_id));
begin
  for v_account_id in
    select account_id from public.orders where id = p_order_id
    union
    select account_id from public.credit_grants where order_id = p_order_id
  loop
    -- The buyer is up to date already. A referrer may have credits due to expire, which lowers the target.
    if v_account_id <> (select account_id from public.orders where id = p_order_id) then
      perform private.lock_wallet(v_account_id);
    end if;

    perform private.claw_back(p_order_id, v_account_id, v_now, null, p_why_back);
    perform private.catch_up(v_account_id, v_now);
  end loop;

  perform private.tidy(id, v_now) from (select distinct unnest(v_sender_ids) as id) senders;
end $function$;

CREATE OR REPLACE FUNCTION private.spell_credits (
  p_credits numeric,
  p_kind    text
)
  RETURNS text
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select coalesce(
    (select private.spell(p_credits / credits_per_unit) || ' ' || name from public.credit_kinds where key = p_kind),
    private.spell(p_credits) || ' credits'
  )
$function$;

CREATE OR REPLACE FUNCTION private.spread_refusal (
  p_lots  private.lot[],
  p_to_id uuid
)
  RETURNS jsonb
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select private.refusal(
    'limit_reached',
    'The credits of one purchase can be moved to at most 500 accounts.',
    '{"retry_after": null}'
  )
  from (select distinct unnest(order_ids) as id from unnest(p_lots)) orders, private.moved_to(orders.id) reached
  where coalesce(p_to_id <> all (reached), true)
    and 500 <= cardinality(reached)
      + (select count(*) from private.gifts g where g.order_ids @> array[orders.id] and status = 'open')
  limit 1
$function$;

CREATE OR REPLACE FUNCTION private.start_top_up (
  p_account_id uuid,
  p_shortfall  numeric DEFAULT NULL::numeric
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_month timestamptz := date_trunc('month', private.now(), 'UTC');
  v_rule public.top_ups;
  v_left integer;
  v_waits_until timestamptz;
  v_order public.orders;
begin
  select t.* into v_rule
  from public.top_ups t
  join public.credit_balances b using (account_id)
  join public.accounts a on a.id = t.account_id
  where t.account_id = p_account_id
    and t.enabled
    and t.paused_reason is null
    and t.payment_method_id is not null
    and (p_shortfall is not null or (t.armed and private.general_balance(b) < t.level))
    and a.status = 'active'
    and a.deleted_at is null;
  if not found then
    return;
  end if;

  if exists (
    select
    from public.orders
    where account_id = p_account_id
      and kind = 'top_up'
      and status in ('open', 'pending')
  ) then
    return;
  end if;

  v_left := v_rule.monthly_limit - (
    select count(*)
    from public.orders
    where account_id = p_account_id
      and kind = 'top_up'
      and status = 'paid'
      and created_at >= v_month
  );
  v_waits_until := case
    when v_left <= 0 then private.add_months(v_month, 1)
    else private.top_ups_blocked_until(p_account_id)
  end;
  if v_waits_until is not null then
    update public.top_ups
    set waits_until = v_waits_until
    where account_id = p_account_id
      and waits_until is distinct from v_waits_until;
    return;
  end if;

  if v_left * v_rule.credits - p_shortfall < (
    select coalesce(sum(debt), 0) from private.clawbacks where account_id = p_account_id and kind is null
  ) then
    return;
  end if;

  if not exists (
    select
    from public.packs p, public.settings s
    where p.id = v_rule.pack_id
      and not p.archived
      and p.kind is null
      and p.price <= v_rule.price
      and s.currency = v_rule.currency
      and p.credits + p.bonus_credits >= v_rule.credits
  ) then
    perform private.pause_top_up(p_account_id, 'pack_changed', v_rule.consented_at::text);
    return;
  end if;

  v_order := private.order_pack(p_account_id, null, v_rule.pack_id, 'top_up');

  update public.top_ups
  set armed = false,
      waits_until = null
  where account_id = p_account_id;

  perform private.enqueue('top_up', jsonb_build_object('order_id', v_order.id), 'top_up:' || v_order.id);
end $function$;

CREATE OR REPLACE FUNCTION private.take_back (
  p_claim       private.clawbacks,
  p_own_grants  bigint[],
  p_amount      numeric,
  p_description text,
  p_parent_id   bigint
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_kind text := (select credit_kind from public.orders where id = p_claim.order_id and not p_claim.is_reward);
  v_got record := private.draw_from(p_own_grants || private.paid_grants(p_claim.account_id, v_kind), p_amount);
  v_short numeric := p_amount - v_got.taken;
begin
  insert into private.clawbacks as c (order_id, account_id, is_reward, kind, draws, taken, debt)
  values (p_claim.order_id, p_claim.account_id, p_claim.is_reward, v_kind, v_got.draws, v_got.taken, v_short)
  on conflict (order_id, account_id, is_reward) do update
  set draws = c.draws || v_got.draws,
      taken = c.taken + v_got.taken,
      debt = c.debt + v_short;

  update public.credit_balances
  set debt = debt + v_short,
      allowance_grants = null
  where account_id = p_claim.account_id;

  perform private.append_entry(
    p_claim.account_id, 'clawback', -v_got.taken, v_got.draws,
    p_description => p_description || case
      when v_short > 0 then format('; %s were already used and are now owed', private.spell_credits(v_short, v_kind))
      else ''
    end,
    p_parent_id => p_parent_id,
    p_order_id => p_claim.order_id
  );
end $function$;

CREATE OR REPLACE FUNCTION private.uncovered (
  p_order public.orders
)
  RETURNS numeric
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  with claims as (
    select c from private.clawbacks c where order_id = p_order.id and not is_reward
  )
  select round(p_order.credits * p_order.reversed_share, 6)
    - (select coalesce(sum((c).taken + (c).debt + (c).forgiven), 0) from claims)
    - private.unclaimed(
      p_order.account_id,
      (select c from claims where (c).account_id = p_order.account_id),
      private.moved_grant_ids(p_order.id, p_order.account_id)
        || array(select id from public.credit_grants where order_id = p_order.id and source in ('purchase', 'plan'))
    )
$function$;

CREATE OR REPLACE FUNCTION private.unrolled_totals (
  p_account_ids uuid[],
  p_limit       integer DEFAULT NULL::integer
)
  RETURNS SETOF private.daily_totals
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  SET jit TO 'off'
  AS $function$
  with entries as materialized (
    select e.id, e.created_at, e.account_id, e.type, e.amount, e.draws,
      coalesce(e.operation, '') as operation,
      private.utc_day(e.created_at) as day
    from unnest(p_account_ids) a (id),
      private.unrolled_entries(a.id, p_limit) e
  ),

  -- One row for each grant that an entry added to or took from.
  draws as materialized (
    select e.*, g.id as grant_id, g.source, g.is_paid, g.expires_at, g.kind,
      coalesce(g.currency, '') as currency,
      sign(e.amount) * (d ->> 1)::numeric as credits,
      sign(e.amount) * (d ->> 1)::numeric * g.unit_value as value
    from entries e,
      jsonb_array_elements(e.draws) d,
      lateral (select * from public.credit_grants where id = (d ->> 0)::bigint limit 1) g
  ),

  changes (day, metric, detail, currency, value) as (
    -- Credits, by what happened to them.
    select
      day,
      'credits_' || case
        when type in ('usage', 'refund') then 'spent'
        when type = 'expiry' then 'expired'
        when type in ('clawback', 'debt_repayment') or amount < 0 then 'taken_back'
        when is_paid then 'sold'
        else 'given'
      end,
      coalesce(kind, ''),
      '',
      credits
    from draws
    where type <> 'transfer'

    union all
    -- The money that was paid for those credits.
    select
      day,
      'value_' || case
        when type in ('purchase', 'plan') then 'sold'
        when type in ('usage', 'refund') then 'used'
        when type = 'expiry' then 'expired'
        else 'refunded'
      end,
      case when type in ('usage', 'refund') then operation else '' end,
      currency,
      value
    from draws
    where value <> 0
      and type <> 'transfer'

    union all
    select day, metric, operation, '', value
    from entries,
      lateral (
        values ('operation_credits', -amount), ('operation_requests', (type = 'usage')::integer)
      ) v (metric, value)
    where type in ('usage', 'refund')

    union all
    select e.day, 'operation_cost', e.operation, c.currency, c.cost
    from entries e,
      lateral (select * from private.provider_costs where entry_id = e.id limit 1) c
    where e.type = 'usage'

    union all
    -- Each day on which an account is active has its previous active day as the detail. The accounts active in
    -- a range are then the rows in it whose previous day lies before it: a distinct count that can be summed.
    select day, 'active', coalesce(previous::text, ''), '', 1
    from (
      select
        day,
        coalesce(
          lag(day) over (partition by account_id order by day),
          (
            select private.utc_day(slot)
            from private.usage_totals t
            where t.account_id = d.account_id
              and requests > 0
            order by slot desc
            limit 1
          )
        ) as previous
      from (select distinct account_id, day from entries where type = 'usage') d
    ) days
    where previous is distinct from day

    union all
    select day, 'daily_grants', '', '', 1
    from entries
    where type = 'daily'

    union all
    -- A daily grant is used up while all of it is spent.
    -- A refund undoes that, if it comes in time to be spent again.
    select private.utc_day(g.created_at), 'daily_grants_used_up', '', '',
      (earlier.spent + recent.spent >= g.amount)::integer - (earlier.spent >= g.amount)::integer
    from (
      select grant_id, min(created_at) as first_at, min(id) as first_id, -sum(credits) as spent
      from draws
      where source = 'daily'
        and (type = 'usage' or (type = 'refund' and created_at < expires_at))
      group by 1
    ) recent
    cross join lateral (select * from public.credit_grants where id = recent.grant_id limit 1) g
    cross join lateral (
      select coalesce(-sum(sign(e.amount) * (d ->> 1)::numeric), 0) as spent
      from public.credit_ledger e,
        jsonb_array_elements(e.draws) d
      where e.account_id = g.account_id
        and e.created_at between g.created_at and recent.first_at
        -- `+ 0` keeps the planner on the account's index, and off the primary key.
        and e.id + 0 < recent.first_id
        and (e.type = 'usage' or (e.type = 'refund' and e.created_at < g.expires_at))
        and (d ->> 0)::bigint = g.id
    ) earlier
  )

  select day, metric, detail, currency, sum(value)
  from changes
  group by 1, 2, 3, 4
$function$;

CREATE OR REPLACE FUNCTION private.wallet_of (
  p_wallet private.wallet,
  p_kinds  text[]
)
  RETURNS private.wallet
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  p_wallet.kinds := p_kinds;
  p_wallet.first_grant_id := null;
  p_wallet.available := (
    select coalesce(sum(remaining), 0)
    from public.credit_grants
    where account_id = p_wallet.id
      and has_credits
      and coalesce(kind, '') = any (p_kinds)
  );

  return p_wallet;
end $function$;

CREATE OR REPLACE FUNCTION private.with_funds (
  p_quote      jsonb,
  p_operation  text,
  p_account_id uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_kinds text[] := private.kinds_for(p_operation);
begin
  if p_quote ? 'code' then
    return p_quote;
  end if;

  p_quote := p_quote || private.payment_json(p_operation);
  if p_account_id is null then
    return p_quote;
  end if;

  return coalesce(
    (
      select p_quote || jsonb_build_object('available', available, 'can_afford', shortfall = 0, 'shortfall', shortfall)
      from public.credit_balances b,
        public.settings s,
        lateral (
          select case
            when b.kind_balances is null and '' = any (v_kinds) then b.balance - b.held
            else (
              select coalesce(sum(remaining), 0)
              from public.credit_grants
              where account_id = p_account_id
                and has_credits
                and coalesce(kind, '') = any (v_kinds)
            )
          end as available
        ) funds,
        lateral (
          select case
            when private.enforcement(s.enforcement, s.grace_ends_at, private.now()) = 'enforce'
              then greatest((p_quote -> 'total')::numeric - available, 0)
            else 0
          end as shortfall
        ) needed
      where b.account_id = p_account_id
    ),
    private.no_account()
  );
end $function$;

CREATE OR REPLACE FUNCTION private.withdraw_team_gifts (
  p_account_id uuid,
  p_user_id    uuid DEFAULT NULL::uuid
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  perform private.return_gift(g, 'Gift withdrawn')
  from private.gifts g
  where account_id = p_account_id
    and status = 'open'
    and (p_user_id is null or user_id = p_user_id);

  if found then
    perform private.tidy(p_account_id, (private.lock_wallet(p_account_id)).now);
  end if;
end $function$;

CREATE OR REPLACE FUNCTION public.add_credits (
  p_account_id      uuid,
  p_amount          numeric,
  p_source          text,
  p_idempotency_key text,
  p_expires_at      timestamp with time zone DEFAULT NULL::timestamp WITH time zone,
  p_description     text                     DEFAULT NULL::text,
  p_metadata        jsonb                    DEFAULT NULL::jsonb,
  p_kind            text                     DEFAULT NULL::text
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_hash bigint := hash_record_extended((
    concat('add', p_kind), p_amount, p_source, extract(epoch from p_expires_at),
    p_description, private.json_hash(p_metadata)
  ), 0);
  v_answer jsonb := coalesce(
    private.amount_refusal(p_amount),
    private.kind_refusal(p_kind),
    private.request_refusal(p_idempotency_key, p_description, p_metadata)
  );
  v_wallet private.wallet;
  v_entry_id bigint;
begin
  if v_answer is not null then
    return v_answer;
  end if;
  if p_source is null or p_source not in ('purchase', 'bonus', 'promo', 'adjustment') then
    return private.invalid('source', 'The source is one of purchase, bonus, promo and adjustment.');
  end if;
  if p_source = 'purchase' and p_expires_at is not null then
    return private.invalid('expires_at', 'Purchased credits never expire.');
  end if;

  v_wallet := private.lock_wallet(p_account_id, p_idempotency_key);
  if v_wallet.id is null then
    return private.no_account();
  end if;
  if v_wallet.is_key_used then
    return private.replay(v_wallet, p_idempotency_key, v_hash);
  end if;

  if p_expires_at <= v_wallet.now or not isfinite(p_expires_at) then
    return private.invalid('expires_at', 'The expiry must be a date in the future.');
  end if;
  if v_wallet.balance + p_amount > 999999999.999999 then
    return private.refusal('invalid_amount', 'This would take the balance above 999,999,999.999999.');
  end if;

  v_entry_id := private.grant_credits(
    p_account_id, p_amount, p_source::public.grant_source, p_description,
    p_key => p_idempotency_key,
    p_expires_at => p_expires_at,
    p_is_paid => p_source = 'purchase',
    p_request_hash => v_hash,
    p_metadata => p_metadata,
    p_kind => p_kind
  );

  if p_source = 'purchase' then
    perform private.tidy(p_account_id, v_wallet.now, v_entry_id);
    perform private.refresh_terms(p_account_id, v_wallet.now);
  end if;

  return private.receipt_of(v_entry_id);
end $function$;

REVOKE ALL ON FUNCTION "public"."add_credits"(uuid, numeric, text, text, timestamp WITH time zone, text, jsonb, text) FROM PUBLIC, "anon", "authenticated";

CREATE OR REPLACE FUNCTION public.admin_apply_import (
  p_import_id uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  SET jit TO 'off'
  SET enable_seqscan TO 'off'
  AS $function$
declare
  v_import private.imports;
  v_row private.import_rows;
  v_is_new boolean;
begin
  if not (private.is_admin() or private.is_service()) then
    return private.denied();
  end if;

  -- The lock that private.wait_for_imports waits for.
  perform pg_advisory_xact_lock(hashtext('tillbook.import'));

  select * into v_import
  from private.imports
  where id = p_import_id
    and total is not null
    and (status <> 'staging' or created_at > private.now() - interval '23 hours');
  if not found then
    return private.refusal('not_found', 'That preview is too old or does not exist. Preview the file again.');
  end if;
  if v_import.has_problems then
    return private.refusal('invalid_request', 'Nothing is imported while any row has a problem.');
  end if;

  if v_import.status = 'staging' then
    perform private.audit('credits.import', p_import_id::text, null, jsonb_build_object('rows', v_import.total));
  end if;

  for v_row in
    with batch as (
      delete from private.import_rows
      where import_id = p_import_id
        and line <= (
          select max(line)
          from (
            select line
            from private.import_rows
            where import_id = p_import_id
            order by line
            limit 200
          ) next
        )
      returning *
    )
    -- Someone may have signed up since the preview. The rows are sorted by account, the order of the locks.
    select import_id, line, address, coalesce(account_id, private.account_at(address)),
      key, credits, expires_at, note, is_repeat, kind
    from batch
    order by 4
  loop
    v_is_new := true;
    if v_row.address is not null then
      insert into private.imported_balances (address, key, credits, kind, expires_at, note, is_claimed)
      values (
        v_row.address, v_row.key, v_row.credits, v_row.kind, v_row.expires_at, v_row.note, v_row.account_id is not null
      )
      on conflict do nothing;
      v_is_new := found;
    end if;

    if v_is_new and v_row.account_id is null then
      v_import.waiting := v_import.waiting + 1;
    elsif v_is_new
      and private.grant_import(v_row.account_id, v_row.key, v_row.credits, v_row.expires_at, v_row.note, v_row.kind)
    then
      v_import.granted := v_import.granted + 1;
    else
      v_import.skipped := v_import.skipped + 1;
    end if;
  end loop;

  update private.imports
  set granted = v_import.granted,
      waiting = v_import.waiting,
      skipped = v_import.skipped,
      status = case
        when exists (select from private.import_rows where import_id = p_import_id) then 'applying'
        else 'done'
      end::private.import_status
  where id = p_import_id
  returning * into v_import;

  return jsonb_build_object(
    'ok', true,
    'is_done', v_import.status = 'done',
    'rows', v_import.total,
    'granted', v_import.granted,
    'waiting', v_import.waiting,
    'skipped', v_import.skipped
  );
end $function$;

CREATE OR REPLACE FUNCTION public.admin_delete_kind (
  p_id uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  if not private.is_admin() then
    return private.denied();
  end if;

  delete from public.credit_kinds where id = p_id;
  return '{"ok": true}';
exception when foreign_key_violation then
  return private.refusal('invalid_request', 'A pack, code, import, order or grant has this kind, so it stays.');
end $function$;

REVOKE ALL ON FUNCTION "public"."admin_delete_kind"(uuid) FROM PUBLIC, "anon", "service_role";

CREATE OR REPLACE FUNCTION public.admin_get_catalogue()
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  if not private.is_admin() then
    return private.denied();
  end if;

  return jsonb_build_object(
    'ok', true,
    'currency', (select currency from public.settings),
    'packs', array(select to_jsonb(p) from public.packs p order by archived, position, price, id),
    'kinds', array(select to_jsonb(k) from public.credit_kinds k order by key),
    'operations', array(
      select to_jsonb(o) || jsonb_build_object('provider_price', c.price)
      from public.operations o
      left join private.provider_prices c on c.operation = o.key
      order by archived, key
    ),
    'plans', array(
      select private.plan_json(p)
      from public.plans p
      order by archived, is_free desc, position, monthly_credits, id
    ),
    'milestones', array(select to_jsonb(m) from public.milestones m order by archived, credits_purchased)
  );
end $function$;

CREATE OR REPLACE FUNCTION public.admin_get_health()
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  if not private.is_admin() then
    return private.denied();
  end if;

  return jsonb_build_object(
    'ok', true,
    'cron', (
      select jsonb_build_object(
        'ran_at', ran_at,
        'errors', result,
        'is_late', ran_at < private.now() - interval '15 minutes'
      )
      from private.cron_state
      where name = 'cron'
    ),
    'audit', (
      select jsonb_build_object('ran_at', ran_at, 'is_running', cursor is not null)
      from private.cron_state
      where name = 'audit'
        and ran_at is not null
    ),
    'findings', array(
      select to_jsonb(f) || jsonb_build_object('account_name', private.account_label(account_id))
      from private.audit_findings f
      order by id
      limit 100
    ),
    'cron_failures', array(
      select to_jsonb(f) || jsonb_build_object('account_name', private.account_label(account_id))
      from private.cron_failures f
      order by failed_at desc
      limit 100
    ),
    'failed_webhooks', (select count(*) from private.webhook_events where status = 'failed'),
    'failed_jobs', array(
      select to_jsonb(j) - 'payload'
      from private.jobs j
      where last_error is not null
        and (finished_at is null or gave_up)
      order by id desc
      limit 100
    ),
    'debtors', array(
      select jsonb_build_object(
        'account_id', account_id,
        'account_name', private.account_label(account_id),
        'debt', debt
      )
      from public.credit_balances
      where debt > 0
      order by debt desc
      limit 100
    ),
    'stranded_kinds', array(
      select jsonb_build_object('name', name, 'message', unspent)
      from (select * from public.credit_kinds where not private.is_usable(key) offset 0) k,
        private.describe_unspent(k.key) unspent
      where unspent is not null
    ),
    'unpayable_operations', array(
      select name from public.operations where not (archived or takes_general) and private.kinds_for(key) = '{}'
    ),
    'flags', array(
      select to_jsonb(f) || jsonb_build_object('account_name', private.account_label(account_id))
      from private.flags f
      where reviewed_at is null
      order by id desc
      limit 100
    )
  );
end $function$;

CREATE OR REPLACE FUNCTION public.admin_get_order (
  p_order_id uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_order public.orders;
begin
  if not private.is_admin() then
    return private.denied();
  end if;

  select * into v_order from public.orders where id = p_order_id;
  if not found then
    return private.refusal('not_found', 'That order does not exist.');
  end if;

  perform private.touch(v_order.account_id);

  return (
    select jsonb_build_object(
      'ok', true,
      'order', private.order_json(v_order)
        || jsonb_build_object('account_name', private.account_label(v_order.account_id)),
      'refundable', private.refundable(v_order),
      'unspent', own.unspent + moved.unspent + waiting.credits,
      'expired', own.expired,
      'taken_back', coalesce(c.taken, 0),
      'owed', coalesce(c.debt, 0),
      'unspent_value', least(
        private.refundable(v_order),
        coalesce(
          floor(private.cost_of(v_order) * (own.priced + moved.unspent + waiting.credits) / nullif(v_order.credits, 0)),
          0
        )
      )
    )
    from (
      select
        coalesce(sum(amount), 0) as granted,
        coalesce(sum(expired), 0) as expired,
        coalesce(sum(remaining), 0) as unspent,
        -- A lifetime plan's price is spread over its first year, and its later months carry none.
        coalesce(sum(remaining) filter (where unit_value > 0), 0) as priced
      from public.credit_grants
      where order_id = p_order_id
        and source in ('purchase', 'plan')
    ) own
    -- Plan months that are paid for but not granted yet count as unspent.
    cross join lateral (
      select least(
        coalesce(sum(credits), 0),
        greatest(v_order.credits * (1 - v_order.reversed_share) - own.granted, 0)
      )::numeric(21, 6) as credits
      from private.plan_months m
      where order_id = p_order_id
        and not m.granted
    ) waiting
    -- A grant of moved credits can hold several orders', so it counts for no more than this one has left.
    cross join lateral (
      select least(coalesce(sum(remaining), 0), greatest(v_order.credits - own.unspent, 0)) as unspent
      from (
        select remaining
        from private.moved_grants m
        join public.credit_grants g on g.id = m.grant_id
        where m.order_ids @> array[p_order_id]
        union all
        select private.gift_share(g, p_order_id)
        from private.gifts g
        where order_ids @> array[p_order_id]
          and status = 'open'
      ) elsewhere
    ) moved
    cross join (
      select sum(taken) as taken, sum(debt) as debt
      from private.clawbacks
      where order_id = p_order_id
        and not is_reward
    ) c
  );
end $function$;

CREATE OR REPLACE FUNCTION public.admin_get_overview (
  p_from date DEFAULT NULL::date,
  p_to   date DEFAULT NULL::date
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  SET jit TO 'off'
  AS $function$
declare
  v_to date := coalesce(p_to, private.utc_day(private.now()));
  v_from date := coalesce(p_from, v_to - 29);
begin
  if not private.is_admin() then
    return private.denied();
  end if;
  if not (isfinite(v_from) and isfinite(v_to)) or v_to - v_from not between 0 and 1100 then
    return private.invalid('to', 'Choose a range that runs forwards, of at most three years.');
  end if;

  return (
    with totals as materialized (
      select day, metric, currency, sum(value) as value,
        -- For `active`, the detail is the previous active day, so this marks each account once in the range.
        case
          when metric <> 'active' then detail
          when detail < v_from::text collate "C" then 'first in range'
          else ''
        end as detail
      from private.totals_for(v_from, v_to)
      group by 1, 2, 3, 5
    ),

    in_range as materialized (
      select * from totals where day >= v_from
    ),

    -- The metrics that are not money, as one object of metric to sum.
    sums as (
      select jsonb_object_agg(metric, value) as of
      from (
        select metric, sum(value) as value
        from in_range
        where currency = ''
        group by 1
      ) s
    ),

    recurring as (
      select pp.currency, round(sum(pp.amount / case pp.interval when 'year' then 12.0 else 1 end)) as amount
      from public.subscriptions s
      join public.plan_prices pp on pp.id = s.price_id
      join public.accounts a on a.id = s.account_id and a.deleted_at is null
      where s.status in ('active', 'past_due')
        and not s.is_duplicate
        and s.missing_since is null
      group by 1
    ),

    money as (
      select
        currency,
        coalesce(sum(value) filter (where metric = 'sales' and day >= v_from), 0) as sales,
        coalesce(sum(value) filter (where metric = 'refunds' and day >= v_from), 0) as refunds,
        coalesce(sum(value) filter (where metric = 'orders' and day >= v_from), 0) as orders,
        sum(case metric when 'sales' then value when 'refunds' then -value end) as revenue_ever,
        sum(value) filter (where metric = 'payers') as payers_ever
      from (
        select day, metric, currency, value from totals where currency <> ''
        union all
        -- The currency in the settings is listed even before its first sale.
        select null, null, currency, 0 from public.settings
      ) t
      group by 1
    ),

    -- The liability's running totals. Each is rounded once, and "used" takes the rounding,
    -- so that every month adds up to the cent.
    running as (
      select
        currency,
        month,
        round(sum(sum(value)) over earlier) as closing,
        round(sum(sum(case when metric = 'value_sold' then value else 0 end)) over earlier) as sold,
        round(-sum(sum(case when metric = 'value_expired' then value else 0 end)) over earlier) as expired,
        round(-sum(sum(case when metric = 'value_refunded' then value else 0 end)) over earlier) as refunded
      from (
        select currency, date_trunc('month', day::timestamp)::date as month, metric, value
        from totals
        where metric like 'value\_%'
        union all
        -- A month in which nothing changed still gets a row.
        select currency, month::date, null, 0
        from (select distinct currency from totals where metric = 'value_sold') c,
          generate_series(date_trunc('month', v_from::timestamp), v_to::timestamp, '1 month') month
      ) changes
      group by 1, 2
      window earlier as (partition by currency order by month)
    ),

    statement as (
      select
        currency,
        month,
        lag(closing, 1, 0) over w as opening,
        sold - lag(sold, 1, 0) over w as sold,
        expired - lag(expired, 1, 0) over w as expired,
        refunded - lag(refunded, 1, 0) over w as refunded,
        closing
      from running
      window w as (partition by currency order by month)
    )

    select jsonb_build_object(
      'ok', true,
      'from', v_from,
      'to', v_to,
      'credits', jsonb_build_object(
        'sold', coalesce((of -> 'credits_sold')::numeric, 0),
        'given', coalesce((of -> 'credits_given')::numeric, 0),
        'spent', -coalesce((of -> 'credits_spent')::numeric, 0),
        'expired', -coalesce((of -> 'credits_expired')::numeric, 0),
        'taken_back', -coalesce((of -> 'credits_taken_back')::numeric, 0)
      ),
      'kinds', array(
        select private.kind_json(k.key) || jsonb_build_object(
          'sold', coalesce(sum(value) filter (where metric = 'credits_sold'), 0),
          'given', coalesce(sum(value) filter (where metric = 'credits_given'), 0),
          'spent', -coalesce(sum(value) filter (where metric = 'credits_spent'), 0),
          'expired', -coalesce(sum(value) filter (where metric = 'credits_expired'), 0),
          'taken_back', -coalesce(sum(value) filter (where metric = 'credits_taken_back'), 0)
        )
        from public.credit_kinds k
        left join in_range on detail = k.key
        group by k.key
        order by k.key
      ),
      'sign_ups', coalesce((of -> 'sign_ups')::numeric, 0),
      'active_accounts', (
        select coalesce(sum(value), 0)
        from in_range
        where metric = 'active'
          and detail = 'first in range'
      ),
      'conversion_rate', private.ratio((of -> 'conversions')::numeric, (of -> 'sign_ups')::numeric, 4),
      'daily_used_up_rate',
        private.ratio((of -> 'daily_grants_used_up')::numeric, (of -> 'daily_grants')::numeric, 4),

      'money', array(
        select jsonb_build_object(
          'currency', currency,
          'sales', sales,
          'refunds', refunds,
          'revenue', sales - refunds,
          'orders', orders,
          'recurring', coalesce(r.amount, 0),
          'average_order', private.ratio(sales, orders, 0),
          'refund_rate', private.ratio(refunds, sales, 4),
          'lifetime_value', private.ratio(revenue_ever, payers_ever, 0)
        )
        from money
        left join recurring r using (currency)
        order by currency <> (select currency from public.settings), currency
      ),

      'days', array(
        select jsonb_build_object(
          'day', d::date,
          'revenue', coalesce(
            jsonb_object_agg(currency, revenue) filter (where currency <> '' and revenue is not null),
            '{}'
          ),
          'credits_sold', coalesce(sum(sold), 0),
          'credits_given', coalesce(sum(given), 0),
          'credits_spent', -coalesce(sum(spent), 0),
          'credits_expired', -coalesce(sum(expired), 0),
          'active_accounts', coalesce(sum(active), 0),
          'sign_ups', coalesce(sum(sign_ups), 0)
        )
        from generate_series(v_from::timestamp, v_to::timestamp, '1 day') d
        left join (
          select
            day,
            currency,
            sum(case metric when 'sales' then value when 'refunds' then -value end) as revenue,
            sum(value) filter (where metric = 'credits_sold') as sold,
            sum(value) filter (where metric = 'credits_given') as given,
            sum(value) filter (where metric = 'credits_spent') as spent,
            sum(value) filter (where metric = 'credits_expired') as expired,
            sum(value) filter (where metric = 'active') as active,
            sum(value) filter (where metric = 'sign_ups') as sign_ups
          from in_range
          group by 1, 2
        ) t on t.day = d::date
        group by d
        order by d
      ),

      'operations', array(
        select jsonb_build_object(
          'operation', o.detail,
          'name', coalesce((select name from public.operations where key = o.detail), nullif(o.detail, ''), 'Other'),
          'requests', sum(value) filter (where metric = 'operation_requests'),
          'credits', sum(value) filter (where metric = 'operation_credits'),
          'money', array(
            select jsonb_build_object(
              'currency', currency,
              'paid', paid,
              'cost', cost,
              'margin', paid - cost,
              'margin_rate', private.ratio(paid - cost, paid, 4)
            )
            from (
              select
                currency,
                round(-coalesce(sum(value) filter (where metric = 'value_used'), 0)) as paid,
                round(coalesce(sum(value) filter (where metric = 'operation_cost'), 0)) as cost
              from in_range
              where detail = o.detail
                and metric in ('value_used', 'operation_cost')
              group by 1
            ) m
            order by currency
          )
        )
        from in_range o
        where metric in ('operation_requests', 'operation_credits')
        group by o.detail
        order by o.detail
      ),

      'liability', array(
        select to_jsonb(s) || jsonb_build_object('used', opening + sold - expired - refunded - closing)
        from statement s
        where month >= date_trunc('month', v_from::timestamp)
        order by currency, month
      )
    )
    from sums
  );
end $function$;

CREATE OR REPLACE FUNCTION public.admin_grant_credits (
  p_account_id uuid,
  p_amount     numeric,
  p_reason     text,
  p_request_id uuid,
  p_expires_at timestamp with time zone DEFAULT NULL::timestamp WITH time zone,
  p_kind       text                     DEFAULT NULL::text
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_before numeric;
begin
  if not private.is_admin() then
    return private.denied();
  end if;

  v_before := (private.lock_wallet(p_account_id)).balance;

  return coalesce(
    private.reason_refusal(p_reason),
    private.audit_receipt(
      'credits.grant',
      p_account_id,
      public.add_credits(
        p_account_id, p_amount, 'adjustment', 'admin:' || p_request_id, p_expires_at, 'Added by support',
        p_kind => p_kind
      ),
      v_before,
      p_reason
    )
  );
end $function$;

REVOKE ALL ON FUNCTION "public"."admin_grant_credits"(uuid, numeric, text, uuid, timestamp WITH time zone, text) FROM PUBLIC, "anon", "service_role";

CREATE OR REPLACE FUNCTION public.admin_list_kinds()
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  if not private.is_admin() then
    return private.denied();
  end if;

  return jsonb_build_object('ok', true, 'items', array(
    select to_jsonb(k) || jsonb_build_object(
      'paid_unspent', paid.credits,
      'paid_accounts', paid.accounts,
      'is_usable', private.is_usable(k.key)
    )
    from public.credit_kinds k, private.paid_unspent(k.key) paid
    order by key
  ));
end $function$;

REVOKE ALL ON FUNCTION "public"."admin_list_kinds"() FROM PUBLIC, "anon", "service_role";

CREATE OR REPLACE FUNCTION public.admin_remove_credits (
  p_account_id uuid,
  p_amount     numeric,
  p_reason     text,
  p_request_id uuid,
  p_kind       text    DEFAULT NULL::text
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_key text := 'admin:' || p_request_id;
  v_hash bigint := hash_record_extended((concat('remove', p_kind), p_amount), 0);
  v_wallet private.wallet;
  v_answer jsonb;
begin
  if not private.is_admin() then
    return private.denied();
  end if;

  v_wallet := private.wallet_of(private.lock_wallet(p_account_id, v_key), array[coalesce(p_kind, '')]);
  v_answer := coalesce(
    private.kind_refusal(p_kind),
    private.reason_refusal(p_reason),
    private.amount_refusal(p_amount),
    private.request_refusal(v_key, null, null),
    case when v_wallet.id is null then private.no_account() end,
    private.replay(v_wallet, v_key, v_hash),
    case when p_amount > v_wallet.available then private.shortfall(p_amount, v_wallet.available) end
  );
  if v_answer is not null then
    return v_answer;
  end if;

  return private.audit_receipt(
    'credits.remove',
    p_account_id,
    private.receipt_of(private.append_entry(
      p_account_id, 'adjustment', -p_amount, private.draw(p_account_id, p_amount, null, v_wallet.kinds),
      p_description => 'Removed by support',
      p_key => v_key,
      p_request_hash => v_hash
    )),
    v_wallet.balance,
    p_reason
  );
end $function$;

REVOKE ALL ON FUNCTION "public"."admin_remove_credits"(uuid, numeric, text, uuid, text) FROM PUBLIC, "anon", "service_role";

CREATE OR REPLACE FUNCTION public.admin_save_kind (
  p_values  jsonb,
  p_id      uuid    DEFAULT NULL::uuid,
  p_confirm boolean DEFAULT false
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_columns text[] := array['name', 'operations', 'credits_per_unit'] || case when p_id is null then array['key'] end;
  v_answer jsonb;
  v_kind public.credit_kinds;
  v_saved public.credit_kinds;
  v_change text;
  v_unspent text;
begin
  if not private.is_admin() then
    return private.denied();
  end if;

  v_answer := private.values_refusal('public.credit_kinds', p_values, v_columns);
  if v_answer is not null then
    return v_answer;
  end if;

  select * into v_kind from public.credit_kinds where id = p_id for no key update;
  v_saved := jsonb_populate_record(v_kind, p_values);
  v_change := concat(
    ' They would no longer pay for '
      || nullif(array_to_string(private.dropped_operations(v_kind.operations, v_saved.operations), ', '), '') || '.',
    case when v_saved.credits_per_unit <> v_kind.credits_per_unit then
      ' Their balances and past orders would show other numbers.'
    end
  );
  v_unspent := case when v_change <> '' and p_confirm is not true then private.describe_unspent(v_kind.key) end;
  if v_unspent is not null then
    return private.invalid('confirm', v_unspent || v_change || ' Confirm that to save.');
  end if;

  return private.save_row('public.credit_kinds', p_id::text, p_values, v_columns);
end $function$;

REVOKE ALL ON FUNCTION "public"."admin_save_kind"(jsonb, uuid, boolean) FROM PUBLIC, "anon", "service_role";

CREATE OR REPLACE FUNCTION public.admin_save_operation (
  p_values         jsonb,
  p_id             uuid  DEFAULT NULL::uuid,
  p_provider_price jsonb DEFAULT NULL::jsonb
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_answer jsonb;
  v_operation public.operations;
  v_column text;
begin
  if not private.is_admin() then
    return private.denied();
  end if;

  v_answer := private.save_row(
    'public.operations',
    p_id::text,
    p_values,
    array['name', 'description', 'price', 'required_entitlement', 'visitor_quota', 'hold_seconds', 'archived']
      || array['typical_usage', 'takes_general']
      || case when p_id is null then array['key'] end
  );
  if v_answer ->> 'ok' = 'false' or p_provider_price is null then
    return v_answer;
  end if;

  select * into v_operation from public.operations where id = (v_answer ->> 'id')::uuid;

  if p_provider_price = '{}' then
    delete from private.provider_prices where operation = v_operation.key;
    return v_answer;
  end if;

  insert into private.provider_prices (operation, price)
  values (v_operation.key, p_provider_price)
  on conflict (operation) do update
  set price = excluded.price;

  -- Checked after the insert, whose trigger has already rejected a malformed rule.
  if p_provider_price - 'base' - 'meters' - 'long_prompt' <> '{}'
    or p_provider_price @? '$.meters[*].tiers'
    or not private.meter_names(p_provider_price) <@ private.meter_names(v_operation.price)
  then
    perform private.reject(
      'provider_price',
      'The provider''s price is a base, and rates for meters that the operation has.'
    );
  end if;

  return v_answer;
exception
  when check_violation then
    get stacked diagnostics v_column = column_name;
    return private.violation(null, v_column, sqlerrm);
end $function$;

CREATE OR REPLACE FUNCTION public.admin_save_pack (
  p_values jsonb,
  p_id     uuid  DEFAULT NULL::uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  if not private.is_admin() then
    return private.denied();
  end if;

  return private.save_row('public.packs', p_id::text, p_values, array[
    'name', 'credits', 'bonus_credits', 'price', 'badge', 'features', 'entitlements', 'archived', 'kind'
  ]);
end $function$;

CREATE OR REPLACE FUNCTION public.admin_save_promo_code (
  p_values jsonb,
  p_id     uuid  DEFAULT NULL::uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  if not private.is_admin() then
    return private.denied();
  end if;

  return private.save_row('private.promo_codes', p_id::text, p_values, array[
    'code', 'credits', 'valid_days', 'starts_at', 'ends_at', 'max_uses', 'min_account_days', 'buyers_only',
    'archived', 'kind'
  ]);
end $function$;

CREATE OR REPLACE FUNCTION public.admin_save_settings (
  p_values jsonb
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  if not private.is_admin() then
    return private.denied();
  end if;

  return private.save_row('public.settings', 'true', p_values, array[
    'currency', 'signup_credits', 'enforcement', 'grace_ends_at', 'low_balance_level', 'expiry_warning_days',
    'invite_only', 'referrer_credits', 'referred_credits', 'automatic_tax', 'collect_tax_ids',
    'allow_promotion_codes', 'invoice_packs', 'custom_minimum', 'custom_maximum', 'custom_rate', 'tax_behavior',
    'gifts_enabled'
  ]);
end $function$;

CREATE OR REPLACE FUNCTION public.admin_search_accounts (
  p_search   text DEFAULT NULL::text,
  p_cursor   uuid DEFAULT NULL::uuid,
  p_sort     text DEFAULT NULL::text,
  p_plan_id  uuid DEFAULT NULL::uuid,
  p_standing text DEFAULT NULL::text
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  SET plan_cache_mode TO 'force_custom_plan'
  SET jit TO 'off'
  AS $function$
declare
  v_search text := nullif(trim(p_search), '');
  v_pattern text := private.containing(v_search);
  v_sort text := coalesce(p_sort, 'newest');
  v_currency text := (select currency from public.settings);
  v_status public.account_status;
  v_found uuid[];
  v_after_figure numeric;
  v_after_at timestamptz;
begin
  if not private.is_admin() then
    return private.denied();
  elsif length(v_search) > 300 then
    return private.invalid('search', 'Use at most 300 characters.');
  elsif v_sort not in ('newest', 'balance', 'spent', 'revenue') then
    return private.invalid('sort', 'Sort by newest, balance, spent or revenue.');
  elsif p_standing not in ('active', 'in_debt', 'suspended', 'waiting', 'deleted') then
    return private.invalid('standing', 'The standing is one of active, in_debt, suspended, waiting and deleted.');
  end if;

  v_status := case when p_standing not in ('in_debt', 'deleted') then p_standing end;
  v_found := case when v_search is not null then private.find_accounts(v_search) end;

  select
    f.created_at,
    case v_sort when 'balance' then b.balance when 'spent' then b.lifetime_received - b.balance else f.revenue end
  into v_after_at, v_after_figure
  from private.account_figures f
  join public.credit_balances b using (account_id)
  where account_id = p_cursor;

  return jsonb_build_object('currency', v_currency) || private.page(50, array(
    with wanted as not materialized (
      select a.id, a.created_at as joined_at, f.*,
        b.unrolled_from, b.balance as balance_now, b.lifetime_received - b.balance as spent_now
      from public.accounts a
      join public.credit_balances b on b.account_id = a.id
      join private.account_figures f on f.account_id = a.id
      left join private.account_terms t on t.account_id = a.id
      where (p_plan_id is null or t.plan_id = p_plan_id)
        and case p_standing
          when 'deleted' then a.deleted_at is not null
          when 'in_debt' then b.debt > 0
          else p_standing is null or (a.status = v_status and a.deleted_at is null)
        end
        and case
          when v_found is not null then a.id = any (v_found)
          else v_search is null or a.name ilike v_pattern or (
            select email ilike v_pattern or name ilike v_pattern from public.profiles where id = a.id
          )
        end
    ),

    page (id, figure, created_at) as (
      (
        select id, 0, joined_at
        from wanted
        where v_sort = 'newest'
          and (p_cursor is null or (joined_at, id) < (v_after_at, p_cursor))
        order by joined_at desc, id desc
        limit 51
      )
      union all
      (
        select account_id, figure, created_at
        from wanted,
          lateral (select case v_sort when 'balance' then balance when 'spent' then spent else revenue end) s (figure)
        where v_sort <> 'newest'
          and (v_sort = 'revenue' or unrolled_from is null)
          and (p_cursor is null or (figure, created_at, account_id) < (v_after_figure, v_after_at, p_cursor))
        order by figure desc, created_at desc, account_id desc
        limit 51
      )
      union all
      -- The accounts that have moved since their last rollup, by their figures of now.
      select id, figure, created_at
      from wanted, lateral (select case v_sort when 'balance' then balance_now else spent_now end) s (figure)
      where v_sort in ('balance', 'spent')
        and unrolled_from is not null
        and (p_cursor is null or (figure, created_at, id) < (v_after_figure, v_after_at, p_cursor))
      order by 2 desc, 3 desc, 1 desc
      limit 51
    )

    select to_jsonb(a) || jsonb_build_object(
      'name', private.account_label(a.id),
      'email', (select email from public.profiles where id = a.id),
      'balance', b.balance,
      'debt', b.debt,
      'lifetime_purchased', b.lifetime_purchased,
      'lifetime_spent', b.lifetime_received - b.balance,
      'revenue', private.revenue_of(a.id, v_currency),
      'last_entry_at', b.last_entry_at,
      'plan_name', (
        select p.name
        from private.account_terms t
        join public.plans p on p.id = t.plan_id
        where t.account_id = a.id
      )
    )
    from page
    join public.accounts a on a.id = page.id
    join public.credit_balances b on b.account_id = a.id
    order by page.figure desc, page.created_at desc, page.id desc
  ));
end $function$;

REVOKE ALL ON FUNCTION "public"."admin_search_accounts"(text, uuid, text, uuid, text) FROM PUBLIC, "anon", "service_role";

CREATE OR REPLACE FUNCTION public.admin_stage_import (
  p_rows      jsonb,
  p_import_id uuid  DEFAULT NULL::uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  SET jit TO 'off'
  SET enable_seqscan TO 'off'
  AS $function$
declare
  v_id uuid := p_import_id;
  v_now timestamptz := private.now();
  v_problems jsonb;
begin
  if not (private.is_admin() or private.is_service()) then
    return private.denied();
  end if;

  if v_id is null then
    insert into private.imports default values
    returning id into v_id;
  end if;

  perform from private.imports where id = v_id and total is null for update;
  if not found then
    return private.refusal('not_found', 'That import is not being staged.');
  end if;

  insert into private.import_rows (
    import_id, line, address, account_id, key, credits, kind, expires_at, note, is_repeat
  )
  select v_id, line, address, account_id, key, credits, kind, expires_at, note,
    -- Scalar subqueries stay index lookups, where `exists` could be planned as a hash of the whole table.
    (select true from private.imported_balances b where (b.address, b.key) = (r.address, r.key)) is not null
      or (
        select true
        from public.credit_ledger e
        where e.account_id = r.account_id
          and e.idempotency_key = r.key
      ) is not null
  from (
    select line, credits, kind, expires_at, note,
      private.address_hash(email) as address,
      coalesce(user_id, private.account_at(private.address_hash(email))) as account_id,
      format('system:import:%s:%s', trim_scale(credits), to_char(expires_at at time zone 'UTC', 'YYYY-MM-DD'))
        || coalesce(':' || left(kind, 40), '') as key
    from jsonb_to_recordset(p_rows)
      given (line integer, email text, user_id uuid, credits numeric, kind text, expires_at timestamptz, note text)
    -- Has each row's hash, account and key computed once, and not again wherever they are used.
    offset 0
  ) r;

  select coalesce(jsonb_agg(jsonb_build_object('line', line, 'message', message) order by line), '[]')
  into v_problems
  from (
    select
      r.line,
      case
        when not (r.credits between 0.000001 and 999999999.999999 and r.credits = trunc(r.credits, 6))
          then 'Credits are from 0.000001 to 999,999,999.999999, with at most 6 decimal places.'
        when r.kind is not null and (select true from public.credit_kinds where key = r.kind) is null
          then format('There is no kind of credits "%s".', left(r.kind, 40))
        when length(r.note) > 500
          then 'A note has at most 500 characters.'
        when r.account_id is null and r.address is null
          then 'The row needs an email or a user id.'
        when r.account_id is not null and (select true from public.profiles where id = r.account_id) is null
          then 'No user has this id.'
        when private.account_at(r.address) <> r.account_id
          then 'The email and the user id belong to different users.'
        when twin.line is not null
          then format(
            'Row %s gives this person the same credits and expiry. Add the two together, or remove one.',
            twin.line
          )
        -- A row that was imported before will be skipped, so the checks below do not apply to it.
        when r.is_repeat
          then null
        when r.expires_at <= v_now
          then 'The expiry is in the past. Remove the row, or correct its date.'
        when r.credits + (select balance from public.credit_balances where account_id = r.account_id)
            > 999999999.999999
          then 'This would take the balance above 999,999,999.999999.'
      end as message
    from jsonb_to_recordset(p_rows) given (line integer)
    -- `limit 1` keeps this one primary key lookup per row.
    cross join lateral (select * from private.import_rows where import_id = v_id and line = given.line limit 1) r
    -- An earlier row for the same person and key. The casts and `+ 0` rule out the primary key,
    -- so that the planner uses import_rows_by_person.
    cross join lateral (
      select min(t.line + 0) as line
      from private.import_rows t
      where t.import_id::text = v_id::text
        and coalesce(uuid_send(t.account_id), t.address) = coalesce(uuid_send(r.account_id), r.address)
        and t.key = r.key
        and t.line + 0 < r.line
    ) twin
  ) checked
  where message is not null;

  update private.imports
  set has_problems = true
  where id = v_id
    and v_problems <> '[]';

  return jsonb_build_object('ok', true, 'id', v_id, 'problems', v_problems);
end $function$;

CREATE OR REPLACE FUNCTION public.admin_start_bulk_grant (
  p_request_id  uuid,
  p_amount      numeric,
  p_description text,
  p_reason      text,
  p_plan_id     uuid                     DEFAULT NULL::uuid,
  p_expires_at  timestamp with time zone DEFAULT NULL::timestamp WITH time zone,
  p_kind        text                     DEFAULT NULL::text
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_answer jsonb;
begin
  if not private.is_admin() then
    return private.denied();
  end if;

  v_answer := coalesce(
    private.amount_refusal(p_amount),
    private.kind_refusal(p_kind),
    private.reason_refusal(p_reason),
    private.request_refusal(p_request_id::text, p_description, null),
    case
      when coalesce(p_description, '') = ''
        then private.invalid('description', 'Say what customers will read in their history.')
    end,
    case
      when p_expires_at <= private.now() or not isfinite(p_expires_at)
        then private.invalid('expires_at', 'The expiry must be a date in the future.')
    end,
    case
      when p_plan_id not in (select id from public.plans)
        then private.invalid('plan_id', 'That plan does not exist.')
    end
  );
  if v_answer is not null then
    return v_answer;
  end if;

  insert into private.bulk_grants (id, credits, kind, plan_id, description, expires_at, total)
  values (
    p_request_id, p_amount, p_kind, p_plan_id, p_description, p_expires_at, (select count(*) from public.accounts)
  )
  on conflict do nothing;
  if found then
    perform private.audit(
      'credits.bulk_grant',
      p_request_id::text,
      null,
      jsonb_build_object('credits', p_amount, 'kind', p_kind, 'plan_id', p_plan_id, 'expires_at', p_expires_at),
      p_reason
    );
    perform private.enqueue('bulk_grant', jsonb_build_object('id', p_request_id));
  end if;

  return '{"ok": true}';
end $function$;

REVOKE ALL ON FUNCTION "public"."admin_start_bulk_grant"(uuid, numeric, text, text, uuid, timestamp WITH time zone, text) FROM PUBLIC, "anon", "service_role";

CREATE OR REPLACE FUNCTION public.catch_up_accounts (
  p_account_ids uuid[]
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_until timestamptz := private.now() + interval '250 milliseconds';
  v_account_id uuid;
  v_count integer := 0;
begin
  foreach v_account_id in array coalesce(p_account_ids, '{}') loop
    v_count := v_count + 1;
    begin
      perform from public.credit_balances where account_id = v_account_id for no key update skip locked;
      if found then
        perform private.lock_wallet(v_account_id);
      end if;
    exception when others or query_canceled then
      perform private.note_cron_failure(v_account_id, 'catch_up', sqlerrm);
    end;
    exit when private.now() > v_until;
  end loop;

  return jsonb_build_object('ok', true, 'count', v_count);
end $function$;

REVOKE ALL ON FUNCTION "public"."catch_up_accounts"(uuid[]) FROM PUBLIC, "anon", "authenticated";

CREATE OR REPLACE FUNCTION public.charge_operation (
  p_account_id      uuid,
  p_operation       text,
  p_usage           jsonb,
  p_idempotency_key text,
  p_description     text  DEFAULT NULL::text,
  p_metadata        jsonb DEFAULT NULL::jsonb,
  p_user_id         uuid  DEFAULT NULL::uuid,
  p_api_key_id      uuid  DEFAULT NULL::uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_answer jsonb := private.request_refusal(p_idempotency_key, p_description, p_metadata);
  v_wallet private.wallet;
  v_offer private.offer;
  v_verdict private.verdict;
  v_taken numeric;
  v_entry_id bigint;
begin
  if v_answer is not null then
    return v_answer;
  end if;

  v_wallet := private.lock_wallet(p_account_id, p_idempotency_key);
  if v_wallet.is_key_used then
    return private.replay(
      v_wallet, p_idempotency_key, private.charge_hash(p_operation, p_usage, null, p_description, p_metadata)
    );
  end if;

  v_offer := private.find_offer(p_operation, p_account_id, v_wallet.now, p_user_id => p_user_id);
  if v_wallet.kinds is not null or not v_offer.takes_general then
    v_wallet := private.wallet_of(v_wallet, private.kinds_for(p_operation));
  end if;

  v_verdict := private.admit(v_wallet, v_offer, p_usage, p_user_id, p_api_key_id, false);
  if v_verdict.price is null then
    return v_verdict.answer;
  end if;

  if v_offer.quota is not null then
    perform private.use_quota(v_wallet, v_offer);
  end if;

  v_taken := v_verdict.price;
  if not v_wallet.is_plain then
    v_taken := private.collectable(v_taken, v_wallet.available, v_wallet.enforcement);
  end if;

  v_entry_id := private.append_entry(
    p_account_id, 'usage', -v_taken, private.draw(p_account_id, v_taken, v_wallet.first_grant_id, v_wallet.kinds),
    p_description => p_description,
    p_key => p_idempotency_key,
    p_metadata => p_metadata,
    p_user_id => p_user_id,
    p_api_key_id => p_api_key_id,
    p_operation => p_operation,
    p_usage => p_usage,
    p_list_price => v_verdict.price,
    p_now => v_wallet.now
  );

  if p_user_id <> p_account_id or p_api_key_id is not null then
    perform private.count_spending(v_entry_id, v_taken);
  end if;
  if v_offer.has_provider_price then
    perform private.record_provider_cost(v_entry_id, p_operation);
  end if;

  return private.receipt(v_entry_id, v_taken, v_wallet.balance - v_taken, v_wallet.balance - v_taken - v_wallet.held)
    || v_verdict.answer;
end $function$;

CREATE OR REPLACE FUNCTION public.claim_gift (
  p_id uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_user_id uuid := private.caller();
  v_gift private.gifts := (select g from private.gifts g where id = p_id);
  v_answer jsonb := public.get_gift(p_id);
  v_wallet private.wallet;
begin
  if v_answer ? 'code' then
    return v_answer;
  end if;

  -- The sender's lock guards the gift, which may have closed during the wait for it.
  perform private.lock_accounts(v_gift.account_id, v_user_id);
  v_wallet := private.lock_wallet(v_user_id);
  v_answer := public.get_gift(p_id);
  if v_answer ->> 'status' is distinct from 'open' then
    return v_answer;
  end if;

  v_answer := coalesce(private.standing_refusal(v_wallet), case
    when exists (select from public.accounts where id = v_gift.account_id and status = 'suspended')
      or private.is_banned(v_gift.user_id)
      then private.refusal('forbidden', 'This gift cannot be claimed just now.')
    when v_wallet.balance + v_gift.amount > 999999999.999999
      then private.refusal('invalid_amount', 'This would take your balance above 999,999,999.999999.')
  end);
  if v_answer is not null then
    return v_answer;
  end if;

  update private.gifts
  set status = 'claimed',
      claimed_by = v_user_id,
      lots = '[]'
  where id = p_id;

  perform private.receive_credits(
    v_user_id, lot, v_gift.kind, 'Gift received', jsonb_build_object('gift_id', p_id), v_user_id
  )
  from jsonb_populate_recordset(null::private.lot, v_gift.lots) lot;

  perform private.tidy(v_user_id, v_wallet.now);
  return public.get_gift(p_id);
end $function$;

REVOKE ALL ON FUNCTION "public"."claim_gift"(uuid) FROM PUBLIC, "anon", "service_role";

CREATE OR REPLACE FUNCTION public.create_order (
  p_account_id uuid,
  p_user_id    uuid,
  p_pack_id    uuid    DEFAULT NULL::uuid,
  p_amount     integer DEFAULT NULL::integer,
  p_price_id   uuid    DEFAULT NULL::uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_answer jsonb := private.buyer_refusal(p_account_id, p_user_id);
  v_settings public.settings;
  v_order public.orders;
begin
  if v_answer is not null then
    return v_answer;
  end if;
  if num_nonnulls(p_pack_id, p_amount, p_price_id) <> 1 then
    return private.refusal('invalid_request', 'Give exactly one of pack_id, amount and price_id.');
  end if;

  v_answer := coalesce(
    private.limit_refusal('checkouts', p_user_id),
    private.limit_refusal('checkouts_in_a_day', p_user_id)
  );
  if v_answer is not null then
    return v_answer;
  end if;

  if p_price_id is not null then
    return private.create_plan_order(p_account_id, p_user_id, p_price_id);
  end if;

  select * into v_settings from public.settings;
  if p_pack_id is not null then
    v_order := private.order_pack(p_account_id, p_user_id, p_pack_id, 'pack');
    if v_order.id is null then
      return private.refusal('not_found', 'That pack is not on sale.');
    end if;
  else
    if v_settings.custom_rate is null then
      return private.invalid('amount', 'Only packs are on sale.');
    end if;
    if p_amount not between v_settings.custom_minimum and v_settings.custom_maximum then
      return private.invalid('amount', format(
        'Choose an amount from %s to %s.',
        private.spell_money(v_settings.custom_minimum, v_settings.currency),
        private.spell_money(v_settings.custom_maximum, v_settings.currency)
      ));
    end if;
    if private.unchargeable(p_amount, v_settings.currency) is not null then
      return private.invalid('amount', private.unchargeable(p_amount, v_settings.currency));
    end if;

    insert into public.orders (account_id, user_id, kind, name, credits, price, currency)
    select
      p_account_id, p_user_id, 'custom', 'Custom amount',
      greatest(trunc(p_amount * v_settings.custom_rate / 10::numeric ^ exponent, 6), 0.000001),
      p_amount, code
    from public.currencies
    where code = v_settings.currency
    returning * into v_order;
  end if;

  return private.buyer_json(p_account_id) || jsonb_build_object(
    'order', to_jsonb(v_order) || jsonb_build_object('unit', private.kind_json(v_order.credit_kind))
  );
end $function$;

CREATE OR REPLACE FUNCTION public.deduct_credits (
  p_account_id      uuid,
  p_amount          numeric,
  p_idempotency_key text,
  p_description     text    DEFAULT NULL::text,
  p_metadata        jsonb   DEFAULT NULL::jsonb,
  p_user_id         uuid    DEFAULT NULL::uuid,
  p_api_key_id      uuid    DEFAULT NULL::uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_answer jsonb := coalesce(
    private.amount_refusal(p_amount),
    private.request_refusal(p_idempotency_key, p_description, p_metadata)
  );
  v_has_spender boolean := p_user_id <> p_account_id or p_api_key_id is not null;
  v_wallet private.wallet;
  v_taken numeric := p_amount;
  v_entry_id bigint;
begin
  if v_answer is not null then
    return v_answer;
  end if;

  v_wallet := private.lock_wallet(p_account_id, p_idempotency_key);
  if v_wallet.is_key_used then
    return private.replay(
      v_wallet, p_idempotency_key, private.charge_hash(null, null, p_amount, p_description, p_metadata)
    );
  end if;

  -- A plain spend cannot be refused, so it saves these calls.
  if not v_wallet.is_plain or p_amount > v_wallet.available or v_has_spender then
    v_answer := private.spend_refusal(v_wallet, p_amount, p_user_id, p_api_key_id);
    if v_answer is not null then
      return v_answer;
    end if;
    v_taken := private.collectable(p_amount, v_wallet.available, v_wallet.enforcement);
  end if;

  v_entry_id := private.append_entry(
    p_account_id, 'usage', -v_taken, private.draw(p_account_id, v_taken, v_wallet.first_grant_id, v_wallet.kinds),
    p_description => p_description,
    p_key => p_idempotency_key,
    p_metadata => p_metadata,
    p_user_id => p_user_id,
    p_api_key_id => p_api_key_id,
    p_list_price => p_amount,
    p_now => v_wallet.now
  );

  if v_has_spender then
    perform private.count_spending(v_entry_id, v_taken);
  end if;

  return private.receipt(v_entry_id, v_taken, v_wallet.balance - v_taken, v_wallet.balance - v_taken - v_wallet.held);
end $function$;

CREATE OR REPLACE FUNCTION public.delete_team (
  p_account_id uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_answer jsonb := private.team_refusal(p_account_id, 'owner');
begin
  if v_answer is not null then
    return v_answer;
  end if;

  update public.accounts
  set deleted_at = private.now()
  where id = p_account_id;

  perform private.stop_account(p_account_id, 'period_end');
  perform private.withdraw_team_gifts(p_account_id);

  return '{"ok": true}';
end $function$;

CREATE OR REPLACE FUNCTION public.estimate_batch (
  p_operation  text,
  p_usages     jsonb,
  p_account_id uuid  DEFAULT NULL::uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_offer private.offer;
  v_quote jsonb;
  v_total numeric := 0;
  v_lines jsonb := '[]';
begin
  if p_account_id is not null and not private.can_read(p_account_id) then
    return private.denied();
  end if;
  if jsonb_typeof(p_usages) is distinct from 'array' or p_usages = '[]' or p_usages -> 100 is not null then
    return private.invalid('batch', 'A batch is a list of 1 to 100 usages.');
  end if;

  perform private.touch(p_account_id);

  for i in 0 .. jsonb_array_length(p_usages) - 1 loop
    v_offer := private.find_offer(p_operation, p_account_id, private.now(), p_uses_ahead => i);
    v_quote := private.price_offer(v_offer, p_usages -> i);
    if v_quote ? 'code' then
      return v_quote;
    end if;

    v_total := v_total + (v_quote -> 'total')::numeric;
    v_lines := v_lines || (v_quote -> 'breakdown');
  end loop;

  return private.with_funds(
    jsonb_build_object('ok', true, 'total', v_total, 'breakdown', v_lines), p_operation, p_account_id
  );
end $function$;

CREATE OR REPLACE FUNCTION public.estimate_cost (
  p_operation  text,
  p_usage      jsonb DEFAULT '{}'::jsonb,
  p_account_id uuid  DEFAULT NULL::uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  if p_account_id is not null then
    if not private.can_read(p_account_id) then
      return private.denied();
    end if;
    perform private.touch(p_account_id);
  end if;

  return private.with_funds(
    private.price_offer(private.find_offer(p_operation, p_account_id, private.now()), p_usage),
    p_operation,
    p_account_id
  );
end $function$;

CREATE OR REPLACE FUNCTION public.export_user_data()
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_id uuid := private.caller();
  v_answer jsonb := case
    when private.has_role(v_id, v_id, 'owner') then private.limit_refusal('exports', v_id)
    else private.denied()
  end;
begin
  if v_answer is not null then
    return v_answer;
  end if;

  perform private.touch(v_id);

  return private.added_exports(v_id) || jsonb_build_object(
    'ok', true,
    'exported_at', private.now(),
    'profile', (select to_jsonb(p) from public.profiles p where id = v_id),
    'account', (select to_jsonb(a) from public.accounts a where id = v_id),
    'balance', private.balance_json(v_id),
    'billing', public.get_billing(v_id) - 'ok',
    'api_keys', array(
      select to_jsonb(k) - 'hash'
      from private.api_keys k
      where user_id = v_id
      order by created_at
    ),
    'memberships', array(
      select to_jsonb(m) || jsonb_build_object('name', private.account_label(account_id))
      from public.memberships m
      where user_id = v_id
    ),
    'grants', array(select to_jsonb(g) from public.credit_grants g where account_id = v_id order by id),
    'open_holds', array(
      select to_jsonb(h)
      from public.credit_holds h
      where account_id = v_id
        and status = 'open'
    ),
    'orders', array(
      select private.order_json(o)
      from public.orders o
      where account_id = v_id
      order by created_at
    ),
    'gifts', array(
      select private.gift_json(g) - 'account_id' - 'user_id'
      from private.gifts g
      where user_id = v_id or claimed_by = v_id
      order by created_at
    ),
    'notifications', array(select to_jsonb(n) from public.notifications n where user_id = v_id order by id),
    'referral_code', (select code from private.referral_codes where user_id = v_id)
  );
end $function$;

CREATE OR REPLACE FUNCTION public.get_catalogue()
  RETURNS jsonb
  LANGUAGE sql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
  with operations as (
    select
      key, name, description, price, required_entitlement, visitor_quota, typical_usage, takes_general,
      private.sample_cost(price, typical_usage) as sample_cost
    from public.operations
    where not archived
  ),
  packs as (
    select *, credits + bonus_credits as total_credits, price / (credits + bonus_credits) as unit_price
    from public.packs
    where not archived
      and private.is_usable(kind)
  )
  select jsonb_build_object(
    'ok', true,
    'currency', s.currency,
    'signup_credits', s.signup_credits,
    'invite_only', s.invite_only,
    'custom_amount', case
      when s.custom_rate is not null
        then jsonb_build_object('minimum', s.custom_minimum, 'maximum', s.custom_maximum, 'rate', s.custom_rate)
    end,
    'packs', array(
      select to_jsonb(p) - 'position' - 'archived' || jsonb_build_object(
        'currency', s.currency,
        'unit_price', round(unit_price, 6),
        'unit', private.kind_json(p.kind),
        -- Compared with the smallest pack of its kind.
        'saving_percent', greatest(
          floor(round(
            100 - 100 * unit_price / (
              select unit_price from packs where kind is not distinct from p.kind order by total_credits, price limit 1
            ),
            9
          )),
          0
        ),
        'buys', array(
          select jsonb_build_object('operation', key, 'name', name, 'count', floor(total_credits / sample_cost))
          from operations
          where sample_cost > 0
            and coalesce(p.kind, '') = any (private.kinds_for(key))
          order by key
        )
      )
      from packs p
      order by position, price, id
    ),
    'operations', array(select to_jsonb(o) from operations o order by key),
    'kinds', array(select to_jsonb(k) - 'id' from public.credit_kinds k order by key),
    'plans', array(
      select private.plan_json(p)
      from public.plans p
      where not archived
      order by is_free desc, position, monthly_credits, id
    ),
    'milestones', array(
      select to_jsonb(m)
      from public.milestones m
      where not archived
      order by credits_purchased
    )
  )
  from public.settings s
$function$;

CREATE OR REPLACE FUNCTION public.get_credit_history (
  p_account_id uuid,
  p_limit      integer DEFAULT 25,
  p_cursor     text    DEFAULT NULL::text,
  p_type       text    DEFAULT NULL::text,
  p_operation  text    DEFAULT NULL::text,
  p_from       date    DEFAULT NULL::date,
  p_to         date    DEFAULT NULL::date,
  p_search     text    DEFAULT NULL::text,
  p_time_zone  text    DEFAULT NULL::text,
  p_user_id    uuid    DEFAULT NULL::uuid,
  p_api_key_id uuid    DEFAULT NULL::uuid,
  p_export     boolean DEFAULT false,
  p_columns    text[]  DEFAULT NULL::text[],
  p_csv        boolean DEFAULT false
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  SET plan_cache_mode TO 'force_custom_plan'
  AS $function$
declare
  v_zone text := coalesce(p_time_zone, private.time_zone_of(private.caller()));
  v_limit integer := case when p_export and p_csv then 4000 when p_export then 500 else coalesce(p_limit, 25) end;
  v_pattern text := private.containing(nullif(trim(p_search), ''));
  v_type public.entry_type;
  v_from timestamptz;
  v_before timestamptz := 'infinity';
  v_before_id bigint := 0;
  v_from_id bigint := 0;
  v_has_kinds boolean := (select kind_balances is not null from public.credit_balances where account_id = p_account_id);
  v_items jsonb[];
  v_page jsonb;
begin
  if not private.can_read(p_account_id) then
    return private.denied();
  end if;
  if not exists (select from public.accounts where id = p_account_id) then
    return private.no_account();
  end if;
  if p_limit not between 1 and 100 then
    return private.invalid('limit', 'A page has 1 to 100 rows.');
  end if;
  if not private.is_time_zone(v_zone) then
    return private.invalid('time_zone', 'That is not a known time zone.');
  end if;
  if length(p_search) > 200 then
    return private.invalid('search', 'Use at most 200 characters.');
  end if;
  if length(p_operation) > 100 then
    return private.invalid('operation', 'Use at most 100 characters.');
  end if;
  if cardinality(p_columns) > 20 or length(p_columns::text) > 500 then
    return private.invalid('columns', 'Ask for at most 20 columns, by their names.');
  end if;
  if p_from > p_to then
    return private.invalid('to', 'The last day is before the first.');
  end if;
  if p_type <> all (enum_range(null::public.entry_type)::text[]) then
    return private.invalid(
      'type',
      'The type is one of ' || array_to_string(enum_range(null::public.entry_type), ', ') || '.'
    );
  end if;

  if p_cursor is not null then
    select created_at, id into v_before, v_before_id
    from public.credit_ledger
    where id = substring(p_cursor from '^[0-9]{1,18}$')::bigint
      and account_id = p_account_id;
    if not found then
      return private.invalid('cursor', 'That cursor did not come from this history.');
    end if;
  end if;

  perform private.touch(p_account_id);

  v_type := p_type;
  v_from := coalesce(p_from::timestamp at time zone v_zone, '-infinity');
  -- The page starts at the cursor or at the end of the last day, whichever is earlier.
  if (p_to + 1)::timestamp at time zone v_zone <= v_before then
    v_before := (p_to + 1)::timestamp at time zone v_zone;
    v_before_id := 0;
  end if;

  if v_pattern is not null then
    select coalesce(min(created_at), v_from), coalesce(min(id), 0) into v_from, v_from_id
    from (
      select created_at, id
      from public.credit_ledger
      where account_id = p_account_id
        and created_at >= v_from
        and (created_at, id) < (v_before, v_before_id)
        and (v_type is null or type = v_type)
      order by created_at desc, id desc
      offset 19999
      limit 1
    ) last_read;
  end if;

  select coalesce(array_agg(
    jsonb_build_object(
      'id', e.id,
      'created_at', e.created_at,
      'type', e.type,
      'amount', e.amount,
      'balance_after', e.balance_after,
      'description', coalesce(e.description, o.name),
      'operation', e.operation,
      'usage', e.usage,
      'list_price', e.list_price,
      'parent_id', e.parent_id,
      'order_id', e.order_id,
      'metadata', e.metadata,
      'user_id', e.user_id,
      'api_key_id', e.api_key_id,
      'api_key_name', k.name,
      'user_name', case when e.user_id is not null then coalesce(nullif(p.name, ''), p.email, 'Deleted user') end,
      'grants', case
        when p_export then '[]'
        else (
          select coalesce(
            jsonb_agg(jsonb_build_object('id', g.id, 'source', g.source, 'amount', d.amount) order by d.place),
            '[]'
          )
          from private.each_draw(e.draws) d,
            -- `limit 1` keeps this an index lookup for each draw, where a join might scan every grant.
            lateral (select * from public.credit_grants where id = d.grant_id limit 1) g
        )
      end
    ) || case when v_has_kinds then private.entry_kinds(e.amount, e.draws, p_csv) else '{}' end
    order by e.id desc
  ), '{}')
  into v_items
  from (
    select *
    from public.credit_ledger
    where account_id = p_account_id
      and (created_at, id) >= (v_from, v_from_id)
      and (created_at, id) < (v_before, v_before_id)
      and (v_type is null or type = v_type)
      and (p_operation is null or operation = p_operation)
      and (p_user_id is null or user_id = p_user_id)
      and (p_api_key_id is null or api_key_id = p_api_key_id)
      and (
        v_pattern is null
        or description ilike v_pattern
        or operation ilike v_pattern
        or operation in (select key from public.operations where name ilike v_pattern)
      )
    order by created_at desc, id desc
    limit v_limit + 1
  ) e
  left join public.operations o on o.key = e.operation
  left join public.profiles p on p.id = e.user_id
  left join private.api_keys k on k.id = e.api_key_id;

  v_page := private.page(v_limit, v_items);
  if v_from_id > 0 and cardinality(v_items) <= v_limit then
    v_page := v_page || jsonb_build_object('next_cursor', v_from_id::text);
  end if;

  if p_columns is null then
    return v_page;
  end if;
  if p_csv then
    return v_page || jsonb_build_object('items', array[private.to_csv(v_items[:v_limit], p_columns)]);
  end if;

  return v_page || jsonb_build_object('items', array(
    select to_jsonb(array(select item -> name from unnest(p_columns) name))
    from unnest(v_items[:v_limit]) item
  ));
end $function$;

CREATE OR REPLACE FUNCTION public.get_forecast (
  p_account_id uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_now timestamptz := private.now();
  v_pace private.pace;
  v_perks public.plans;
  v_need numeric;
  v_ahead record;
begin
  if not private.can_read(p_account_id) then
    return private.denied();
  end if;

  perform private.touch(p_account_id);

  select p.* into v_perks
  from private.account_terms t
  join public.plans p on p.id = coalesce(t.perks_plan_id, t.plan_id)
  where t.account_id = p_account_id;
  if not found then
    return private.no_account();
  end if;

  v_pace := private.recent_pace(p_account_id, v_now);
  if cardinality(v_pace.by_day) < 3 or v_pace.days < 3 then
    return '{"ok": true, "status": "too_little_history"}';
  end if;

  v_need := private.daily_need(
    v_pace,
    coalesce((select v_perks.daily_credits from public.accounts where id = p_account_id and kind = 'personal'), 0),
    case when v_perks.unlimited then 0 else 1 end
  );
  select * into v_ahead from private.live_ahead(p_account_id, v_now, v_need);

  return jsonb_build_object(
    'ok', true,
    'status', case when v_ahead.days_left is null then 'lasts' else 'runs_out' end,
    'daily_pace', round(private.daily_need(v_pace, 0), 6),
    'days_left', v_ahead.days_left,
    'runs_out_at', v_now + make_interval(hours => 24 * v_ahead.days_left),
    'expiring_unused', round(v_ahead.expiring, 6),
    -- What is charged nothing says nothing of what it would cost, and a lifetime plan cannot be changed.
    'cheapest', case
      when not (v_perks.unlimited or v_perks.discount_percent = 100 or private.has_lifetime(p_account_id))
        then private.cheapest_offer(p_account_id, v_pace, v_perks.discount_percent)
    end
  );
end $function$;

REVOKE ALL ON FUNCTION "public"."get_forecast"(uuid) FROM PUBLIC, "anon";

CREATE OR REPLACE FUNCTION public.get_gift (
  p_id uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_user_id uuid := private.caller();
  v_gift private.gifts := (select g from private.gifts g where id = p_id);
begin
  if not private.has_role(v_user_id, v_user_id, 'owner') then
    return private.denied();
  end if;

  if v_gift.claimed_by is distinct from v_user_id then
    if (v_gift.status = 'open' and v_gift.expires_at > private.now()) is not true then
      return private.refusal('not_found', 'This gift has been claimed, or has gone back to its sender.');
    elsif not private.has_address(v_user_id, v_gift.email) then
      return private.refusal(
        'forbidden', 'This gift is for another address. Sign in with the one that it was sent to.'
      );
    end if;
  end if;

  return private.gift_json(v_gift) - 'account_id' - 'user_id'
    || jsonb_build_object('ok', true, 'sender', case
      when v_gift.user_id is not null then private.user_label(v_gift.user_id)
    end);
end $function$;

REVOKE ALL ON FUNCTION "public"."get_gift"(uuid) FROM PUBLIC, "anon", "service_role";

CREATE OR REPLACE FUNCTION public.get_invitation (
  p_id uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_invitation private.invitations := (
    select i from private.invitations i where id = p_id and expires_at > private.now()
  );
begin
  if not private.has_role(private.caller(), private.caller(), 'owner') then
    return private.denied();
  end if;
  if not private.has_role(v_invitation.account_id, v_invitation.invited_by, 'admin') then
    return private.refusal('not_found', 'This invitation has been used, withdrawn or has expired.');
  end if;
  if not private.has_address(private.caller(), v_invitation.email) then
    return private.refusal(
      'forbidden', 'This invitation is for another address. Sign in with the one that it was sent to.'
    );
  end if;

  return jsonb_build_object(
    'ok', true,
    'account_id', v_invitation.account_id,
    'team_name', private.account_label(v_invitation.account_id),
    'role', v_invitation.role
  );
end $function$;

CREATE OR REPLACE FUNCTION public.get_user_status (
  p_account_id uuid DEFAULT NULL::uuid,
  p_user_id    uuid DEFAULT NULL::uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_user_id uuid := private.actor(p_user_id);
  v_account_id uuid := case
    when private.has_role(p_account_id, v_user_id, 'viewer') then p_account_id
    else v_user_id
  end;
  v_is_admin boolean := private.is_admin();
  v_accounts jsonb;
begin
  if not exists (select from public.profiles where id = v_user_id) then
    return private.refusal('unauthenticated', 'Sign in first.');
  end if;

  perform private.touch(v_account_id);

  select jsonb_agg(
    jsonb_build_object(
      'id', a.id,
      'kind', a.kind,
      'name', coalesce(a.name, 'Personal'),
      'status', a.status,
      'role', m.role
    )
    order by a.kind, a.name, a.id
  ) into v_accounts
  from public.memberships m
  join public.accounts a on a.id = m.account_id
  where m.user_id = v_user_id
    and (a.id = v_user_id or private.has_role(a.id, v_user_id, 'viewer'));

  return (
    select jsonb_build_object(
      'ok', true,
      'profile', to_jsonb(u),
      'is_admin', v_is_admin,
      'accounts', v_accounts,
      'account', (select a from jsonb_array_elements(v_accounts) a where a ->> 'id' = v_account_id::text),
      'plan', jsonb_build_object(
        'id', p.id,
        'name', p.name,
        'is_free', p.is_free,
        'daily_credits', perks.daily_credits,
        'monthly_credits', p.monthly_credits,
        'discount_percent', perks.discount_percent,
        'unlimited', perks.unlimited
      ),
      'entitlements', t.entitlements,
      'balance', private.balance_json(v_account_id),
      'payment_problem', case
        when exists (
          select
          from public.subscriptions s
          where account_id = v_account_id
            and missing_since is null
            and private.is_overdue(s)
        ) then 'renewal'
        when exists (
          select
          from public.top_ups
          where account_id = v_account_id
            and enabled
            and paused_reason is not null
        ) then 'top_up'
      end,
      'unread_notifications', (
        select count(*)
        from public.notifications
        where user_id = v_user_id
          and read_at is null
          and in_app
      ),
      'enforcement', case
        when v_is_admin then jsonb_build_object(
          'mode', private.enforcement(s.enforcement, s.grace_ends_at, private.now()),
          'grace_ends_at', s.grace_ends_at
        )
      end,
      'gifts_enabled', s.gifts_enabled,
      'now', private.now()
    )
    from public.profiles u, public.settings s, private.account_terms t
    join public.plans p on p.id = t.plan_id
    join public.plans perks on perks.id = coalesce(t.perks_plan_id, t.plan_id)
    where u.id = v_user_id
      and t.account_id = v_account_id
  );
end $function$;

CREATE OR REPLACE FUNCTION public.hold_model_call (
  p_account_id          uuid,
  p_operation           text,
  p_input_tokens        integer,
  p_output_tokens       integer,
  p_least_output_tokens integer,
  p_idempotency_key     text,
  p_earlier_hold_ids    uuid[]  DEFAULT '{}'::uuid[],
  p_user_id             uuid    DEFAULT NULL::uuid,
  p_api_key_id          uuid    DEFAULT NULL::uuid,
  p_session_id          uuid    DEFAULT NULL::uuid,
  p_fingerprint         text    DEFAULT NULL::text
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_answer jsonb := coalesce(
    private.request_refusal(p_idempotency_key, null, null),
    case
      when (p_input_tokens >= 0 and p_least_output_tokens between 0 and p_output_tokens) is not true
        then private.invalid('usage', 'Counts of tokens are 0 or more, and the least output is at most the output.')
    end,
    case when p_session_id is not null then private.session_refusal(p_session_id) end
  );
  v_wallet private.wallet;
  v_offer private.offer;
  v_earlier record;
  v_output_tokens integer := p_output_tokens;
  v_usage jsonb;
  v_verdict private.verdict;
  v_quota private.counters;
begin
  if v_answer is not null then
    return v_answer;
  end if;

  v_wallet := private.lock_wallet(p_account_id, p_idempotency_key);
  v_offer := private.find_offer(p_operation, p_account_id, v_wallet.now, p_user_id => p_user_id);
  v_answer := coalesce(
    private.spender_refusal(v_wallet, p_user_id, p_api_key_id),
    private.earlier_run(v_wallet, p_idempotency_key),
    private.model_refusal(v_offer, p_output_tokens > 0)
  );
  if v_answer is not null then
    return v_answer;
  end if;

  select
    bool_or(status in ('open', 'settled')) is true as has_begun,
    (array_agg(terms) filter (where operation = p_operation and status in ('open', 'settled')))[1] as terms
  into v_earlier
  from public.credit_holds
  where id = any (p_earlier_hold_ids)
    and account_id = p_account_id;

  -- A later step has the plan's terms as the first had them, so a free use covers the whole request.
  if v_earlier.terms is not null then
    v_offer.terms := jsonb_build_object('rule', v_offer.terms -> 'rule') || v_earlier.terms;
    v_offer.quota := null;
  end if;

  if v_wallet.kinds is not null or not v_offer.takes_general then
    v_wallet := private.wallet_of(v_wallet, private.kinds_for(p_operation));
  end if;

  if v_wallet.enforcement = 'enforce' then
    v_output_tokens := private.affordable_output(
      v_offer.terms, p_input_tokens, p_least_output_tokens, p_output_tokens,
      greatest(
        least(v_wallet.available, (select min(left_to_spend) from private.budgets(v_wallet, p_user_id, p_api_key_id))),
        0
      )
    );
  end if;

  v_usage := private.worst_usage(v_offer.terms -> 'rule', p_input_tokens, v_output_tokens);
  v_verdict := private.admit(
    v_wallet, v_offer, v_usage, p_user_id, p_api_key_id, p_is_hold => not v_earlier.has_begun, p_is_step => true
  );
  if v_verdict.price is null then
    -- The work has run as far as this call, for nothing.
    if p_earlier_hold_ids = '{}' and v_verdict.answer ->> 'code' = 'insufficient_credits' then
      perform private.count_limit('failed_requests', coalesce(p_user_id, p_account_id));
    end if;
    return v_verdict.answer;
  end if;

  -- A use of a quota that two calls share does not come back when the first of them fails.
  update public.credit_holds
  set quota_name = null
  where id = any (p_earlier_hold_ids)
    and account_id = p_account_id
    and operation = p_operation
    and status = 'open'
    and quota_name is not null;

  v_quota := private.use_quota(v_wallet, v_offer);

  return private.open_hold(
    v_wallet, v_verdict.price, p_idempotency_key, hashtextextended(coalesce(p_fingerprint, 'model call'), 0),
    p_ttl_seconds => v_offer.hold_seconds,
    p_description => null,
    p_metadata => null,
    p_user_id => p_user_id,
    p_api_key_id => p_api_key_id,
    p_operation => p_operation,
    p_usage => v_usage,
    p_terms => v_offer.terms,
    p_quota_name => v_quota.name,
    p_quota_resets_at => v_quota.resets_at,
    p_quota_owner_id => v_quota.owner_id
  ) || jsonb_build_object(
    'output_tokens', v_output_tokens,
    'ttl_seconds', v_offer.hold_seconds,
    'meters', private.meter_names(v_offer.terms -> 'rule')
  );
end $function$;

CREATE OR REPLACE FUNCTION public.hold_operation (
  p_account_id      uuid,
  p_operation       text,
  p_usage           jsonb,
  p_idempotency_key text,
  p_ttl_seconds     integer DEFAULT NULL::integer,
  p_description     text    DEFAULT NULL::text,
  p_metadata        jsonb   DEFAULT NULL::jsonb,
  p_user_id         uuid    DEFAULT NULL::uuid,
  p_api_key_id      uuid    DEFAULT NULL::uuid,
  p_runs_work       boolean DEFAULT false,
  p_session_id      uuid    DEFAULT NULL::uuid,
  p_fingerprint     text    DEFAULT NULL::text
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_hash bigint := coalesce(hashtextextended(p_fingerprint, 0), hash_record_extended((
    'hold'::text, p_operation, private.json_hash(p_usage), p_ttl_seconds,
    p_description, private.json_hash(p_metadata)
  ), 0));
  v_answer jsonb := coalesce(
    private.request_refusal(p_idempotency_key, p_description, p_metadata),
    case when p_ttl_seconds is not null then private.ttl_refusal(p_ttl_seconds) end,
    case when p_session_id is not null then private.session_refusal(p_session_id) end
  );
  v_wallet private.wallet;
  v_offer private.offer;
  v_verdict private.verdict;
  v_quota private.counters;
begin
  if v_answer is not null then
    return v_answer;
  end if;

  v_wallet := private.lock_wallet(p_account_id, p_idempotency_key);
  v_offer := private.find_offer(p_operation, p_account_id, v_wallet.now, p_user_id => p_user_id);

  if v_wallet.is_key_used then
    if not p_runs_work then
      v_answer := private.replay(v_wallet, p_idempotency_key, v_hash);
      return case
        when v_answer ? 'code' then v_answer
        else v_answer || jsonb_build_object('entitlements', v_offer.entitlements)
      end;
    end if;

    v_answer := coalesce(
      private.spender_refusal(v_wallet, p_user_id, p_api_key_id),
      private.earlier_run(v_wallet, p_idempotency_key, p_fingerprint, p_user_id, p_api_key_id)
    );
    if v_answer is not null then
      return v_answer;
    end if;
  end if;

  if v_wallet.kinds is not null or not v_offer.takes_general then
    v_wallet := private.wallet_of(v_wallet, private.kinds_for(p_operation));
  end if;

  v_verdict := private.admit(v_wallet, v_offer, p_usage, p_user_id, p_api_key_id, true);
  if v_verdict.price is null then
    return v_verdict.answer;
  end if;

  if v_offer.quota is not null then
    v_quota := private.use_quota(v_wallet, v_offer);
  end if;

  return v_verdict.answer
    || private.open_hold(
      v_wallet, v_verdict.price, p_idempotency_key, v_hash,
      p_ttl_seconds => coalesce(p_ttl_seconds, v_offer.hold_seconds),
      p_description => p_description,
      p_metadata => p_metadata,
      p_user_id => p_user_id,
      p_api_key_id => p_api_key_id,
      p_operation => p_operation,
      p_usage => p_usage,
      p_terms => v_offer.terms,
      p_quota_name => v_quota.name,
      p_quota_resets_at => v_quota.resets_at,
      p_quota_owner_id => v_quota.owner_id
    )
    || jsonb_build_object('entitlements', v_offer.entitlements);
end $function$;

CREATE OR REPLACE FUNCTION public.hold_with_api_key (
  p_hash            text,
  p_operation       text,
  p_usage           jsonb,
  p_idempotency_key text,
  p_address         inet  DEFAULT NULL::inet,
  p_account_id      uuid  DEFAULT NULL::uuid,
  p_fingerprint     text  DEFAULT NULL::text
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_key jsonb;
  v_answer jsonb;
begin
  perform private.lock_accounts((select account_id from private.api_keys where hash = p_hash and revoked_at is null));

  v_key := public.authenticate_api_key(p_hash, 'spend', p_address);
  if v_key ? 'code' then
    return v_key;
  elsif p_account_id <> (v_key ->> 'account_id')::uuid then
    return private.refusal('forbidden', 'This API key belongs to another account.');
  end if;

  v_answer := public.hold_operation(
    (v_key ->> 'account_id')::uuid, p_operation, p_usage, p_idempotency_key,
    p_user_id => (v_key ->> 'user_id')::uuid,
    p_api_key_id => (v_key ->> 'api_key_id')::uuid,
    p_runs_work => true,
    p_fingerprint => p_fingerprint
  );

  return case when v_answer ? 'code' then v_answer else v_key || v_answer end;
end $function$;

REVOKE ALL ON FUNCTION "public"."hold_with_api_key"(text, text, jsonb, text, inet, uuid, text) FROM PUBLIC, "anon", "authenticated";

CREATE OR REPLACE FUNCTION public.invite_member (
  p_account_id uuid,
  p_email      text,
  p_role       text
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_answer jsonb := private.team_refusal(p_account_id, 'admin');
  v_email text := lower(trim(p_email));
  v_id uuid;
begin
  v_answer := coalesce(
    v_answer, private.standing_refusal(private.lock_wallet(p_account_id)), private.email_refusal(v_email)
  );
  if v_answer is not null then
    return v_answer;
  end if;

  if p_role is null or p_role not in ('viewer', 'member', 'admin') then
    return private.invalid('role', 'The role is viewer, member or admin.');
  end if;
  if exists (
    select
    from public.memberships m
    join public.profiles p on p.id = m.user_id
    where m.account_id = p_account_id
      and lower(p.email) = v_email
  ) then
    return private.invalid('email', 'That person is a member already.');
  end if;

  v_answer := coalesce(
    private.members_refusal(p_account_id),
    private.limit_refusal('invitations', private.caller()),
    private.limit_refusal('invitations_to_one', md5(private.caller() || private.mailbox(v_email))::uuid)
  );
  if v_answer is not null then
    return v_answer;
  end if;

  delete from private.invitations where account_id = p_account_id and email = v_email;

  insert into private.invitations (account_id, email, role, invited_by)
  values (p_account_id, v_email, p_role::public.account_role, private.caller())
  returning id into v_id;

  perform private.enqueue('mail', jsonb_build_object(
    'to', v_email,
    'subject', 'Join ' || private.account_label(p_account_id),
    'path', '/invitations/' || v_id,
    -- The mail names the team and the sender, so it is erased when either is.
    'about', jsonb_build_array(p_account_id, private.caller()),
    'body', format(
      '%s invites you to the team "%s", with the role %s. The link works once, for this address, for 7 days.',
      private.user_label(private.caller()), private.account_label(p_account_id), p_role
    )
  ));

  return jsonb_build_object('ok', true, 'id', v_id);
end $function$;

CREATE OR REPLACE FUNCTION public.list_due_accounts (
  p_limit integer DEFAULT 200
)
  RETURNS jsonb
  LANGUAGE sql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
  -- As a subquery, private.now() is called once and not for each row.
  select jsonb_build_object('ok', true, 'account_ids', array(
    select account_id
    from public.credit_holds
    where status = 'open'
      and expires_at <= (select private.now())
    union
    select account_id
    from private.gifts
    where status = 'open'
      and expires_at <= (select private.now())
    union
    select account_id
    from public.credit_grants
    where has_credits
      and expires_at <= (select private.now())
      and source <> 'daily'
      and (is_paid or source <> 'plan' or order_id is not null)
    union
    select account_id
    from public.credit_balances
    where next_due_at <= (select private.now())
      and account_id in (
        select account_id from private.plan_months where not granted and due_at <= (select private.now())
      )
    union
    -- So that `plan.changed` is sent when a plan lapses, and not at the account's next visit.
    select account_id
    from private.account_terms
    join public.credit_balances using (account_id)
    where changes_at <= (select private.now())
      and next_due_at <= (select private.now())
    except
    select private.failed_lately('catch_up')
    limit p_limit
  ))
$function$;

CREATE OR REPLACE FUNCTION public.list_gifts (
  p_account_id uuid,
  p_cursor     uuid DEFAULT NULL::uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_before timestamptz := (select created_at from private.gifts where id = p_cursor and account_id = p_account_id);
begin
  if not private.has_role(p_account_id, private.caller(), 'admin') then
    return private.denied();
  elsif p_cursor is not null and v_before is null then
    return private.invalid('cursor', 'That cursor did not come from this list.');
  end if;

  perform private.touch(p_account_id);

  return private.page(25, array(
    select private.gift_json(g)
    from private.gifts g
    where account_id = p_account_id
      and (p_cursor is null or (created_at, id) < (v_before, p_cursor))
    order by created_at desc, id desc
    limit 26
  ));
end $function$;

REVOKE ALL ON FUNCTION "public"."list_gifts"(uuid, uuid) FROM PUBLIC, "anon", "service_role";

CREATE OR REPLACE FUNCTION public.prune()
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_now timestamptz := private.now();
  v_month_ago timestamptz := v_now - interval '720 hours';
  v_team_id uuid;
begin
  -- A deleted team that can no longer be restored loses its name and its members. This comes first because it locks
  -- accounts, as deleting a user does before it touches the rows below.
  for v_team_id in
    select id
    from public.accounts
    where kind = 'team'
      and deleted_at < v_month_ago
      and name is not null
      and id not in (select private.failed_lately('prune'))
    order by id
    limit 50
  loop
    begin
      perform private.lock_accounts(v_team_id);
      perform private.erase_account(v_team_id);
    exception when others or query_canceled then
      perform private.note_cron_failure(v_team_id, 'prune', sqlerrm);
    end;
  end loop;

  update private.webhook_events
  set payload = null
  where id in (
    select id
    from private.webhook_events
    where payload is not null
      and created_at < v_month_ago
    limit 2000
  );

  delete from private.jobs
  where id in (
    select id
    from private.jobs
    where finished_at < v_now - interval '168 hours'
      and (not gave_up or finished_at < v_month_ago)
    limit 5000
  );

  delete from private.counters
  where (owner_id, name) in (
    select owner_id, name
    from private.counters
    where resets_at < v_now - interval '24 hours'
    limit 5000
    for update skip locked
  );

  delete from public.credit_holds
  where id in (
    select id
    from public.credit_holds
    where status in ('released', 'expired')
      and expires_at < v_now - interval '168 hours'
    limit 20000
    for update skip locked
  );

  delete from private.events
  where serial in (select serial from private.events where created_at < v_month_ago limit 10000 for update skip locked);

  -- Up to 100 MB.
  delete from private.answers
  where hold_id in (
    select hold_id
    from (
      select hold_id, sum(size) over (order by hold_id) as total
      from (
        select hold_id, octet_length(answer) as size
        from private.answers
        where expires_at <= v_now
        limit 20000
        for update skip locked
      ) expired
    ) counted
    where total <= 1e8
  );

  update private.gifts
  set email = null,
      note = null
  where id in (
    select id
    from private.gifts
    where email is not null
      and expires_at < v_month_ago
    limit 5000
    for update skip locked
  );

  delete from private.invitations
  where expires_at < v_now;

  delete from private.cron_failures
  where failed_at < v_now - interval '2 hours';

  delete from private.import_rows
  where (import_id, line) in (
    select import_id, line
    from private.import_rows
    where import_id in (
      select id
      from private.imports
      where created_at < v_now - interval '24 hours'
        and status <> 'applying'
    )
    limit 20000
  );

  return '{"ok": true}';
end $function$;

CREATE OR REPLACE FUNCTION public.redeem_code (
  p_account_id uuid,
  p_user_id    uuid,
  p_code       text
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_wallet private.wallet;
  v_answer jsonb;
  v_code private.promo_codes;
  v_problem text;
begin
  if not private.has_role(p_account_id, p_user_id, 'member') then
    return private.denied();
  end if;

  perform private.lock_accounts(p_account_id, p_user_id);
  v_wallet := private.lock_wallet(p_account_id);
  v_answer := coalesce(
    private.role_refusal(p_account_id, p_user_id, 'member'),
    private.standing_refusal(v_wallet),
    private.limit_reached('wrong_codes', p_user_id)
  );
  if v_answer is not null then
    return v_answer;
  end if;

  select * into v_code
  from private.promo_codes
  where code = private.normal_code(p_code)
    and not archived
  for no key update;
  if not found then
    return private.wrong_code(p_user_id);
  end if;
  if exists (select from private.redemptions where promo_code_id = v_code.id and user_id = p_user_id) then
    return private.refusal('duplicate_request', 'You have used this code already.');
  end if;

  v_problem := case
    when v_code.starts_at > v_wallet.now
      then 'This code is not valid yet.'
    when v_code.ends_at <= v_wallet.now
      then 'This code has expired.'
    when v_code.uses >= v_code.max_uses
      then 'This code has been used up.'
    when (select welcomed_at is null from public.accounts where id = p_user_id)
      then 'Confirm your email first.'
    when (select created_at from public.accounts where id = p_user_id)
        > v_wallet.now - make_interval(hours => 24 * v_code.min_account_days)
      and v_code.min_account_days > 0
      then format('This code is for accounts that are at least %s days old.', v_code.min_account_days)
    when v_code.buyers_only and not private.has_bought(p_account_id)
      then 'This code is for customers who have bought something.'
  end;
  if v_problem is not null then
    return private.invalid('code', v_problem);
  end if;

  insert into private.redemptions (promo_code_id, user_id)
  values (v_code.id, p_user_id);

  update private.promo_codes
  set uses = uses + 1
  where id = v_code.id;

  return private.receipt_of(private.grant_credits(
    p_account_id, v_code.credits, 'promo', 'Promo code ' || v_code.code,
    p_key => format('system:promo:%s:%s', v_code.id, p_user_id),
    p_expires_at => v_wallet.now + make_interval(hours => 24 * v_code.valid_days),
    p_user_id => p_user_id,
    p_kind => v_code.kind
  ));
end $function$;

CREATE OR REPLACE FUNCTION public.release_hold (
  p_hold_id uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_wallet private.wallet := private.lock_wallet(
    (select account_id from public.credit_holds where id = p_hold_id)
  );
  v_hold public.credit_holds;
  v_replayed boolean;
  v_before numeric := (select private.general_balance(b) from public.credit_balances b where account_id = v_wallet.id);
begin
  select * into v_hold from public.credit_holds where id = p_hold_id;
  if not found or v_hold.status = 'settled' then
    return private.hold_closed(v_hold);
  end if;

  v_replayed := v_hold.status <> 'open';
  if not v_replayed then
    v_hold := private.void_hold(v_hold, 'released', v_wallet.now);
    -- Credits whose grant expired while they were held have only now left the balance.
    perform private.notice_drop(v_wallet.id, v_before, false);
    perform private.note_failure(v_wallet), private.count_failed_work(v_hold);
  end if;

  return jsonb_build_object(
    'ok', true,
    'balance', v_hold.closed_with[1],
    'available', v_hold.closed_with[2],
    'replayed', v_replayed
  );
end $function$;

CREATE OR REPLACE FUNCTION public.remove_member (
  p_account_id uuid,
  p_user_id    uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_answer jsonb := coalesce(
    private.team_refusal(
      p_account_id,
      case when p_user_id = private.caller() then 'viewer' else 'admin' end::public.account_role
    ),
    private.member_refusal(p_account_id, p_user_id, null)
  );
begin
  if v_answer is not null then
    return v_answer;
  end if;

  delete from public.memberships where account_id = p_account_id and user_id = p_user_id;
  delete from public.notifications where account_id = p_account_id and user_id = p_user_id;
  delete from private.invitations where account_id = p_account_id and invited_by = p_user_id;
  perform private.withdraw_team_gifts(p_account_id, p_user_id);

  update private.api_keys
  set revoked_at = private.now()
  where account_id = p_account_id
    and user_id = p_user_id
    and revoked_at is null;

  return '{"ok": true}';
end $function$;

CREATE OR REPLACE FUNCTION public.save_top_up (
  p_account_id    uuid,
  p_level         numeric,
  p_pack_id       uuid,
  p_monthly_limit integer,
  p_consent       boolean
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_answer jsonb := coalesce(private.buyer_refusal(p_account_id, private.caller()), private.amount_refusal(p_level));
  v_pack public.packs := (select p from public.packs p where id = p_pack_id and not archived);
begin
  if v_answer is not null then
    return v_answer;
  end if;
  if p_consent is not true then
    return private.invalid('consent', 'Tick the box to allow these charges.');
  end if;
  if v_pack.id is null then
    return private.invalid('pack_id', 'That pack is not on sale.');
  end if;
  if v_pack.kind is not null then
    return private.invalid('pack_id', 'Auto top-up watches general credits, so choose a pack of those.');
  end if;
  if p_monthly_limit is null or p_monthly_limit not between 1 and 100 then
    return private.invalid('monthly_limit', 'Choose from 1 to 100.');
  end if;
  if p_level > v_pack.credits + v_pack.bonus_credits then
    return private.invalid(
      'level',
      'The level cannot be more than the pack''s credits, or a top-up might not lift the balance above it.'
    );
  end if;
  if private.top_ups_blocked_until(p_account_id) is not null then
    return private.over_limit('unpaid_top_ups', private.top_ups_blocked_until(p_account_id));
  end if;

  insert into public.top_ups (account_id)
  values (p_account_id)
  on conflict do nothing;

  -- Saving an active rule again with the same level does not count as a new fall below it.
  update public.top_ups
  set armed = armed or not enabled or paused_reason is not null or level <> p_level,
      enabled = true,
      paused_reason = null,
      level = p_level,
      pack_id = p_pack_id,
      monthly_limit = p_monthly_limit,
      consented_by = private.caller(),
      consented_at = private.now(),
      price = v_pack.price,
      currency = (select currency from public.settings),
      credits = v_pack.credits + v_pack.bonus_credits
  where account_id = p_account_id;

  update public.credit_balances
  set top_up_level = p_level
  where account_id = p_account_id;

  perform private.start_top_up(p_account_id);

  return jsonb_build_object(
    'ok', true,
    'needs_card', (select payment_method_id is null from public.top_ups where account_id = p_account_id)
  );
end $function$;

CREATE OR REPLACE FUNCTION public.send_gift (
  p_account_id      uuid,
  p_email           text,
  p_amount          numeric,
  p_idempotency_key text,
  p_note            text    DEFAULT NULL::text,
  p_kind            text    DEFAULT NULL::text
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_user_id uuid := private.caller();
  v_email text := lower(trim(p_email));
  v_note text := nullif(trim(p_note), '');
  -- Customers choose this key, so it has a namespace of its own.
  v_key text := 'system:gift:' || md5(p_idempotency_key);
  v_hash bigint := hash_record_extended((concat('gift', p_kind), v_email, p_amount, v_note), 0);
  v_answer jsonb := private.role_refusal(p_account_id, v_user_id, 'admin');
  v_wallet private.wallet;
  v_move record;
  v_gift private.gifts;
begin
  v_answer := coalesce(
    v_answer,
    private.email_refusal(v_email),
    private.amount_refusal(p_amount),
    case when p_amount < 1 then private.invalid('amount', 'A gift is at least 1 credit.') end,
    case when length(v_note) > 300 then private.invalid('note', 'Use at most 300 characters.') end,
    private.kind_refusal(p_kind),
    private.request_refusal(p_idempotency_key, null, null)
  );
  if v_answer is not null then
    return v_answer;
  end if;

  v_wallet := private.lock_wallet(p_account_id, v_key);
  if v_wallet.is_key_used then
    return private.replay(v_wallet, v_key, v_hash) || (
      select jsonb_build_object('gift_id', metadata -> 'gift_id')
      from public.credit_ledger
      where (account_id, idempotency_key) = (p_account_id, v_key)
    );
  end if;
  if not (select gifts_enabled from public.settings) then
    return private.refusal('forbidden', 'Gifts are turned off.');
  end if;

  v_move := private.plan_move(v_wallet, v_user_id, p_amount, p_kind, null);
  v_answer := coalesce(
    private.standing_refusal(v_wallet),
    v_move.refusal,
    private.cap_refusal(
      'open_gifts', (select count(*) from private.gifts where account_id = p_account_id and status = 'open')
    ),
    private.limit_refusal('gifts', v_user_id),
    private.limit_refusal('gifts_to_one', md5(v_user_id || private.mailbox(v_email))::uuid)
  );
  if v_answer is not null then
    return v_answer;
  end if;

  v_gift.id := gen_random_uuid();
  perform private.change_grant(grant_id, -amount) from private.each_draw(v_move.draws);
  v_gift.entry_id := private.append_entry(
    p_account_id, 'transfer', -p_amount, v_move.draws,
    p_description => 'Gift sent',
    p_key => v_key,
    p_request_hash => v_hash,
    p_metadata => jsonb_build_object('gift_id', v_gift.id),
    p_user_id => v_user_id
  );

  insert into private.gifts (id, account_id, user_id, email, note, amount, kind, entry_id, lots, order_ids)
  values (
    v_gift.id, p_account_id, v_user_id, v_email, v_note, p_amount, p_kind, v_gift.entry_id, to_jsonb(v_move.lots),
    array(select distinct unnest(order_ids) from unnest(v_move.lots))
  )
  returning * into v_gift;

  update public.credit_balances
  set next_due_at = least(next_due_at, v_gift.expires_at)
  where account_id = p_account_id;

  perform private.enqueue('mail', jsonb_build_object(
    'to', v_email,
    'subject', 'A gift of ' || private.spell_credits(p_amount, p_kind),
    'path', '/gifts/' || v_gift.id,
    -- The mail names its sender, so it is erased with them.
    'about', jsonb_build_array(v_user_id),
    'body', concat(
      private.user_label(v_user_id), ' sent you ', private.spell_credits(p_amount, p_kind), '. ',
      'They write: "' || v_note || '" ',
      'Claim the gift within 30 days. Sign in with this address, or sign up with it.'
    )
  ), 'gift:' || v_gift.id);

  return private.receipt_of(v_gift.entry_id) || jsonb_build_object('gift_id', v_gift.id);
end $function$;

REVOKE ALL ON FUNCTION "public"."send_gift"(uuid, text, numeric, text, text, text) FROM PUBLIC, "anon", "service_role";

CREATE OR REPLACE FUNCTION public.server_grant (
  p_key_label       text,
  p_account_id      uuid,
  p_amount          numeric,
  p_source          text,
  p_idempotency_key text,
  p_expires_at      timestamp with time zone DEFAULT NULL::timestamp WITH time zone,
  p_description     text                     DEFAULT NULL::text,
  p_metadata        jsonb                    DEFAULT NULL::jsonb,
  p_kind            text                     DEFAULT NULL::text
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_wallet private.wallet := private.lock_wallet(p_account_id, p_idempotency_key);
begin
  if v_wallet.is_deleted and not v_wallet.is_key_used then
    return private.no_account();
  end if;

  return private.audit_receipt(
    'credits.grant',
    p_account_id,
    public.add_credits(
      p_account_id, p_amount, p_source, p_idempotency_key, p_expires_at, p_description, p_metadata, p_kind
    ),
    v_wallet.balance,
    p_key_label
  ) || jsonb_build_object('account_id', v_wallet.id);
end $function$;

REVOKE ALL ON FUNCTION "public"."server_grant"(text, uuid, numeric, text, text, timestamp WITH time zone, text, jsonb, text) FROM PUBLIC, "anon", "authenticated";

CREATE OR REPLACE FUNCTION public.settle_hold (
  p_hold_id  uuid,
  p_amount   numeric DEFAULT NULL::numeric,
  p_usage    jsonb   DEFAULT NULL::jsonb,
  p_metadata jsonb   DEFAULT NULL::jsonb
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_answer jsonb;
  v_wallet private.wallet;
  v_hold public.credit_holds;
  v_price numeric;
  v_taken numeric;
  v_beyond record;
  v_needs_tidying boolean;
  v_general numeric;
  v_entry_id bigint;
begin
  if p_amount is not null or p_metadata is not null then
    v_answer := coalesce(
      case when p_amount is not null then private.amount_refusal(p_amount) end,
      private.notes_refusal(null, p_metadata),
      case
        when p_amount is not null and p_usage is not null
          then private.invalid('usage', 'Settle with an amount or with usage, not both.')
      end
    );
    if v_answer is not null then
      return v_answer;
    end if;
  end if;

  -- Read twice: first to find the account, then under its lock, since the hold may have closed meanwhile.
  select account_id into v_hold.account_id from public.credit_holds where id = p_hold_id;
  v_wallet := private.lock_wallet(v_hold.account_id);
  select * into v_hold from public.credit_holds where id = p_hold_id;
  if not found or v_hold.status in ('released', 'expired') then
    return private.hold_closed(v_hold);
  end if;

  if p_usage is null then
    v_price := case when v_hold.terms ? 'free' then 0 else coalesce(p_amount, v_hold.list_price) end;
  else
    v_answer := case
      when v_hold.operation is null then private.invalid('usage', 'This hold has no operation to price usage by.')
      when v_hold.status = 'open' then private.quote(v_hold.terms, p_usage, false)
      else private.quote_again(v_hold, p_usage)
    end;
    v_price := (v_answer -> 'total')::numeric;
    if v_price is null then
      return v_answer;
    end if;
  end if;

  -- Settling again is a replay, but only at the same price.
  if v_hold.status = 'settled' then
    if (select list_price from public.credit_ledger where id = v_hold.entry_id) <> v_price then
      return private.hold_closed(v_hold);
    end if;
    return private.settlement(v_hold, v_hold.entry_id, v_price, true);
  end if;

  v_taken := v_price;
  if v_price > v_hold.amount then
    v_beyond := private.draw_beyond(v_wallet, v_hold, v_price);
    v_taken := v_hold.amount + v_beyond.taken;
    v_hold.draws := v_hold.draws || v_beyond.draws;
  elsif v_price < v_hold.amount then
    -- The grant that is first in spend order has not expired, and no debt is waiting for its credits.
    if v_price > 0 and v_hold.draws -> 1 is null and (v_hold.draws -> 0 -> 0)::bigint = v_wallet.first_grant_id then
      update public.credit_grants
      set remaining = remaining + v_hold.amount - v_price,
          has_credits = true
      where id = v_wallet.first_grant_id;

      v_hold.draws := jsonb_set(v_hold.draws, '{0,1}', to_jsonb(trim_scale(v_price)));
    else
      perform private.undraw(v_wallet.id, private.slice_draws(v_hold.draws, v_price, v_hold.amount));
      v_hold.draws := private.slice_draws(v_hold.draws, 0, v_price);
      v_needs_tidying := true;
    end if;
  end if;

  v_entry_id := private.append_entry(
    v_wallet.id, 'usage', -v_taken, v_hold.draws,
    p_description => v_hold.description,
    p_metadata => coalesce(v_hold.metadata || p_metadata, v_hold.metadata, p_metadata),
    p_user_id => v_hold.user_id,
    p_api_key_id => v_hold.api_key_id,
    p_hold_id => p_hold_id,
    p_operation => v_hold.operation,
    p_usage => coalesce(p_usage, v_hold.usage),
    p_list_price => v_price,
    p_now => v_wallet.now,
    p_released => v_hold.amount
  );

  update public.credit_holds
  set status = 'settled',
      entry_id = v_entry_id,
      draws = '[]',
      usage = null,
      terms = terms - 'rule',
      opened_with = nullif(opened_with, array[v_wallet.balance, v_wallet.balance - v_wallet.held])
  where id = p_hold_id;

  if v_hold.user_id <> v_wallet.id or v_hold.api_key_id is not null then
    perform private.count_spending(v_entry_id, v_taken);
  end if;
  perform private.record_provider_cost(v_entry_id, v_hold.operation);

  if v_needs_tidying then
    v_general := (select private.general_balance(b) from public.credit_balances b where account_id = v_wallet.id);
    perform private.tidy(v_wallet.id, v_wallet.now, v_entry_id);
    perform private.notice_drop(v_wallet.id, v_general, false);
    return private.settlement(v_hold, v_entry_id, v_price, false);
  end if;

  -- The same result, worked out without reading it back.
  return private.receipt(
    v_entry_id, v_taken, v_wallet.balance - v_taken, v_wallet.balance - v_taken - v_wallet.held + v_hold.amount
  ) || jsonb_build_object('uncollected', case when v_hold.enforcement = 'test' then 0 else v_price - v_taken end);
end $function$;

CREATE OR REPLACE FUNCTION public.transfer_credits (
  p_from_id         uuid,
  p_to_id           uuid,
  p_user_id         uuid,
  p_amount          numeric,
  p_idempotency_key text,
  p_kind            text    DEFAULT NULL::text
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_hash bigint := hash_record_extended((concat('transfer', p_kind), p_to_id, p_amount), 0);
  v_answer jsonb := coalesce(
    private.amount_refusal(p_amount),
    private.kind_refusal(p_kind),
    private.request_refusal(p_idempotency_key, null, null)
  );
  v_from private.wallet;
  v_to private.wallet;
  v_move record;
  v_entry_id bigint;
begin
  if v_answer is not null then
    return v_answer;
  end if;
  if p_from_id = p_to_id then
    return private.invalid('to_account_id', 'Choose another account.');
  end if;

  perform private.lock_accounts(p_from_id, p_to_id);
  if not (private.has_role(p_from_id, p_user_id, 'admin') and private.has_role(p_to_id, p_user_id, 'admin')) then
    return private.denied();
  end if;

  v_from := private.lock_wallet(p_from_id, p_idempotency_key);
  v_to := private.lock_wallet(p_to_id);
  v_answer := coalesce(
    private.replay(v_from, p_idempotency_key, v_hash),
    private.standing_refusal(v_from),
    private.standing_refusal(v_to)
  );
  if v_answer is not null then
    return v_answer;
  end if;

  v_move := private.plan_move(v_from, p_user_id, p_amount, p_kind, p_to_id);
  if v_move.refusal is not null then
    return v_move.refusal;
  end if;
  if v_to.balance + p_amount > 999999999.999999 then
    return private.refusal('invalid_amount', 'This would take the other balance above 999,999,999.999999.');
  end if;

  perform private.change_grant(grant_id, -amount) from private.each_draw(v_move.draws);
  v_entry_id := private.append_entry(
    p_from_id, 'transfer', -p_amount, v_move.draws,
    p_description => 'Moved to another account',
    p_key => p_idempotency_key,
    p_request_hash => v_hash,
    p_metadata => jsonb_build_object('to_account_id', p_to_id),
    p_user_id => p_user_id
  );

  perform private.receive_credits(
    p_to_id, lot, p_kind, 'Moved from another account', jsonb_build_object('from_account_id', p_from_id), p_user_id
  )
  from unnest(v_move.lots) lot;

  perform private.tidy(p_to_id, v_to.now);
  return private.receipt_of(v_entry_id);
end $function$;

REVOKE ALL ON FUNCTION "public"."transfer_credits"(uuid, uuid, uuid, numeric, text, text) FROM PUBLIC, "anon", "authenticated";

CREATE OR REPLACE FUNCTION public.warn_of_expiry (
  p_limit integer DEFAULT 200
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_now timestamptz := private.now();
  v_grant public.credit_grants;
  v_zone text;
  v_count integer := 0;
  v_seen integer := 0;
begin
  for v_grant in
    select g.*
    from public.credit_grants g
    where has_credits
      and source <> 'daily'
      and expires_at > v_now
      and expires_at <= v_now + (select make_interval(hours => 24 * expiry_warning_days) from public.settings)
      and not exists (select from private.expiry_warnings where grant_id = g.id)
      and account_id not in (select private.failed_lately('expiry_warnings'))
      and not exists (select from public.accounts where id = g.account_id and deleted_at is not null)
      and (source <> 'plan' or exists (
        select
        from public.orders o
        join public.subscriptions s on s.id = o.subscription_id
        where o.id = g.order_id
          and coalesce(s.ended_at, s.cancel_at) <= g.expires_at
      ))
    order by expires_at
    limit p_limit
  loop
    v_seen := v_seen + 1;
    begin
      insert into private.expiry_warnings (grant_id)
      values (v_grant.id)
      on conflict do nothing;

      v_zone := private.time_zone_of(v_grant.account_id);
      perform private.notify(
        v_grant.account_id,
        'expiry',
        'expiry:' || v_grant.id,
        private.spell_credits(v_grant.remaining, v_grant.kind) || ' expire soon',
        format(
          'Use them before %s (%s).',
          to_char(v_grant.expires_at at time zone v_zone, 'FMDD FMMonth YYYY, HH24:MI'), v_zone
        ),
        '/dashboard'
      );
      v_count := v_count + 1;
    exception when others or query_canceled then
      perform private.note_cron_failure(v_grant.account_id, 'expiry_warnings', sqlerrm);
    end;
  end loop;

  return jsonb_build_object('ok', true, 'count', v_count, 'is_done', v_seen < p_limit);
end $function$;

CREATE OR REPLACE FUNCTION public.withdraw_gift (
  p_id uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_account_id uuid := (select account_id from private.gifts where id = p_id);
  v_answer jsonb := private.role_refusal(v_account_id, private.caller(), 'admin');
  v_wallet private.wallet;
  v_gift private.gifts;
begin
  if v_answer is not null then
    return v_answer;
  end if;

  v_wallet := private.lock_wallet(v_account_id);
  select * into v_gift from private.gifts where id = p_id;
  if v_gift.status = 'claimed' then
    return private.refusal('invalid_request', 'This gift has been claimed.');
  elsif v_gift.status = 'open' then
    perform private.return_gift(v_gift, 'Gift withdrawn');
    perform private.tidy(v_account_id, v_wallet.now);
  end if;

  return '{"ok": true}';
end $function$;

REVOKE ALL ON FUNCTION "public"."withdraw_gift"(uuid) FROM PUBLIC, "anon", "service_role";

ALTER TABLE "private"."gifts"
  ADD CONSTRAINT "gifts_account_id_fkey" FOREIGN KEY (account_id) REFERENCES public.accounts(id);

ALTER TABLE "private"."gifts"
  ADD CONSTRAINT "gifts_claimed_by_fkey" FOREIGN KEY (claimed_by) REFERENCES public.accounts(id);

ALTER TABLE "private"."bulk_grants"
  ADD CONSTRAINT "bulk_grants_kind_fkey" FOREIGN KEY (kind) REFERENCES public.credit_kinds(key);

ALTER TABLE "private"."gifts"
  ADD CONSTRAINT "gifts_kind_fkey" FOREIGN KEY (kind) REFERENCES public.credit_kinds(key);

ALTER TABLE "private"."imported_balances"
  ADD CONSTRAINT "imported_balances_kind_fkey" FOREIGN KEY (kind) REFERENCES public.credit_kinds(key);

ALTER TABLE "private"."promo_codes"
  ADD CONSTRAINT "promo_codes_kind_fkey" FOREIGN KEY (kind) REFERENCES public.credit_kinds(key);

ALTER TABLE "public"."credit_grants"
  ADD CONSTRAINT "credit_grants_kind_fkey" FOREIGN KEY (kind) REFERENCES public.credit_kinds(key);

ALTER TABLE "public"."orders"
  ADD CONSTRAINT "orders_credit_kind_fkey" FOREIGN KEY (credit_kind) REFERENCES public.credit_kinds(key);

ALTER TABLE "public"."packs"
  ADD CONSTRAINT "packs_kind_fkey" FOREIGN KEY (kind) REFERENCES public.credit_kinds(key);

CREATE VIEW "private"."limits" AS  SELECT name,
    most,
    period,
    what
   FROM ( VALUES ('checkouts'::text,120,'01:00:00'::interval,'checkouts'::text), ('checkouts_in_a_day'::text,300,'1 day'::interval,'checkouts'::text), ('order_checks'::text,300,'01:00:00'::interval,'checks of an order'::text), ('billing_requests'::text,60,'01:00:00'::interval,'billing requests'::text), ('plan_changes'::text,20,'1 day'::interval,'changes of plan'::text), ('cancellations'::text,20,'01:00:00'::interval,'cancellations'::text), ('card_setups'::text,10,'1 day'::interval,'tries to save a card'::text), ('unpaid_top_ups'::text,5,'1 day'::interval,'top-ups that were not paid'::text), ('customer_updates'::text,10,'01:00:00'::interval,'changes of billing details'::text), ('failed_requests'::text,200,'00:10:00'::interval,'failed requests'::text), ('free_requests'::text,10000,'01:00:00'::interval,'free requests'::text), ('open_holds'::text,5000,NULL::interval,'requests in progress'::text), ('stored_answers'::text,100000,'1 day'::interval,'kilobytes of stored answers'::text), ('low_events'::text,100,'1 day'::interval,'events about a low balance'::text), ('endpoints'::text,20,NULL::interval,'endpoints'::text), ('transfers'::text,300,'01:00:00'::interval,'transfers'::text), ('gifts'::text,20,'1 day'::interval,'gifts'::text), ('gifts_to_one'::text,3,'1 day'::interval,'gifts to one address'::text), ('open_gifts'::text,100,NULL::interval,'gifts that are not claimed yet'::text), ('exports'::text,60,'01:00:00'::interval,'exports'::text), ('wrong_codes'::text,10,'01:00:00'::interval,'wrong codes'::text), ('password_checks'::text,10,'01:00:00'::interval,'tries of your password'::text), ('password_changes'::text,10,'01:00:00'::interval,'changes of password'::text), ('sign_ins'::text,20,'00:01:00'::interval,'tries to sign in'::text), ('sign_ins_to_one'::text,10,'00:10:00'::interval,'tries of one address''s password'::text), ('sign_ins_by_strangers'::text,100,'01:00:00'::interval,'tries of one address''s password from new browsers'::text), ('auth_mails'::text,10,'01:00:00'::interval,'sign-ups and mailed links'::text), ('auth_mails_to_one'::text,5,'01:00:00'::interval,'mailed links for one address'::text), ('new_teams'::text,20,'1 day'::interval,'new teams'::text), ('teams'::text,200,NULL::interval,'teams for one user'::text), ('restores'::text,10,'1 day'::interval,'restored teams'::text), ('members'::text,1000,NULL::interval,'members in a team'::text), ('invitations'::text,100,'1 day'::interval,'invitations'::text), ('invitations_to_one'::text,5,'1 day'::interval,'invitations to one address'::text), ('keys'::text,100,NULL::interval,'keys that are not revoked'::text), ('new_keys'::text,300,'1 day'::interval,'new keys'::text), ('alerts'::text,10,'1 day'::interval,'alerts of one kind'::text), ('notifications'::text,100,'1 day'::interval,'notifications'::text)) limits(name, most, period, what);

CREATE OR REPLACE FUNCTION private.find_limit (
  p_name text
)
  RETURNS private.limits
  LANGUAGE plpgsql
  STABLE
  SET search_path TO ''
  AS $function$
declare
  v_limit private.limits;
begin
  select * into v_limit from private.limits where name = p_name;
  if not found then
    raise exception 'There is no limit named % in private.limits', p_name;
  end if;

  return v_limit;
end $function$;

CREATE INDEX account_figures_balance_created_at_account_id_idx ON private.account_figures USING btree (balance, created_at, account_id);

CREATE INDEX account_figures_revenue_created_at_account_id_idx ON private.account_figures USING btree (revenue, created_at, account_id);

CREATE INDEX account_figures_spent_created_at_account_id_idx ON private.account_figures USING btree (spent, created_at, account_id);

CREATE INDEX gifts_claimed_by_idx ON private.gifts USING btree (claimed_by)
  WHERE (claimed_by IS NOT NULL);

CREATE INDEX gifts_order_ids_idx ON private.gifts USING gin (order_ids)
  WITH (fastupdate=off)
  WHERE (status = 'open'::private.gift_status);

CREATE INDEX gifts_user_id_idx ON private.gifts USING btree (user_id)
  WHERE (user_id IS NOT NULL);

CREATE TRIGGER audit
  AFTER INSERT OR DELETE OR UPDATE ON public.credit_kinds
  FOR EACH ROW
  EXECUTE FUNCTION private.audit_row('kind', 'key');

CREATE TRIGGER check_operations
  AFTER INSERT OR UPDATE OF operations ON public.credit_kinds
  FOR EACH ROW
  EXECUTE FUNCTION private.check_kind();

CREATE TRIGGER notice_kinds
  AFTER UPDATE OF archived ON public.operations
  FOR EACH ROW
  WHEN ((new.archived AND (NOT old.archived)))
  EXECUTE FUNCTION private.notice_archived_operation();

CREATE TRIGGER refresh_revenue
  AFTER UPDATE OF currency ON public.settings
  FOR EACH ROW
  WHEN ((new.currency <> old.currency))
  EXECUTE FUNCTION private.refresh_revenue();

CREATE POLICY "Anyone can read the kinds of credits" ON "public"."credit_kinds"
  FOR SELECT
  TO PUBLIC
  USING (true);

COMMENT ON CONSTRAINT "promo_codes_kind_fkey" ON "private"."promo_codes" IS 'There is no such kind of credits.';

COMMENT ON CONSTRAINT "credit_kinds_key_check" ON "public"."credit_kinds" IS 'A key starts with a letter, and has up to 40 small letters, digits, dots, dashes and underscores.';

COMMENT ON CONSTRAINT "credit_kinds_pkey" ON "public"."credit_kinds" IS 'Another kind has this key.';

COMMENT ON CONSTRAINT "packs_kind_fkey" ON "public"."packs" IS 'There is no such kind of credits.';

REVOKE ALL ON FUNCTION "private"."amount_in_kinds"(numeric, jsonb) FROM PUBLIC;

REVOKE ALL
  ON FUNCTION "private"."append_entry"(uuid, public.entry_type, numeric, jsonb, text, text, bigint, jsonb, bigint, uuid, uuid, uuid, uuid, text, jsonb, numeric, timestamp
    WITH time zone, numeric)
  FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."catch_up_if_quick"(uuid, integer, timestamp WITH time zone) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."cheapest_offer"(uuid, private.pace, numeric) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."check_kind"() FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."coming_months"(uuid, timestamp WITH time zone) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."count_kinds"(bigint) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."daily_need"(private.pace, numeric, numeric) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."describe_unspent"(text) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."draw"(uuid, numeric, bigint, text[]) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."draw_beyond"(private.wallet, public.credit_holds, numeric) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."draw_in_order"(uuid, numeric, text[]) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."dropped_operations"(text[], text[]) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."email_refusal"(text) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."entry_kinds"(numeric, jsonb, boolean) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."explain_shortfall"(jsonb, text) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."find_accounts"(text) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."find_limit"(text) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."follow_entry"(uuid, bigint, public.entry_type, numeric, uuid) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."forecast_day"(timestamp WITH time zone, timestamp WITH time zone) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."general_balance"(public.credit_balances) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."gift_json"(private.gifts) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."gift_share"(private.gifts, uuid) FROM PUBLIC;

REVOKE ALL
  ON FUNCTION "private"."grant_credits"(uuid, numeric, public.grant_source, text, text, timestamp WITH time zone, boolean, uuid, numeric, text, bigint, jsonb, uuid, text)
  FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."grant_import"(uuid, text, numeric, timestamp WITH time zone, text, text) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."has_address"(uuid, text) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."is_usable"(text) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."kind_json"(text) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."kind_problems"(uuid) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."kind_refusal"(text) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."kinds_for"(text) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."kinds_in"(jsonb) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."kinds_json"(public.credit_balances) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."live_ahead"(uuid, timestamp WITH time zone, numeric) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."lots_of"(jsonb, uuid, text) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."merge_entitlements"(public.plans, jsonb[]) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."notice_allowance"(uuid, bigint[], uuid) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."notice_archived_operation"() FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."notice_lost_use"(public.credit_kinds, text[]) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."notify"(uuid, public.notification_kind, text, text, text, text) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."open_kind"(uuid, text) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."paid_grants"(uuid, text) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."paid_plan"(uuid, timestamp WITH time zone, boolean) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."paid_unspent"(text) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."payment_json"(text) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."plan_move"(private.wallet, uuid, numeric, text, uuid) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."quote_again"(public.credit_holds, jsonb) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."recall_gifts"(public.orders) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."receive_credits"(uuid, private.lot, text, text, jsonb, uuid) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."recent_pace"(uuid, timestamp WITH time zone) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."refresh_figures"(uuid[]) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."refresh_revenue"() FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."return_due_gifts"(uuid, timestamp WITH time zone) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."return_gift"(private.gifts, text) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."revenue_of"(uuid, text) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."spell_credits"(numeric, text) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."uncovered"(public.orders) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."wallet_of"(private.wallet, text[]) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."with_funds"(jsonb, text, uuid) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."withdraw_team_gifts"(uuid, uuid) FROM PUBLIC;

GRANT EXECUTE ON FUNCTION "public"."add_credits"(uuid, numeric, text, text, timestamp WITH time zone, text, jsonb, text) TO "service_role";

GRANT EXECUTE ON FUNCTION "public"."admin_delete_kind"(uuid) TO "authenticated";

GRANT EXECUTE ON FUNCTION "public"."admin_grant_credits"(uuid, numeric, text, uuid, timestamp WITH time zone, text) TO "authenticated";

GRANT EXECUTE ON FUNCTION "public"."admin_list_kinds"() TO "authenticated";

GRANT EXECUTE ON FUNCTION "public"."admin_remove_credits"(uuid, numeric, text, uuid, text) TO "authenticated";

GRANT EXECUTE ON FUNCTION "public"."admin_save_kind"(jsonb, uuid, boolean) TO "authenticated";

GRANT EXECUTE ON FUNCTION "public"."admin_search_accounts"(text, uuid, text, uuid, text) TO "authenticated";

GRANT EXECUTE ON FUNCTION "public"."admin_start_bulk_grant"(uuid, numeric, text, text, uuid, timestamp WITH time zone, text) TO "authenticated";

GRANT EXECUTE ON FUNCTION "public"."catch_up_accounts"(uuid[]) TO "service_role";

GRANT EXECUTE ON FUNCTION "public"."claim_gift"(uuid) TO "authenticated";

GRANT EXECUTE ON FUNCTION "public"."get_forecast"(uuid) TO "authenticated", "service_role";

GRANT EXECUTE ON FUNCTION "public"."get_gift"(uuid) TO "authenticated";

GRANT EXECUTE ON FUNCTION "public"."hold_with_api_key"(text, text, jsonb, text, inet, uuid, text) TO "service_role";

GRANT EXECUTE ON FUNCTION "public"."list_gifts"(uuid, uuid) TO "authenticated";

GRANT EXECUTE ON FUNCTION "public"."send_gift"(uuid, text, numeric, text, text, text) TO "authenticated";

GRANT EXECUTE ON FUNCTION "public"."server_grant"(text, uuid, numeric, text, text, timestamp WITH time zone, text, jsonb, text) TO "service_role";

GRANT EXECUTE ON FUNCTION "public"."transfer_credits"(uuid, uuid, uuid, numeric, text, text) TO "service_role";

GRANT EXECUTE ON FUNCTION "public"."withdraw_gift"(uuid) TO "authenticated";

REVOKE ALL ON TABLE "public"."credit_kinds" FROM "anon";

GRANT SELECT ON TABLE "public"."credit_kinds" TO "anon";

REVOKE ALL ON TABLE "public"."credit_kinds" FROM "authenticated";

GRANT SELECT ON TABLE "public"."credit_kinds" TO "authenticated";

REVOKE ALL ON TABLE "public"."credit_kinds" FROM "service_role";

GRANT INSERT, SELECT, UPDATE ON TABLE "public"."credit_kinds" TO "service_role";

ALTER TABLE "private"."gifts"
  ADD COLUMN "created_at" timestamp WITH time zone NOT NULL DEFAULT private.now();

CREATE INDEX gifts_account_id_created_at_id_idx ON private.gifts USING btree (account_id, created_at, id);

ALTER TABLE "private"."gifts"
  ADD COLUMN "expires_at" timestamp WITH time zone NOT NULL DEFAULT (private.now() + '720:00:00'::interval);

CREATE INDEX gifts_account_id_expires_at_idx ON private.gifts USING btree (account_id, expires_at)
  WHERE (status = 'open'::private.gift_status);

CREATE INDEX gifts_expires_at_idx ON private.gifts USING btree (expires_at)
  WHERE (email IS NOT NULL);
