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
        "private"."account_terms",
        "private"."customers",
        "public"."accounts",
        "public"."credit_holds",
        "public"."memberships",
        "public"."notifications",
        "public"."orders",
        "public"."plans",
        "public"."profiles",
        "public"."subscriptions";
      PERFORM set_config('lock_timeout', v_timeout, true);
      RETURN;
    EXCEPTION WHEN lock_not_available THEN
      PERFORM pg_sleep(0.1);
    END;
  END LOOP;
  RAISE 'These tables are too busy to lock. Push again at a quieter moment.';
END $$;

-- Written by hand, because a generated diff would drop the column and its values.
alter table public.orders alter column reversed_share drop expression;

SET local check_function_bodies = off;

DROP POLICY "Users can read their own notifications" ON "public"."notifications";

DROP POLICY "Users can read their own profile" ON "public"."profiles";

DROP FUNCTION "private"."capacity_refusal"(private.wallet, private.offer, boolean);

DROP FUNCTION "private"."count_requests"(uuid, jsonb, uuid, timestamp WITH time zone);

DROP FUNCTION "private"."find_offer"(text, uuid, timestamp WITH time zone, integer);

DROP FUNCTION "private"."guess_refusal"(uuid);

DROP FUNCTION "private"."lock_buyer"(uuid);

DROP FUNCTION "private"."open_hold"(private.wallet, numeric, text, bigint, integer, text, jsonb, uuid, uuid, text, jsonb, jsonb, text, timestamp WITH time zone);

DROP FUNCTION "private"."paid_plan"(uuid, timestamp WITH time zone);

DROP FUNCTION "private"."session_refusal"(uuid);

DROP FUNCTION "private"."start_top_up"(uuid);

DROP FUNCTION "private"."team_refusal"(uuid, public.account_role);

DROP FUNCTION "public"."continue_bulk_grant"(uuid);

DROP FUNCTION "public"."get_credit_history"(uuid, integer, text, text, text, date, date, text, text, uuid, uuid, boolean, text[]);

DROP FUNCTION "public"."list_notifications"();

DROP FUNCTION "public"."sync_card"(text, text, jsonb, timestamp WITH time zone);

CREATE TABLE "private"."cron_failures" (
  "account_id" uuid                     NOT NULL,
  "step"       text                     NOT NULL,
  "error"      text                     NOT NULL,
  CONSTRAINT "cron_failures_pkey" PRIMARY KEY (step, account_id),
  "failed_at"  timestamp with time zone NOT NULL DEFAULT private.now()
);

ALTER TABLE "private"."cron_failures"
  ENABLE ROW LEVEL SECURITY;

CREATE TABLE "private"."moved_grants" (
  "grant_id"   bigint NOT NULL,
  "account_id" uuid   NOT NULL,
  "order_ids"  uuid[] NOT NULL,
  CONSTRAINT "moved_grants_pkey" PRIMARY KEY (grant_id)
);

ALTER TABLE "private"."moved_grants"
  ENABLE ROW LEVEL SECURITY;

CREATE TABLE "private"."saved_cards" (
  "payment_method_id" text    NOT NULL,
  "account_id"        uuid    NOT NULL,
  "saved_by"          uuid[]  NOT NULL DEFAULT '{}'::uuid[],
  "is_removed"        boolean NOT NULL DEFAULT false,
  CONSTRAINT "saved_cards_pkey" PRIMARY KEY (payment_method_id)
);

ALTER TABLE "private"."saved_cards"
  ENABLE ROW LEVEL SECURITY;

ALTER TABLE "private"."account_terms"
  ADD COLUMN "perks_plan_id" uuid;

ALTER TABLE "private"."customers"
  ADD COLUMN "portal_user_ids" uuid[] NOT NULL DEFAULT '{}'::uuid[];

ALTER TABLE "private"."customers"
  ADD COLUMN "portal_opened_at" timestamp WITH time zone;

ALTER TABLE "public"."credit_holds"
  ADD COLUMN "quota_owner_id" uuid;

ALTER TABLE "public"."subscriptions"
  ADD COLUMN "payment_method_id" text;

ALTER TABLE "public"."orders"
  ALTER COLUMN "reversed_share" SET DEFAULT 0;

CREATE TYPE "private"."lot" AS (
  "order_ids"  uuid[],
  "unit_value" numeric,
  "currency"   text,
  "amount"     numeric
);

ALTER TYPE "private"."offer" ADD ATTRIBUTE "quota_owner_id" uuid CASCADE;

CREATE OR REPLACE FUNCTION private.actor (
  p_user_id uuid
)
  RETURNS uuid
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select coalesce(private.caller(), case when private.is_service() then p_user_id end)
$function$;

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
  end if;
  return v_part;
end $function$;

CREATE OR REPLACE FUNCTION private.admit (
  p_wallet     private.wallet,
  p_offer      private.offer,
  p_usage      jsonb,
  p_user_id    uuid,
  p_api_key_id uuid,
  p_is_hold    boolean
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

  v_rate := private.count_requests(
    p_wallet.id, p_offer.entitlements, p_api_key_id, p_wallet.now,
    case when p_user_id <> p_wallet.id then private.rate_owner(p_wallet.id, p_user_id) end
  );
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
  if v_price = 0 or not p_wallet.is_plain then
    v_refusal := coalesce(v_refusal, private.free_refusal(p_wallet, p_offer, v_price, p_user_id));
  end if;
  if v_refusal is null then
    return (v_price, v_rate)::private.verdict;
  end if;

  -- Quoted again, because only a refusal carries the price's breakdown.
  perform private.note_failure(p_wallet);
  return (null, private.quote(p_offer.terms, p_usage) - 'total' || v_rate || v_refusal)::private.verdict;
end $function$;

CREATE OR REPLACE FUNCTION private.apply_payment (
  p_order_id uuid,
  p_ticket   bigint,
  p_payment  jsonb
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_before public.orders;
  v_order public.orders;
  v_reversed numeric(40, 20) := (p_payment ->> 'refunded')::bigint + (p_payment ->> 'disputed')::bigint;
begin
  select * into v_before from public.orders where id = p_order_id;
  if p_payment ->> 'id' is null or p_ticket <= v_before.payment_ticket then
    return;
  end if;

  update public.orders
  set payment_ticket = p_ticket,
      payment_id = p_payment ->> 'id',
      receipt_url = private.unless_erased(account_id, coalesce(receipt_url, p_payment ->> 'receipt_url')),
      amount_refunded = (p_payment ->> 'refunded')::bigint,
      amount_disputed = (p_payment ->> 'disputed')::bigint,
      reversed_share = coalesce(least(v_reversed, amount_paid) / nullif(private.cost_of(v_before), 0), 0),
      dispute_status = p_payment ->> 'dispute_status',
      reversals = coalesce(p_payment -> 'reversals', '{}')
  where id = p_order_id
  returning * into v_order;

  if v_order.amount_disputed > v_before.amount_disputed then
    perform private.flag(v_order.account_id, 'chargeback', format(
      '%s was charged back on order %s.',
      private.spell_money(v_order.amount_disputed, v_order.currency), v_order.id
    ));
    perform private.pause_top_up(v_order.account_id, 'chargeback', p_order_id::text);
  end if;

  if v_order.amount_refunded > v_before.amount_refunded then
    update private.refund_requests
    set status = 'approved'
    where order_id = p_order_id
      and status = 'open';

    perform private.notify(
      v_order.account_id, 'billing', format('refund:%s:%s', p_order_id, v_order.amount_refunded),
      'Your refund is on its way',
      format(
        '%s has been refunded for "%s".',
        private.spell_money(v_order.amount_refunded, v_order.currency), v_order.name
      ),
      '/dashboard/orders'
    );
  end if;

  if v_order.reversed_share < v_before.reversed_share then
    perform private.settle_order(p_order_id, format(
      case
        when v_order.amount_disputed < v_before.amount_disputed
          then 'The dispute over "%s" is closed, and the payment stands'
        else 'The refund for "%s" did not go through'
      end,
      v_order.name
    ));
  end if;
end $function$;

CREATE OR REPLACE FUNCTION private.audit (
  p_action text,
  p_target text,
  p_before jsonb DEFAULT NULL::jsonb,
  p_after  jsonb DEFAULT NULL::jsonb,
  p_reason text  DEFAULT NULL::text
)
  RETURNS void
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  insert into private.audit_log (actor_id, action, target, reason, before, after)
  values (private.caller(), p_action, p_target, p_reason, p_before, p_after)
$function$;

CREATE OR REPLACE FUNCTION private.awaits_refund (
  p_account_id uuid
)
  RETURNS boolean
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select exists (
    select
    from public.orders o
    join private.jobs j on j.key = 'refund:' || o.id and j.finished_at is null
    where o.account_id = p_account_id
  )
$function$;

CREATE OR REPLACE FUNCTION private.bases_of (
  p_order public.orders
)
  RETURNS SETOF public.orders
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select *
  from public.orders base
  where subscription_id = p_order.subscription_id
    and period_end = p_order.period_end
    -- Both can start at the same instant, but a change's months are always added later.
    and (period_start, (select max(id) from private.plan_months where order_id = base.id))
      < (p_order.period_start, (select max(id) from private.plan_months where order_id = p_order.id))
$function$;

CREATE OR REPLACE FUNCTION private.buyer_json (
  p_account_id uuid
)
  RETURNS jsonb
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select jsonb_build_object(
    'ok', true,
    'account_id', p_account_id,
    'customer_id', private.customer_of(p_account_id),
    'name', private.account_label(p_account_id),
    'email', (select email from public.profiles where id = private.first_owner(p_account_id)),
    'currency', currency,
    'automatic_tax', automatic_tax,
    'collect_tax_ids', collect_tax_ids,
    'allow_promotion_codes', allow_promotion_codes,
    'invoice_packs', invoice_packs
  )
  from public.settings
$function$;

CREATE OR REPLACE FUNCTION private.buyer_refusal (
  p_account_id uuid,
  p_user_id    uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  return coalesce(
    private.role_refusal(p_account_id, p_user_id, 'admin'),
    private.standing_refusal(private.lock_wallet(p_account_id))
  );
end $function$;

CREATE OR REPLACE FUNCTION private.caller()
  RETURNS uuid
  LANGUAGE plpgsql
  STABLE
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_session_id text := auth.jwt() ->> 'session_id';
begin
  -- A token from a third-party provider has no session.
  if v_session_id is null or exists (select from auth.sessions where id = private.as_uuid(v_session_id)) then
    return auth.uid();
  end if;

  return null;
end $function$;

CREATE OR REPLACE FUNCTION private.can_read (
  p_account_id uuid
)
  RETURNS boolean
  LANGUAGE plpgsql
  STABLE
  SET search_path TO ''
  AS $function$
begin
  return private.is_service() or private.has_role(p_account_id, private.caller(), 'viewer') or private.is_admin();
end $function$;

CREATE OR REPLACE FUNCTION private.cap_refusal (
  p_name  text,
  p_count bigint
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  return case when p_count >= (private.find_limit(p_name)).most then private.over_limit(p_name, null) end;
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
  v_before numeric := (select balance from public.credit_balances where account_id = p_account_id);
  v_hold public.credit_holds;
  v_month record;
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
        v_refill_at,
        (select changes_at from private.account_terms where account_id = p_account_id),
        (select min(expires_at) from public.credit_grants where account_id = p_account_id and has_credits)
      )
  where account_id = p_account_id;
end $function$;

CREATE OR REPLACE FUNCTION private.claimed_elsewhere (
  p_claim     private.clawbacks,
  p_grant_ids bigint[]
)
  RETURNS numeric
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select coalesce(p_claim.taken + p_claim.debt + p_claim.forgiven, 0) - coalesce(sum(amount), 0)
  from private.each_draw(p_claim.draws)
  where grant_id in (select unnest(p_grant_ids))
$function$;

CREATE OR REPLACE FUNCTION private.claw_back (
  p_order_id   uuid,
  p_account_id uuid,
  p_at         timestamp with time zone,
  p_parent_id  bigint                   DEFAULT NULL::bigint,
  p_why_back   text                     DEFAULT NULL::text
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_order public.orders;
  v_own record;
  v_claim private.clawbacks;
  v_target numeric;
  v_change numeric;
begin
  select * into v_order from public.orders where id = p_order_id;

  for v_own in
    select
      source in ('welcome', 'referral') as is_reward,
      array_agg(id order by id) as ids,
      sum(amount) as granted,
      sum(expired) as expired
    from public.credit_grants
    where order_id = p_order_id
      and account_id = p_account_id
    group by 1
    order by 1
  loop
    v_target := case
      when v_own.is_reward then v_own.granted * floor(v_order.reversed_share)
      else round(v_own.granted - greatest(v_order.credits, v_own.granted) * (1 - v_order.reversed_share), 6)
    end;

    select * into v_claim
    from private.clawbacks
    where (order_id, account_id, is_reward) = (p_order_id, p_account_id, v_own.is_reward);

    v_change := greatest(v_target - v_own.expired, 0)
      - coalesce(v_claim.taken + v_claim.debt + v_claim.forgiven, 0);

    if not v_own.is_reward then
      v_own.ids := v_own.ids || private.moved_grant_ids(p_order_id, p_account_id);
      v_change := private.follow_transfers(v_order, v_claim, v_own.ids, v_change, p_at);
    end if;

    if v_change > 0 then
      -- There may be no row yet, and private.take_back reads only the key.
      v_claim.order_id := p_order_id;
      v_claim.account_id := p_account_id;
      v_claim.is_reward := v_own.is_reward;
      perform private.take_back(
        v_claim, v_own.ids, v_change,
        case
          when v_own.is_reward then 'Reward taken back, because the purchase that earned it was reversed'
          when v_order.amount_disputed > 0 then format('The payment for "%s" was charged back', v_order.name)
          else format(
            '%s of the payment for "%s" was refunded',
            private.spell_money(v_order.amount_refunded, v_order.currency), v_order.name
          )
        end,
        p_parent_id
      );
    elsif v_change < 0 then
      perform private.give_back(
        v_claim, v_own.ids, -v_change,
        coalesce(p_why_back, case
          when v_order.reversed_share = 0 then format('The payment for "%s" stands', v_order.name)
          else 'Some of the refunded credits expired unused'
        end),
        p_at, p_parent_id
      );
    end if;
  end loop;
end $function$;

CREATE OR REPLACE FUNCTION private.close_checkouts (
  p_account_id uuid,
  p_user_id    uuid DEFAULT NULL::uuid
)
  RETURNS void
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select private.enqueue('close_checkout', jsonb_build_object('checkout_id', checkout_id), 'close:' || checkout_id)
  from public.orders
  where account_id = p_account_id
    and status = 'open'
    and checkout_id is not null
    and (p_user_id is null or user_id = p_user_id)
$function$;

CREATE OR REPLACE FUNCTION private.cost_of (
  p_order public.orders
)
  RETURNS bigint
  LANGUAGE sql
  IMMUTABLE
  SET search_path TO ''
  AS $function$
  select greatest(p_order.amount_paid, case when p_order.kind = 'plan' then p_order.price end)
$function$;

CREATE OR REPLACE FUNCTION private.count_failed_work (
  p_hold public.credit_holds
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_limit private.limits := private.find_limit('failed_requests');
  v_counter private.counters;
begin
  if p_hold.operation is null then
    return;
  end if;

  v_counter := private.count_limit(v_limit.name, coalesce(p_hold.user_id, p_hold.account_id));
  if v_counter.used = v_limit.most and exists (
    select
    from public.credit_ledger
    where account_id = p_hold.account_id
      and created_at >= v_counter.resets_at - v_limit.period
      and type = 'usage'
    offset v_limit.most - 1
  ) then
    delete from private.counters where (owner_id, name) = (v_counter.owner_id, v_counter.name);
  end if;
end $function$;

CREATE OR REPLACE FUNCTION private.count_limit (
  p_name     text,
  p_owner_id uuid
)
  RETURNS private.counters
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select private.count_use(p_owner_id, 'limit:' || p_name, private.now(), private.now() + period)
  from private.find_limit(p_name)
$function$;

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

  return null;
end $function$;

CREATE OR REPLACE FUNCTION private.count_requests (
  p_account_id uuid,
  p_limits     jsonb,
  p_api_key_id uuid,
  p_now        timestamp with time zone,
  p_owner_id   uuid                     DEFAULT NULL::uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_key_limit integer;
  v_state jsonb;
begin
  if p_api_key_id is not null then
    select requests_per_minute into v_key_limit from private.api_keys where id = p_api_key_id;
    if v_key_limit is not null then
      v_state := private.count_request(p_account_id, 'key:' || p_api_key_id, v_key_limit, 60, p_now);
    end if;
  end if;

  if p_limits ? 'requests_per_minute' then
    v_state := private.count_request(
      coalesce(p_owner_id, p_account_id),
      'requests_per_minute', (p_limits -> 'requests_per_minute')::integer, 60, p_now, v_state
    );
  end if;
  if p_limits ? 'requests_per_hour' then
    v_state := private.count_request(
      coalesce(p_owner_id, p_account_id),
      'requests_per_hour', (p_limits -> 'requests_per_hour')::integer, 3600, p_now, v_state
    );
  end if;
  if p_limits ? 'requests_per_day' then
    v_state := private.count_request(
      coalesce(p_owner_id, p_account_id),
      'requests_per_day', (p_limits -> 'requests_per_day')::integer, 86400, p_now, v_state
    );
  end if;

  if v_state ? 'code' then
    -- A longer window may be full too, and then that is how long there is to wait.
    return v_state || jsonb_build_object('retry_after', (
      select private.seconds_until(max(resets_at), p_now)
      from private.counters
      where owner_id in (p_account_id, p_owner_id)
        and case
          when name = 'key:' || p_api_key_id then used >= v_key_limit
          when name = any (private.limit_names()) and owner_id = coalesce(p_owner_id, p_account_id)
            then to_jsonb(used) >= p_limits -> name
        end
    ));
  end if;

  return coalesce(v_state, '{}');
end $function$;

CREATE OR REPLACE FUNCTION private.denied()
  RETURNS jsonb
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select case
    when auth.uid() is null and current_setting('role') <> 'service_role'
      then private.refusal('unauthenticated', 'Sign in first.')
    when private.caller() is null and exists (select from public.profiles where id = auth.uid())
      then private.refusal('unauthenticated', 'You have been signed out. Sign in again.')
    else private.refusal('forbidden', 'You are not allowed to do this.')
  end
$function$;

CREATE OR REPLACE FUNCTION private.draw (
  p_account_id     uuid,
  p_amount         numeric,
  p_first_grant_id bigint  DEFAULT NULL::bigint
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_drawn record;
  v_draws jsonb := '[]';
  v_limit integer;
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

  -- The first few grants, and all the others only if those fall short.
  foreach v_limit in array array[20, null] loop
    v_drawn := private.draw_from(
      array(
        select id
        from public.credit_grants
        where account_id = p_account_id
          and has_credits
        order by expires_at, is_paid, id
        limit v_limit
      ),
      p_amount
    );
    v_draws := v_draws || v_drawn.draws;
    p_amount := p_amount - v_drawn.taken;
    exit when p_amount = 0;
  end loop;
  if p_amount > 0 then
    raise exception 'The grants of account % hold less than its balance says', p_account_id;
  end if;

  update public.credit_balances
  set first_grant_id = (v_draws -> -1 ->> 0)::bigint
  where account_id = p_account_id;

  return v_draws;
end $function$;

CREATE OR REPLACE FUNCTION private.draw_from (
  p_grant_ids bigint[],
  p_amount    numeric,
  OUT         draws jsonb,
  OUT         taken numeric
)
  RETURNS record
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_grant_id bigint;
  v_part numeric;
  v_draws jsonb[] := '{}';
begin
  taken := 0;

  foreach v_grant_id in array p_grant_ids loop
    exit when taken = p_amount;

    select least(remaining, p_amount - taken) into v_part from public.credit_grants where id = v_grant_id;
    continue when v_part <= 0;

    perform private.change_grant(v_grant_id, -v_part);
    v_draws := array_append(v_draws, jsonb_build_array(v_grant_id, trim_scale(v_part)));
    taken := taken + v_part;
  end loop;

  draws := to_jsonb(v_draws);
end $function$;

CREATE OR REPLACE FUNCTION private.end_subscription (
  p_account_id uuid,
  p_when       text
)
  RETURNS void
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select private.enqueue(
    'end_subscription',
    jsonb_build_object('subscription_id', provider_id, 'when', p_when, 'refund', false),
    'end:' || provider_id || ':' || p_when
  )
  from public.subscriptions
  where account_id = p_account_id
    and not is_duplicate
    and (payment_url is not null or (is_live and (p_when = 'now' or cancel_at is null)))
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
  where customer_id = private.customer_of(p_account_id)
    and payload is not null;
$function$;

CREATE OR REPLACE FUNCTION private.expire_credits (
  p_grant       public.credit_grants,
  p_amount      numeric,
  p_description text,
  p_parent_id   bigint
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  perform private.change_grant(p_grant.id, -p_amount);

  update public.credit_grants
  set expired = expired + p_amount
  where id = p_grant.id;

  perform private.append_entry(
    p_grant.account_id, 'expiry', -p_amount, private.one_draw(p_grant.id, abs(p_amount)),
    p_description => p_description,
    p_parent_id => p_parent_id
  );
end $function$;

CREATE OR REPLACE FUNCTION private.expire_together (
  p_account_id uuid,
  p_at         timestamp with time zone,
  p_parent_id  bigint
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_due record;
  v_drawn record;
begin
  for v_due in
    with due as (
      update public.credit_grants
      set lapsed = lapsed + remaining,
          expired = expired + remaining
      where account_id = p_account_id
        and has_credits
        and expires_at <= p_at
        and order_id is null
      returning id, source, remaining
    )
    select source, array_agg(id order by id) as ids, sum(remaining) as amount
    from due
    group by source
    order by source
  loop
    v_drawn := private.draw_from(v_due.ids, v_due.amount);
    perform private.append_entry(
      p_account_id, 'expiry', -v_drawn.taken, v_drawn.draws,
      p_description => initcap(v_due.source::text) || ' credits expired',
      p_parent_id => p_parent_id
    );
  end loop;
end $function$;

CREATE OR REPLACE FUNCTION private.failed_lately (
  p_step text
)
  RETURNS SETOF uuid
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select account_id
  from private.cron_failures
  where step = p_step
    and failed_at > private.now() - interval '15 minutes'
$function$;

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

  select jsonb_build_object('rule', o.price), required_entitlement, hold_seconds, p.operation is not null
  into v_offer.terms, v_offer.required_entitlement, v_offer.hold_seconds, v_offer.has_provider_price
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

CREATE OR REPLACE FUNCTION private.first_owner (
  p_account_id uuid
)
  RETURNS uuid
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select user_id
  from public.memberships
  where account_id = p_account_id
    and role = 'owner'
  order by created_at, user_id
  limit 1
$function$;

CREATE OR REPLACE FUNCTION private.follow_entry (
  p_account_id uuid,
  p_entry_id   bigint,
  p_type       public.entry_type,
  p_amount     numeric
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

  -- An alert for an expiry is left to the caller, which sees the refill or refund that often comes with it.
  if p_amount < 0
    and p_type <> 'expiry'
    and v_row.balance < greatest(v_row.low_balance_level, v_row.top_up_level)
  then
    perform private.notice_drop(p_account_id, v_row.balance - p_amount, p_type in ('usage', 'transfer'));
  end if;

  if p_type = 'usage' and v_row.allowance_grants is not null then
    perform private.notice_allowance(p_account_id, v_row.allowance_grants);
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

    -- An account with more than its share of timed-out holds catches up later, or enough of them would make the
    -- reversal run out of time.
    if not exists (
      select
      from public.credit_holds
      where account_id = v_account_id
        and status = 'open'
        and expires_at <= p_at
      offset private.one_by_one() / cardinality(v_account_ids)
    ) then
      perform private.lock_wallet(v_account_id);
    end if;

    v_part := private.adjust_moved_claim(p_order.id, v_account_id, sign(p_change) * least(v_left, abs(p_change)), p_at);
    v_left := v_left - abs(v_part);
    p_change := p_change - v_part;
  end loop;
  return p_change;
end $function$;

CREATE OR REPLACE FUNCTION private.free_refusal (
  p_wallet  private.wallet,
  p_offer   private.offer,
  p_price   numeric,
  p_user_id uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  if private.collectable(p_price, p_wallet.available, p_wallet.enforcement) > 0
    or p_offer.entitlements ?| '{requests_per_minute,requests_per_hour,requests_per_day}'
  then
    return null;
  end if;

  return private.limit_refusal('free_requests', coalesce(p_user_id, p_wallet.id));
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
    if p_price > p_wallet.balance then
      perform private.start_top_up(p_wallet.id, p_shortfall => p_price - p_wallet.balance);
    end if;
    return private.shortfall(p_price, p_wallet.available);
  end if;

  return null;
end $function$;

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
      when v_cancelled > 0 then format('; %s credits are no longer owed', private.spell(v_cancelled))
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
    p_expires_at => p_bulk.expires_at
  );
  return true;
end $function$;

CREATE OR REPLACE FUNCTION private.grant_welcome (
  p_order public.orders
)
  RETURNS void
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select private.grant_credits(
    a.id, p.welcome_credits, 'welcome', format('Welcome to the %s plan', p.name),
    p_key => 'system:welcome',
    p_order_id => p_order.id
  )
  from public.plans p, public.accounts a
  where p.id = p_order.plan_id
    and p.welcome_credits > 0
    and a.id = p_order.account_id
    and (a.kind = 'personal' or p_order.amount_paid > 0)
    and not private.is_late_change(p_order)
    and not exists (select from public.credit_grants where account_id = a.id and source = 'welcome')
$function$;

CREATE OR REPLACE FUNCTION private.has_had_enough (
  p_user_id    uuid,
  p_account_id uuid,
  p_kind       public.notification_kind
)
  RETURNS boolean
  LANGUAGE plpgsql
  STABLE
  SET search_path TO ''
  AS $function$
declare
  v_limit private.limits;
begin
  foreach v_limit in array array[private.find_limit('notifications'), private.find_limit('alerts')] loop
    if v_limit.most <= (
      select count(*)
      from public.notifications
      where user_id = p_user_id
        and created_at > (select private.now()) - v_limit.period
        and kind <> 'admin'
        and (kind = 'billing') = (p_kind = 'billing')
        and (v_limit.name = 'notifications' or (account_id = p_account_id and kind = p_kind and kind <> 'billing'))
    ) then
      return true;
    end if;
  end loop;

  return false;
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
  v_open bigint := (select count(*) from public.credit_holds where account_id = p_wallet.id and status = 'open');
begin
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
    private.limit_reached('failed_requests', coalesce(p_user_id, p_wallet.id))
  );
end $function$;

CREATE OR REPLACE FUNCTION private.is_admin()
  RETURNS boolean
  LANGUAGE sql
  STABLE
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
  select exists (select from private.admins where user_id = (select private.caller()))
$function$;

CREATE OR REPLACE FUNCTION private.is_late_change (
  p_order public.orders
)
  RETURNS boolean
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select exists (
    select
    from public.subscriptions
    where id = p_order.subscription_id
      and p_order.period_start >= coalesce(trial_end, '-infinity')
      and (
        p_order.period_end - p_order.period_start < interval '14 days'
        or (
          p_order.amount_paid = 0
          and p_order.price between 1 and (select minimum - 1 from public.currencies where code = p_order.currency)
          and exists (select from private.bases_of(p_order))
        )
      )
  )
$function$;

CREATE OR REPLACE FUNCTION private.is_small (
  p_value jsonb
)
  RETURNS boolean
  LANGUAGE sql
  IMMUTABLE
  SET search_path TO ''
  AS $function$
  select case
    when pg_column_size(p_value) > 65536 then false
    else not coalesce(p_value @? 'strict $.** ? (@ > 1e400 || @ < -1e400)', false)
  end
$function$;

CREATE OR REPLACE FUNCTION private.is_time_zone (
  p_name text
)
  RETURNS boolean
  LANGUAGE plpgsql
  STABLE
  SET search_path TO ''
  AS $function$
begin
  if length(p_name) > 64 then
    return false;
  end if;

  return coalesce(
    p_name ~ '^(UTC|Etc/GMT([+-](\d|1[0-2])|-1[34])|[A-Za-z]+(/[A-Za-z_-]+)+)$'
      and p_name !~* '^(posix|right)/',
    false
  ) and timestamptz 'epoch' at time zone p_name is not null;
exception
  when invalid_parameter_value then
    return false;
end $function$;

CREATE OR REPLACE FUNCTION private.keep_card (
  p_account_id        uuid,
  p_payment_method_id text,
  VARIADIC            p_saved_by uuid[]
)
  RETURNS boolean
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  insert into private.saved_cards (payment_method_id, account_id, saved_by)
  values (
    p_payment_method_id,
    p_account_id,
    coalesce(nullif(array_remove(p_saved_by, null), '{}'), array[private.first_owner(p_account_id)])
  )
  on conflict do nothing;

  select private.remove_orphan_cards(p_account_id);

  select not is_removed from private.saved_cards where payment_method_id = p_payment_method_id;
$function$;

CREATE OR REPLACE FUNCTION private.limit_reached (
  p_name     text,
  p_owner_id uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_counter private.counters;
begin
  select * into v_counter from private.counters where owner_id = p_owner_id and name = 'limit:' || p_name;
  if not found or v_counter.resets_at <= private.now() or v_counter.used < (private.find_limit(p_name)).most then
    return null;
  end if;

  return private.over_limit(p_name, v_counter.resets_at);
end $function$;

CREATE OR REPLACE FUNCTION private.limit_refusal (
  p_name     text,
  p_owner_id uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_counter private.counters := private.count_limit(p_name, p_owner_id);
begin
  if v_counter.used <= (private.find_limit(p_name)).most then
    return null;
  end if;

  return private.over_limit(p_name, v_counter.resets_at);
end $function$;

CREATE OR REPLACE FUNCTION private.lock_buyer (
  p_account_id uuid,
  p_others     uuid[] DEFAULT '{}'::uuid[]
)
  RETURNS void
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select private.lock_accounts(
    variadic p_others || p_account_id || (select referrer_id from private.referrals where account_id = p_account_id)
  )
$function$;

CREATE OR REPLACE FUNCTION private.lock_counters (
  p_owner_id uuid
)
  RETURNS void
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select pg_advisory_xact_lock(hashtextextended('counters:' || p_owner_id, 0))
$function$;

CREATE OR REPLACE FUNCTION private.lock_order (
  p_order public.orders
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_moved_to uuid[];
begin
  loop
    v_moved_to := private.moved_to(p_order.id);
    begin
      perform private.lock_buyer(p_order.account_id, v_moved_to);
      exit when private.moved_to(p_order.id) = v_moved_to;
      raise serialization_failure;
    exception when serialization_failure then
      -- A transfer reached a new account during the wait. Leaving the block has let go of the locks, so that
      -- the next try takes them in order again.
      null;
    end;
  end loop;
end $function$;

CREATE OR REPLACE FUNCTION private.lots_of (
  p_draws      jsonb,
  p_account_id uuid  DEFAULT NULL::uuid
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

CREATE OR REPLACE FUNCTION private.managers (
  p_account_id uuid
)
  RETURNS uuid[]
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select array(select user_id from public.memberships where account_id = p_account_id and role >= 'admin')
$function$;

CREATE OR REPLACE FUNCTION private.member_refusal (
  p_account_id uuid,
  p_user_id    uuid,
  p_new_role   public.account_role
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_role public.account_role := (
    select role from public.memberships where account_id = p_account_id and user_id = p_user_id
  );
begin
  if v_role is null then
    return private.refusal('not_found', 'That person is not a member.');
  end if;
  if 'owner' in (v_role, p_new_role) and not private.has_role(p_account_id, private.caller(), 'owner') then
    return private.denied();
  end if;
  if v_role = 'owner'
    and p_new_role is distinct from 'owner'
    and (select count(*) from public.memberships where account_id = p_account_id and role = 'owner') = 1
  then
    return private.refusal('invalid_request', 'A team needs an owner. Hand it over first, or delete it.');
  end if;

  return null;
end $function$;

CREATE OR REPLACE FUNCTION private.members_refusal (
  p_account_id uuid
)
  RETURNS jsonb
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select private.cap_refusal('members', count(*)) from public.memberships where account_id = p_account_id
$function$;

CREATE OR REPLACE FUNCTION private.meter_problem (
  p_meter jsonb
)
  RETURNS text
  LANGUAGE plpgsql
  IMMUTABLE
  SET search_path TO ''
  AS $function$
declare
  v_what text := coalesce('The meter "' || (p_meter ->> 'name') || '"', 'A meter');
  v_problem text;
  v_tier jsonb;
  v_bound numeric := 0;
begin
  if not p_meter ? 'tiers' then
    return private.shape_problem(
      v_what,
      p_meter,
      '{"name": "name!", "rate": "quantity!", "per": "positive", "whole": "boolean", "included": "quantity"}'
    );
  end if;

  v_problem := private.shape_problem(v_what, p_meter, '{"name": "name!", "tiers": "array!"}');
  if v_problem is not null then
    return v_problem;
  end if;
  if p_meter -> 'tiers' = '[]' then
    return v_what || ' needs at least one tier.';
  end if;
  if p_meter -> 'tiers' -> 100 is not null then
    return v_what || ' can have at most 100 tiers.';
  end if;

  for v_tier in select * from jsonb_array_elements(p_meter -> 'tiers') loop
    v_problem := private.shape_problem('A tier', v_tier, '{"below": "positive", "credits": "credits!"}');
    if v_problem is not null then
      return v_problem;
    end if;
    if coalesce((v_tier -> 'below')::numeric, 'infinity') <= v_bound then
      return v_what || ' needs its tiers in rising order; only the last may have no bound.';
    end if;

    v_bound := coalesce((v_tier -> 'below')::numeric, 'infinity');
  end loop;

  return null;
end $function$;

CREATE OR REPLACE FUNCTION private.moved_grant_ids (
  p_order_id   uuid,
  p_account_id uuid
)
  RETURNS bigint[]
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select array(
    select grant_id
    from private.moved_grants
    where account_id = p_account_id
      and order_ids @> array[p_order_id]
    order by 1
  )
$function$;

CREATE OR REPLACE FUNCTION private.moved_to (
  p_order_id uuid
)
  RETURNS uuid[]
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select array(select distinct account_id from private.moved_grants where order_ids @> array[p_order_id] order by 1)
$function$;

CREATE OR REPLACE FUNCTION private.my_accounts()
  RETURNS SETOF uuid
  LANGUAGE sql
  STABLE
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
  select account_id from private.access where user_id = (select private.caller())
$function$;

CREATE OR REPLACE FUNCTION private.my_writable_accounts()
  RETURNS SETOF uuid
  LANGUAGE sql
  STABLE
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
  select m.account_id
  from private.access m
  join public.accounts a on a.id = m.account_id
  where m.user_id = (select private.caller())
    and m.role >= 'member'
    and a.status = 'active'
$function$;

CREATE OR REPLACE FUNCTION private.next_plan_month (
  p_account_id uuid
)
  RETURNS SETOF private.plan_months
  LANGUAGE plpgsql
  STABLE
  SET search_path TO ''
  AS $function$
begin
  return query
  select m.*
  from private.plan_months m
  join public.orders o on o.id = m.order_id
  where m.account_id = p_account_id
    and not m.granted
    and not exists (select from public.accounts where id = p_account_id and deleted_at is not null)
    and (
      o.reversed_share < 1
      or m.starts_at <= o.period_start
      or exists (
        select
        from private.plan_months later
        join public.orders its on its.id = later.order_id
        where later.series_id = m.series_id
          and later.starts_at >= m.starts_at
          and (its.reversed_share < 1 or later.granted or later.starts_at <= its.period_start)
      )
      or exists (
        select
        from private.leftovers(m) g
        where g.order_id <> m.order_id
          and g.remaining + g.lapsed + private.taken_from(g) > 0
      )
    )
  order by m.due_at, m.id
  limit 1;
end $function$;

CREATE OR REPLACE FUNCTION private.normal_code (
  p_code text
)
  RETURNS text
  LANGUAGE sql
  IMMUTABLE
  SET search_path TO ''
  AS $function$
  select upper(regexp_replace(left(p_code, 200), '[\s\u00a0\u200b-\u200d\u202f\u3000\ufeff]', '', 'g'))
$function$;

CREATE OR REPLACE FUNCTION private.note_cron_failure (
  p_account_id uuid,
  p_step       text,
  p_error      text
)
  RETURNS void
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  insert into private.cron_failures (account_id, step, error)
  values (p_account_id, p_step, left(p_error, 1000))
  on conflict (step, account_id) do update
  set error = excluded.error,
      failed_at = excluded.failed_at
$function$;

CREATE OR REPLACE FUNCTION private.notify_users (
  p_user_ids   uuid[],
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
declare
  v_user public.profiles;
begin
  -- A user who is being deleted is skipped: waiting for them here, under an account's lock, could deadlock.
  for v_user in
    select *
    from public.profiles
    where id = any (p_user_ids)
    for key share skip locked
  loop
    continue when p_kind <> 'admin' and private.has_had_enough(v_user.id, p_account_id, p_kind);

    insert into public.notifications (user_id, account_id, kind, key, title, body, path, in_app)
    values (
      v_user.id, p_account_id, p_kind, p_key, p_title, p_body, p_path, p_kind || ':app' <> all (v_user.muted)
    )
    on conflict (user_id, key) do nothing;

    if found and v_user.email is not null and p_kind || ':mail' <> all (v_user.muted) then
      perform private.enqueue('mail', jsonb_build_object(
        'to', v_user.email,
        'subject', p_title,
        'body', p_body,
        'path', p_path
      ));
    end if;
  end loop;
end $function$;

CREATE OR REPLACE FUNCTION private.on_membership_changed()
  RETURNS TRIGGER
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  perform private.remove_orphan_cards(old.account_id);
  if old.user_id <> all (private.managers(old.account_id)) then
    perform private.close_checkouts(old.account_id, old.user_id);
  end if;
  if (old.role = 'owner') <> coalesce(new.role = 'owner', false) then
    perform private.queue_customer_update(old.account_id);
  end if;

  return null;
end $function$;

CREATE OR REPLACE FUNCTION private.on_plan_renamed()
  RETURNS TRIGGER
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  perform private.enqueue(
    'rename_product', jsonb_build_object('product_id', new.stripe_product_id, 'name', new.name || ' plan')
  );
  return null;
end $function$;

CREATE OR REPLACE FUNCTION private.on_profile_changed()
  RETURNS TRIGGER
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_former_name text := coalesce(nullif(old.name, ''), old.email);
begin
  perform private.queue_customer_update(account_id)
  from public.memberships
  where user_id = new.id
    and new.email is distinct from old.email
    and private.first_owner(account_id) = new.id;

  if v_former_name <> private.user_label(new.id) then
    perform private.queue_customer_update(new.id, v_former_name);
  end if;

  return null;
end $function$;

CREATE OR REPLACE FUNCTION private.on_team_renamed()
  RETURNS TRIGGER
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  perform private.queue_customer_update(new.id, old.name);
  return null;
end $function$;

CREATE OR REPLACE FUNCTION private.on_user_deleted()
  RETURNS TRIGGER
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_account_ids uuid[];
  v_account_id uuid;
begin
  perform private.erase_auth_log(old.id);
  perform private.lock_accounts(
    variadic array(select account_id from public.memberships where user_id = old.id)
  );

  -- The memberships are read again, in case the user made a team while this waited for the locks.
  v_account_ids := array(select account_id from public.memberships where user_id = old.id);

  foreach v_account_id in array v_account_ids loop
    update public.memberships
    set role = 'owner'
    where account_id = v_account_id
      and user_id = (
        select user_id
        from public.memberships
        where account_id = v_account_id
          and user_id <> old.id
        order by role desc, created_at
        limit 1
      )
      and exists (select from public.accounts where id = v_account_id and deleted_at is null);

    delete from public.memberships where account_id = v_account_id and user_id = old.id;
    if private.first_owner(v_account_id) is null then
      perform private.erase_account(v_account_id);
    end if;
  end loop;

  -- The user's personal data in the teams that remain, including teams that they left earlier.
  update private.api_keys
  set name = 'Deleted key',
      allowed_addresses = '{}',
      revoked_at = coalesce(revoked_at, private.now())
  where user_id = old.id;

  delete from private.invitations
  where email = lower(old.email)
    or invited_by = old.id;

  delete from private.jobs
  where kind = 'mail'
    and (lower(payload ->> 'to') = lower(old.email) or payload -> 'about' ? old.id::text);

  -- Events without a customer are searched too, because a dispute's event names none.
  update private.webhook_events
  set payload = null
  where payload is not null
    and payload::text ilike private.containing(old.email)
    and (customer_id is null or customer_id = any (array(select private.customer_of(unnest(v_account_ids)))));

  return old;
end $function$;

CREATE OR REPLACE FUNCTION private.one_by_one()
  RETURNS integer
  LANGUAGE sql
  IMMUTABLE
  SET search_path TO ''
  AS $function$
  select 100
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
  v_draws jsonb := private.draw(p_wallet.id, v_amount, p_wallet.first_grant_id);
  v_hold public.credit_holds;
begin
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
    p_user_id, p_api_key_id, p_description, p_metadata, array[p_wallet.balance, p_wallet.available - v_amount]
  )
  returning * into v_hold;

  update public.credit_balances
  set held = held + v_amount,
      next_due_at = least(next_due_at, v_hold.expires_at)
  where account_id = p_wallet.id;

  return private.hold_receipt(v_hold, false);
end $function$;

CREATE OR REPLACE FUNCTION private.orders_of (
  p_grant_id bigint
)
  RETURNS uuid[]
  LANGUAGE plpgsql
  STABLE
  SET search_path TO ''
  AS $function$
begin
  return coalesce(
    (select order_ids from private.moved_grants where grant_id = p_grant_id),
    (select array_remove(array[order_id], null) from public.credit_grants where id = p_grant_id)
  );
end $function$;

CREATE OR REPLACE FUNCTION private.over_limit (
  p_name      text,
  p_resets_at timestamp with time zone
)
  RETURNS jsonb
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select private.try_later(
    case when period is null then 'limit_reached' else 'rate_limited' end,
    concat(
      'The limit is ', private.spell(most), ' ', what,
      ' per ' || case period
        when '1 minute' then 'minute'
        when '1 hour' then 'hour'
        when '1 day' then 'day'
        else ceil(date_part('epoch', period) / 60) || ' minutes'
      end || '. Try again later',
      '.'
    ),
    p_resets_at,
    jsonb_build_object('limit', name)
  )
  from private.find_limit(p_name)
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
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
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
      when is_late or (p_for_perks and s.status in ('past_due', 'unpaid')) then o.period_end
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
  limit 1
$function$;

CREATE OR REPLACE FUNCTION private.pays_subscription (
  p_account_id        uuid,
  p_payment_method_id text
)
  RETURNS boolean
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select coalesce((private.live_subscription(p_account_id)).payment_method_id = p_payment_method_id, false)
$function$;

CREATE OR REPLACE FUNCTION private.price_offer (
  p_offer private.offer,
  p_usage jsonb
)
  RETURNS jsonb
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select case
    when p_offer.terms is null then private.no_operation(p_offer.operation)
    when not private.is_small(p_usage) then private.invalid('usage', 'The usage is too large.')
    else private.quote(p_offer.terms, p_usage)
  end
$function$;

CREATE OR REPLACE FUNCTION private.queue_customer_update (
  p_account_id  uuid,
  p_former_name text DEFAULT NULL::text
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_key text := format('customer:%s:%s', p_account_id, p_former_name is null);
  v_limit private.limits := private.find_limit('customer_updates');
begin
  if private.customer_of(p_account_id) is null or private.first_owner(p_account_id) is null then
    return;
  end if;

  -- A job that is running has read the details already, so it must not stand in for this one.
  update private.jobs set key = null where key = v_key and finished_at is null and is_leased;

  perform private.enqueue(
    'update_customer',
    -- As a hash, because the job's row outlives the user.
    jsonb_build_object(
      'account_id', p_account_id,
      'former_name', encode(sha256(convert_to(p_former_name, 'UTF8')), 'hex')
    ),
    v_key,
    case when (private.count_limit(v_limit.name, p_account_id)).used > v_limit.most then v_limit.period else '0' end
  );
end $function$;

CREATE OR REPLACE FUNCTION private.quota_end (
  p_offer private.offer,
  p_now   timestamp with time zone
)
  RETURNS timestamp WITH time zone
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  return case p_offer.quota ->> 'per'
    when 'day' then private.day_end(p_offer.quota_owner_id, p_now)
    else 'infinity'
  end;
end $function$;

CREATE OR REPLACE FUNCTION private.quota_refusal (
  p_offer private.offer,
  p_now   timestamp with time zone
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_resets_at timestamptz;
begin
  if p_offer.quota ->> 'then' = 'charge' then
    return null;
  end if;

  -- Read again, because another of the user's accounts may have used it since the offer was made.
  v_resets_at := private.quota_end(p_offer, p_now);
  if not p_offer.is_quota_used_up
    and private.uses(p_offer.quota_owner_id, private.quota_name(p_offer), p_now) < (p_offer.quota -> 'limit')::integer
  then
    return null;
  end if;

  return private.try_later(
    'limit_reached',
    format(
      'Your plan allows %s uses of this %s.',
      p_offer.quota ->> 'limit',
      case p_offer.quota ->> 'per' when 'day' then 'a day' else 'in all' end
    ),
    v_resets_at
  );
end $function$;

CREATE OR REPLACE FUNCTION private.rate_owner (
  p_account_id uuid,
  p_user_id    uuid
)
  RETURNS uuid
  LANGUAGE plpgsql
  STABLE
  SET search_path TO ''
  AS $function$
begin
  return case
    when exists (select from public.orders where account_id = p_account_id and status = 'paid' and reversed_share < 1)
      then p_account_id
    else p_user_id
  end;
end $function$;

CREATE OR REPLACE FUNCTION private.receive_credits (
  p_account_id uuid,
  p_lot        private.lot,
  p_from_id    uuid,
  p_user_id    uuid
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
      and (g.unit_value, g.currency) is not distinct from (p_lot.unit_value, p_lot.currency)
    limit 1
  );
begin
  if v_grant_id is null then
    insert into public.credit_grants (account_id, source, is_paid, amount, remaining, unit_value, currency, created_at)
    values (p_account_id, 'transfer', true, 0, 0, p_lot.unit_value, p_lot.currency, private.now())
    returning id into v_grant_id;

    insert into private.moved_grants (grant_id, account_id, order_ids)
    values (v_grant_id, p_account_id, p_lot.order_ids);
  end if;

  update public.credit_grants set amount = amount + p_lot.amount where id = v_grant_id;
  perform private.change_grant(v_grant_id, p_lot.amount);
  perform private.append_entry(
    p_account_id, 'transfer', p_lot.amount, private.one_draw(v_grant_id, p_lot.amount),
    p_description => 'Moved from another account',
    p_metadata => jsonb_build_object('from_account_id', p_from_id),
    p_user_id => p_user_id
  );
end $function$;

CREATE OR REPLACE FUNCTION private.record_invoice (
  p_subscription      public.subscriptions,
  p_ticket            bigint,
  p_invoice           jsonb,
  p_checkout_order_id text
)
  RETURNS uuid
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_line record;
  v_order public.orders;
  v_allowance numeric;
  v_owed_from_before numeric;
begin
  if exists (select from public.orders where invoice_id = p_invoice ->> 'id') then
    return null;
  end if;

  perform private.adopt_price(line -> 'price')
  from jsonb_array_elements(p_invoice -> 'lines') line;

  select l.starts_at, l.ends_at, l.is_proration, pp.id as price_id, pp.interval, p.id as plan_id, p.monthly_credits
  into v_line
  from jsonb_to_recordset(p_invoice -> 'lines')
    l (price jsonb, starts_at timestamptz, ends_at timestamptz, is_proration boolean)
  join public.plan_prices pp on pp.stripe_price_id = l.price ->> 'id'
  join public.plans p on p.id = pp.plan_id
  where l.ends_at > l.starts_at
  order by l.starts_at desc, l.is_proration
  limit 1;
  if not found then
    return null;
  end if;

  -- The first invoice pays the order that opened the checkout, and gives the credits that it recorded.
  select * into v_order
  from public.orders
  where account_id = p_subscription.account_id
    and id::text = p_checkout_order_id
    and status <> 'paid'
    and plan_id = v_line.plan_id;

  v_allowance := coalesce(
    v_order.credits / case v_line.interval when 'month' then 1 else 12 end,
    v_line.monthly_credits
  );

  if v_order.id is null then
    insert into public.orders (account_id, kind, name, price, currency)
    values (
      p_subscription.account_id, 'plan', private.plan_order_name(v_line.price_id), 0, p_invoice ->> 'currency'
    )
    returning * into v_order;
  end if;

  update public.orders
  set status = 'paid',
      subscription_id = p_subscription.id,
      invoice_id = p_invoice ->> 'id',
      credits = 0,
      receipt_url = private.unless_erased(account_id, p_invoice ->> 'url'),
      plan_id = case when not p_subscription.is_duplicate then v_line.plan_id end,
      period_start = v_line.starts_at,
      period_end = v_line.ends_at,
      price = greatest((p_invoice ->> 'total')::bigint, 0),
      amount_paid = (p_invoice ->> 'amount_paid')::bigint,
      tax = (p_invoice ->> 'tax')::bigint,
      paid_at = least((p_invoice ->> 'paid_at')::timestamptz, private.now())
  where id = v_order.id
  returning * into v_order;

  if p_subscription.is_duplicate then
    -- A duplicate subscription grants nothing.
    null;
  elsif exists (
    select
    from public.orders
    where subscription_id = p_subscription.id
      and id <> v_order.id
      and period_start <= v_line.starts_at
      and period_end = v_line.ends_at
  ) then
    perform private.change_months(v_order, v_allowance);
  else
    -- An upgrade made in the provider's dashboard may be billed only with the next renewal.
    -- Its credits come then too.
    select coalesce(max(difference), 0) into v_owed_from_before
    from (
      select sum(greatest(p.monthly_credits - m.allowance, 0) * m.share_left) as difference
      from jsonb_to_recordset(p_invoice -> 'lines') l (price jsonb, starts_at timestamptz, ends_at timestamptz)
      join public.plan_prices pp on pp.stripe_price_id = l.price ->> 'id'
      join public.plans p on p.id = pp.plan_id
      cross join private.months_reached(p_subscription.id, l.starts_at, l.ends_at) m
      where l.ends_at <= v_line.starts_at
      group by l.starts_at, p.id
    ) earlier;

    perform private.start_months(
      v_order, v_allowance,
      v_owed_from_before + v_allowance * case
        when v_line.is_proration
          then least(extract(epoch from v_line.ends_at - v_line.starts_at) / 86400 / 30.44, 1)
        else 1
      end
    );
  end if;

  if not p_subscription.is_duplicate then
    perform private.value_months(v_order);
    perform private.grant_welcome(v_order);
    perform private.reward_referral(v_order);
  end if;

  perform private.apply_payment(v_order.id, p_ticket, p_invoice -> 'payment');
  perform private.refund_if_deleted(v_order, p_invoice #>> '{payment,id}');

  return v_order.id;
end $function$;

CREATE OR REPLACE FUNCTION private.refill (
  p_account_id uuid,
  p_now        timestamp with time zone
)
  RETURNS timestamp WITH time zone
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_anchor timestamptz;
  v_terms private.account_terms;
  v_plan public.plans;
  v_months integer;
  v_day_end timestamptz;
  v_month_end timestamptz;
  v_entry_id bigint;
begin
  -- Only a personal account has `welcomed_at`, so creating teams earns nothing here.
  select welcomed_at into v_anchor from public.accounts where id = p_account_id and deleted_at is null;
  if v_anchor is null then
    return null;
  end if;

  select * into v_terms from private.account_terms where account_id = p_account_id;
  select * into v_plan from public.plans where id = v_terms.plan_id;

  if v_plan.is_free and v_plan.monthly_credits > 0 then
    v_month_end := v_terms.monthly_granted_until;
    if v_month_end <= p_now then
      -- No month is longer than 31 days, so this never overshoots and the loop has few steps left.
      v_months := greatest(floor(extract(epoch from p_now - v_anchor) / 86400 / 31), 0);
      while private.add_months(v_anchor, v_months) <= p_now loop
        v_months := v_months + 1;
      end loop;
      v_month_end := private.add_months(v_anchor, greatest(v_months, 1));

      v_entry_id := private.grant_credits(
        p_account_id, v_plan.monthly_credits, 'plan', v_plan.name || ' plan: monthly credits',
        p_expires_at => v_month_end
      );

      update private.account_terms
      set monthly_granted_until = v_month_end
      where account_id = p_account_id;

      update public.credit_balances
      set allowance_grants = array[private.grant_of(v_entry_id)]
      where account_id = p_account_id;
    end if;
  end if;

  if v_terms.perks_plan_id is not null then
    select * into v_plan from public.plans where id = v_terms.perks_plan_id;
  end if;
  if v_plan.daily_credits > 0 then
    v_day_end := private.day_end(p_account_id, p_now);
    if v_terms.daily_granted_until < v_day_end then
      perform private.grant_credits(
        p_account_id, v_plan.daily_credits, 'daily', 'Daily credits',
        p_expires_at => v_day_end
      );

      update private.account_terms
      set daily_granted_until = v_day_end
      where account_id = p_account_id;
    end if;
  end if;

  return least(v_day_end, v_month_end);
end $function$;

CREATE OR REPLACE FUNCTION private.refresh_terms (
  p_account_id uuid,
  p_now        timestamp with time zone
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_paid record;
  v_plan public.plans;
  v_perks public.plans;
  v_purchased numeric;
begin
  select * into v_paid from private.paid_plan(p_account_id, p_now);

  select * into strict v_plan
  from public.plans
  where id = v_paid.plan_id
    or (v_paid.plan_id is null and is_free);

  v_perks := v_plan;
  if not v_plan.is_free then
    select p.* into strict v_perks
    from public.plans p
    where coalesce(id = (select plan_id from private.paid_plan(p_account_id, p_now, true)), is_free);
  end if;

  -- Credits whose payment was reversed do not count towards a milestone.
  select b.lifetime_purchased - coalesce((
    select sum(o.credits * o.reversed_share)
    from public.orders o
    where o.account_id = p_account_id
      and o.plan_id is null
      and o.status = 'paid'
  ), 0) into v_purchased
  from public.credit_balances b
  where b.account_id = p_account_id;

  insert into private.account_terms (account_id, plan_id, perks_plan_id, changes_at, alters_prices, entitlements)
  values (
    p_account_id,
    v_plan.id,
    nullif(v_perks.id, v_plan.id),
    v_paid.changes_at,
    v_perks.discount_percent > 0 or v_perks.unlimited or v_perks.quotas <> '{}',
    private.merge_entitlements(v_plan, array(
      select entitlements
      from public.orders
      where account_id = p_account_id
        and status = 'paid'
        and reversed_share < 1
        and entitlements <> '{}'
      union
      select entitlements
      from public.milestones
      where not archived
        and credits_purchased <= v_purchased
    ))
  )
  on conflict (account_id) do update
  set plan_id = excluded.plan_id,
      perks_plan_id = excluded.perks_plan_id,
      changes_at = excluded.changes_at,
      alters_prices = excluded.alters_prices,
      entitlements = excluded.entitlements;
end $function$;

CREATE OR REPLACE FUNCTION private.refund_if_deleted (
  p_order      public.orders,
  p_payment_id text
)
  RETURNS void
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select private.enqueue('refund', jsonb_build_object('payment_id', p_payment_id), 'refund:' || p_order.id)
  from public.accounts
  where id = p_order.account_id
    and deleted_at is not null
    and p_payment_id is not null
    -- A plan goes on while its renewal is not synced yet, so one that was paid earlier has been used.
    and (p_order.kind <> 'plan' or p_order.paid_at >= deleted_at)
$function$;

CREATE OR REPLACE FUNCTION private.refundable (
  p_order public.orders
)
  RETURNS bigint
  LANGUAGE sql
  IMMUTABLE
  SET search_path TO ''
  AS $function$
  select greatest(p_order.amount_paid - p_order.amount_refunded - p_order.amount_disputed, 0)
$function$;

CREATE OR REPLACE FUNCTION private.release_card (
  p_account_id        uuid,
  p_payment_method_id text
)
  RETURNS void
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select private.remove_card(p_account_id, p_payment_method_id)
  where p_payment_method_id is not null
    and not private.pays_subscription(p_account_id, p_payment_method_id)
$function$;

CREATE OR REPLACE FUNCTION private.remove_card (
  p_account_id        uuid,
  p_payment_method_id text
)
  RETURNS void
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  insert into private.saved_cards (payment_method_id, account_id, is_removed)
  values (p_payment_method_id, p_account_id, true)
  on conflict (payment_method_id) do update set is_removed = true;

  select private.enqueue(
    'forget_card', jsonb_build_object('payment_method_id', p_payment_method_id), 'card:' || p_payment_method_id
  );
$function$;

CREATE OR REPLACE FUNCTION private.remove_orphan_cards (
  p_account_id uuid
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_id text;
  v_pays_top_ups boolean;
begin
  for v_id in
    select payment_method_id
    from private.saved_cards c
    where account_id = p_account_id
      and not is_removed
      and not c.saved_by <@ private.managers(p_account_id)
  loop
    v_pays_top_ups := exists (select from public.top_ups where account_id = p_account_id and payment_method_id = v_id);
    perform private.remove_card(p_account_id, v_id);
    if v_pays_top_ups then
      perform private.stop_top_up(p_account_id, true);
    end if;
    continue when not (v_pays_top_ups or private.pays_subscription(p_account_id, v_id));

    perform private.notify(
      p_account_id, 'billing', 'card:' || v_id,
      'A saved card was removed',
      'Whoever saved it no longer manages this account. ' || case
        when v_pays_top_ups then 'Auto top-up is off until you set it up with another card.'
        else 'Add another card in the billing portal, or the plan''s next renewal will fail.'
      end,
      '/dashboard/billing'
    );
    update public.subscriptions set card = null where account_id = p_account_id and payment_method_id = v_id;
  end loop;
end $function$;

CREATE OR REPLACE FUNCTION private.restorable_teams()
  RETURNS TABLE (
    id               uuid,
    name             text,
    restorable_until timestamp with time zone
  )
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select a.id, a.name, a.deleted_at + interval '720 hours'
  from public.accounts a
  join public.memberships m on m.account_id = a.id
  where m.user_id = (select private.caller())
    and m.role = 'owner'
    and a.kind = 'team'
    and a.deleted_at > private.now() - interval '720 hours'
$function$;

CREATE OR REPLACE FUNCTION private.reward_referral (
  p_order public.orders
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_referrer_id uuid;
  v_settings public.settings := (select s from public.settings s);
begin
  update private.referrals
  set order_id = p_order.id
  where account_id = p_order.account_id
    and order_id is null
    and p_order.amount_paid > 0
    and not exists (select from public.accounts where id = p_order.account_id and deleted_at is not null)
  returning referrer_id into v_referrer_id;
  if not found then
    return;
  end if;

  if v_settings.referred_credits > 0 then
    perform private.grant_credits(
      p_order.account_id, v_settings.referred_credits, 'referral', 'Reward for joining through a referral',
      p_key => 'system:referral:' || p_order.id,
      p_order_id => p_order.id
    );
  end if;

  if v_settings.referrer_credits > 0 and not (private.lock_wallet(v_referrer_id)).is_deleted then
    perform private.grant_credits(
      v_referrer_id, v_settings.referrer_credits, 'referral', 'Reward for referring a customer',
      p_key => 'system:referral:' || p_order.id,
      p_order_id => p_order.id
    );
  end if;
end $function$;

CREATE OR REPLACE FUNCTION private.role_refusal (
  p_account_id uuid,
  p_user_id    uuid,
  p_role       public.account_role
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  if private.has_role(p_account_id, p_user_id, p_role) then
    perform private.lock_accounts(p_account_id);
  end if;

  return case when not private.has_role(p_account_id, p_user_id, p_role) then private.denied() end;
end $function$;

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

  insert into private.usage_totals as t (account_id, slot, operation, user_id, api_key_id, credits, requests)
  select account_id, private.slot_of(created_at), operation, user_id, api_key_id,
    -sum(amount),
    count(*) filter (where type = 'usage')
  from unnest(p_account_ids) a (id),
    private.unrolled_entries(a.id, p_limit)
  where type in ('usage', 'refund')
  group by 1, 2, 3, 4, 5
  on conflict (account_id, slot, operation, user_id, api_key_id) do update
  set credits = t.credits + excluded.credits,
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

  perform private.flag_spikes(p_account_ids);
end $function$;

CREATE OR REPLACE FUNCTION private.rule_problem (
  p_rule jsonb
)
  RETURNS text
  LANGUAGE plpgsql
  IMMUTABLE
  SET search_path TO ''
  AS $function$
declare
  v_problem text := private.shape_problem(
    'The price',
    p_rule,
    '{"base": "credits", "meters": "array", "bulk": "object", "round": "object", "minimum": "credits"}'
  );
begin
  if v_problem is not null then
    return v_problem;
  end if;
  if p_rule -> 'meters' -> 100 is not null then
    return 'The price can have at most 100 meters.';
  end if;

  return coalesce(
    (select min(private.meter_problem(meter)) from jsonb_array_elements(p_rule -> 'meters') meter),
    (
      select format('Two meters are called "%s".', name)
      from unnest(private.meter_names(p_rule)) name
      group by name
      having count(*) > 1
      limit 1
    ),
    case
      when p_rule ? 'bulk' then private.shape_problem(
        'The bulk discount',
        p_rule -> 'bulk',
        '{"meter": "name!", "from": "quantity!", "percent": "percent!"}'
      )
    end,
    case
      when p_rule ? 'bulk' and p_rule #>> '{bulk,meter}' <> all (private.meter_names(p_rule))
        then 'The bulk discount must name one of the meters.'
    end,
    case
      when p_rule ? 'round'
        then private.shape_problem('The rounding', p_rule -> 'round', '{"to": "step", "mode": "mode"}')
    end
  );
end $function$;

CREATE OR REPLACE FUNCTION private.save_key (
  p_id     uuid,
  p_values jsonb,
  p_fixed  jsonb DEFAULT '{}'::jsonb
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_columns constant text[] := array[
    'name', 'scopes', 'allowed_addresses', 'total_budget', 'daily_budget', 'monthly_budget',
    'requests_per_minute', 'expires_at'
  ];
begin
  if not private.is_small(p_values) then
    return private.refusal('invalid_request', 'The settings are too large.');
  end if;
  if jsonb_typeof(p_values) is distinct from 'object' or p_values - v_columns <> '{}' then
    return private.refusal(
      'invalid_request', 'A key has only these settings: ' || array_to_string(v_columns, ', ') || '.'
    );
  end if;

  -- Nested, so that the cast runs only on a valid date.
  if private.value_problem('private.api_keys', 'expires_at', p_values -> 'expires_at') is null then
    if (p_values ->> 'expires_at')::timestamptz <= private.now() then
      return private.invalid('expires_at', 'The expiry must be a date in the future.');
    end if;
  end if;

  return private.save_row(
    'private.api_keys',
    p_id::text,
    p_values || p_fixed,
    v_columns || array['account_id', 'user_id', 'prefix', 'hash']
  );
end $function$;

CREATE OR REPLACE FUNCTION private.session_refusal (
  p_session_id uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  if exists (select from auth.sessions where id = p_session_id) then
    return null;
  end if;

  return private.refusal('unauthenticated', 'You have been signed out. Sign in again.');
end $function$;

CREATE OR REPLACE FUNCTION private.slice_draws (
  p_draws jsonb,
  p_from  numeric,
  p_to    numeric
)
  RETURNS jsonb
  LANGUAGE plpgsql
  IMMUTABLE
  SET search_path TO ''
  AS $function$
declare
  -- A copy in memory. A long list is stored compressed, and would be unpacked again for each draw.
  v_draws jsonb := p_draws || '[]';
  v_slice jsonb[] := '{}';
  v_start numeric := 0;
  v_end numeric;
begin
  for i in 0 .. jsonb_array_length(v_draws) - 1 loop
    exit when v_start >= p_to;
    v_end := v_start + (v_draws -> i ->> 1)::numeric;
    if least(v_end, p_to) > greatest(v_start, p_from) then
      v_slice := array_append(
        v_slice, jsonb_build_array(v_draws -> i -> 0, trim_scale(least(v_end, p_to) - greatest(v_start, p_from)))
      );
    end if;
    v_start := v_end;
  end loop;

  return to_jsonb(v_slice);
end $function$;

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
  where cardinality(reached) >= 500
    and p_to_id <> all (reached)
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
    and (p_shortfall is not null or (t.armed and b.balance < t.level))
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

  if v_left * v_rule.credits - p_shortfall < (select debt from public.credit_balances where account_id = p_account_id)
  then
    return;
  end if;

  if not exists (
    select
    from public.packs p, public.settings s
    where p.id = v_rule.pack_id
      and not p.archived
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

CREATE OR REPLACE FUNCTION private.start_waiting_top_ups (
  p_limit integer
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_account_id uuid;
begin
  for v_account_id in
    select account_id
    from public.credit_balances
    -- As a subquery, the clock is read once and not for each row.
    where account_id in (select account_id from public.top_ups where waits_until <= (select private.now()))
      and account_id not in (select private.failed_lately('top_ups'))
    limit p_limit
    for no key update skip locked
  loop
    begin
      update public.top_ups set waits_until = null where account_id = v_account_id;
      perform private.lock_wallet(v_account_id);
      perform private.start_top_up(v_account_id);
    exception when others or query_canceled then
      perform private.note_cron_failure(v_account_id, 'top_ups', sqlerrm);
    end;
  end loop;
end $function$;

CREATE OR REPLACE FUNCTION private.stop_account (
  p_account_id uuid,
  p_when       text
)
  RETURNS void
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select private.stop_top_up(p_account_id, p_when = 'now'), private.end_subscription(p_account_id, p_when);

  select private.close_checkouts(p_account_id);

  delete from private.invitations where account_id = p_account_id;

  delete from private.jobs
  where kind = 'mail'
    and payload -> 'about' ? p_account_id::text;
$function$;

CREATE OR REPLACE FUNCTION private.stop_top_up (
  p_account_id  uuid,
  p_forget_card boolean
)
  RETURNS void
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  update public.credit_balances
  set top_up_level = null
  where account_id = p_account_id;

  update public.top_ups
  set enabled = false,
      paused_reason = null
  where account_id = p_account_id;

  select private.release_card(p_account_id, payment_method_id)
  from public.top_ups
  where account_id = p_account_id
    and p_forget_card;

  update public.top_ups
  set payment_method_id = null,
      card = null
  where account_id = p_account_id
    and p_forget_card;
$function$;

CREATE OR REPLACE FUNCTION private.team_refusal (
  p_account_id uuid,
  p_role       public.account_role
)
  RETURNS jsonb
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select coalesce(
    private.role_refusal(p_account_id, private.caller(), p_role),
    case
      when (select kind from public.accounts where id = p_account_id) <> 'team'
        then private.refusal('invalid_request', 'A personal account is not a team. Create a team first.')
    end
  )
$function$;

CREATE OR REPLACE FUNCTION private.teams_refusal (
  p_user_id uuid
)
  RETURNS jsonb
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select private.cap_refusal('teams', count(*))
  from public.memberships
  where user_id = p_user_id
    and account_id <> p_user_id
$function$;

CREATE OR REPLACE FUNCTION private.tidy (
  p_account_id uuid,
  p_at         timestamp with time zone,
  p_parent_id  bigint                   DEFAULT NULL::bigint
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_grant public.credit_grants;
  v_count integer := 0;
begin
  perform private.cover_overdraft(o, p_at, p_parent_id)
  from private.overdrafts o
  where account_id = p_account_id
    and starts_at <= p_at;

  loop
    select * into v_grant
    from public.credit_grants
    where account_id = p_account_id
      and has_credits
      and expires_at <= p_at
    order by expires_at, is_paid, id
    limit 1;
    exit when not found;

    update public.credit_grants
    set lapsed = lapsed + v_grant.remaining
    where id = v_grant.id;

    perform private.expire_credits(
      v_grant, v_grant.remaining, initcap(v_grant.source::text) || ' credits expired', p_parent_id
    );

    -- Credits that expire unused lower what a refunded payment owes.
    if v_grant.order_id is not null then
      perform private.claw_back(v_grant.order_id, p_account_id, p_at, p_parent_id);
    end if;

    v_count := v_count + 1;
    if v_count = private.one_by_one() then
      perform private.expire_together(p_account_id, p_at, p_parent_id);
    end if;
  end loop;

  perform private.repay_debt(p_account_id, p_parent_id);
end $function$;

CREATE OR REPLACE FUNCTION private.time_out_together (
  p_account_id uuid,
  p_until      timestamp with time zone
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_holds public.credit_holds[] := array(
    select h
    from public.credit_holds h
    where account_id = p_account_id
      and status = 'open'
      and expires_at <= p_until
  );
begin
  update public.credit_balances
  set held = held - (select sum(amount) from unnest(v_holds))
  where account_id = p_account_id;

  perform private.undraw(p_account_id, jsonb_agg(jsonb_build_array(grant_id, amount)))
  from (
    select d.grant_id, sum(d.amount) as amount
    from unnest(v_holds) h, private.each_draw(h.draws) d
    group by 1
  ) returned;
  perform private.tidy(p_account_id, (select max(expires_at) from unnest(v_holds)));

  perform private.lock_counters(id)
  from (select distinct coalesce(quota_owner_id, account_id) as id from unnest(v_holds) order by 1) owners;

  update private.counters c
  set used = greatest(used - h.uses, 0)
  from (
    select coalesce(quota_owner_id, account_id) as owner_id, quota_name, quota_resets_at, count(*) as uses
    from unnest(v_holds)
    group by 1, 2, 3
  ) h
  where (c.owner_id, c.name, c.resets_at) = (h.owner_id, h.quota_name, h.quota_resets_at);

  update public.credit_holds
  set status = 'expired',
      closed_with = (select array[balance, balance - held] from public.credit_balances where account_id = p_account_id)
  where id = any (array(select id from unnest(v_holds)));
end $function$;

CREATE OR REPLACE FUNCTION private.to_csv (
  p_items   jsonb[],
  p_columns text[]
)
  RETURNS text
  LANGUAGE plpgsql
  IMMUTABLE
  SET search_path TO ''
  AS $function$
declare
  -- JavaScript's \s, spelt out because Postgres's depends on the locale.
  v_space text := '[\t-\r \u00a0\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000\ufeff]';
  v_formula text := '^(' || v_space || '*[-=+@＝＋－＠]|[\t\r\n])';
begin
  return (
    select coalesce(string_agg(line.cells || e'\r\n', '' order by i.place), '')
    from unnest(p_items) with ordinality i (item, place)
    cross join lateral (
      select string_agg(
        case when cell ~ '[",;\t\r\n]' then '"' || replace(cell, '"', '""') || '"' else cell end,
        ',' order by place
      ) as cells
      from (
        select
          c.place,
          case
            when jsonb_typeof(item -> c.name) = 'number' then trim_scale((item -> c.name)::numeric)::text
            when item ->> c.name ~ v_formula then '''' || (item ->> c.name)
            else coalesce(item ->> c.name, '')
          end as cell
        from unnest(p_columns) with ordinality c (name, place)
        -- Keeps the cell from being worked out again for each use.
        offset 0
      ) cells
    ) line
  );
end $function$;

CREATE OR REPLACE FUNCTION private.top_ups_blocked_until (
  p_account_id uuid
)
  RETURNS timestamp WITH time zone
  LANGUAGE plpgsql
  STABLE
  SET search_path TO ''
  AS $function$
declare
  v_limit private.limits := private.find_limit('unpaid_top_ups');
begin
  return (
    select created_at + v_limit.period
    from public.orders
    where account_id = p_account_id
      and kind = 'top_up'
      and status in ('failed', 'cancelled')
      and created_at > (select private.now()) - v_limit.period
    order by created_at desc
    offset v_limit.most - 1
    limit 1
  );
end $function$;

CREATE OR REPLACE FUNCTION private.unclaimed (
  p_account_id uuid,
  p_claim      private.clawbacks,
  p_grant_ids  bigint[]
)
  RETURNS numeric
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select greatest(free.credits + held.credits - private.claimed_elsewhere(p_claim, p_grant_ids), 0)
  from (select sum(remaining) as credits from public.credit_grants where id = any (p_grant_ids)) free, (
    select coalesce(sum(d.amount), 0) as credits
    from public.credit_holds h, private.each_draw(h.draws) d
    where h.account_id = p_account_id
      and h.status = 'open'
      and d.grant_id in (select unnest(p_grant_ids))
  ) held
$function$;

CREATE OR REPLACE FUNCTION private.uncount (
  p_owner_id  uuid,
  p_name      text,
  p_resets_at timestamp with time zone
)
  RETURNS void
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select private.lock_counters(p_owner_id) where p_name is not null;

  update private.counters
  set used = used - 1
  where owner_id = p_owner_id
    and name = p_name
    and resets_at = p_resets_at
    and used > 0
$function$;

CREATE OR REPLACE FUNCTION private.use_quota (
  p_wallet private.wallet,
  p_offer  private.offer
)
  RETURNS private.counters
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  if p_offer.quota is null or p_offer.is_quota_used_up then
    return null;
  end if;

  return private.count_use(
    p_offer.quota_owner_id, private.quota_name(p_offer), p_wallet.now, private.quota_end(p_offer, p_wallet.now)
  );
end $function$;

CREATE OR REPLACE FUNCTION private.void_hold (
  p_hold   public.credit_holds,
  p_status public.hold_status,
  p_at     timestamp with time zone
)
  RETURNS public.credit_holds
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  update public.credit_balances
  set held = held - p_hold.amount
  where account_id = p_hold.account_id;

  perform private.undraw(p_hold.account_id, p_hold.draws);
  perform private.tidy(p_hold.account_id, p_at);
  perform private.uncount(
    coalesce(p_hold.quota_owner_id, p_hold.account_id), p_hold.quota_name, p_hold.quota_resets_at
  );

  update public.credit_holds h
  set status = p_status,
      closed_with = array[b.balance, b.balance - b.held]
  from public.credit_balances b
  where h.id = p_hold.id
    and b.account_id = h.account_id
  returning h.* into p_hold;

  return p_hold;
end $function$;

CREATE OR REPLACE FUNCTION private.wrong_code (
  p_user_id uuid
)
  RETURNS jsonb
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select private.count_limit('wrong_codes', p_user_id);

  select private.refusal(
    'not_found', 'That code is not valid.', '{"fields": {"code": "That code is not valid."}}'
  )
$function$;

CREATE OR REPLACE FUNCTION public.accept_invitation (
  p_id uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_account_id uuid := (select account_id from private.invitations where id = p_id);
  v_answer jsonb;
begin
  perform private.lock_accounts(v_account_id, private.caller());

  v_answer := public.get_invitation(p_id);
  if not v_answer ? 'code' then
    v_answer := coalesce(private.members_refusal(v_account_id), private.teams_refusal(private.caller()), v_answer);
  end if;
  if v_answer ? 'code' then
    return v_answer;
  end if;

  with used as (
    delete from private.invitations
    where id = p_id
    returning account_id, role
  )
  insert into public.memberships (account_id, user_id, role)
  select account_id, private.caller(), role
  from used
  on conflict do nothing;

  return v_answer;
end $function$;

CREATE OR REPLACE FUNCTION public.admin_authorize_refund (
  p_order_id uuid,
  p_amount   bigint,
  p_refunded bigint,
  p_reason   text
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_order public.orders;
  v_left bigint;
begin
  if not private.is_admin() then
    return private.denied();
  end if;

  select * into v_order
  from public.orders
  where id = p_order_id
    and status = 'paid'
    and payment_id is not null;
  if not found then
    return private.refusal('not_found', 'That order has no payment to refund.');
  end if;
  if p_refunded is distinct from v_order.amount_refunded then
    return private.refusal(
      'duplicate_request',
      'This order has been refunded since you opened it. Look at it again first.'
    );
  end if;

  v_left := private.refundable(v_order);
  if p_amount is null or p_amount not between 1 and v_left then
    return private.invalid(
      'amount',
      format('At most %s is left to refund.', private.spell_money(v_left, v_order.currency))
    );
  end if;
  if private.reason_refusal(p_reason) is not null then
    return private.reason_refusal(p_reason);
  end if;

  perform private.audit(
    'order.refund', v_order.account_id::text, null,
    jsonb_build_object('order_id', p_order_id, 'amount', private.spell_money(p_amount, v_order.currency)),
    p_reason
  );

  return jsonb_build_object('ok', true, 'payment_id', v_order.payment_id);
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
      from private.moved_grants m
      join public.credit_grants g on g.id = m.grant_id
      where m.order_ids @> array[p_order_id]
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

CREATE OR REPLACE FUNCTION public.admin_save_plan (
  p_values jsonb,
  p_id     uuid  DEFAULT NULL::uuid,
  p_prices jsonb DEFAULT '{}'::jsonb
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_answer jsonb;
  v_column text;
begin
  if not private.is_admin() then
    return private.denied();
  end if;

  v_column := (select min(key) from jsonb_each_text(p_prices) where value !~ '^[0-9]{1,9}$');
  if v_column is not null then
    return private.invalid('price_' || v_column, 'A price is a whole number of minor units.');
  end if;
  if jsonb_strip_nulls(p_prices) <> '{}' and (select is_free from public.plans where id = p_id) then
    return private.invalid('price_month', 'The free plan has no price.');
  end if;

  v_answer := private.save_row('public.plans', p_id::text, p_values, array[
    'name', 'description', 'features', 'daily_credits', 'monthly_credits', 'welcome_credits', 'rollover',
    'rollover_months', 'trial_days', 'discount_percent', 'unlimited', 'entitlements', 'quotas', 'position',
    'archived'
  ]);
  if v_answer ->> 'ok' = 'true' then
    perform private.set_plan_price((v_answer ->> 'id')::uuid, key::public.billing_interval, value::integer)
    from jsonb_each_text(p_prices);
  end if;

  return v_answer;
exception
  when check_violation or data_exception then
    get stacked diagnostics v_column = column_name;
    return private.violation(null, v_column, sqlerrm);
end $function$;

CREATE OR REPLACE FUNCTION public.admin_search_accounts (
  p_search text DEFAULT NULL::text,
  p_cursor uuid DEFAULT NULL::uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  SET plan_cache_mode TO 'force_custom_plan'
  AS $function$
declare
  v_search text := nullif(trim(p_search), '');
  v_pattern text := private.containing(v_search);
  v_id uuid := private.as_uuid(v_search);
begin
  if not private.is_admin() then
    return private.denied();
  end if;
  if length(v_search) > 300 then
    return private.invalid('search', 'Use at most 300 characters.');
  end if;

  return private.page(50, array(
    select to_jsonb(a) || jsonb_build_object(
      'name', private.account_label(a.id),
      'email', (select email from public.profiles where id = a.id),
      'balance', b.balance,
      'debt', b.debt,
      'lifetime_purchased', b.lifetime_purchased,
      'last_entry_at', b.last_entry_at,
      'plan_name', (
        select p.name
        from private.account_terms t
        join public.plans p on p.id = t.plan_id
        where t.account_id = a.id
      )
    )
    from (
      select *
      from public.accounts
      where (
          p_cursor is null
          or (created_at, id) < ((select created_at from public.accounts where id = p_cursor), p_cursor)
        )
        and (
          v_search is null
          or id = v_id
          or name ilike v_pattern
          or id in (
            select id from public.profiles where email ilike v_pattern or name ilike v_pattern
            union all
            select account_id from private.customers where customer_id = v_search
            union all
            select account_id from public.subscriptions where provider_id = v_search
            union all
            select account_id
            from public.orders
            where id = v_id
              or checkout_id = v_search
              or payment_id = v_search
              or invoice_id = v_search
          )
        )
      order by created_at desc, id desc
      limit 51
    ) a
    join public.credit_balances b on b.account_id = a.id
    order by a.created_at desc, a.id desc
  ));
end $function$;

CREATE OR REPLACE FUNCTION public.audit_next_accounts (
  p_max_entries integer DEFAULT 100000
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  SET jit TO 'off'
  AS $function$
declare
  v_state private.cron_state;
  v_next jsonb;
  v_ids uuid[];
  v_id uuid;
  v_from_at timestamptz;
  v_from_id bigint;
  v_left integer := greatest(p_max_entries, 1);
begin
  insert into private.cron_state (name)
  values ('audit')
  on conflict do nothing;

  select * into v_state from private.cron_state where name = 'audit' for update;
  if v_state.cursor is null and v_state.ran_at > private.now() - interval '1 hour' then
    return '{"ok": true, "is_done": true}';
  end if;

  v_next := v_state.cursor::jsonb;
  v_ids := array(
    select id
    from public.accounts
    where id >= coalesce((v_next ->> 'account_id')::uuid, '00000000-0000-0000-0000-000000000000')
    order by id
    limit 501
  );

  foreach v_id in array v_ids[:500] loop
    if v_left = 0 then
      v_next := jsonb_build_object('account_id', v_id);
      exit;
    end if;

    v_from_at := coalesce((v_next ->> 'created_at')::timestamptz, '-infinity');
    v_from_id := coalesce((v_next ->> 'id')::bigint, 0);

    begin
      update private.audit_findings
      set is_confirmed = false
      where account_id = v_id
        and v_from_id = 0;

      perform private.record_finding(p)
      from (
        select distinct on (code) p
        from private.chain_problems(v_id, v_from_at, v_from_id, v_left) p
        order by code, entry_id
      ) firsts;

      -- Counts the entries just checked. If the account has one more, the next call starts there.
      select
        v_left - count(*),
        jsonb_agg(jsonb_build_object('account_id', v_id, 'created_at', created_at, 'id', id))
          filter (where place > v_left) -> 0
      into v_left, v_next
      from (
        select created_at, id, row_number() over (order by created_at, id) as place
        from public.credit_ledger
        where account_id = v_id
          and (created_at, id) >= (v_from_at, v_from_id)
        order by created_at, id
        limit v_left + 1
      ) entries;
      exit when v_next is not null;

      perform private.record_finding(p)
      from (
        select distinct on (code) p
        from private.account_problems(v_id) p
        order by code, entry_id
      ) firsts;

      delete from private.audit_findings
      where account_id = v_id
        and not is_confirmed;
    exception when others or query_canceled then
      perform private.note_cron_failure(v_id, 'audit', sqlerrm);
      v_next := null;
    end;
  end loop;

  if v_next is null and v_ids[501] is not null then
    v_next := jsonb_build_object('account_id', v_ids[501]);
  end if;

  update private.cron_state
  set cursor = v_next::text,
      ran_at = private.now()
  where name = 'audit';

  return jsonb_build_object('ok', true, 'is_done', v_next is null);
end $function$;

CREATE OR REPLACE FUNCTION public.authenticate_api_key (
  p_hash    text,
  p_scope   text,
  p_address inet DEFAULT NULL::inet
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_key private.api_keys := (select k from private.api_keys k where hash = p_hash);
  v_now timestamptz := private.now();
  v_answer jsonb;
begin
  perform private.touch(v_key.account_id);
  v_answer := private.key_refusal(v_key, p_scope);
  if v_answer is not null then
    return v_answer;
  end if;

  if v_key.allowed_addresses <> '{}' and (p_address <<= any (v_key.allowed_addresses)) is not true then
    return private.refusal('forbidden', case
      when p_address is null then
        'This API key is limited to some addresses, and this server is not set up to know yours (TRUSTED_PROXIES).'
      else format('This API key is not allowed from %s.', host(p_address))
    end);
  end if;

  -- A metered request is counted against the key's rate limit by its charge, and any other request here.
  if p_scope <> 'spend' and v_key.requests_per_minute is not null then
    v_answer := private.count_request(v_key.account_id, 'key:' || v_key.id, v_key.requests_per_minute, 60, v_now);
    if v_answer ? 'code' then
      return v_answer;
    end if;
  end if;

  -- Written at most once a minute and skipped when locked, so that a busy key's requests do not queue here.
  update private.api_keys
  set last_used_at = v_now
  where id = (
    select id
    from private.api_keys
    where id = v_key.id
      and coalesce(last_used_at < v_now - interval '1 minute', true)
    for no key update skip locked
  );

  return jsonb_build_object(
    'ok', true,
    'api_key_id', v_key.id,
    'account_id', v_key.account_id,
    'user_id', v_key.user_id,
    'scopes', v_key.scopes
  ) || coalesce(v_answer, '{}');
end $function$;

CREATE OR REPLACE FUNCTION public.authorize_billing (
  p_account_id uuid,
  p_user_id    uuid,
  p_price_id   uuid DEFAULT NULL::uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_subscription public.subscriptions := private.live_subscription(p_account_id);
  v_answer jsonb := private.buyer_json(p_account_id) || jsonb_build_object(
    'subscription_id', v_subscription.provider_id,
    'has_lifetime', private.has_lifetime(p_account_id),
    'period_payment_ids', array(
      select payment_id
      from public.orders
      where subscription_id = v_subscription.id
        and period_end > private.now()
        and payment_id is not null
    ),
    'plan_checkout_ids', array(
      select checkout_id
      from public.orders
      where account_id = p_account_id
        and status in ('open', 'pending')
        and plan_id is not null
        and checkout_id is not null
    )
  );
  v_from jsonb := private.price_json(v_subscription.price_id);
  v_to jsonb := private.price_json(p_price_id);
  v_is_upgrade boolean := v_to -> 'amount' > v_from -> 'amount'
    and v_to -> 'monthly_credits' >= v_from -> 'monthly_credits'
    and (v_to ->> 'interval')::public.billing_interval >= (v_from ->> 'interval')::public.billing_interval
    -- The provider would take the unused time off the price, though its money has gone back.
    and not exists (
      select
      from public.orders
      where subscription_id = v_subscription.id
        and period_end > private.now()
        and reversed_share = 1
    );
  v_problem text;
begin
  -- Without a price only the role is checked: a suspended account may still cancel, and reach its invoices.
  if not private.has_role(p_account_id, p_user_id, 'admin') then
    return private.denied();
  end if;
  if p_price_id is null then
    return v_answer;
  end if;
  if private.buyer_refusal(p_account_id, p_user_id) is not null then
    return private.buyer_refusal(p_account_id, p_user_id);
  end if;

  v_problem := case
    when v_subscription.id is null
      then 'There is no subscription to change.'
    when v_to is null
      or v_to -> 'active' = 'false'
      or v_to ->> 'interval' = 'lifetime'
      or (select archived from public.plans where id = (v_to ->> 'plan_id')::uuid)
      then 'That plan is not on sale at that price.'
    when (v_to -> 'plan_id', v_to -> 'interval') = (v_from -> 'plan_id', v_from -> 'interval')
      then 'You are on that plan already.'
    when v_to -> 'currency' <> v_from -> 'currency'
      then 'Your subscription is in another currency. Let it end, then subscribe anew.'
    when v_subscription.status not in ('active', 'trialing')
      then 'Pay the open invoice first.'
    when v_subscription.cancel_at is not null
      then 'Your plan is set to end. Keep it first, then change it.'
    when v_is_upgrade and (
      select is_removed from private.saved_cards where payment_method_id = v_subscription.payment_method_id
    )
      then 'The plan''s card is being removed. Add another card first.'
    -- The provider would take the unused time off the price, though nobody has paid for it yet.
    when v_is_upgrade and not private.is_paid_up(v_subscription.id)
      then 'Your last payment is still on its way. Upgrade once it has arrived.'
  end;
  if v_problem is not null then
    return private.refusal('invalid_request', v_problem);
  end if;

  return v_answer || jsonb_build_object(
    'price', v_to,
    'is_upgrade', v_is_upgrade,
    -- What an upgrade would add at once; see private.change_months and private.start_months.
    'credits_now', (
      select greatest(trunc(
        case
          when v_to -> 'interval' = v_from -> 'interval' and v_subscription.status = 'active'
            then ((v_to -> 'monthly_credits')::numeric - max(allowance)) * max(share_left)
          else (v_to -> 'monthly_credits')::numeric
            - coalesce(max(allowance * share_left) filter (where is_paid), 0)
        end
      ), 0)
      from private.months_reached(v_subscription.id, private.now(), private.now() + interval '1 second')
    ),
    'now', private.now()
  );
end $function$;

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
    p_account_id, 'usage', -v_taken, private.draw(p_account_id, v_taken, v_wallet.first_grant_id),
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

  return private.receipt(v_entry_id, v_taken, v_wallet.balance - v_taken, v_wallet.available - v_taken)
    || v_verdict.answer;
end $function$;

CREATE OR REPLACE FUNCTION public.claim_referral (
  p_code text
)
  RETURNS jsonb
  LANGUAGE sql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
  select private.refer(private.caller(), p_code);

  select case when private.caller() is null then private.denied() else '{"ok": true}' end
$function$;

CREATE OR REPLACE FUNCTION public.continue_bulk_grant (
  p_id         uuid,
  p_account_id uuid DEFAULT NULL::uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_bulk private.bulk_grants;
  v_ids uuid[];
  v_account_id uuid;
  v_granted integer := 0;
begin
  select * into v_bulk from private.bulk_grants where id = p_id for update;
  if p_account_id is not null and private.give_bulk_grant(v_bulk, p_account_id) then
    update private.bulk_grants set granted = granted + 1 where id = p_id;
  end if;
  if p_account_id is not null or v_bulk.id is null or v_bulk.finished_at is not null then
    return '{"ok": true}';
  end if;

  v_ids := array(
    select id
    from public.accounts
    where (v_bulk.cursor is null or id > v_bulk.cursor)
      and created_at <= v_bulk.created_at
    order by id
    limit 200
  );

  foreach v_account_id in array v_ids loop
    begin
      v_granted := v_granted + private.give_bulk_grant(v_bulk, v_account_id)::integer;
    exception when others or query_canceled then
      perform private.enqueue('bulk_grant', jsonb_build_object('id', p_id, 'account_id', v_account_id));
    end;
  end loop;

  update private.bulk_grants
  set cursor = v_ids[200],
      visited = visited + cardinality(v_ids),
      granted = granted + v_granted,
      finished_at = case when cardinality(v_ids) < 200 then private.now() end
  where id = p_id;

  if cardinality(v_ids) = 200 then
    perform private.enqueue('bulk_grant', jsonb_build_object('id', p_id));
  end if;

  return '{"ok": true}';
end $function$;

REVOKE ALL ON FUNCTION "public"."continue_bulk_grant"(uuid, uuid) FROM PUBLIC, "anon", "authenticated";

CREATE OR REPLACE FUNCTION public.create_api_key (
  p_account_id uuid,
  p_values     jsonb
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_answer jsonb := private.buyer_refusal(p_account_id, private.caller());
  v_secret text := 'tb_' || encode(
    sha256(uuid_send(gen_random_uuid()) || uuid_send(gen_random_uuid()) || uuid_send(gen_random_uuid())),
    'hex'
  );
begin
  if v_answer is not null then
    return v_answer;
  end if;

  if not private.has_api_access(p_account_id) then
    return private.refusal('forbidden', 'This account does not have API access.', '{"entitlement": "api_access"}');
  end if;

  v_answer := coalesce(
    private.cap_refusal(
      'keys', (select count(*) from private.api_keys where account_id = p_account_id and revoked_at is null)
    ),
    private.limit_refusal('new_keys', private.caller())
  );
  if v_answer is not null then
    return v_answer;
  end if;

  v_answer := private.save_key(null, p_values, jsonb_build_object(
    'account_id', p_account_id,
    'user_id', private.caller(),
    'prefix', left(v_secret, 11),
    'hash', encode(sha256(v_secret::bytea), 'hex')
  ));
  if v_answer ? 'code' then
    return v_answer;
  end if;

  if (private.count_use(p_account_id, 'new_keys', private.now(), private.now() + interval '1 hour')).used = 10 then
    perform private.flag(p_account_id, 'rapid_keys', '10 API keys were made within an hour.');
  end if;

  return v_answer || jsonb_build_object('secret', v_secret);
end $function$;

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

  return private.buyer_json(p_account_id) || jsonb_build_object('order', to_jsonb(v_order));
end $function$;

CREATE OR REPLACE FUNCTION public.create_team (
  p_name text
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_user_id uuid := private.caller();
  v_answer jsonb := coalesce(
    private.buyer_refusal(v_user_id, v_user_id),
    private.team_name_refusal(p_name),
    private.teams_refusal(v_user_id),
    private.limit_refusal('new_teams', v_user_id)
  );
  v_id uuid := gen_random_uuid();
begin
  if v_answer is not null then
    return v_answer;
  end if;

  perform private.open_account(v_id, 'team', trim(p_name), 'active', v_user_id);
  return jsonb_build_object('ok', true, 'id', v_id);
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

  return '{"ok": true}';
end $function$;

CREATE OR REPLACE FUNCTION public.delete_user()
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_user_id uuid := private.caller();
begin
  if v_user_id is null then
    return private.denied();
  end if;

  -- The same lock as admin_remove_admin takes, so that two admins cannot each count on the other to stay.
  if private.is_admin() then
    perform from private.admins order by user_id for update;
  end if;
  if private.is_admin() and (select count(*) from private.admins) = 1 then
    return private.refusal('invalid_request', 'You are the last admin. Add another first.');
  end if;

  delete from auth.users where id = v_user_id;

  return '{"ok": true}';
end $function$;

CREATE OR REPLACE FUNCTION public.disable_top_up (
  p_account_id  uuid,
  p_forget_card boolean DEFAULT false
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_answer jsonb := private.role_refusal(p_account_id, private.caller(), 'admin');
begin
  if v_answer is not null then
    return v_answer;
  end if;

  perform private.stop_top_up(p_account_id, p_forget_card);
  return '{"ok": true}';
end $function$;

CREATE OR REPLACE FUNCTION public.enter_invite_code (
  p_code text
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_wallet private.wallet;
begin
  perform private.wait_for_imports();
  v_wallet := private.lock_wallet(private.caller());
  if v_wallet.id is null or v_wallet.is_deleted then
    return private.denied();
  end if;
  if v_wallet.status <> 'waiting' then
    return '{"ok": true}';
  end if;

  if (select invite_only from public.settings) then
    if private.limit_reached('wrong_codes', v_wallet.id) is not null then
      return private.limit_reached('wrong_codes', v_wallet.id);
    end if;
    if not private.use_invite_code(p_code) then
      return private.wrong_code(v_wallet.id);
    end if;
  end if;

  update public.accounts
  set status = 'active'
  where id = v_wallet.id;

  perform private.welcome(v_wallet.id);
  return '{"ok": true}';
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
    'notifications', array(select to_jsonb(n) from public.notifications n where user_id = v_id order by id),
    'referral_code', (select code from private.referral_codes where user_id = v_id)
  );
end $function$;

CREATE OR REPLACE FUNCTION public.get_buyer (
  p_account_id uuid
)
  RETURNS jsonb
  LANGUAGE sql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
  select private.buyer_json(p_account_id)
$function$;

REVOKE ALL ON FUNCTION "public"."get_buyer"(uuid) FROM PUBLIC, "anon", "authenticated";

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
  v_items jsonb[];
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
    )
    order by e.id desc
  ), '{}')
  into v_items
  from (
    select *
    from public.credit_ledger
    where account_id = p_account_id
      and created_at >= v_from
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

  if p_columns is null then
    return private.page(v_limit, v_items);
  end if;
  if p_csv then
    return private.page(v_limit, v_items)
      || jsonb_build_object('items', array[private.to_csv(v_items[:v_limit], p_columns)]);
  end if;

  return private.page(v_limit, v_items) || jsonb_build_object('items', array(
    select to_jsonb(array(select item -> name from unnest(p_columns) name))
    from unnest(v_items[:v_limit]) item
  ));
end $function$;

REVOKE ALL ON FUNCTION "public"."get_credit_history"(uuid, integer, text, text, text, date, date, text, text, uuid, uuid, boolean, text[], boolean) FROM PUBLIC, "anon";

CREATE OR REPLACE FUNCTION public.get_credit_usage (
  p_account_id uuid,
  p_days       integer DEFAULT 30,
  p_group_by   text    DEFAULT 'operation'::text,
  p_time_zone  text    DEFAULT NULL::text,
  p_api_key_id uuid    DEFAULT NULL::uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_zone text := coalesce(p_time_zone, private.time_zone_of(private.caller()));
  v_today date;
  v_from timestamptz;
begin
  if not private.can_read(p_account_id) then
    return private.denied();
  end if;
  if p_days is null or p_days not between 1 and 366 then
    return private.invalid('days', 'Choose from 1 to 366 days.');
  end if;
  if p_group_by is null or p_group_by not in ('operation', 'member', 'key') then
    return private.invalid('group_by', 'Group by operation, member or key.');
  end if;
  if not private.is_time_zone(v_zone) then
    return private.invalid('time_zone', 'That is not a known time zone.');
  end if;

  v_today := private.now() at time zone v_zone;
  v_from := (v_today - p_days + 1)::timestamp at time zone v_zone;

  return jsonb_build_object(
    'ok', true,
    'from', v_today - p_days + 1,
    'to', v_today,
    'time_zone', v_zone,
    'items', array(
      select jsonb_build_object(
        'day', day,
        'group', "group",
        'credits', credits,
        'requests', requests,
        'name', case p_group_by
          when 'operation' then coalesce((select name from public.operations where key = "group"), "group", 'Other')
          when 'member' then coalesce(private.user_label("group"::uuid), 'Other')
          else coalesce((select name from private.api_keys where id = "group"::uuid), 'No key')
        end
      )
      from (
        select
          (slot at time zone v_zone)::date as day,
          case p_group_by
            when 'operation' then operation
            when 'member' then user_id::text
            else api_key_id::text
          end as "group",
          sum(credits) as credits,
          sum(requests) as requests
        from (
          select slot, operation, user_id, api_key_id, credits, requests
          from private.usage_totals
          where account_id = p_account_id
            and slot >= v_from
          union all
          select created_at, operation, user_id, api_key_id, -amount, (type = 'usage')::integer
          from private.unrolled_entries(p_account_id)
          where type in ('usage', 'refund')
            and created_at >= v_from
        ) usage
        where p_api_key_id is null or api_key_id = p_api_key_id
        group by 1, 2
      ) days
      order by day, "group"
    )
  );
end $function$;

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
  if not exists (
    select
    from auth.users
    where id = private.caller()
      and lower(email) = v_invitation.email
      and email_confirmed_at is not null
  ) then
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

CREATE OR REPLACE FUNCTION public.get_order (
  p_order_id   uuid,
  p_account_id uuid DEFAULT NULL::uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_order public.orders;
begin
  select * into v_order
  from public.orders
  where id = p_order_id
    and account_id = coalesce(p_account_id, account_id);
  if private.caller() is null and not private.is_service() then
    return private.denied();
  end if;
  if v_order.id is null or not private.can_read(v_order.account_id) then
    return private.refusal('not_found', 'That order does not exist.');
  end if;

  perform private.touch(v_order.account_id);

  return jsonb_build_object(
    'ok', true,
    'order', private.order_json(v_order),
    'balance', private.balance_json(v_order.account_id)
  );
end $function$;

CREATE OR REPLACE FUNCTION public.get_referrals()
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  if not private.has_role(private.caller(), private.caller(), 'owner') then
    return private.denied();
  end if;

  insert into private.referral_codes (user_id)
  values (private.caller())
  on conflict do nothing;

  return (
    select jsonb_build_object(
      'ok', true,
      'code', c.code,
      'referrer_credits', s.referrer_credits,
      'referred_credits', s.referred_credits,
      'signed_up', r.signed_up,
      'bought', r.bought
    )
    from private.referral_codes c, public.settings s, (
      select count(*) as signed_up, count(order_id) as bought
      from private.referrals
      where referrer_id = private.caller()
    ) r
    where c.user_id = private.caller()
  );
end $function$;

CREATE OR REPLACE FUNCTION public.get_sign_in()
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  if private.caller() is null then
    return private.denied();
  end if;

  return jsonb_build_object(
    'ok', true,
    'signed_in_at', (select created_at from auth.sessions where id = private.as_uuid(auth.jwt() ->> 'session_id')),
    'email', (select email from public.profiles where id = private.caller())
  );
end $function$;

REVOKE ALL ON FUNCTION "public"."get_sign_in"() FROM PUBLIC, "anon", "service_role";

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
          from public.subscriptions
          where account_id = v_account_id
            and status in ('past_due', 'unpaid')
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
      'now', private.now()
    )
    from public.profiles u, public.settings s, private.account_terms t
    join public.plans p on p.id = t.plan_id
    join public.plans perks on perks.id = coalesce(t.perks_plan_id, t.plan_id)
    where u.id = v_user_id
      and t.account_id = v_account_id
  );
end $function$;

CREATE OR REPLACE FUNCTION public.hand_over_team (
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
    private.team_refusal(p_account_id, 'owner'),
    private.member_refusal(p_account_id, p_user_id, 'owner')
  );
begin
  if v_answer is not null then
    return v_answer;
  end if;

  update public.memberships
  set role = case when user_id = p_user_id then 'owner' else 'admin' end::public.account_role
  where account_id = p_account_id
    and user_id in (p_user_id, private.caller());

  return '{"ok": true}';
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
  p_session_id      uuid    DEFAULT NULL::uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_hash bigint := hash_record_extended((
    'hold'::text, p_operation, private.json_hash(p_usage), p_ttl_seconds,
    p_description, private.json_hash(p_metadata)
  ), 0);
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

    v_answer := private.spender_refusal(v_wallet, p_user_id, p_api_key_id);
    if v_answer is not null then
      return v_answer;
    end if;

    update public.credit_holds
    set idempotency_key = null
    where account_id = p_account_id
      and idempotency_key = p_idempotency_key
      and status in ('released', 'expired');
    if not found then
      return private.refusal(
        'duplicate_request',
        'A request with this idempotency key is running, or has been charged.'
      );
    end if;
  end if;

  v_verdict := private.admit(v_wallet, v_offer, p_usage, p_user_id, p_api_key_id, true);
  if v_verdict.price is null then
    return v_verdict.answer;
  end if;

  v_quota := private.use_quota(v_wallet, v_offer);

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
  v_answer := coalesce(v_answer, private.standing_refusal(private.lock_wallet(p_account_id)));
  if v_answer is not null then
    return v_answer;
  end if;

  if v_email is null
    or length(v_email) > 254
    or v_email !~ '^[^\s@,;:<>()"]+@[^\s@,;:<>()"]+\.[^\s@,;:<>()"]+$'
  then
    return private.invalid('email', 'Enter one email address.');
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

CREATE OR REPLACE FUNCTION public.list_api_keys (
  p_account_id uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  if not private.has_role(p_account_id, private.caller(), 'admin') then
    return private.denied();
  end if;

  return jsonb_build_object('ok', true, 'items', private.keys_json(p_account_id));
end $function$;

CREATE OR REPLACE FUNCTION public.list_deleted_teams()
  RETURNS jsonb
  LANGUAGE sql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
  select case
    when private.caller() is null then private.denied()
    else jsonb_build_object(
      'ok', true,
      'items', array(select to_jsonb(t) from private.restorable_teams() t order by name)
    )
  end
$function$;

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
    except
    select private.failed_lately('catch_up')
    limit p_limit
  ))
$function$;

CREATE OR REPLACE FUNCTION public.list_members (
  p_account_id uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  if not private.has_role(p_account_id, private.caller(), 'viewer') then
    return private.denied();
  end if;

  return jsonb_build_object(
    'ok', true,
    'members', private.members_json(p_account_id),
    'invitations', array(
      select jsonb_build_object(
        'id', id,
        'email', email,
        'role', role,
        'expires_at', expires_at
      )
      from private.invitations
      where account_id = p_account_id
        and expires_at > private.now()
        and private.has_role(p_account_id, private.caller(), 'admin')
      order by email
    )
  );
end $function$;

CREATE OR REPLACE FUNCTION public.list_notifications()
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_user_id uuid := private.caller();
begin
  if v_user_id is null then
    return private.denied();
  end if;

  return jsonb_build_object('ok', true, 'items', array(
    select to_jsonb(n) - 'user_id' - 'key' - 'in_app'
    from public.notifications n
    where user_id = v_user_id
      and in_app
    order by id desc
    limit 50
  ));
end $function$;

REVOKE ALL ON FUNCTION "public"."list_notifications"() FROM PUBLIC, "anon", "service_role";

CREATE OR REPLACE FUNCTION public.mark_notifications_read (
  p_through bigint
)
  RETURNS jsonb
  LANGUAGE sql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
  update public.notifications
  set read_at = private.now()
  where user_id = (select private.caller())
    and id <= p_through
    and read_at is null;

  select case when private.caller() is null then private.denied() else '{"ok": true}' end
$function$;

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

  -- A deleted team that can no longer be restored loses its name and its members.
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

  return '{"ok": true}';
end $function$;

CREATE OR REPLACE FUNCTION public.record_cron_failure (
  p_step  text,
  p_id    text,
  p_error text
)
  RETURNS jsonb
  LANGUAGE sql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
  select private.note_cron_failure(id, p_step, p_error)
  from (
    select id from public.accounts where id = private.as_uuid(p_id)
    union
    select account_id from public.orders where id = private.as_uuid(p_id) or payment_id = p_id
    union
    select account_id from public.subscriptions where provider_id = p_id
  ) owners;

  select '{"ok": true}'::jsonb
$function$;

REVOKE ALL ON FUNCTION "public"."record_cron_failure"(text, text, text) FROM PUBLIC, "anon", "authenticated";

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
    p_user_id => p_user_id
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
begin
  select * into v_hold from public.credit_holds where id = p_hold_id;
  if not found or v_hold.status = 'settled' then
    return private.hold_closed(v_hold);
  end if;

  v_replayed := v_hold.status <> 'open';
  if not v_replayed then
    v_hold := private.void_hold(v_hold, 'released', v_wallet.now);
    -- Credits whose grant expired while they were held have only now left the balance.
    perform private.notice_drop(v_wallet.id, v_wallet.balance, false);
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

  update private.api_keys
  set revoked_at = private.now()
  where account_id = p_account_id
    and user_id = p_user_id
    and revoked_at is null;

  return '{"ok": true}';
end $function$;

CREATE OR REPLACE FUNCTION public.request_refund (
  p_order_id uuid,
  p_reason   text
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_order public.orders;
begin
  select * into v_order from public.orders where id = p_order_id;
  if not private.has_role(v_order.account_id, private.caller(), 'admin') then
    return private.denied();
  end if;
  if coalesce(length(trim(p_reason)), 0) not between 1 and 500 then
    return private.invalid('reason', 'Say why, in at most 500 characters.');
  end if;
  if v_order.status <> 'paid' or v_order.payment_id is null or private.refundable(v_order) = 0 then
    return private.refusal('invalid_request', 'There is nothing to refund on this order.');
  end if;

  insert into private.refund_requests (order_id, user_id, reason)
  values (p_order_id, private.caller(), trim(p_reason))
  on conflict do nothing;
  if not found then
    return private.refusal('duplicate_request', 'A refund has already been asked for on this order.');
  end if;

  perform private.notify_admins(
    'refund_request:' || p_order_id,
    'A customer asks for a refund',
    format('It is for "%s", %s.', v_order.name, private.spell_money(v_order.amount_paid, v_order.currency)),
    '/admin/orders/' || p_order_id
  );

  return '{"ok": true}';
end $function$;

CREATE OR REPLACE FUNCTION public.restore_team (
  p_account_id uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_answer jsonb;
begin
  if private.caller() is null then
    return private.denied();
  end if;

  perform private.lock_accounts(id)
  from private.restorable_teams()
  where id = p_account_id;

  v_answer := case
    when p_account_id is null or p_account_id not in (select id from private.restorable_teams())
      then private.refusal('not_found', 'You own no such team that was deleted in the last 30 days.')
    -- Or its credits could be spent between the payment and the refund.
    when private.awaits_refund(p_account_id)
      then private.refusal('invalid_request', 'A payment for this team is being refunded. Restore it after that.')
    else private.limit_refusal('restores', private.caller())
  end;
  if v_answer is not null then
    return v_answer;
  end if;

  update public.accounts set deleted_at = null where id = p_account_id;
  -- A cancellation that has not reached the provider yet must not undo a choice to keep the plan.
  delete from private.jobs
  where finished_at is null
    and key = 'end:' || (private.live_subscription(p_account_id)).provider_id || ':period_end';

  -- Its plan's months waited while it was deleted.
  update public.credit_balances set next_due_at = '-infinity' where account_id = p_account_id;

  return '{"ok": true}';
end $function$;

CREATE OR REPLACE FUNCTION public.return_visitor_quota (
  p_visitor_id uuid,
  p_operation  text,
  p_resets_at  timestamp with time zone
)
  RETURNS jsonb
  LANGUAGE sql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
  select private.uncount(p_visitor_id, 'visitor:' || p_operation, p_resets_at);
  select private.count_limit('failed_requests', p_visitor_id);

  select '{"ok": true}'::jsonb
$function$;

CREATE OR REPLACE FUNCTION public.revoke_api_key (
  p_id uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_answer jsonb := private.role_refusal(
    (select account_id from private.api_keys where id = p_id), private.caller(), 'admin'
  );
begin
  if v_answer is not null then
    return v_answer;
  end if;

  update private.api_keys
  set revoked_at = private.now()
  where id = p_id
    and revoked_at is null;

  return '{"ok": true}';
end $function$;

CREATE OR REPLACE FUNCTION public.roll_up()
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_ids uuid[];
  v_id uuid;
  v_limit integer;
  v_is_full boolean;
begin
  if not pg_try_advisory_xact_lock(hashtext('tillbook.roll_up')) then
    return '{"ok": true, "is_done": true}';
  end if;

  v_ids := array(
    select account_id
    from public.credit_balances
    where unrolled_from is not null
      and account_id not in (select private.failed_lately('rollups'))
    order by unrolled_from
    limit 100
    for no key update skip locked
  );
  v_is_full := cardinality(v_ids) = 100;
  v_limit := 5000 / greatest(cardinality(v_ids), 1);

  begin
    perform private.roll_up_accounts(v_ids, v_limit);
  exception when others or query_canceled then
    -- One at a time, to find the account that is at fault.
    foreach v_id in array v_ids loop
      begin
        perform private.roll_up_accounts(array[v_id], v_limit);
      exception when others then
        perform private.note_cron_failure(v_id, 'rollups', sqlerrm);
        v_ids := array_remove(v_ids, v_id);
      end;
    end loop;
    perform private.roll_up_accounts('{}', 0);
  end;

  return jsonb_build_object(
    'ok', true,
    'is_done', not v_is_full and not exists (
      select from public.credit_balances where account_id = any (v_ids) and unrolled_from is not null
    )
  );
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

CREATE OR REPLACE FUNCTION public.set_low_balance_level (
  p_account_id uuid,
  p_level      numeric
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_answer jsonb := coalesce(
    private.role_refusal(p_account_id, private.caller(), 'admin'),
    case when p_level is distinct from 0 then private.amount_refusal(p_level) end
  );
begin
  if v_answer is not null then
    return v_answer;
  end if;

  update public.credit_balances
  set low_balance_level = p_level
  where account_id = p_account_id;

  return '{"ok": true}';
end $function$;

CREATE OR REPLACE FUNCTION public.set_muted_alerts (
  p_muted text[]
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  if private.caller() is null then
    return private.denied();
  end if;
  if p_muted is null or cardinality(p_muted) > 20 or exists (
    select
    from unnest(p_muted) m
    where m is null
      or m !~ '^(low_balance|expiry|allowance):(app|mail)$'
  ) then
    return private.invalid(
      'muted', 'Only low_balance, expiry and allowance can be muted, each with :app or :mail.'
    );
  end if;

  update public.profiles
  set muted = array(select distinct unnest(p_muted) order by 1)
  where id = private.caller();

  return case when found then '{"ok": true}' else private.denied() end;
end $function$;

CREATE OR REPLACE FUNCTION public.start_card_setup (
  p_account_id uuid,
  p_user_id    uuid
)
  RETURNS jsonb
  LANGUAGE sql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
  select coalesce(
    private.buyer_refusal(p_account_id, p_user_id),
    private.limit_refusal('card_setups', p_user_id),
    private.buyer_json(p_account_id)
  )
$function$;

REVOKE ALL ON FUNCTION "public"."start_card_setup"(uuid, uuid) FROM PUBLIC, "anon", "authenticated";

CREATE OR REPLACE FUNCTION public.start_portal (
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
    private.role_refusal(p_account_id, p_user_id, 'admin'),
    private.limit_refusal(
      case (select status from public.accounts where id = p_account_id)
        when 'suspended' then 'card_setups'
        else 'billing_requests'
      end,
      p_user_id
    )
  );
begin
  if v_answer is not null then
    return v_answer;
  end if;

  update private.customers
  set portal_opened_at = private.now(),
      portal_user_ids = array(
        select id
        from unnest(private.managers(p_account_id)) id
        where id = p_user_id or (id = any (portal_user_ids) and portal_opened_at > private.now() - interval '1 day')
      )
  where account_id = p_account_id;
  if not found then
    return private.refusal('invalid_request', 'There is nothing to manage until the first purchase.');
  end if;

  return private.buyer_json(p_account_id);
end $function$;

REVOKE ALL ON FUNCTION "public"."start_portal"(uuid, uuid) FROM PUBLIC, "anon", "authenticated";

CREATE OR REPLACE FUNCTION public.sync_card (
  p_customer_id       text,
  p_payment_method_id text,
  p_card              jsonb,
  p_started_at        timestamp with time zone,
  p_user_id           uuid                     DEFAULT NULL::uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_account_id uuid := (select account_id from private.customers where customer_id = p_customer_id);
  v_is_deleted boolean := (private.lock_wallet(v_account_id)).is_deleted;
  v_before public.top_ups := (select t from public.top_ups t where account_id = v_account_id);
begin
  if v_account_id is null then
    return private.refusal('not_found', 'That customer is not ours.');
  end if;

  if not private.keep_card(v_account_id, p_payment_method_id, coalesce(p_user_id, v_before.consented_by))
    or (p_payment_method_id = v_before.payment_method_id and p_started_at <= v_before.card_saved_at)
  then
    return '{"ok": true}';
  end if;
  if v_is_deleted or p_started_at < v_before.card_saved_at then
    perform private.release_card(v_account_id, p_payment_method_id);
    return '{"ok": true}';
  end if;

  insert into public.top_ups as t (account_id, payment_method_id, card, card_saved_at)
  values (v_account_id, p_payment_method_id, p_card, p_started_at)
  on conflict (account_id) do update
  set payment_method_id = p_payment_method_id,
      card = p_card,
      card_saved_at = p_started_at,
      armed = t.armed or t.paused_reason is not null,
      paused_reason = case when t.paused_reason not in ('declined', 'authentication_required') then t.paused_reason end;

  perform private.release_card(v_account_id, nullif(v_before.payment_method_id, p_payment_method_id));
  perform private.start_top_up(v_account_id);

  return '{"ok": true}';
end $function$;

REVOKE ALL ON FUNCTION "public"."sync_card"(text, text, jsonb, timestamp WITH time zone, uuid) FROM PUBLIC, "anon", "authenticated";

CREATE OR REPLACE FUNCTION public.sync_order (
  p_order_id uuid,
  p_ticket   bigint,
  p_state    jsonb
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_status public.order_status := p_state ->> 'status';
  v_order public.orders;
begin
  select * into v_order from public.orders where id = p_order_id;
  if not found then
    return private.refusal('not_found', 'That order does not exist.');
  end if;

  perform private.lock_order(v_order);
  perform private.lock_wallet(v_order.account_id);

  update public.orders
  set checked_at = private.now()
  where id = p_order_id
  returning * into v_order;

  if v_order.status <> 'paid' and v_status = 'paid' then
    if v_order.kind = 'plan' then
      return private.refusal('invalid_request', 'A subscription is paid through its invoices.');
    end if;

    update public.orders
    set status = 'paid',
        amount_paid = (p_state ->> 'amount_paid')::bigint,
        tax = coalesce((p_state ->> 'tax')::bigint, 0),
        paid_at = least((p_state ->> 'paid_at')::timestamptz, private.now())
    where id = p_order_id
    returning * into v_order;

    perform private.fulfil(v_order);
    perform private.refund_if_deleted(v_order, p_state #>> '{payment,id}');
  elsif v_order.status <> 'paid' and p_ticket > v_order.sync_ticket then
    update public.orders
    set status = v_status,
        sync_ticket = p_ticket
    where id = p_order_id;

    if v_status = 'failed' and v_order.status <> 'failed' then
      perform private.fail_order(v_order, p_state ->> 'failure');
    elsif v_status = 'cancelled' and v_order.kind = 'top_up' then
      -- Nothing was bought for the fall that ordered it.
      update public.top_ups set armed = true where account_id = v_order.account_id;
    end if;
  end if;

  if v_order.status = 'paid' then
    -- A pack's invoice can be issued a moment after its payment.
    update public.orders
    set invoice_id = p_state ->> 'invoice_id',
        receipt_url = private.unless_erased(account_id, p_state ->> 'invoice_url')
    where id = p_order_id
      and invoice_id is null
      and p_state ->> 'invoice_id' is not null;

    perform private.apply_payment(p_order_id, p_ticket, p_state -> 'payment');
    perform private.settle_order(p_order_id);
  end if;

  return '{"ok": true}';
end $function$;

CREATE OR REPLACE FUNCTION public.sync_payment (
  p_ticket  bigint,
  p_payment jsonb
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_order public.orders;
begin
  select * into v_order from public.orders where payment_id = p_payment ->> 'id' and status = 'paid';
  if not found then
    return private.refusal('not_found', 'No paid order has this payment.');
  end if;

  perform private.lock_order(v_order);
  perform private.lock_wallet(v_order.account_id);
  perform private.apply_payment(v_order.id, p_ticket, p_payment);
  perform private.settle_order(v_order.id);

  return '{"ok": true}';
end $function$;

CREATE OR REPLACE FUNCTION public.sync_subscription (
  p_ticket       bigint,
  p_subscription jsonb,
  p_invoices     jsonb
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_account_id uuid := (
    select account_id from private.customers where customer_id = p_subscription ->> 'customer_id'
  );
  v_new public.subscriptions := jsonb_populate_record(null::public.subscriptions, p_subscription);
  v_row public.subscriptions;
  v_saved_by uuid[];
  v_order_ids uuid[];
begin
  if v_account_id is null then
    return private.refusal('not_found', 'That customer is not ours.');
  end if;

  -- Only locks. private.catch_up must wait for the new months, or credits that they carry over would expire.
  perform private.lock_buyer(v_account_id);

  v_new.price_id := coalesce(
    private.adopt_price(p_subscription -> 'price'),
    (select price_id from public.subscriptions where provider_id = v_new.provider_id)
  );
  if v_new.price_id is null then
    return private.refusal('not_found', 'That subscription is for none of our plans.');
  end if;

  insert into public.subscriptions (
    account_id, provider_id, price_id, status, period_end, sync_ticket, is_duplicate
  )
  values (
    v_account_id, v_new.provider_id, v_new.price_id, v_new.status, v_new.period_end, 0,
    v_new.ended_at is null and private.second_plan_problem(v_account_id, 'plan') is not null
  )
  on conflict (provider_id) do nothing;

  -- The first card comes from the checkout, and any other from the portal.
  select case
    when s.payment_method_id is null and p_subscription -> 'is_first_card' = 'true'
      then array(select user_id from public.orders where id = private.as_uuid(p_subscription ->> 'order_id'))
    else (select portal_user_ids from private.customers where customer_id = p_subscription ->> 'customer_id')
  end into v_saved_by
  from public.subscriptions s
  where provider_id = v_new.provider_id;

  update public.subscriptions
  set price_id = v_new.price_id,
      payment_method_id = v_new.payment_method_id,
      status = v_new.status,
      period_end = v_new.period_end,
      trial_end = v_new.trial_end,
      cancel_at = v_new.cancel_at,
      ended_at = least(v_new.ended_at, case when v_new.ended_at is not null then private.now() end),
      payment_url = private.unless_erased(account_id, v_new.payment_url),
      card = private.unless_erased(account_id, v_new.card),
      scheduled_price_id = private.adopt_price(p_subscription -> 'scheduled_price'),
      pending_price_id = private.adopt_price(p_subscription -> 'pending_price'),
      sync_ticket = p_ticket,
      checked_at = private.now()
  where provider_id = v_new.provider_id
    and sync_ticket < p_ticket;

  select * into v_row from public.subscriptions where provider_id = v_new.provider_id;
  if v_new.payment_method_id is not null then
    perform private.keep_card(v_account_id, v_new.payment_method_id, variadic v_saved_by);
  end if;

  v_order_ids := array(
    select private.record_invoice(v_row, p_ticket, invoice, p_subscription ->> 'order_id')
    from jsonb_array_elements(p_invoices) invoice
  );
  perform private.catch_up(v_account_id, private.now());

  perform private.settle_order(id)
  from public.orders
  where id = any (v_order_ids)
    and reversed_share > 0;

  if v_row.is_duplicate and (v_row.is_live or array_remove(v_order_ids, null) <> '{}') then
    perform private.enqueue(
      'end_subscription',
      jsonb_build_object('subscription_id', v_row.provider_id, 'when', 'now', 'refund', true),
      'end:' || v_row.provider_id
    );
  elsif private.first_owner(v_account_id) is null then
    perform private.end_subscription(v_account_id, 'now');
  elsif v_row.sync_ticket = p_ticket and p_subscription -> 'is_cancelled_unpaid' = 'true' then
    -- The job ends it at once, unless the renewal has been paid by then.
    perform private.enqueue(
      'end_subscription',
      jsonb_build_object('subscription_id', v_row.provider_id, 'when', 'period_end', 'refund', false),
      'end:' || v_row.provider_id || ':period_end'
    );
  elsif (select deleted_at is not null from public.accounts where id = v_account_id)
    or private.has_lifetime(v_account_id)
  then
    perform private.end_subscription(v_account_id, 'period_end');
  elsif v_row.status in ('past_due', 'unpaid') then
    perform private.notify(
      v_account_id, 'billing', format('renewal:%s:%s', v_row.id, extract(epoch from v_row.period_end)),
      'Your plan''s renewal failed',
      'Pay the open invoice or update your card, and this month''s credits are added at once.',
      '/dashboard/billing'
    );
  end if;

  return '{"ok": true}';
end $function$;

CREATE OR REPLACE FUNCTION public.transfer_credits (
  p_from_id         uuid,
  p_to_id           uuid,
  p_user_id         uuid,
  p_amount          numeric,
  p_idempotency_key text
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_hash bigint := hash_record_extended(('transfer'::text, p_to_id, p_amount), 0);
  v_answer jsonb := coalesce(
    private.amount_refusal(p_amount),
    private.request_refusal(p_idempotency_key, null, null)
  );
  v_from private.wallet;
  v_to private.wallet;
  v_movable numeric;
  v_draws jsonb;
  v_lots private.lot[];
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
  if exists (select from private.budgets(v_from, p_user_id, null)) then
    return private.refusal('forbidden', 'A member with a spending cap cannot move credits out of the team.');
  end if;

  select jsonb_agg(jsonb_build_array(id, remaining) order by id), coalesce(sum(remaining), 0) into v_draws, v_movable
  from public.credit_grants
  where account_id = p_from_id
    and has_credits
    and source in ('purchase', 'transfer');
  if v_movable < p_amount then
    return private.shortfall(p_amount, v_movable) || jsonb_build_object(
      'message', format('Only purchased credits can be moved, and this account has %s.', private.spell(v_movable))
    );
  end if;
  if v_to.balance + p_amount > 999999999.999999 then
    return private.refusal('invalid_amount', 'This would take the other balance above 999,999,999.999999.');
  end if;

  v_draws := private.slice_draws(v_draws, 0, p_amount);
  v_lots := array(select lot from private.lots_of(v_draws, p_from_id) lot);
  v_answer := private.spread_refusal(v_lots, p_to_id);
  if v_answer is not null then
    return v_answer;
  end if;

  perform private.change_grant(grant_id, -amount) from private.each_draw(v_draws);
  v_entry_id := private.append_entry(
    p_from_id, 'transfer', -p_amount, v_draws,
    p_description => 'Moved to another account',
    p_key => p_idempotency_key,
    p_request_hash => v_hash,
    p_metadata => jsonb_build_object('to_account_id', p_to_id),
    p_user_id => p_user_id
  );

  perform private.receive_credits(p_to_id, lot, p_from_id, p_user_id) from unnest(v_lots) lot;
  perform private.tidy(p_to_id, v_to.now);
  return private.receipt_of(v_entry_id);
end $function$;

CREATE OR REPLACE FUNCTION public.update_api_key (
  p_id     uuid,
  p_values jsonb
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  return coalesce(
    private.role_refusal((select account_id from private.api_keys where id = p_id), private.caller(), 'admin'),
    private.save_key(p_id, p_values)
  );
end $function$;

CREATE OR REPLACE FUNCTION public.update_member (
  p_account_id  uuid,
  p_user_id     uuid,
  p_role        text,
  p_monthly_cap numeric DEFAULT NULL::numeric
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_answer jsonb := private.team_refusal(
    p_account_id,
    case when p_user_id = private.caller() then 'owner' else 'admin' end::public.account_role
  );
begin
  if v_answer is not null then
    return v_answer;
  end if;
  if p_role is null or p_role <> all (enum_range(null::public.account_role)::text[]) then
    return private.invalid('role', 'The role is viewer, member, admin or owner.');
  end if;

  v_answer := coalesce(
    private.member_refusal(p_account_id, p_user_id, p_role::public.account_role),
    case when p_monthly_cap <> 0 then private.amount_refusal(p_monthly_cap) end
  );
  if v_answer is not null then
    return v_answer;
  end if;

  update public.memberships
  set role = p_role::public.account_role,
      monthly_cap = p_monthly_cap
  where account_id = p_account_id
    and user_id = p_user_id;

  return '{"ok": true}';
end $function$;

CREATE OR REPLACE FUNCTION public.update_profile (
  p_name      text DEFAULT NULL::text,
  p_time_zone text DEFAULT NULL::text
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  if length(p_name) > 80 then
    return private.invalid('name', 'A name has at most 80 characters.');
  end if;
  if p_time_zone is not null and not private.is_time_zone(p_time_zone) then
    return private.invalid('time_zone', 'Choose a time zone such as Europe/London.');
  end if;

  update public.profiles
  set name = coalesce(trim(p_name), name),
      time_zone = coalesce(p_time_zone, time_zone)
  where id = private.caller();

  return case when found then '{"ok": true}' else private.denied() end;
end $function$;

CREATE OR REPLACE FUNCTION public.use_limit (
  p_name     text,
  p_owner_id uuid
)
  RETURNS jsonb
  LANGUAGE sql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
  select coalesce(private.limit_refusal(p_name, p_owner_id), '{"ok": true}')
$function$;

REVOKE ALL ON FUNCTION "public"."use_limit"(text, uuid) FROM PUBLIC, "anon", "authenticated";

CREATE OR REPLACE FUNCTION public.use_visitor_quota (
  p_visitor_id uuid,
  p_operation  text,
  p_usage      jsonb
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_now timestamptz := private.now();
  v_limit integer := (
    select visitor_quota
    from public.operations, public.settings
    where key = p_operation
      and not archived
      and required_entitlement is null
      and not invite_only
  );
  v_offer private.offer := private.find_offer(p_operation, null, v_now);
  v_quote jsonb;
  v_counter private.counters;
begin
  if coalesce(v_limit, 0) = 0 then
    return private.refusal('unauthenticated', 'Sign in first.');
  end if;
  if p_visitor_id is null then
    return private.invalid('visitor_id', 'A visitor needs an id.');
  end if;

  -- Nothing is charged: the quote only validates the usage.
  v_quote := coalesce(private.limit_reached('failed_requests', p_visitor_id), private.price_offer(v_offer, p_usage));
  if v_quote ? 'code' then
    return v_quote;
  end if;

  v_counter := private.count_use(
    p_visitor_id, 'visitor:' || p_operation, v_now, date_trunc('day', v_now, 'UTC') + interval '24 hours'
  );
  if v_counter.used > v_limit then
    perform private.uncount(p_visitor_id, v_counter.name, v_counter.resets_at);
    return private.try_later(
      'limit_reached',
      format('Visitors get %s free uses a day. Sign up for more.', v_limit),
      v_counter.resets_at
    );
  end if;

  return jsonb_build_object(
    'ok', true,
    'resets_at', v_counter.resets_at,
    'entitlements', v_offer.entitlements,
    'rate_limit', jsonb_build_object(
      'limit', v_limit,
      'window', 86400,
      'remaining', v_limit - v_counter.used,
      'reset', private.seconds_until(v_counter.resets_at, v_now)
    )
  );
end $function$;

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
  v_count integer := 0;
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
    begin
      insert into private.expiry_warnings (grant_id)
      values (v_grant.id)
      on conflict do nothing;

      perform private.notify(
        v_grant.account_id,
        'expiry',
        'expiry:' || v_grant.id,
        format('%s credits expire soon', private.spell(v_grant.remaining)),
        format(
          'Use them before %s (%s).',
          to_char(
            v_grant.expires_at at time zone private.time_zone_of(v_grant.account_id),
            'FMDD FMMonth YYYY, HH24:MI'
          ),
          private.time_zone_of(v_grant.account_id)
        ),
        '/dashboard'
      );
      v_count := v_count + 1;
    exception when others or query_canceled then
      perform private.note_cron_failure(v_grant.account_id, 'expiry_warnings', sqlerrm);
    end;
  end loop;

  return jsonb_build_object('ok', true, 'count', v_count);
end $function$;

CREATE OR REPLACE PROCEDURE private.let_members_write (
  IN p_table regclass
)
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $procedure$
declare
  v_policy constant text := 'create policy "Members can %2$s their own rows" on %1$s for %2$s to authenticated %3$s '
    '(user_id = (select auth.uid()) and account_id in (select private.my_writable_accounts()))';
  v_sequence text;
begin
  execute format('grant insert, update, delete on %s to authenticated, service_role', p_table);
  execute format(v_policy, p_table, 'insert', 'with check');
  execute format(v_policy, p_table, 'update', 'using');
  execute format(v_policy, p_table, 'delete', 'using');

  -- An insert draws a `serial` column's value from its sequence.
  for v_sequence in
    select pg_get_serial_sequence(p_table::text, attname)
    from pg_catalog.pg_attribute
    where attrelid = p_table
      and atthasdef
  loop
    continue when v_sequence is null;
    execute format('grant usage on sequence %s to authenticated, service_role', v_sequence);
  end loop;
end $procedure$;

ALTER TABLE "private"."cron_failures"
  ADD CONSTRAINT "cron_failures_account_id_fkey" FOREIGN KEY (account_id) REFERENCES public.accounts(id);

ALTER TABLE "private"."moved_grants"
  ADD CONSTRAINT "moved_grants_account_id_fkey" FOREIGN KEY (account_id) REFERENCES public.accounts(id);

ALTER TABLE "private"."saved_cards"
  ADD CONSTRAINT "saved_cards_account_id_fkey" FOREIGN KEY (account_id) REFERENCES public.accounts(id);

CREATE VIEW "private"."limits" AS  SELECT name,
    most,
    period,
    what
   FROM ( VALUES ('checkouts'::text,120,'01:00:00'::interval,'checkouts'::text), ('checkouts_in_a_day'::text,300,'1 day'::interval,'checkouts'::text), ('order_checks'::text,300,'01:00:00'::interval,'checks of an order'::text), ('billing_requests'::text,60,'01:00:00'::interval,'billing requests'::text), ('plan_changes'::text,20,'1 day'::interval,'changes of plan'::text), ('cancellations'::text,20,'01:00:00'::interval,'cancellations'::text), ('card_setups'::text,10,'1 day'::interval,'tries to save a card'::text), ('unpaid_top_ups'::text,5,'1 day'::interval,'top-ups that were not paid'::text), ('customer_updates'::text,10,'01:00:00'::interval,'changes of billing details'::text), ('failed_requests'::text,200,'00:10:00'::interval,'failed requests'::text), ('free_requests'::text,10000,'01:00:00'::interval,'free requests'::text), ('open_holds'::text,5000,NULL::interval,'requests in progress'::text), ('transfers'::text,300,'01:00:00'::interval,'transfers'::text), ('exports'::text,60,'01:00:00'::interval,'exports'::text), ('wrong_codes'::text,10,'01:00:00'::interval,'wrong codes'::text), ('password_checks'::text,10,'01:00:00'::interval,'tries of your password'::text), ('new_teams'::text,20,'1 day'::interval,'new teams'::text), ('teams'::text,200,NULL::interval,'teams for one user'::text), ('restores'::text,10,'1 day'::interval,'restored teams'::text), ('members'::text,1000,NULL::interval,'members in a team'::text), ('invitations'::text,100,'1 day'::interval,'invitations'::text), ('invitations_to_one'::text,5,'1 day'::interval,'invitations to one address'::text), ('keys'::text,100,NULL::interval,'keys that are not revoked'::text), ('new_keys'::text,300,'1 day'::interval,'new keys'::text), ('alerts'::text,10,'1 day'::interval,'alerts of one kind'::text), ('notifications'::text,100,'1 day'::interval,'notifications'::text)) limits(name, most, period, what);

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

CREATE INDEX moved_grants_account_id_order_ids_idx ON private.moved_grants USING btree (account_id, order_ids);

CREATE INDEX moved_grants_order_ids_idx ON private.moved_grants USING gin (order_ids)
  WITH (fastupdate=off);

CREATE INDEX saved_cards_account_id_idx ON private.saved_cards USING btree (account_id);

CREATE INDEX notifications_user_id_created_at_idx ON public.notifications USING btree (user_id, created_at);

CREATE TRIGGER update_customer
  AFTER UPDATE OF name ON public.accounts
  FOR EACH ROW
  WHEN ((new.name <> old.name))
  EXECUTE FUNCTION private.on_team_renamed();

CREATE TRIGGER update_customer
  AFTER DELETE OR UPDATE OF ROLE ON public.memberships
  FOR EACH ROW
  EXECUTE FUNCTION private.on_membership_changed();

CREATE TRIGGER rename_product
  AFTER UPDATE OF name ON public.plans
  FOR EACH ROW
  WHEN (((new.name <> old.name) AND (new.stripe_product_id IS NOT NULL)))
  EXECUTE FUNCTION private.on_plan_renamed();

CREATE TRIGGER update_customer
  AFTER UPDATE OF email, name ON public.profiles
  FOR EACH ROW
  EXECUTE FUNCTION private.on_profile_changed();

CREATE POLICY "Users can read their own notifications" ON "public"."notifications"
  FOR SELECT
  TO "authenticated"
  USING ((user_id = ( SELECT private.caller() AS caller)));

CREATE POLICY "Users can read their own profile" ON "public"."profiles"
  FOR SELECT
  TO "authenticated"
  USING ((id = ( SELECT private.caller() AS caller)));

REVOKE ALL ON FUNCTION "private"."adjust_moved_claim"(uuid, uuid, numeric, timestamp WITH time zone) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."awaits_refund"(uuid) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."bases_of"(public.orders) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."caller"() FROM PUBLIC;

GRANT EXECUTE ON FUNCTION "private"."caller"() TO "authenticated";

REVOKE ALL ON FUNCTION "private"."cap_refusal"(text, bigint) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."claimed_elsewhere"(private.clawbacks, bigint[]) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."close_checkouts"(uuid, uuid) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."cost_of"(public.orders) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."count_failed_work"(public.credit_holds) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."count_limit"(text, uuid) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."count_requests"(uuid, jsonb, uuid, timestamp WITH time zone, uuid) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."expire_together"(uuid, timestamp WITH time zone, bigint) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."failed_lately"(text) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."find_limit"(text) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."find_offer"(text, uuid, timestamp WITH time zone, integer, uuid) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."first_owner"(uuid) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."follow_transfers"(public.orders, private.clawbacks, bigint[], numeric, timestamp WITH time zone) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."free_refusal"(private.wallet, private.offer, numeric, uuid) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."give_bulk_grant"(private.bulk_grants, uuid) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."has_had_enough"(uuid, uuid, public.notification_kind) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."hold_refusal"(private.wallet, private.offer, uuid) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."is_late_change"(public.orders) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."is_small"(jsonb) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."keep_card"(uuid, text, uuid[]) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."limit_reached"(text, uuid) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."limit_refusal"(text, uuid) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."lock_buyer"(uuid, uuid[]) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."lock_counters"(uuid) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."lock_order"(public.orders) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."lots_of"(jsonb, uuid) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."managers"(uuid) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."members_refusal"(uuid) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."moved_grant_ids"(uuid, uuid) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."moved_to"(uuid) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."note_cron_failure"(uuid, text, text) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."on_membership_changed"() FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."on_plan_renamed"() FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."on_profile_changed"() FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."on_team_renamed"() FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."one_by_one"() FROM PUBLIC;

REVOKE ALL
  ON FUNCTION "private"."open_hold"(private.wallet, numeric, text, bigint, integer, text, jsonb, uuid, uuid, text, jsonb, jsonb, text, timestamp WITH time zone, uuid)
  FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."orders_of"(bigint) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."over_limit"(text, timestamp WITH time zone) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."paid_plan"(uuid, timestamp WITH time zone, boolean) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."pays_subscription"(uuid, text) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."queue_customer_update"(uuid, text) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."quota_end"(private.offer, timestamp WITH time zone) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."quota_refusal"(private.offer, timestamp WITH time zone) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."rate_owner"(uuid, uuid) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."receive_credits"(uuid, private.lot, uuid, uuid) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."refund_if_deleted"(public.orders, text) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."refundable"(public.orders) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."release_card"(uuid, text) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."remove_card"(uuid, text) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."remove_orphan_cards"(uuid) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."role_refusal"(uuid, uuid, public.account_role) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."roll_up_accounts"(uuid[], integer) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."session_refusal"(uuid) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."spread_refusal"(private.lot[], uuid) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."start_top_up"(uuid, numeric) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."stop_account"(uuid, text) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."team_refusal"(uuid, public.account_role) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."teams_refusal"(uuid) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."time_out_together"(uuid, timestamp WITH time zone) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."to_csv"(jsonb[], text[]) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."top_ups_blocked_until"(uuid) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."unclaimed"(uuid, private.clawbacks, bigint[]) FROM PUBLIC;

GRANT EXECUTE ON FUNCTION "public"."continue_bulk_grant"(uuid, uuid) TO "service_role";

GRANT EXECUTE ON FUNCTION "public"."get_buyer"(uuid) TO "service_role";

GRANT EXECUTE
  ON FUNCTION "public"."get_credit_history"(uuid, integer, text, text, text, date, date, text, text, uuid, uuid, boolean, text[], boolean)
  TO "authenticated", "service_role";

GRANT EXECUTE ON FUNCTION "public"."get_sign_in"() TO "authenticated";

GRANT EXECUTE ON FUNCTION "public"."list_notifications"() TO "authenticated";

GRANT EXECUTE ON FUNCTION "public"."record_cron_failure"(text, text, text) TO "service_role";

GRANT EXECUTE ON FUNCTION "public"."start_card_setup"(uuid, uuid) TO "service_role";

GRANT EXECUTE ON FUNCTION "public"."start_portal"(uuid, uuid) TO "service_role";

GRANT EXECUTE ON FUNCTION "public"."sync_card"(text, text, jsonb, timestamp WITH time zone, uuid) TO "service_role";

GRANT EXECUTE ON FUNCTION "public"."use_limit"(text, uuid) TO "service_role";
