-- Generated from supabase/schemas by `npm run db:diff`.

SET local check_function_bodies = off;

DROP FUNCTION "public"."admin_search_accounts"(text, uuid);

CREATE TYPE "private"."pace" AS (
  "by_day" numeric[],
  "days"   numeric
);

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
    order by case when credits + bonus_credits <= 3 * left_over then price / (credits + bonus_credits) end, price
    limit 1
  ) pack on true
  cross join lateral (select fee + case when left_over > 0 then left_over * pack.unit_price else 0 end) c (cost)
  where cost is not null
  order by cost, is_free desc, o.interval
  limit 1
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
    select slot as at, credits
    from private.usage_totals
    where account_id = p_account_id
      and slot >= p_now - interval '672 hours'
    union all
    select private.slot_of(created_at), -amount
    from private.unrolled_entries(p_account_id)
    where type in ('usage', 'refund')
  )
  select
    array(select sum(credits) from usage where at >= p_now - interval '672 hours' group by private.utc_day(at)),
    extract(epoch from p_now - least(
      (select min(slot) from private.usage_totals where account_id = p_account_id), (select min(at) from usage), p_now
    )) / 86400
$function$;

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
  v_id uuid := private.as_uuid(v_search);
  v_sort text := coalesce(p_sort, 'newest');
  v_currency text := (select currency from public.settings);
  v_after record;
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

  select
    a.created_at,
    case v_sort
      when 'newest' then 0
      when 'balance' then b.balance
      when 'spent' then b.lifetime_received - b.balance
      else private.revenue_of(a.id, v_currency)
    end as figure
  into v_after
  from public.accounts a
  join public.credit_balances b on b.account_id = a.id
  where a.id = p_cursor;

  return jsonb_build_object('currency', v_currency) || private.page(50, array(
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
    from (
      select a.id, figure
      from public.accounts a
      join public.credit_balances b on b.account_id = a.id
      -- The plan is made for each call, so that `newest` has a constant here and walks its index.
      cross join lateral (
        select case v_sort
          when 'newest' then 0
          when 'balance' then b.balance
          when 'spent' then b.lifetime_received - b.balance
          when 'revenue' then case
            when a.id in (select account_id from public.orders where amount_paid > 0)
              then private.revenue_of(a.id, v_currency)
            else 0
          end
        end
      ) sorted (figure)
      where (
          p_cursor is null
          or figure < v_after.figure
          or (figure = v_after.figure and (a.created_at, a.id) < (v_after.created_at, p_cursor))
        )
        and (p_plan_id is null or a.id in (select account_id from private.account_terms where plan_id = p_plan_id))
        and case p_standing
          when 'deleted' then a.deleted_at is not null
          when 'in_debt' then b.debt > 0
          else p_standing is null or (a.status::text = p_standing and a.deleted_at is null)
        end
        and (
          v_search is null
          or a.id = v_id
          or a.name ilike v_pattern
          or a.id in (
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
      order by figure desc, a.created_at desc, a.id desc
      limit 51
    ) page
    join public.accounts a on a.id = page.id
    join public.credit_balances b on b.account_id = a.id
    order by page.figure desc, a.created_at desc, a.id desc
  ));
end $function$;

REVOKE ALL ON FUNCTION "public"."admin_search_accounts"(text, uuid, text, uuid, text) FROM PUBLIC, "anon", "service_role";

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

REVOKE ALL ON FUNCTION "private"."cheapest_offer"(uuid, private.pace, numeric) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."coming_months"(uuid, timestamp WITH time zone) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."daily_need"(private.pace, numeric, numeric) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."forecast_day"(timestamp WITH time zone, timestamp WITH time zone) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."live_ahead"(uuid, timestamp WITH time zone, numeric) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."recent_pace"(uuid, timestamp WITH time zone) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."revenue_of"(uuid, text) FROM PUBLIC;

GRANT EXECUTE ON FUNCTION "public"."admin_search_accounts"(text, uuid, text, uuid, text) TO "authenticated";

GRANT EXECUTE ON FUNCTION "public"."get_forecast"(uuid) TO "authenticated", "service_role";
