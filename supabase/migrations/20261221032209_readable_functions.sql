-- Generated from supabase/schemas by `npm run db:diff`.

SET local check_function_bodies = off;

CREATE OR REPLACE FUNCTION private.account_at (
  p_address bytea
)
  RETURNS uuid
  LANGUAGE plpgsql
  STABLE
  SET search_path TO ''
  AS $function$
begin
  return (
    select a.id
    from public.profiles p
    join public.accounts a on a.id = p.id
    where private.address_hash(p.email) = p_address
      and a.welcomed_at is not null
    limit 1
  );
end $function$;

CREATE OR REPLACE FUNCTION private.account_label (
  p_account_id uuid
)
  RETURNS text
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select case kind when 'team' then coalesce(name, 'Deleted team') else private.user_label(id) end
  from public.accounts
  where id = p_account_id
$function$;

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
      coalesce(g.paid, 0) as paid,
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
        sum(remaining) filter (where is_paid) as paid,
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
        'The debt is %s, but its payments owe %s.', debt, owed),
      (debt > 0 and paid > 0, 'debt_with_paid_credits',
        'The account owes %s, yet has %s unspent paid credits.', debt, paid)
  ) checks (is_broken, code, template, one, other)
  where is_broken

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

CREATE OR REPLACE FUNCTION private.add_plan_month (
  p_order     public.orders,
  p_starts_at timestamp with time zone,
  p_ends_at   timestamp with time zone,
  p_allowance numeric,
  p_credits   numeric,
  p_rolls     boolean
)
  RETURNS void
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  insert into private.plan_months (
    account_id, order_id, series_id, plan_id,
    starts_at, ends_at, allowance, credits, rolls,
    due_at, expires_at
  )
  values (
    p_order.account_id, p_order.id, coalesce(p_order.subscription_id, p_order.id), p_order.plan_id,
    p_starts_at, p_ends_at, p_allowance, greatest(trunc(p_credits, 6), 0), p_rolls,
    -- The first month is due on payment, even if the provider's clock runs a little ahead of ours.
    case
      when p_starts_at <= p_order.period_start then p_order.paid_at
      else greatest(p_starts_at, p_order.paid_at)
    end,
    case
      when p_order.paid_at >= p_ends_at then private.add_months(p_order.paid_at, 1)
      when p_ends_at = p_order.period_end then p_ends_at + private.renewal_grace()
      else p_ends_at
    end
  )
$function$;

CREATE OR REPLACE FUNCTION private.add_user (
  p_id       uuid,
  p_email    text,
  p_metadata jsonb
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_is_waiting boolean := (select invite_only from public.settings);
begin
  if v_is_waiting then
    v_is_waiting := not private.use_invite_code(p_metadata ->> 'invite_code');
  end if;

  insert into public.profiles (id, email, name, time_zone)
  values (
    p_id,
    p_email,
    left(trim(coalesce(p_metadata ->> 'name', p_metadata ->> 'full_name', '')), 80),
    case when private.is_time_zone(p_metadata ->> 'time_zone') then p_metadata ->> 'time_zone' else 'UTC' end
  );

  perform private.open_account(
    p_id,
    'personal',
    null,
    case when v_is_waiting then 'waiting' else 'active' end::public.account_status,
    p_id
  );
  perform private.refer(p_id, p_metadata ->> 'referral_code');
end $function$;

CREATE OR REPLACE FUNCTION private.added_exports (
  p_user_id uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_name text;
  v_part jsonb;
  v_parts jsonb := '{}';
begin
  for v_name in
    select substr(proname, length('user_export_') + 1)
    from pg_catalog.pg_proc
    where pronamespace = 'private'::regnamespace
      and starts_with(proname, 'user_export_')
  loop
    execute format('select to_jsonb(private.%I($1))', 'user_export_' || v_name) into v_part using p_user_id;
    v_parts := v_parts || jsonb_build_object(v_name, v_part);
  end loop;
  return v_parts;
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

  v_rate := private.count_requests(p_wallet.id, p_offer.entitlements, p_api_key_id, p_wallet.now);
  if v_rate ? 'code' then
    v_refusal := v_rate;
  elsif p_is_hold or p_offer.is_quota_used_up then
    v_refusal := private.capacity_refusal(p_wallet, p_offer, p_is_hold);
  end if;

  if v_has_spender or v_price > p_wallet.available then
    v_refusal := coalesce(v_refusal, private.funds_refusal(p_wallet, v_price, p_user_id, p_api_key_id));
  end if;

  if v_refusal is null then
    return (v_price, v_rate)::private.verdict;
  end if;

  -- Quoted again, because only a refusal carries the price's breakdown.
  perform private.note_failure(p_wallet);
  return (null, private.quote(p_offer.terms, p_usage) - 'total' || v_rate || v_refusal)::private.verdict;
end $function$;

CREATE OR REPLACE FUNCTION private.adopt_price (
  p_price jsonb
)
  RETURNS uuid
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  insert into public.plan_prices (plan_id, interval, amount, currency, active, stripe_price_id)
  select
    id, (p_price ->> 'interval')::public.billing_interval, (p_price ->> 'amount')::integer,
    p_price ->> 'currency', false, p_price ->> 'id'
  from public.plans
  where stripe_product_id = p_price ->> 'product'
  on conflict (stripe_price_id) do nothing;

  select id from public.plan_prices where stripe_price_id = p_price ->> 'id'
$function$;

CREATE OR REPLACE FUNCTION private.amount_refusal (
  p_amount numeric
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  -- NaN and infinity sort above every number, so the upper bound catches both.
  if p_amount > 0 and p_amount <= 999999999.999999 and p_amount = trunc(p_amount, 6) then
    return null;
  end if;

  return private.refusal('invalid_amount', format(
    'An amount is from 0.000001 to 999,999,999.999999, with at most 6 decimal places; got %s.',
    coalesce(left(p_amount::text, 40), 'null')
  ));
end $function$;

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
  p_now          timestamp with time zone DEFAULT private.now()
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
      -- Never backwards, whatever the clock does: within an account, time order is id order.
      last_entry_at = greatest(last_entry_at, p_now)
  where account_id = p_account_id
    and balance + p_amount >= held
  returning
    balance, held, last_entry_at,
    unrolled_from is null or allowance_grants is not null or balance < greatest(low_balance_level, top_up_level)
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
    perform private.follow_entry(p_account_id, v_entry_id, p_type, p_amount);
  end if;

  return v_entry_id;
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

CREATE OR REPLACE FUNCTION private.audit_receipt (
  p_action     text,
  p_account_id uuid,
  p_receipt    jsonb,
  p_before     numeric,
  p_reason     text
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  if p_receipt ->> 'replayed' = 'false' then
    perform private.audit(
      p_action,
      p_account_id::text,
      jsonb_build_object('balance', p_before),
      jsonb_build_object('balance', p_receipt -> 'balance', 'entry_id', p_receipt -> 'entry_id'),
      p_reason
    );
  end if;

  return p_receipt;
end $function$;

CREATE OR REPLACE FUNCTION private.audit_row()
  RETURNS TRIGGER
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_before jsonb := to_jsonb(old) - tg_argv[2:];
  v_after jsonb := to_jsonb(new) - tg_argv[2:];
  v_target text := coalesce(v_after, v_before) ->> tg_argv[1];
  v_same text[] := array(select key from jsonb_each(v_before) where value = v_after -> key);
begin
  if v_before is distinct from v_after then
    perform private.audit(
      tg_argv[0] || case tg_op when 'INSERT' then '.create' when 'UPDATE' then '.update' else '.delete' end,
      v_target,
      v_before - v_same,
      v_after - v_same
    );
  end if;

  return null;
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
      'is_low', b.balance < b.low_balance_level,
      'daily', case
        when t.daily_granted_until > private.now() then jsonb_build_object(
          'remaining', g.daily,
          'other', b.balance - b.held - g.daily,
          'resets_at', t.daily_granted_until
        )
      end,
      'buckets', g.buckets
    )
    from public.credit_balances b
    left join private.account_terms t using (account_id)
    cross join lateral (
      select
        coalesce(jsonb_agg(to_jsonb(bucket) order by expires_at, is_paid, source), '[]') as buckets,
        coalesce(sum(remaining) filter (where source = 'daily'), 0) as daily
      from (
        select source, is_paid, expires_at, sum(remaining) as remaining
        from public.credit_grants
        where account_id = p_account_id
          and has_credits
        group by 1, 2, 3
      ) bucket
    ) g
    where b.account_id = p_account_id
  );
end $function$;

CREATE OR REPLACE FUNCTION private.budgets (
  p_wallet     private.wallet,
  p_user_id    uuid,
  p_api_key_id uuid
)
  RETURNS TABLE (
    name          text,
    left_to_spend numeric,
    resets_at     timestamp with time zone
  )
  LANGUAGE plpgsql
  STABLE
  SET search_path TO ''
  AS $function$
declare
  v_month_end timestamptz := private.add_months(date_trunc('month', p_wallet.now, 'UTC'), 1);
begin
  if p_user_id <> p_wallet.id then
    return query
    select
      'Your monthly spending cap',
      m.monthly_cap - s.this_month - (
        select coalesce(sum(amount), 0)
        from public.credit_holds
        where account_id = p_wallet.id
          and status = 'open'
          and user_id = p_user_id
      ),
      v_month_end
    from public.memberships m, private.spent_by(p_wallet.id, p_user_id, p_wallet.now) s
    where m.account_id = p_wallet.id
      and m.user_id = p_user_id
      and m.monthly_cap is not null;
  end if;

  if p_api_key_id is not null then
    return query
    select
      format('This key''s %s budget', b.period),
      b.room - (
        select coalesce(sum(amount), 0)
        from public.credit_holds
        where account_id = p_wallet.id
          and status = 'open'
          and api_key_id = p_api_key_id
      ),
      b.ends_at
    from private.api_keys k,
      private.spent_by(p_wallet.id, p_api_key_id, p_wallet.now) s,
      lateral (
        values
          ('total', k.total_budget - s.total, 'infinity'),
          ('monthly', k.monthly_budget - s.this_month, v_month_end),
          ('daily', k.daily_budget - s.today, date_trunc('day', p_wallet.now, 'UTC') + interval '24 hours')
      ) b (period, room, ends_at)
    where k.id = p_api_key_id
      and b.room is not null;
  end if;
end $function$;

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
    'email', (
      select p.email
      from public.memberships m
      join public.profiles p on p.id = m.user_id
      where m.account_id = p_account_id
        and m.role = 'owner'
      order by m.created_at
      limit 1
    ),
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
  if not private.has_role(p_account_id, p_user_id, 'admin') then
    return private.denied();
  end if;

  return private.standing_refusal(private.lock_wallet(p_account_id));
end $function$;

CREATE OR REPLACE FUNCTION private.capacity_refusal (
  p_wallet  private.wallet,
  p_offer   private.offer,
  p_is_hold boolean
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  if p_offer.is_quota_used_up and p_offer.quota ->> 'then' is distinct from 'charge' then
    return private.try_later(
      'limit_reached',
      format(
        'Your plan allows %s uses of this %s.',
        p_offer.quota ->> 'limit',
        case p_offer.quota ->> 'per' when 'day' then 'a day' else 'in all' end
      ),
      case p_offer.quota ->> 'per' when 'day' then private.day_end(p_wallet.id, p_wallet.now) end
    );
  end if;

  -- Nested, so that no query runs for a plan without this limit.
  if p_is_hold and p_offer.entitlements ? 'concurrent_holds' then
    if (select count(*) from public.credit_holds where account_id = p_wallet.id and status = 'open')
      >= (p_offer.entitlements -> 'concurrent_holds')::integer
    then
      return private.try_later(
        'limit_reached',
        format('Your plan runs %s at a time. Wait for one to finish.', p_offer.entitlements ->> 'concurrent_holds'),
        p_wallet.now + interval '5 seconds'
      );
    end if;
  end if;

  return null;
end $function$;

CREATE OR REPLACE FUNCTION private.carry_overdrafts (
  p_month private.plan_months
)
  RETURNS void
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  delete from private.overdrafts
  where account_id = p_month.account_id
    and series_id = p_month.series_id
    and heard_at < p_month.starts_at;

  with moved as (
    update private.overdrafts
    set starts_at = p_month.starts_at
    where account_id = p_month.account_id
      and series_id = p_month.series_id
      and starts_at < p_month.starts_at
    returning grant_id, amount
  )
  update private.rollovers r
  set carried = greatest(r.carried - o.amount, 0)
  from (select grant_id, sum(amount) as amount from moved group by 1) o
  where (r.series_id, r.starts_at, r.grant_id) = (p_month.series_id, p_month.starts_at, o.grant_id)
$function$;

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
    else
      perform private.void_hold(v_hold, 'expired', v_hold.expires_at);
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

CREATE OR REPLACE FUNCTION private.chain_problems (
  p_account_id uuid,
  p_from_at    timestamp with time zone DEFAULT '-infinity'::timestamp WITH time zone,
  p_from_id    bigint                   DEFAULT 0,
  p_limit      integer                  DEFAULT NULL::integer
)
  RETURNS SETOF private.problem
  LANGUAGE plpgsql
  STABLE
  SET search_path TO ''
  SET enable_sort TO 'off'
  SET jit TO 'off'
  AS $function$
declare
  v_opening numeric := coalesce((
    select balance_after
    from public.credit_ledger
    where account_id = p_account_id
      and (created_at, id) < (p_from_at, p_from_id)
    order by created_at desc, id desc
    limit 1
  ), 0);
begin
  return query
  select p_account_id, id, 'broken_chain',
    format(
      'The entry leaves %s, but the one before it and its amount make %s.',
      private.spell(balance_after), private.spell(expected)
    )
  from (
    select id, balance_after,
      lag(balance_after, 1, v_opening) over (order by created_at, id) + amount as expected
    from public.credit_ledger
    where account_id = p_account_id
      and (created_at, id) >= (p_from_at, p_from_id)
    order by created_at, id
    limit p_limit
  ) entries
  where balance_after <> expected;
end $function$;

CREATE OR REPLACE FUNCTION private.change_grant (
  p_grant_id bigint,
  p_change   numeric
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  update public.credit_grants
  set remaining = remaining + p_change,
      has_credits = remaining + p_change > 0
  where id = p_grant_id;
end $function$;

CREATE OR REPLACE FUNCTION private.change_months (
  p_order     public.orders,
  p_allowance numeric
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_month record;
begin
  -- The difference is never granted before the credits that it adds to, even if it was paid for first.
  select max(paid_at) into p_order.paid_at
  from public.orders
  where subscription_id = p_order.subscription_id
    and period_end = p_order.period_end
    and period_start <= p_order.period_start;

  perform private.undo_rollovers(p_order.subscription_id, greatest(p_order.period_start, p_order.paid_at));

  for v_month in
    select *
    from private.months_reached(p_order.subscription_id, p_order.period_start, p_order.period_end)
    order by 1
  loop
    if p_allowance < v_month.allowance and v_month.starts_at > p_order.period_start then
      perform private.lower_month(m, v_month.allowance, p_allowance)
      from private.plan_months m
      where series_id = p_order.subscription_id
        and starts_at = v_month.starts_at;
    end if;

    perform private.add_plan_month(
      p_order, v_month.starts_at, v_month.ends_at, p_allowance,
      (p_allowance - v_month.allowance) * v_month.share_left,
      v_month.starts_at > p_order.period_start
    );
  end loop;
end $function$;

CREATE OR REPLACE FUNCTION private.charge_hash (
  p_operation   text,
  p_usage       jsonb,
  p_amount      numeric,
  p_description text,
  p_metadata    jsonb
)
  RETURNS bigint
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select hash_record_extended((
    'charge'::text, p_operation, private.json_hash(p_usage), case when p_operation is null then p_amount end,
    p_description, private.json_hash(p_metadata)
  ), 0)
$function$;

CREATE OR REPLACE FUNCTION private.check_entitlements()
  RETURNS TRIGGER
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_item record;
begin
  if jsonb_typeof(new.entitlements) <> 'object' or octet_length(new.entitlements::text) > 4096 then
    perform private.reject('entitlements', 'Entitlements are names with values, 4 KB in all.');
  end if;

  for v_item in select * from jsonb_each(new.entitlements) loop
    if v_item.key !~ '^[a-z][a-z0-9_]{0,59}$' then
      perform private.reject('entitlements', format('"%s" is not a name like api_access.', v_item.key));
    elsif v_item.key = any (private.limit_names())
      and not (private.is_count(v_item.value) and v_item.value <> '0')
    then
      perform private.reject('entitlements', format('%s must be a whole number above 0.', v_item.key));
    elsif jsonb_typeof(v_item.value) not in ('boolean', 'number', 'string') then
      perform private.reject('entitlements', format('%s must be true, false, a number or text.', v_item.key));
    end if;
  end loop;

  return new;
end $function$;

CREATE OR REPLACE FUNCTION private.check_pack()
  RETURNS TRIGGER
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_problem text := private.unchargeable(new.price, (select currency from public.settings));
begin
  if v_problem is not null and not new.archived then
    perform private.reject('price', v_problem);
  end if;

  return new;
end $function$;

CREATE OR REPLACE FUNCTION private.check_price()
  RETURNS TRIGGER
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_problem text := private.rule_problem(new.price);
begin
  if v_problem is not null then
    perform private.reject(tg_argv[0], v_problem);
  end if;

  return new;
end $function$;

CREATE OR REPLACE FUNCTION private.check_quotas()
  RETURNS TRIGGER
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  if jsonb_typeof(new.quotas) <> 'object' or exists (
    select
    from jsonb_each(new.quotas) q
    where not private.is_count(q.value -> 'limit')
      or coalesce(q.value ->> 'per', '') not in ('day', 'lifetime')
      or coalesce(q.value ->> 'then', 'refuse') not in ('refuse', 'charge')
  ) then
    perform private.reject(
      'quotas',
      'A quota has a whole "limit", "per" day or lifetime, and "then" refuse or charge.'
    );
  end if;

  return new;
end $function$;

CREATE OR REPLACE FUNCTION private.check_settings()
  RETURNS TRIGGER
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_offer record;
begin
  for v_offer in
    select field, name, private.unchargeable(price, new.currency) as problem
    from (
      select 'custom_minimum' as field, 'The minimum' as name, new.custom_minimum as price
      union all
      select 'custom_maximum', 'The maximum', new.custom_maximum
      union all
      select 'currency', format('The pack "%s"', name), price
      from public.packs
      where not archived
      union all
      select 'currency', format('The plan "%s"', p.name), pp.amount
      from public.plan_prices pp
      join public.plans p on p.id = pp.plan_id
      where pp.active
        and not p.archived
    ) offers
  loop
    if v_offer.problem is not null then
      perform private.reject(
        v_offer.field,
        format('%s could not be charged. %s', v_offer.name, v_offer.problem)
      );
    end if;
  end loop;

  if new.custom_maximum * new.custom_rate
    / 10::numeric ^ (select exponent from public.currencies where code = new.currency) > 999999999
  then
    perform private.reject('custom_rate', 'At this rate the maximum would buy more than 999,999,999 credits.');
  end if;

  return new;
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
  select private.grant_import(p_user_id, key, credits, expires_at, note)
  from claimed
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

CREATE OR REPLACE FUNCTION private.copy_standing()
  RETURNS TRIGGER
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  update public.credit_balances
  set is_open = new.status = 'active' and new.deleted_at is null
  where account_id = new.id;

  return null;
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
          round((new.amount_paid - new.tax) * new.reversed_share)
            - round((new.amount_paid - new.tax) * old.reversed_share))
    ) changes (day, metric, currency, value)
  where a.id = new.account_id
    and value <> 0;

  return null;
end $function$;

CREATE OR REPLACE FUNCTION private.count_request (
  p_owner_id uuid,
  p_name     text,
  p_limit    integer,
  p_seconds  integer,
  p_now      timestamp with time zone,
  p_so_far   jsonb                    DEFAULT NULL::jsonb
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_counter private.counters;
  v_state jsonb;
begin
  if p_so_far ? 'code' then
    return p_so_far;
  end if;

  v_counter := private.count_use(p_owner_id, p_name, p_now, p_now + make_interval(secs => p_seconds));
  v_state := jsonb_build_object('rate_limit', jsonb_build_object(
    'limit', p_limit,
    'window', p_seconds,
    'remaining', greatest(p_limit - v_counter.used, 0),
    'reset', ceil(date_part('epoch', v_counter.resets_at - p_now))::integer
  ));

  if v_counter.used > p_limit then
    return private.try_later(
      'rate_limited',
      format(
        'The limit is %s requests per %s.',
        p_limit,
        case p_seconds when 60 then 'minute' when 3600 then 'hour' else 'day' end
      ),
      v_counter.resets_at,
      v_state
    );
  end if;

  if p_so_far is null then
    return v_state;
  end if;

  return case
    when v_state #> '{rate_limit,remaining}' < p_so_far #> '{rate_limit,remaining}' then v_state
    else p_so_far
  end;
end $function$;

CREATE OR REPLACE FUNCTION private.count_requests (
  p_account_id uuid,
  p_limits     jsonb,
  p_api_key_id uuid,
  p_now        timestamp with time zone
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
      p_account_id, 'requests_per_minute', (p_limits -> 'requests_per_minute')::integer, 60, p_now, v_state
    );
  end if;
  if p_limits ? 'requests_per_hour' then
    v_state := private.count_request(
      p_account_id, 'requests_per_hour', (p_limits -> 'requests_per_hour')::integer, 3600, p_now, v_state
    );
  end if;
  if p_limits ? 'requests_per_day' then
    v_state := private.count_request(
      p_account_id, 'requests_per_day', (p_limits -> 'requests_per_day')::integer, 86400, p_now, v_state
    );
  end if;

  if v_state ? 'code' then
    -- A longer window may be full too, and then that is how long there is to wait.
    return v_state || jsonb_build_object('retry_after', (
      select private.seconds_until(max(resets_at), p_now)
      from private.counters
      where owner_id = p_account_id
        and case
          when name = 'key:' || p_api_key_id then used >= v_key_limit
          when name = any (private.limit_names()) then to_jsonb(used) >= p_limits -> name
        end
    ));
  end if;

  return coalesce(v_state, '{}');
end $function$;

CREATE OR REPLACE FUNCTION private.count_sign_up()
  RETURNS TRIGGER
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  insert into private.pending_totals (day, metric, value)
  values (private.utc_day(new.created_at), 'sign_ups', 1);

  return null;
end $function$;

CREATE OR REPLACE FUNCTION private.count_spending (
  p_charge_id bigint,
  p_amount    numeric
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  insert into private.spending as s (account_id, spender_id, total, day, in_day, in_month)
  select account_id, spender_id, p_amount, created_at at time zone 'UTC', p_amount, p_amount
  from public.credit_ledger, unnest(array[nullif(user_id, account_id), api_key_id]) spender_id
  where id = p_charge_id
    and spender_id is not null
  on conflict (account_id, spender_id) do update
  set total = s.total + p_amount,
      day = greatest(s.day, excluded.day),
      in_day = case
        when s.day = excluded.day then s.in_day + p_amount
        when s.day < excluded.day then p_amount
        else s.in_day
      end,
      in_month = case
        when to_char(s.day, 'YYYYMM') = to_char(excluded.day, 'YYYYMM') then s.in_month + p_amount
        when s.day < excluded.day then p_amount
        else s.in_month
      end;
end $function$;

CREATE OR REPLACE FUNCTION private.count_use (
  p_owner_id  uuid,
  p_name      text,
  p_now       timestamp with time zone,
  p_resets_at timestamp with time zone
)
  RETURNS private.counters
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_counter private.counters;
begin
  -- The window is usually still open, and an update is cheaper than the upsert below.
  update private.counters
  set used = used + 1
  where owner_id = p_owner_id
    and name = p_name
    and resets_at > p_now
  returning * into v_counter;
  if found then
    return v_counter;
  end if;

  insert into private.counters as c (owner_id, name, used, resets_at)
  values (p_owner_id, p_name, 1, p_resets_at)
  on conflict (owner_id, name) do update
  set used = case when c.resets_at > p_now then c.used + 1 else 1 end,
      resets_at = case when c.resets_at > p_now then c.resets_at else p_resets_at end
  returning * into v_counter;

  return v_counter;
end $function$;

CREATE OR REPLACE FUNCTION private.cover_overdraft (
  p_overdraft private.overdrafts,
  p_at        timestamp with time zone,
  p_parent_id bigint
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_left numeric := p_overdraft.amount;
  v_grant public.credit_grants;
  v_lapsed numeric;
  v_unspent numeric;
  v_grant_ids bigint[] := '{}';
begin
  for v_grant in
    select g.*
    from private.plan_months m
    join public.credit_grants g on g.id = m.grant_id
    where m.series_id = p_overdraft.series_id
      and m.starts_at <= p_overdraft.starts_at
      and g.expires_at > p_overdraft.starts_at
      and g.remaining + g.lapsed > 0
    order by g.expires_at, g.is_paid, g.id
  loop
    exit when v_left = 0;

    v_lapsed := least(v_left, v_grant.lapsed);
    v_unspent := least(v_left - v_lapsed, v_grant.remaining);
    if v_unspent > 0 then
      perform private.expire_credits(
        v_grant, v_unspent,
        'Plan credits withdrawn: they stand in for ones that were used after the plan was changed',
        p_parent_id
      );
    end if;

    update public.credit_grants
    set lapsed = lapsed - v_lapsed,
        expired = expired - v_lapsed - v_unspent
    where id = v_grant.id;

    update public.credit_grants
    set expired = expired + v_lapsed + v_unspent
    where id = p_overdraft.grant_id;

    v_left := v_left - v_lapsed - v_unspent;
    v_grant_ids := v_grant_ids || v_grant.id || p_overdraft.grant_id;
  end loop;

  update private.overdrafts
  set amount = v_left
  where id = p_overdraft.id
    and amount <> v_left;

  perform private.claw_back(order_id, account_id, p_at, p_parent_id)
  from public.credit_grants
  where id = any (v_grant_ids);
end $function$;

CREATE OR REPLACE FUNCTION private.create_plan_order (
  p_account_id uuid,
  p_user_id    uuid,
  p_price_id   uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_price public.plan_prices := (select pp from public.plan_prices pp where id = p_price_id and active);
  v_plan public.plans := (select p from public.plans p where id = v_price.plan_id and not archived);
  v_kind public.order_kind := case v_price.interval when 'lifetime' then 'lifetime' else 'plan' end;
  v_problem text := private.second_plan_problem(p_account_id, v_kind);
  v_order public.orders;
begin
  if v_plan.id is null then
    return private.refusal('not_found', 'That plan is not on sale at that price.');
  end if;
  if v_problem is not null then
    return private.refusal('invalid_request', v_problem);
  end if;

  insert into public.orders (account_id, user_id, kind, name, plan_id, credits, price, currency)
  values (
    p_account_id, p_user_id, v_kind, private.plan_order_name(p_price_id), v_plan.id,
    v_plan.monthly_credits * case v_price.interval when 'month' then 1 else 12 end,
    v_price.amount, v_price.currency
  )
  returning * into v_order;

  return private.buyer_json(p_account_id) || jsonb_build_object(
    'order', to_jsonb(v_order),
    'price', private.price_json(p_price_id),
    -- One trial for each person: none for a team, and none for an account that has subscribed before.
    'trial_days', case
      when p_account_id = p_user_id
        and not exists (select from public.subscriptions where account_id = p_account_id)
        then v_plan.trial_days
      else 0
    end
  );
end $function$;

CREATE OR REPLACE FUNCTION private.day_end (
  p_account_id uuid,
  p_now        timestamp with time zone
)
  RETURNS timestamp WITH time zone
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_terms private.account_terms;
  v_zone text;
  v_date date;
  v_end timestamptz;
begin
  select * into v_terms from private.account_terms where account_id = p_account_id;
  if v_terms.day_ends_at > p_now then
    return v_terms.day_ends_at;
  end if;

  v_zone := private.time_zone_of(p_account_id);
  v_date := p_now at time zone v_zone;
  loop
    v_date := v_date + 1;
    v_end := v_date::timestamp at time zone v_zone;
    exit when v_zone = v_terms.day_zone or v_end >= v_terms.day_ends_at + interval '24 hours';
  end loop;

  update private.account_terms
  set day_ends_at = v_end,
      day_zone = v_zone
  where account_id = p_account_id;

  return v_end;
end $function$;

CREATE OR REPLACE FUNCTION private.describe_check (
  p_definition text
)
  RETURNS text
  LANGUAGE sql
  IMMUTABLE
  SET search_path TO ''
  AS $function$
  select coalesce(
    case
      when p_definition ~ 'length\(' then 'Use ' || coalesce(low || ' to ', 'at most ') || high || ' characters.'
      when p_definition ~ 'cardinality\(' then 'Give at most ' || high || '.'
      when high is not null then 'Enter a number from ' || low || ' to ' || high || '.'
      else coalesce('Enter ' || low || ' or more.', 'Enter more than ' || above || '.')
    end,
    'This value is not allowed here.'
  )
  from substring(p_definition from ' >= \(?([\d.]+)') low,
    substring(p_definition from ' <= \(?([\d.]+)') high,
    substring(p_definition from ' > \(?([\d.]+)') above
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

  v_drawn := private.draw_from(
    array(
      select id
      from public.credit_grants
      where account_id = p_account_id
        and has_credits
      order by expires_at, is_paid, id
    ),
    p_amount
  );
  if v_drawn.taken < p_amount then
    raise exception 'The grants of account % hold less than its balance says', p_account_id;
  end if;

  update public.credit_balances
  set first_grant_id = (v_drawn.draws -> -1 ->> 0)::bigint
  where account_id = p_account_id;

  return v_drawn.draws;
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
begin
  draws := '[]';
  taken := 0;

  foreach v_grant_id in array p_grant_ids loop
    exit when taken = p_amount;

    select least(remaining, p_amount - taken) into v_part from public.credit_grants where id = v_grant_id;
    continue when v_part <= 0;

    perform private.change_grant(v_grant_id, -v_part);
    draws := draws || private.one_draw(v_grant_id, v_part);
    taken := taken + v_part;
  end loop;
end $function$;

CREATE OR REPLACE FUNCTION private.each_draw (
  p_draws jsonb
)
  RETURNS TABLE (
    place    bigint,
    grant_id bigint,
    amount   numeric
  )
  LANGUAGE sql
  IMMUTABLE
  SET search_path TO ''
  AS $function$
  select place, (draw ->> 0)::bigint, (draw ->> 1)::numeric
  from jsonb_array_elements(p_draws) with ordinality d (draw, place)
$function$;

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
  from private.live_subscription(p_account_id)
  where id is not null
    and (p_when = 'now' or cancel_at is null)
$function$;

CREATE OR REPLACE FUNCTION private.enqueue (
  p_kind    text,
  p_payload jsonb,
  p_key     text     DEFAULT NULL::text,
  p_delay   interval DEFAULT '00:00:00'::interval
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  insert into private.jobs (kind, payload, key, run_at)
  values (p_kind, p_payload, p_key, private.now() + p_delay)
  on conflict (key) where finished_at is null do nothing;

  if p_delay = '0' then
    perform private.announce_jobs();
  end if;
end $function$;

CREATE OR REPLACE FUNCTION private.erase_account (
  p_account_id uuid
)
  RETURNS void
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select private.stop_top_up(p_account_id, true), private.end_subscription(p_account_id, 'now');

  update public.accounts
  set name = null,
      deleted_at = coalesce(deleted_at, private.now())
  where id = p_account_id;

  delete from public.memberships where account_id = p_account_id;
  delete from public.notifications where account_id = p_account_id;
  delete from private.invitations where account_id = p_account_id;

  delete from private.jobs
  where kind = 'mail'
    and payload -> 'about' ? p_account_id::text;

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

CREATE OR REPLACE FUNCTION private.erase_auth_log (
  p_user_id uuid
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  delete from auth.audit_log_entries where payload ->> 'actor_id' = p_user_id::text;
exception
  when insufficient_privilege or undefined_table or query_canceled then
    raise warning 'The Auth log of user % was not erased: %', p_user_id, sqlerrm;
end $function$;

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
    p_grant.account_id, 'expiry', -p_amount, private.one_draw(p_grant.id, p_amount),
    p_description => p_description,
    p_parent_id => p_parent_id
  );
end $function$;

CREATE OR REPLACE FUNCTION private.fail_order (
  p_order   public.orders,
  p_failure text
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  if p_order.kind = 'top_up' then
    perform private.pause_top_up(p_order.account_id, coalesce(p_failure, 'declined'), p_order.id::text);
    return;
  end if;

  perform private.notify(
    p_order.account_id, 'billing', 'failed:' || p_order.id,
    'Your payment failed',
    format('The payment for "%s" did not go through, so no credits were added.', p_order.name),
    '/dashboard/buy'
  );

  -- The provider leaves a subscription active when its first bank debit fails, which would block a second try.
  if p_order.kind = 'plan' and not exists (
    select from public.orders where subscription_id = (private.live_subscription(p_order.account_id)).id
  ) then
    perform private.end_subscription(p_order.account_id, 'now');
  end if;
end $function$;

CREATE OR REPLACE FUNCTION private.find_offer (
  p_operation  text,
  p_account_id uuid,
  p_now        timestamp with time zone,
  p_uses_ahead integer                  DEFAULT 0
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

  select plan_id, entitlements, alters_prices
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
    v_offer.is_quota_used_up := private.uses(p_account_id, private.quota_name(v_offer), p_now) + p_uses_ahead
      >= (v_plan.quota -> 'limit')::integer;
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

CREATE OR REPLACE FUNCTION private.flag (
  p_account_id uuid,
  p_kind       text,
  p_detail     text
)
  RETURNS void
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  insert into private.flags (account_id, kind, detail)
  values (p_account_id, p_kind, p_detail)
  on conflict do nothing
$function$;

CREATE OR REPLACE FUNCTION private.flag_spikes (
  p_account_ids uuid[]
)
  RETURNS void
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select private.flag(
    account_id,
    'spending_spike',
    format(
      '%s credits were spent in 24 hours, against %s a day before.',
      private.spell(recent), private.spell(round(earlier / 30, 1))
    )
  )
  from (
    select
      account_id,
      sum(credits) filter (where slot > now - interval '24 hours') as recent,
      coalesce(sum(credits) filter (where slot <= now - interval '24 hours'), 0) as earlier
    -- `offset 0` has the clock read once, and not for every row.
    from (select private.now() as now offset 0) clock,
      private.usage_totals
    where account_id = any (p_account_ids)
      and slot > now - interval '744 hours'
    group by 1
  ) spent
  where recent >= 500
    and recent > earlier / 3
    and not exists (
      select
      from private.flags
      where account_id = spent.account_id
        and kind = 'spending_spike'
        and created_at > private.now() - interval '24 hours'
    )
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
    perform private.notice_drop(p_account_id, v_row.balance - p_amount, p_type = 'usage');
  end if;

  if p_type = 'usage' and v_row.allowance_grants is not null then
    perform private.notice_allowance(p_account_id, v_row.allowance_grants);
  end if;
end $function$;

CREATE OR REPLACE FUNCTION private.forfeit (
  p_grant  public.credit_grants,
  p_amount numeric
)
  RETURNS void
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  update private.clawbacks c
  set draws = private.one_draw(p_grant.id, private.taken_from(p_grant) - p_amount) || (
    select coalesce(jsonb_agg(jsonb_build_array(grant_id, amount) order by place), '[]')
    from private.each_draw(c.draws)
    where grant_id <> p_grant.id
  )
  where (order_id, account_id, is_reward) = (p_grant.order_id, p_grant.account_id, false)
    and p_amount <> 0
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
      p_user_id => p_order.user_id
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
  v_kept jsonb := '[]';
  v_draws jsonb := '[]';
  v_returned numeric := 0;
begin
  for v_draw in
    select d.*, g.id = any (p_own_grants) and coalesce(g.expires_at <= p_at, false) as is_gone
    from private.each_draw(p_claim.draws) d
    join public.credit_grants g on g.id = d.grant_id
    order by place desc
  loop
    v_part := case when v_draw.is_gone then 0 else least(v_left, v_draw.amount) end;
    v_left := v_left - v_part;
    if v_part > 0 then
      v_draws := v_draws || private.one_draw(v_draw.grant_id, v_part);
    end if;
    if v_part < v_draw.amount then
      v_kept := private.one_draw(v_draw.grant_id, v_draw.amount - v_part) || v_kept;
    end if;
    v_returned := v_returned + v_part;
  end loop;

  update private.clawbacks
  set debt = debt - v_cancelled,
      forgiven = forgiven - v_unforgiven,
      taken = taken - v_returned,
      draws = v_kept
  where (order_id, account_id, is_reward) = (p_claim.order_id, p_claim.account_id, p_claim.is_reward);

  if v_returned + v_cancelled = 0 then
    return;
  end if;

  update public.credit_balances
  set debt = debt - v_cancelled
  where account_id = p_claim.account_id;

  perform private.undraw(p_claim.account_id, v_draws);
  perform private.append_entry(
    p_claim.account_id, 'clawback', v_returned, v_draws,
    p_description => p_description || case
      when v_cancelled > 0 then format('; %s credits are no longer owed', private.spell(v_cancelled))
      else ''
    end,
    p_parent_id => p_parent_id,
    p_order_id => p_claim.order_id
  );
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
  p_user_id      uuid                     DEFAULT NULL::uuid
)
  RETURNS bigint
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_grant_id bigint;
begin
  insert into public.credit_grants (
    account_id, source, is_paid, amount, remaining,
    expires_at, order_id, unit_value, currency, created_at
  )
  values (
    p_account_id, p_source, p_is_paid, p_amount, p_amount,
    p_expires_at, p_order_id, p_unit_value, p_currency, private.now()
  )
  returning id into v_grant_id;

  update public.credit_balances
  set next_due_at = p_expires_at
  where account_id = p_account_id
    and next_due_at > p_expires_at;

  return private.append_entry(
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
end $function$;

CREATE OR REPLACE FUNCTION private.grant_import (
  p_account_id uuid,
  p_key        text,
  p_credits    numeric,
  p_expires_at timestamp with time zone,
  p_note       text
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
    p_expires_at => p_expires_at
  );

  return true;
end $function$;

CREATE OR REPLACE FUNCTION private.grant_plan_month (
  p_month_id bigint
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_month private.plan_months := (select m from private.plan_months m where id = p_month_id);
  v_order public.orders := (select o from public.orders o where id = v_month.order_id);
  v_months integer := (select count(*) from private.plan_months where order_id = v_order.id);
  v_entry_id bigint;
begin
  -- Stops just short of the due time, so that credits which expire at that instant can still roll over.
  perform private.tidy(v_month.account_id, v_month.due_at - interval '1 microsecond');

  if not exists (
    select
    from private.plan_months
    where series_id = v_month.series_id
      and starts_at = v_month.starts_at
      and has_rolled
  ) then
    perform private.roll_over(v_month);
  end if;

  if v_month.credits > 0 then
    v_entry_id := private.grant_credits(
      v_month.account_id, v_month.credits, 'plan',
      (select name from public.plans where id = v_month.plan_id) || case
        when v_month.credits < v_month.allowance then ' plan: extra credits for the upgrade'
        else ' plan: monthly credits'
      end,
      p_key => 'system:month:' || v_month.id,
      p_expires_at => v_month.expires_at,
      p_is_paid => v_order.price > 0,
      p_order_id => v_order.id,
      p_unit_value => v_month.unit_value,
      p_currency => v_order.currency
    );
  end if;

  update private.plan_months
  set granted = true,
      has_rolled = true,
      grant_id = private.grant_of(v_entry_id)
  where id = p_month_id;

  update public.credit_balances
  set allowance_grants = (
    select array_agg(grant_id order by id)
    from private.plan_months
    where series_id = v_month.series_id
      and starts_at = v_month.starts_at
      and grant_id is not null
  )
  where account_id = v_month.account_id;

  if v_order.kind = 'lifetime' and v_month.ends_at = private.add_months(v_order.period_start, v_months) then
    perform private.add_plan_month(
      v_order, v_month.ends_at, private.add_months(v_order.period_start, v_months + 1),
      v_month.allowance, v_month.allowance, true
    );
  end if;

  perform private.claw_back(v_order.id, v_month.account_id, v_month.due_at);
  perform private.tidy(v_month.account_id, v_month.due_at);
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
    and not exists (select from public.credit_grants where account_id = a.id and source = 'welcome')
$function$;

CREATE OR REPLACE FUNCTION private.guess_refusal (
  p_user_id uuid
)
  RETURNS jsonb
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select private.try_later('rate_limited', 'Too many wrong codes. Try again later.', resets_at)
  from private.counters
  where owner_id = p_user_id
    and name = 'wrong_codes'
    and used >= 10
    and resets_at > private.now()
$function$;

CREATE OR REPLACE FUNCTION private.has_api_access (
  p_account_id uuid
)
  RETURNS boolean
  LANGUAGE plpgsql
  STABLE
  SET search_path TO ''
  AS $function$
begin
  return private.is_entitled(
    (select entitlements from private.account_terms where account_id = p_account_id),
    'api_access'
  );
end $function$;

CREATE OR REPLACE FUNCTION private.has_bought (
  p_account_id uuid
)
  RETURNS boolean
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select exists (
    select
    from public.credit_grants
    where account_id = p_account_id
      and source = 'purchase'
      and order_id is null
    union all
    select
    from public.orders
    where account_id = p_account_id
      and status = 'paid'
      and amount_paid > 0
      and reversed_share < 1
  )
$function$;

CREATE OR REPLACE FUNCTION private.has_lifetime (
  p_account_id uuid
)
  RETURNS boolean
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select exists (
    select
    from public.orders
    where account_id = p_account_id
      and kind = 'lifetime'
      and status = 'paid'
      and reversed_share < 1
  )
$function$;

CREATE OR REPLACE FUNCTION private.has_role (
  p_account_id uuid,
  p_user_id    uuid,
  p_role       public.account_role
)
  RETURNS boolean
  LANGUAGE plpgsql
  STABLE
  SET search_path TO ''
  AS $function$
begin
  return exists (
    select
    from private.access
    where account_id = p_account_id
      and user_id = p_user_id
      and role >= p_role
  );
end $function$;

CREATE OR REPLACE FUNCTION private.hold_closed (
  p_hold public.credit_holds
)
  RETURNS jsonb
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select case
    when p_hold.id is null then private.refusal('not_found', 'That hold does not exist.')
    else private.refusal(
      'hold_closed',
      case p_hold.status
        when 'expired' then 'This hold timed out.'
        else format('This hold is already %s.', p_hold.status)
      end,
      jsonb_build_object('status', p_hold.status)
    )
  end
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

CREATE OR REPLACE FUNCTION private.invalid (
  p_field   text,
  p_message text
)
  RETURNS jsonb
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select private.refusal(
    'invalid_request',
    p_message,
    jsonb_build_object('fields', jsonb_build_object(p_field, p_message))
  )
$function$;

CREATE OR REPLACE FUNCTION private.is_admin()
  RETURNS boolean
  LANGUAGE sql
  STABLE
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
  select exists (select from private.admins where user_id = auth.uid())
    and (
      auth.jwt() ->> 'session_id' is null
      or exists (select from auth.sessions where id = private.as_uuid(auth.jwt() ->> 'session_id'))
    )
$function$;

CREATE OR REPLACE FUNCTION private.is_paid_up (
  p_subscription_id uuid
)
  RETURNS boolean
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select exists (
    select from public.orders where subscription_id = p_subscription_id and period_end > private.now()
  )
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
  return coalesce(
    p_name ~ '^(UTC|Etc/GMT([+-](\d|1[0-2])|-1[34])|[A-Za-z]+(/[A-Za-z_-]+)+)$'
      and p_name !~* '^(posix|right)/',
    false
  ) and timestamptz 'epoch' at time zone p_name is not null;
exception
  when invalid_parameter_value then
    return false;
end $function$;

CREATE OR REPLACE FUNCTION private.json_hash (
  p_value jsonb
)
  RETURNS bigint
  LANGUAGE plpgsql
  IMMUTABLE
  STRICT
  SET search_path TO ''
  AS $function$
begin
  if p_value in ('{}', 'null') then
    return null;
  end if;

  return hash_record_extended((p_value, regexp_replace(p_value::text, '\.0+\M|(\.\d*[1-9])0+\M', '\1', 'g')), 0);
end $function$;

CREATE OR REPLACE FUNCTION private.key_refusal (
  p_key   private.api_keys,
  p_scope text
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  return case
    when p_key.id is null
      or p_key.revoked_at is not null
      or not private.has_role(p_key.account_id, p_key.user_id, 'viewer')
      then private.refusal('unauthenticated', 'This API key is not valid.')
    when p_key.expires_at <= private.now()
      then private.refusal('unauthenticated', 'This API key has expired.')
    when p_scope <> all (p_key.scopes)
      then private.refusal('forbidden', format('This API key lacks the "%s" scope.', p_scope))
    when not private.has_api_access(p_key.account_id)
      then private.refusal('forbidden', 'This account does not have API access.', '{"entitlement": "api_access"}')
  end;
end $function$;

CREATE OR REPLACE FUNCTION private.keys_json (
  p_account_id uuid
)
  RETURNS jsonb
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select to_jsonb(array(
    select to_jsonb(k) - 'hash' - 'account_id'
      || jsonb_build_object('user_name', private.user_label(k.user_id), 'spent', to_jsonb(s))
    from private.api_keys k, private.spent_by(p_account_id, k.id, private.now()) s
    where k.account_id = p_account_id
    order by k.revoked_at is not null, k.created_at desc
    limit 200
  ))
$function$;

CREATE OR REPLACE FUNCTION private.leftovers (
  p_month private.plan_months
)
  RETURNS SETOF public.credit_grants
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select g.*
  from private.plan_months m
  join public.credit_grants g on g.id = m.grant_id
  where m.series_id = p_month.series_id
    and m.starts_at < p_month.starts_at
    and g.expires_at >= p_month.due_at
  order by m.starts_at desc, m.id desc
$function$;

CREATE OR REPLACE FUNCTION private.live_subscription (
  p_account_id uuid
)
  RETURNS public.subscriptions
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select *
  from public.subscriptions
  where account_id = p_account_id
    and is_live
    and not is_duplicate
  order by created_at
  limit 1
$function$;

CREATE OR REPLACE FUNCTION private.lock_accounts (
  VARIADIC p_account_ids uuid[]
)
  RETURNS void
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select
  from public.credit_balances
  where account_id = any (p_account_ids)
  order by account_id
  for no key update
$function$;

CREATE OR REPLACE FUNCTION private.lock_buyer (
  p_account_id uuid
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  perform private.lock_accounts(
    p_account_id,
    (select referrer_id from private.referrals where account_id = p_account_id)
  );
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
begin
  -- The constants are those of a plain wallet, set here to save every spend three assignments.
  -- For any other wallet, the last query replaces them.
  select
    account_id, 'active'::public.account_status, false, true,
    balance, balance - held, first_grant_id,
    is_open, terms_revision, next_due_at
  into
    v_wallet.id, v_wallet.status, v_wallet.is_deleted, v_wallet.is_plain,
    v_wallet.balance, v_wallet.available, v_wallet.first_grant_id,
    v_is_open, v_revision, v_due_at
  from public.credit_balances
  where account_id = p_account_id
  for no key update;

  -- Not joined to the above: a statement that waited for a lock sees every other row as it was before the wait.
  select enforcement, terms_revision into v_wallet.enforcement, v_latest_revision from public.settings;
  v_wallet.now := private.now();

  if v_revision <> v_latest_revision or v_due_at <= v_wallet.now then
    perform private.catch_up(p_account_id, v_wallet.now);

    select balance, balance - held, first_grant_id
    into v_wallet.balance, v_wallet.available, v_wallet.first_grant_id
    from public.credit_balances
    where account_id = p_account_id;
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

CREATE OR REPLACE FUNCTION private.lower_month (
  p_month private.plan_months,
  p_from  numeric,
  p_to    numeric
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_grant public.credit_grants := (select g from public.credit_grants g where id = p_month.grant_id);
  v_cut numeric := p_month.credits - trunc(p_month.credits * p_to / p_from, 6);
  v_lapsed numeric := least(v_cut, v_grant.lapsed);
  v_unspent numeric := least(v_cut - v_lapsed, v_grant.remaining);
  v_taken numeric := least(v_cut - v_lapsed - v_unspent, private.taken_from(v_grant));
begin
  update private.plan_months
  set credits = credits - v_cut,
      allowance = trunc(allowance * p_to / p_from, 6),
      withdrawn = withdrawn + case when granted then v_cut else 0 end
  where id = p_month.id;

  if v_grant.id is null then
    return;
  end if;

  update public.credit_grants
  set lapsed = lapsed - v_lapsed
  where id = v_grant.id;

  if v_unspent > 0 then
    perform private.expire_credits(
      v_grant, v_unspent, 'Plan credits withdrawn: the plan was changed before this month began', null
    );
  end if;

  perform private.forfeit(v_grant, v_taken);
  perform private.overdraw(p_month, v_grant.id, v_cut - v_lapsed - v_unspent - v_taken);
  perform private.claw_back(p_month.order_id, p_month.account_id, p_month.due_at);
end $function$;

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
      split_part(lower(p_email), '@', 2) as domain
  ) parts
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
  if 'owner' in (v_role, p_new_role) and not private.has_role(p_account_id, auth.uid(), 'owner') then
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

CREATE OR REPLACE FUNCTION private.members_json (
  p_account_id uuid
)
  RETURNS jsonb
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select to_jsonb(array(
    select jsonb_build_object(
      'user_id', m.user_id,
      'name', p.name,
      'email', p.email,
      'role', m.role,
      'monthly_cap', m.monthly_cap,
      'spent_this_month', s.this_month
    )
    from public.memberships m
    join public.profiles p on p.id = m.user_id,
      private.spent_by(p_account_id, m.user_id, private.now()) s
    where m.account_id = p_account_id
    order by m.role desc, m.created_at
  ))
$function$;

CREATE OR REPLACE FUNCTION private.merge_entitlements (
  p_plan     public.plans,
  p_unlocked jsonb[]
)
  RETURNS jsonb
  LANGUAGE sql
  IMMUTABLE
  SET search_path TO ''
  AS $function$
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
$function$;

CREATE OR REPLACE FUNCTION private.meter_cost (
  p_meter    jsonb,
  p_quantity numeric
)
  RETURNS numeric
  LANGUAGE plpgsql
  IMMUTABLE
  SET search_path TO ''
  AS $function$
declare
  v_billed numeric := coalesce(p_quantity, 0);
  v_per numeric(60, 30);
begin
  -- A plain rate returns early, to save time.
  if not p_meter ?| '{tiers,per,whole,included}' then
    return v_billed * (p_meter -> 'rate')::numeric;
  end if;

  if not p_meter ? 'tiers' then
    v_billed := greatest(v_billed - coalesce((p_meter -> 'included')::numeric, 0), 0);
    v_per := coalesce((p_meter -> 'per')::numeric, 1);
    return case
      when p_meter -> 'whole' = 'true' then ceil(v_billed / v_per) * (p_meter -> 'rate')::numeric
      else v_billed * (p_meter -> 'rate')::numeric / v_per
    end;
  end if;

  for i in 0 .. jsonb_array_length(p_meter -> 'tiers') - 1 loop
    if p_quantity < coalesce((p_meter -> 'tiers' -> i -> 'below')::numeric, 'infinity') then
      return p_meter -> 'tiers' -> i -> 'credits';
    end if;
  end loop;

  return null;
end $function$;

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

CREATE OR REPLACE FUNCTION private.months_reached (
  p_series_id uuid,
  p_from      timestamp with time zone,
  p_until     timestamp with time zone
)
  RETURNS TABLE (
    starts_at  timestamp with time zone,
    ends_at    timestamp with time zone,
    allowance  numeric,
    share_left numeric,
    is_paid    boolean
  )
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select
    m.starts_at,
    m.ends_at,
    max(m.allowance),
    extract(epoch from m.ends_at - greatest(m.starts_at, p_from)) / extract(epoch from m.ends_at - m.starts_at),
    bool_or(o.price > 0)
  from private.plan_months m
  join public.orders o on o.id = m.order_id
  where m.series_id = p_series_id
    and m.ends_at > p_from
    and m.starts_at < p_until
    and o.period_start <= p_from
    and o.period_end > p_from
  group by m.starts_at, m.ends_at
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
  where m.user_id = auth.uid()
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

CREATE OR REPLACE FUNCTION private.normalize_code()
  RETURNS TRIGGER
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  new.code := coalesce(nullif(private.normal_code(new.code), ''), private.random_code());
  if new.code !~ '^[A-Z0-9_-]{4,40}$' then
    perform private.reject('code', 'A code has 4 to 40 letters, digits, dashes and underscores.');
  end if;

  return new;
end $function$;

CREATE OR REPLACE FUNCTION private.note_failure (
  p_wallet private.wallet
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  if (private.count_use(p_wallet.id, 'failures', p_wallet.now, p_wallet.now + interval '1 hour')).used = 100 then
    perform private.flag(
      p_wallet.id, 'failed_requests', '100 metered requests failed or were refused within an hour.'
    );
  end if;
end $function$;

CREATE OR REPLACE FUNCTION private.notes_refusal (
  p_description text,
  p_metadata    jsonb
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  return case
    when length(p_description) > 500 then
      private.invalid('description', 'A description has at most 500 characters.')
    when jsonb_typeof(p_metadata) <> 'object' then
      private.invalid('metadata', 'Metadata must be a JSON object.')
    when octet_length(p_metadata::text) > 8192 then
      private.invalid('metadata', 'Metadata takes at most 8 KB.')
  end;
end $function$;

CREATE OR REPLACE FUNCTION private.notice_allowance (
  p_account_id uuid,
  p_grant_ids  bigint[]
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
begin
  select * into v_row from public.credit_balances where account_id = p_account_id;
  if v_row.balance >= p_before then
    return;
  end if;

  if p_before >= v_row.low_balance_level and v_row.balance < v_row.low_balance_level then
    -- The balance always rises between two falls below one level, so the latest rise identifies this fall.
    -- `id + 0` keeps the planner from finding the maximum by scanning the primary key backwards.
    perform private.notify(
      p_account_id,
      'low_balance',
      format('low:%s:%s', v_row.low_balance_level, (
        select max(id + 0)
        from public.credit_ledger
        where account_id = p_account_id
          and type <> 'usage'
          and amount > 0
      )),
      'Your credits are running low',
      format(
        'Your balance is %s, below your alert level of %s.',
        private.spell(v_row.balance), private.spell(v_row.low_balance_level)
      ),
      '/dashboard/buy'
    );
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

CREATE OR REPLACE FUNCTION private.notify (
  p_account_id uuid,
  p_kind       public.notification_kind,
  p_key        text,
  p_title      text,
  p_body       text,
  p_path       text
)
  RETURNS void
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select private.notify_users(
    array(select user_id from private.access where account_id = p_account_id and role >= 'admin'),
    p_account_id, p_kind, p_account_id || ':' || p_key, concat(name || ': ', p_title), p_body, p_path
  )
  from public.accounts
  where id = p_account_id
$function$;

CREATE OR REPLACE FUNCTION private.notify_admins (
  p_key   text,
  p_title text,
  p_body  text,
  p_path  text
)
  RETURNS void
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select private.notify_users(
    array(select user_id from private.admins), null, 'admin', p_key, p_title, p_body, p_path
  )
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
  with gone as (
    delete from public.memberships
    where user_id = old.id
    returning account_id
  )
  select array_agg(account_id) into v_account_ids
  from gone;

  foreach v_account_id in array coalesce(v_account_ids, '{}') loop
    update public.memberships
    set role = 'owner'
    where account_id = v_account_id
      and user_id = (
        select user_id
        from public.memberships
        where account_id = v_account_id
        order by role desc, created_at
        limit 1
      );
    if not found then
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

CREATE OR REPLACE FUNCTION private.on_user_saved()
  RETURNS TRIGGER
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  if tg_op = 'INSERT' then
    perform private.add_user(new.id, new.email, new.raw_user_meta_data);
  elsif (new.email, new.email_confirmed_at) is not distinct from (old.email, old.email_confirmed_at) then
    return null;
  else
    update public.profiles
    set email = new.email
    where id = new.id;

    -- Mail and invitations must not keep the former address, or deleting the user later would leave it behind.
    update private.jobs
    set payload = payload || jsonb_build_object('to', new.email)
    where new.email <> old.email
      and kind = 'mail'
      and lower(payload ->> 'to') = lower(old.email);

    delete from private.invitations
    where new.email <> old.email
      and email = lower(old.email);
  end if;

  perform private.welcome(new.id);

  return null;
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

  select private.refresh_terms(p_id, private.now());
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
  p_quota_resets_at timestamp with time zone DEFAULT NULL::timestamp WITH time zone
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
    operation, usage, terms, quota_name, quota_resets_at,
    user_id, api_key_id, description, metadata, opened_with
  )
  values (
    p_wallet.id, v_amount, v_draws, p_wallet.now + make_interval(secs => p_ttl_seconds), p_wallet.now,
    p_key, p_request_hash, p_price, p_wallet.enforcement,
    p_operation, p_usage, p_terms, p_quota_name, p_quota_resets_at,
    p_user_id, p_api_key_id, p_description, p_metadata, array[p_wallet.balance, p_wallet.available - v_amount]
  )
  returning * into v_hold;

  update public.credit_balances
  set held = held + v_amount,
      next_due_at = least(next_due_at, v_hold.expires_at)
  where account_id = p_wallet.id;

  return private.hold_receipt(v_hold, false);
end $function$;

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
  insert into public.orders (account_id, user_id, kind, name, pack_id, credits, entitlements, price, currency)
  select
    p_account_id, p_user_id, p_kind, p.name, p.id, p.credits + p.bonus_credits, p.entitlements, p.price,
    s.currency
  from public.packs p, public.settings s
  where p.id = p_pack_id
    and not p.archived
  returning *
$function$;

CREATE OR REPLACE FUNCTION private.overdraw (
  p_month    private.plan_months,
  p_grant_id bigint,
  p_amount   numeric
)
  RETURNS void
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  insert into private.overdrafts (account_id, series_id, starts_at, grant_id, amount)
  select p_month.account_id, p_month.series_id, p_month.starts_at, p_grant_id, p_amount
  where p_amount > 0
$function$;

CREATE OR REPLACE FUNCTION private.page (
  p_limit integer,
  p_items jsonb[]
)
  RETURNS jsonb
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select jsonb_build_object(
    'ok', true,
    'items', p_items[:p_limit],
    'next_cursor', case when cardinality(p_items) > p_limit then p_items[p_limit] ->> 'id' end
  )
$function$;

CREATE OR REPLACE FUNCTION private.paid_grants (
  p_account_id uuid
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
    order by expires_at, id
  )
$function$;

CREATE OR REPLACE FUNCTION private.paid_plan (
  p_account_id uuid,
  p_now        timestamp with time zone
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
      when o.period_end <= p_now and next_plan.monthly_credits < this_plan.monthly_credits then next_plan.id
      else o.plan_id
    end,
    least(ends.at, case when o.period_end > p_now then o.period_end end)
  from public.orders o
  join public.plans this_plan on this_plan.id = o.plan_id
  left join public.subscriptions s on s.id = o.subscription_id
  left join public.plan_prices next_price on next_price.id = coalesce(s.scheduled_price_id, s.price_id)
  left join public.plans next_plan on next_plan.id = next_price.plan_id
  cross join lateral (
    select least('infinity', o.period_end + private.renewal_grace(), s.cancel_at, s.ended_at) as at
  ) ends
  where o.account_id = p_account_id
    and o.status = 'paid'
    and o.reversed_share < 1
    and ends.at > p_now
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

CREATE OR REPLACE FUNCTION private.pause_top_up (
  p_account_id uuid,
  p_reason     text,
  p_key        text
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  update public.top_ups
  set paused_reason = p_reason
  where account_id = p_account_id
    and enabled;
  if not found then
    return;
  end if;

  perform private.notify(
    p_account_id,
    'billing',
    format('top_up:%s:%s', p_reason, p_key),
    'Auto top-up is paused',
    case p_reason
      when 'declined' then
        'Your card was declined. Save another card on the billing page, or resume there to try this one again.'
      when 'authentication_required' then
        'Your bank wants to confirm the payment with you. Save your card again on the billing page to resume.'
      when 'chargeback' then
        'A payment was charged back, so nothing more is bought until you resume on the billing page.'
      else
        'The pack that you chose has changed or is no longer sold. Confirm a pack on the billing page to resume.'
    end,
    '/dashboard/billing'
  );
end $function$;

CREATE OR REPLACE FUNCTION private.plan_json (
  p_plan public.plans
)
  RETURNS jsonb
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select to_jsonb(p_plan) - 'stripe_product_id' || jsonb_build_object('prices', (
    select coalesce(
      jsonb_agg(
        jsonb_build_object(
          'id', id,
          'interval', interval,
          'amount', amount,
          'currency', currency
        )
        order by interval
      ),
      '[]'
    )
    from public.plan_prices
    where plan_id = p_plan.id
      and active
  ))
$function$;

CREATE OR REPLACE FUNCTION private.plan_order_name (
  p_price_id uuid
)
  RETURNS text
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select p.name || ' plan, '
    || case pp.interval when 'month' then 'monthly' when 'year' then 'yearly' else 'lifetime' end
  from public.plan_prices pp
  join public.plans p on p.id = pp.plan_id
  where pp.id = p_price_id
$function$;

CREATE OR REPLACE FUNCTION private.price_json (
  p_price_id uuid
)
  RETURNS jsonb
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select to_jsonb(pp) || jsonb_build_object(
    'plan_name', p.name,
    'monthly_credits', p.monthly_credits,
    'stripe_product_id', p.stripe_product_id
  )
  from public.plan_prices pp
  join public.plans p on p.id = pp.plan_id
  where pp.id = p_price_id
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
    else private.quote(p_offer.terms, p_usage)
  end
$function$;

CREATE OR REPLACE FUNCTION private.provider_cost (
  p_rule  jsonb,
  p_usage jsonb
)
  RETURNS numeric
  LANGUAGE sql
  IMMUTABLE
  SET search_path TO ''
  AS $function$
  select coalesce((p_rule -> 'base')::numeric, 0)
    + coalesce(sum(private.meter_cost(meter, (p_usage -> (meter ->> 'name'))::numeric)), 0)
  from jsonb_array_elements(p_rule -> 'meters') meter
$function$;

CREATE OR REPLACE FUNCTION private.quote (
  p_terms    jsonb,
  p_usage    jsonb,
  p_explains boolean DEFAULT true
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_rule jsonb := p_terms -> 'rule';
  v_usage jsonb := coalesce(nullif(p_usage, 'null'), '{}');
  v_unknown jsonb := v_usage;
  v_total numeric := coalesce((v_rule -> 'base')::numeric, 0);
  v_lines jsonb;
  v_step numeric(60, 30);
  v_meters jsonb := v_rule -> 'meters';
  v_meter jsonb;
  v_name text;
  v_quantity numeric;
  v_next numeric;
begin
  if jsonb_typeof(v_usage) <> 'object' then
    return private.invalid('usage', 'Usage is an object of meters and quantities.');
  end if;

  -- Otherwise v_lines stays null, whatever is appended to it.
  if p_explains then
    v_lines := private.quote_line('base', 'Base price', 0, v_total);
  end if;

  for i in 0 .. coalesce(jsonb_array_length(v_meters), 0) - 1 loop
    v_meter := v_meters -> i;
    v_name := v_meter ->> 'name';
    v_unknown := v_unknown - v_name;

    v_quantity := case
      when jsonb_typeof(v_usage -> v_name) <> 'number' then -1
      else (v_usage -> v_name)::numeric
    end;
    if v_quantity not between 0 and 1e15 or scale(v_quantity) > 30 then
      return private.invalid('usage', format('"%s" must be a number from 0 to 10^15.', v_name));
    end if;

    v_next := v_total + private.meter_cost(v_meter, v_quantity);
    if v_next is null then
      return private.invalid('usage', format(
        case
          when v_quantity is null then 'The price depends on "%s", which is missing.'
          else '"%s" is past the last tier.'
        end,
        v_name
      ));
    end if;

    if p_explains then
      v_lines := v_lines || private.quote_line(
        'meter', replace(v_name, '_', ' '), v_total, v_next,
        jsonb_build_object('meter', v_name, 'quantity', coalesce(v_quantity, 0))
      );
    end if;
    v_total := v_next;
  end loop;

  if v_unknown <> '{}' then
    return private.invalid('usage', format(
      'This operation has no meter "%s".',
      (select left(min(key), 60) from jsonb_object_keys(v_unknown) key)
    ));
  end if;

  -- Nested, so that a rule without a bulk discount pays only for the cheap test.
  if v_rule ? 'bulk' then
    if coalesce(v_usage -> (v_rule #>> '{bulk,meter}'), '0') >= v_rule #> '{bulk,from}' then
      v_next := v_total * (100 - (v_rule #> '{bulk,percent}')::numeric) * 0.01;
      v_lines := v_lines || private.quote_line(
        'bulk', format('Bulk discount, %s%%', v_rule #>> '{bulk,percent}'), v_total, v_next
      );
      v_total := v_next;
    end if;
  end if;

  if p_terms ? 'discount_percent' then
    v_next := v_total * (100 - (p_terms -> 'discount_percent')::numeric) * 0.01;
    v_lines := v_lines || private.quote_line(
      'plan', format('Plan discount, %s%%', p_terms ->> 'discount_percent'), v_total, v_next
    );
    v_total := v_next;
  end if;

  if v_rule ?| '{round,minimum}' or v_total <> trunc(v_total, 6) then
    v_step := coalesce((v_rule #> '{round,to}')::numeric, 0.000001);
    -- Drop the tiny error that division leaves, or thirds that add up to a whole could be rounded up past it.
    v_next := round(v_total, 24) / v_step;
    v_next := v_step * case v_rule #>> '{round,mode}'
      when 'down' then floor(v_next)
      when 'nearest' then round(v_next)
      else ceil(v_next)
    end;
    v_lines := v_lines || private.quote_line('rounding', 'Rounding', v_total, v_next);

    v_total := greatest(v_next, (v_rule -> 'minimum')::numeric);
    v_lines := v_lines || private.quote_line('minimum', 'Up to the minimum', v_next, v_total);
  end if;

  if v_total > 999999999.999999 then
    return private.invalid('usage', 'This usage would cost more than 999,999,999 credits.');
  end if;

  if p_terms ? 'free' then
    v_lines := v_lines || private.quote_line('free', p_terms ->> 'free', v_total, 0);
    v_total := 0;
  end if;

  return jsonb_build_object('ok', true, 'total', trim_scale(v_total), 'breakdown', v_lines);
end $function$;

CREATE OR REPLACE FUNCTION private.quote_line (
  p_kind  text,
  p_label text,
  p_from  numeric,
  p_to    numeric,
  p_more  jsonb   DEFAULT '{}'::jsonb
)
  RETURNS jsonb
  LANGUAGE plpgsql
  STABLE
  SET search_path TO ''
  AS $function$
begin
  if round(p_to, 6) = round(p_from, 6) and p_kind <> 'meter' then
    return '[]';
  end if;

  return jsonb_build_array(
    jsonb_build_object(
      'kind', p_kind,
      'label', p_label,
      'amount', trim_scale(round(p_to, 6) - round(p_from, 6))
    ) || p_more
  );
end $function$;

CREATE OR REPLACE FUNCTION private.reason_refusal (
  p_reason text
)
  RETURNS jsonb
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select case
    when coalesce(length(trim(p_reason)), 0) not between 1 and 400
      then private.invalid('reason', 'Give a reason, in at most 400 characters.')
  end
$function$;

CREATE OR REPLACE FUNCTION private.receipt (
  p_entry_id  bigint,
  p_amount    numeric,
  p_balance   numeric,
  p_available numeric,
  p_replayed  boolean DEFAULT false
)
  RETURNS jsonb
  LANGUAGE plpgsql
  STABLE
  SET search_path TO ''
  AS $function$
begin
  return jsonb_build_object(
    'ok', true,
    'entry_id', p_entry_id,
    'amount', p_amount,
    'balance', p_balance,
    'available', p_available,
    'replayed', p_replayed
  );
end $function$;

CREATE OR REPLACE FUNCTION private.receipt_of (
  p_entry_id bigint,
  p_replayed boolean DEFAULT false
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_entry public.credit_ledger;
  v_balance numeric;
begin
  select * into v_entry from public.credit_ledger where id = p_entry_id;

  -- `id + 0` makes the planner use the index on parent_id, and not walk the primary key backwards.
  select balance_after into v_balance
  from public.credit_ledger
  where parent_id = p_entry_id
    and type <> 'refund'
  order by id + 0 desc
  limit 1;

  v_balance := coalesce(v_balance, v_entry.balance_after);
  return private.receipt(p_entry_id, abs(v_entry.amount), v_balance, v_balance - v_entry.held_after, p_replayed);
end $function$;

CREATE OR REPLACE FUNCTION private.record_finding (
  p_problem private.problem
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_id bigint;
begin
  update private.audit_findings
  set entry_id = p_problem.entry_id,
      message = p_problem.message,
      is_confirmed = true
  where (account_id, code) = (p_problem.account_id, p_problem.code)
    and not is_confirmed;

  insert into private.audit_findings (account_id, entry_id, code, message)
  values (p_problem.account_id, p_problem.entry_id, p_problem.code, p_problem.message)
  on conflict do nothing
  returning id into v_id;
  if not found then
    return;
  end if;

  perform private.notify_admins(
    'audit:' || v_id,
    'The ledger audit found a problem',
    format(
      'Account %s, entry %s: %s',
      p_problem.account_id, coalesce(p_problem.entry_id::text, 'none'), p_problem.message
    ),
    '/admin/health'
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

  return v_order.id;
end $function$;

CREATE OR REPLACE FUNCTION private.record_provider_cost (
  p_entry_id  bigint,
  p_operation text
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_rule jsonb;
begin
  select price into v_rule from private.provider_prices where operation = p_operation;
  if not found then
    return;
  end if;

  insert into private.provider_costs (entry_id, account_id, cost, currency)
  select
    e.id,
    e.account_id,
    trim_scale(round(private.provider_cost(v_rule, e.usage) * 10::numeric ^ c.exponent, 10)),
    c.code
  from public.credit_ledger e, public.settings s
  join public.currencies c on c.code = s.currency
  where e.id = p_entry_id;
end $function$;

CREATE OR REPLACE FUNCTION private.refer (
  p_user_id uuid,
  p_code    text
)
  RETURNS void
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  insert into private.referrals (account_id, referrer_id)
  select p_user_id, referrer.id
  from private.referral_codes c
  join public.accounts referrer on referrer.id = c.user_id
  join public.accounts newcomer on newcomer.id = p_user_id
  where c.code = private.normal_code(p_code)
    and referrer.id <> p_user_id
    and referrer.created_at <= newcomer.created_at
    and newcomer.created_at > private.now() - interval '24 hours'
    and not exists (select from public.orders where account_id = p_user_id and status = 'paid')
    and (
      select count(distinct private.mailbox(email)) = 2
      from public.profiles
      where id in (p_user_id, referrer.id)
    )
  on conflict do nothing
$function$;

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
  v_purchased numeric;
begin
  select * into v_paid from private.paid_plan(p_account_id, p_now);

  select * into strict v_plan
  from public.plans
  where id = v_paid.plan_id
    or (v_paid.plan_id is null and is_free);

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

  insert into private.account_terms (account_id, plan_id, changes_at, alters_prices, entitlements)
  values (
    p_account_id,
    v_plan.id,
    v_paid.changes_at,
    v_plan.discount_percent > 0 or v_plan.unlimited or v_plan.quotas <> '{}',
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
      changes_at = excluded.changes_at,
      alters_prices = excluded.alters_prices,
      entitlements = excluded.entitlements;
end $function$;

CREATE OR REPLACE FUNCTION private.refusal (
  p_code    text,
  p_message text,
  p_details jsonb DEFAULT '{}'::jsonb
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  perform set_config(
    'response.status',
    case p_code
      when 'invalid_amount' then '400'
      when 'invalid_request' then '400'
      when 'unauthenticated' then '401'
      when 'insufficient_credits' then '402'
      when 'forbidden' then '403'
      when 'account_suspended' then '403'
      when 'not_found' then '404'
      when 'idempotency_conflict' then '409'
      when 'duplicate_request' then '409'
      when 'hold_closed' then '409'
      when 'refund_exceeds_charge' then '409'
      when 'too_large' then '413'
      when 'rate_limited' then '429'
      when 'limit_reached' then '429'
      when 'unavailable' then '503'
    end,
    true
  );

  return jsonb_build_object('ok', false, 'code', p_code, 'message', p_message) || p_details;
end $function$;

CREATE OR REPLACE FUNCTION private.reissue_plan_prices()
  RETURNS TRIGGER
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  perform private.set_plan_price(
    plan_id,
    interval,
    case when private.unchargeable(amount, new.currency) is null then amount end
  )
  from public.plan_prices
  where active;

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
begin
  for v_owed in
    select *
    from private.clawbacks
    where account_id = p_account_id
      and debt > 0
    order by created_at, order_id
  loop
    v_paid := private.draw_from(private.paid_grants(p_account_id), v_owed.debt);
    exit when v_paid.taken = 0;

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

CREATE OR REPLACE FUNCTION private.replay (
  p_wallet       private.wallet,
  p_key          text,
  p_request_hash bigint
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_entry public.credit_ledger;
  v_hold public.credit_holds;
begin
  if not p_wallet.is_key_used then
    return null;
  end if;

  select * into v_entry from public.credit_ledger where account_id = p_wallet.id and idempotency_key = p_key;
  select * into v_hold from public.credit_holds where account_id = p_wallet.id and idempotency_key = p_key;

  if v_entry.type = 'usage' then
    v_entry.request_hash := private.charge_hash(
      v_entry.operation, v_entry.usage, v_entry.list_price, v_entry.description, v_entry.metadata
    );
  end if;

  return case p_request_hash
    when v_entry.request_hash then private.receipt_of(v_entry.id, true)
    when v_hold.request_hash then private.hold_receipt(v_hold, true)
    else private.refusal('idempotency_conflict', 'This idempotency key was already used for a different request.')
  end;
end $function$;

CREATE OR REPLACE FUNCTION private.request_refusal (
  p_key         text,
  p_description text,
  p_metadata    jsonb
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  if p_key is null or btrim(p_key) = '' or length(p_key) > 255 then
    return private.invalid('idempotency_key', 'An idempotency key has 1 to 255 characters.');
  elsif starts_with(p_key, 'system:') then
    return private.invalid('idempotency_key', 'Idempotency keys that start with "system:" are reserved.');
  elsif p_description is not null or p_metadata is not null then
    return private.notes_refusal(p_description, p_metadata);
  end if;

  return null;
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
  where m.user_id = auth.uid()
    and m.role = 'owner'
    and a.kind = 'team'
    and a.deleted_at > private.now() - interval '720 hours'
$function$;

CREATE OR REPLACE FUNCTION private.revise_terms()
  RETURNS TRIGGER
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  update public.settings
  set terms_revision = terms_revision + 1
  where id;

  return null;
end $function$;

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

CREATE OR REPLACE FUNCTION private.roll_over (
  p_month private.plan_months
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_room numeric;
  v_grant public.credit_grants;
  v_unspent numeric;
  v_taken numeric;
  v_used numeric;
  v_excess numeric;
  v_carried numeric;
  v_kept numeric;
  v_order_ids uuid[] := '{}';
begin
  perform private.carry_overdrafts(p_month);
  v_room := private.rollover_room(p_month);

  for v_grant in select * from private.leftovers(p_month) loop
    -- What was used of an undone rollover, beyond the limit that now applies, is an overdraft.
    select coalesce(sum(carried), 0) into v_used
    from private.rollovers
    where (series_id, starts_at, grant_id) = (p_month.series_id, p_month.starts_at, v_grant.id);

    v_excess := least(v_used, greatest(-v_room, 0));
    perform private.overdraw(p_month, v_grant.id, v_excess);

    v_unspent := v_grant.remaining + v_grant.lapsed;
    v_taken := private.taken_from(v_grant);
    v_carried := least(greatest(v_room, 0), v_unspent + v_taken);
    v_kept := least(v_carried, v_unspent);

    perform private.forfeit(v_grant, v_taken - (v_carried - v_kept));
    if v_kept <> v_grant.remaining then
      perform private.expire_credits(
        v_grant, v_grant.remaining - v_kept,
        case
          when v_kept > v_grant.remaining then 'Expired plan credits restored: the payment was made in time'
          else 'Unused plan credits expired'
        end,
        null
      );
    end if;

    -- Even an empty grant is extended: used credits may yet come back to it, from a hold or a refunded charge.
    update public.credit_grants
    set lapsed = 0,
        expires_at = case
          when v_room > 0
            or v_used > 0
            or v_grant.id in (select grant_id from private.overdrafts where account_id = p_month.account_id)
            then p_month.expires_at
          else p_month.due_at
        end
    where id = v_grant.id;

    insert into private.rollovers as r (series_id, starts_at, grant_id, carried, expired, forfeited)
    select
      p_month.series_id, p_month.starts_at, v_grant.id,
      v_carried - v_excess, v_unspent - v_kept, v_taken - (v_carried - v_kept)
    where v_unspent + v_taken + v_excess > 0
    on conflict (series_id, starts_at, grant_id) do update
    set carried = r.carried + excluded.carried,
        expired = excluded.expired,
        forfeited = excluded.forfeited;

    if v_kept <> v_grant.remaining or v_taken > 0 then
      v_order_ids := v_order_ids || v_grant.order_id;
    end if;
    v_room := v_room - v_carried + v_excess;
  end loop;

  perform private.claw_back(id, p_month.account_id, p_month.due_at)
  from unnest(v_order_ids) id;
end $function$;

CREATE OR REPLACE FUNCTION private.rollover_room (
  p_month private.plan_months
)
  RETURNS numeric
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select
    case
      when not p_month.rolls or p.rollover = 'unlimited' then 'infinity'
      when p.rollover = 'capped' then trunc(m.allowance * p.rollover_months, 6)
      else 0
    end - (
      select coalesce(sum(carried), 0)
      from private.rollovers
      where series_id = m.series_id
        and starts_at = m.starts_at
    )
  from private.plan_months m
  join public.plans p on p.id = m.plan_id
  where m.series_id = p_month.series_id
    and m.starts_at = p_month.starts_at
    and (m.id = p_month.id or (m.rolls and m.due_at <= p_month.due_at))
  order by m.id desc
  limit 1
$function$;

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

CREATE OR REPLACE FUNCTION private.sample_cost (
  p_rule jsonb
)
  RETURNS numeric
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_quote jsonb := private.quote(
    jsonb_build_object('rule', p_rule),
    (
      select jsonb_object_agg(m ->> 'name', case when m ? 'tiers' then '0' else coalesce(m -> 'per', '1') end)
      from jsonb_array_elements(p_rule -> 'meters') m
    )
  );
begin
  -- One rule that is too expensive to quote must not give the whole catalogue an HTTP error status.
  perform set_config('response.status', '', true);

  return v_quote -> 'total';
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

CREATE OR REPLACE FUNCTION private.save_row (
  p_table   regclass,
  p_id      text,
  p_values  jsonb,
  p_columns text[]
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_refusal jsonb := private.values_refusal(p_table, p_values, p_columns);
  v_columns text;
  v_source text;
  v_row jsonb;
  v_constraint text;
  v_column text;
begin
  if v_refusal is not null then
    return v_refusal;
  end if;

  v_columns := (select string_agg(quote_ident(key), ', ') from jsonb_object_keys(p_values) key);
  v_source := format('select %s from jsonb_populate_record(null::%s, $1)', v_columns, p_table);

  execute case
    when p_id is null then
      format('insert into %s as t (%s) %s returning to_jsonb(t)', p_table, v_columns, v_source)
    else
      format('update %s t set (%s) = (%s) where id::text = $2 returning to_jsonb(t)', p_table, v_columns, v_source)
  end
  into v_row
  using p_values, p_id;

  if v_row is null then
    return private.refusal('not_found', 'That item does not exist.');
  end if;

  return jsonb_build_object('ok', true, 'id', v_row -> 'id');
exception
  when integrity_constraint_violation or data_exception then
    get stacked diagnostics v_constraint = constraint_name, v_column = column_name;
    return private.violation(
      v_constraint,
      v_column,
      case sqlstate when '23502' then 'This cannot be empty.' else sqlerrm end
    );
end $function$;

CREATE OR REPLACE FUNCTION private.second_plan_problem (
  p_account_id uuid,
  p_kind       public.order_kind
)
  RETURNS text
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select case
    when private.has_lifetime(p_account_id)
      then 'This account already has a lifetime plan.'
    when id is not null and p_kind = 'plan'
      then 'This account already has a subscription. Change it on the billing page.'
    when id is not null and cancel_at is null
      then 'Cancel your subscription first, then buy the lifetime plan.'
  end
  from private.live_subscription(p_account_id)
$function$;

CREATE OR REPLACE FUNCTION private.session_refusal (
  p_session_id uuid DEFAULT private.as_uuid((auth.jwt() ->> 'session_id'::text))
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  if p_session_id is null or exists (select from auth.sessions where id = p_session_id) then
    return null;
  end if;

  return private.refusal('unauthenticated', 'You have been signed out. Sign in again.');
end $function$;

CREATE OR REPLACE FUNCTION private.set_plan_price (
  p_plan_id  uuid,
  p_interval public.billing_interval,
  p_amount   integer
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_currency text := (select currency from public.settings);
  v_problem text := private.unchargeable(p_amount, v_currency);
  v_old public.plan_prices;
begin
  if v_problem is not null then
    perform private.reject('price_' || p_interval, v_problem);
  end if;

  select * into v_old
  from public.plan_prices
  where plan_id = p_plan_id
    and interval = p_interval
    and active;
  if v_old.amount is not distinct from p_amount and coalesce(v_old.currency, v_currency) = v_currency then
    return;
  end if;

  update public.plan_prices
  set active = false
  where id = v_old.id;

  insert into public.plan_prices (plan_id, interval, amount, currency)
  select p_plan_id, p_interval, p_amount, v_currency
  where p_amount is not null;

  perform private.audit(
    'plan.price',
    (select name from public.plans where id = p_plan_id),
    jsonb_build_object(p_interval, private.spell_money(v_old.amount, v_old.currency)),
    jsonb_build_object(p_interval, private.spell_money(p_amount, v_currency))
  );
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
end $function$;

CREATE OR REPLACE FUNCTION private.settlement (
  p_hold     public.credit_holds,
  p_entry_id bigint,
  p_price    numeric,
  p_replayed boolean
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_receipt jsonb := private.receipt_of(p_entry_id, p_replayed);
begin
  return v_receipt || jsonb_build_object(
    'uncollected', case when p_hold.enforcement = 'test' then 0 else p_price - (v_receipt -> 'amount')::numeric end
  );
end $function$;

CREATE OR REPLACE FUNCTION private.shape_problem (
  p_what   text,
  p_object jsonb,
  p_fields jsonb
)
  RETURNS text
  LANGUAGE plpgsql
  IMMUTABLE
  SET search_path TO ''
  AS $function$
declare
  v_field record;
  v_value jsonb;
  v_number numeric;
  v_wanted text;
begin
  if jsonb_typeof(p_object) is distinct from 'object' then
    return format('%s must be an object.', p_what);
  end if;

  v_wanted := (select min(key) from jsonb_object_keys(p_object) key where not p_fields ? key);
  if v_wanted is not null then
    return format('%s has an unknown part, "%s".', p_what, v_wanted);
  end if;

  for v_field in select * from jsonb_each_text(p_fields) loop
    v_value := p_object -> v_field.key;
    if v_value is null and v_field.value like '%!' then
      return format('%s needs "%s".', p_what, v_field.key);
    end if;
    continue when v_value is null;

    -- Anything but a number becomes -1, which is outside every range below.
    v_number := case when jsonb_typeof(v_value) = 'number' then v_value::numeric else -1 end;
    v_wanted := case rtrim(v_field.value, '!')
      when 'credits' then
        case
          when v_number not between 0 and 999999999.999999 or v_number <> trunc(v_number, 6)
            then 'a number from 0 to 999,999,999, with at most 6 decimal places'
        end
      when 'step' then
        case
          when v_number not between 0.000001 and 999999999 or v_number <> trunc(v_number, 6)
            then 'a number from 0.000001, with at most 6 decimal places'
        end
      when 'quantity' then
        case when v_number not between 0 and 1e15 then 'a number, 0 or more' end
      when 'positive' then
        case when v_number not between 1e-9 and 1e15 then 'a number above 0' end
      when 'percent' then
        case when v_number not between 0 and 100 then 'a number from 0 to 100' end
      when 'name' then
        case when v_value::text !~ '^"[A-Za-z][A-Za-z0-9_]{0,39}"$' then 'a word like input_tokens' end
      when 'mode' then
        case when v_value not in ('"up"', '"down"', '"nearest"') then 'up, down or nearest' end
      else
        case
          when jsonb_typeof(v_value) <> rtrim(v_field.value, '!') then 'of type ' || rtrim(v_field.value, '!')
        end
    end;
    if v_wanted is not null then
      return format('%s: "%s" must be %s.', p_what, v_field.key, v_wanted);
    end if;
  end loop;

  return null;
end $function$;

CREATE OR REPLACE FUNCTION private.shortfall (
  p_required  numeric,
  p_available numeric
)
  RETURNS jsonb
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select private.refusal(
    'insufficient_credits',
    format('This needs %s credits, and %s are available.', private.spell(p_required), private.spell(p_available)),
    jsonb_build_object('required', p_required, 'available', p_available, 'shortfall', p_required - p_available)
  )
$function$;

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
  v_slice jsonb := '[]';
  v_start numeric := 0;
  v_end numeric;
begin
  for i in 0 .. jsonb_array_length(p_draws) - 1 loop
    v_end := v_start + (p_draws -> i ->> 1)::numeric;
    if least(v_end, p_to) > greatest(v_start, p_from) then
      v_slice := v_slice
        || private.one_draw((p_draws -> i ->> 0)::bigint, least(v_end, p_to) - greatest(v_start, p_from));
    end if;
    v_start := v_end;
  end loop;

  return v_slice;
end $function$;

CREATE OR REPLACE FUNCTION private.slot_of (
  p_time timestamp with time zone
)
  RETURNS timestamp WITH time zone
  LANGUAGE sql
  IMMUTABLE
  SET search_path TO ''
  AS $function$
  select greatest(date_trunc('hour', p_time, 'UTC'), max(day + midnight))
  from date_trunc('day', p_time, 'UTC') day,
    unnest(
      '{2:30, 3:30, 9:30, 10:15, 11:15, 13:30, 14:30, 15:15, 17:30, 18:15, 18:30, 19:30, 20:30}'::interval[]
    ) midnight
  where day + midnight <= p_time
$function$;

CREATE OR REPLACE FUNCTION private.spend_refusal (
  p_wallet     private.wallet,
  p_price      numeric,
  p_user_id    uuid,
  p_api_key_id uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  return coalesce(
    private.spender_refusal(p_wallet, p_user_id, p_api_key_id),
    private.funds_refusal(p_wallet, p_price, p_user_id, p_api_key_id)
  );
end $function$;

CREATE OR REPLACE FUNCTION private.spender_refusal (
  p_wallet     private.wallet,
  p_user_id    uuid,
  p_api_key_id uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  if p_wallet.status is distinct from 'active' or p_wallet.is_deleted then
    return private.standing_refusal(p_wallet);
  end if;

  -- Nested, so that a spend on a personal account does not pay for the role check.
  if p_user_id <> p_wallet.id then
    if not private.has_role(p_wallet.id, p_user_id, 'member') then
      return private.refusal('forbidden', 'You are not allowed to spend this account''s credits.');
    end if;
  end if;

  if p_api_key_id is not null then
    return private.key_refusal(
      (select k from private.api_keys k where id = p_api_key_id and account_id = p_wallet.id),
      'spend'
    );
  end if;

  return null;
end $function$;

CREATE OR REPLACE FUNCTION private.spent_by (
  p_account_id uuid,
  p_spender_id uuid,
  p_now        timestamp with time zone,
  OUT          total numeric,
  OUT          today numeric,
  OUT          this_month numeric
)
  RETURNS record
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select
    coalesce(sum(total), 0),
    coalesce(sum(in_day) filter (where day >= (p_now at time zone 'UTC')::date), 0),
    coalesce(sum(in_month) filter (where day >= date_trunc('month', p_now at time zone 'UTC')), 0)
  from private.spending
  where account_id = p_account_id
    and spender_id = p_spender_id
$function$;

CREATE OR REPLACE FUNCTION private.standing_refusal (
  p_wallet private.wallet
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  return case
    when p_wallet.id is null or p_wallet.is_deleted then
      private.no_account()
    when p_wallet.status = 'suspended' then
      private.refusal('account_suspended', 'This account is suspended.')
    when p_wallet.status = 'waiting' then
      private.refusal('forbidden', 'This account needs an invite code first.')
  end;
end $function$;

CREATE OR REPLACE FUNCTION private.start_lifetime (
  p_order public.orders
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  update public.orders
  set period_start = paid_at
  where id = p_order.id
  returning * into p_order;

  for i in 0 .. 11 loop
    perform private.add_plan_month(
      p_order, private.add_months(p_order.paid_at, i), private.add_months(p_order.paid_at, i + 1),
      p_order.credits / 12, p_order.credits / 12, true
    );
  end loop;

  perform private.value_months(p_order);
  perform private.grant_welcome(p_order);
  perform private.end_subscription(p_order.account_id, 'period_end');
end $function$;

CREATE OR REPLACE FUNCTION private.start_months (
  p_order         public.orders,
  p_allowance     numeric,
  p_first_credits numeric
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  -- An average month has 30.44 days.
  v_count integer := greatest(
    round(extract(epoch from p_order.period_end - p_order.period_start) / 86400 / 30.44), 1
  );
  v_overlap record;
  v_cut_short uuid[];
begin
  select coalesce(max(allowance * share_left) filter (where is_paid), 0) as granted into v_overlap
  from private.months_reached(
    p_order.subscription_id, p_order.period_start, p_order.period_start + interval '1 second'
  );

  with cut_short as (
    update public.orders
    set period_end = p_order.period_start
    where subscription_id = p_order.subscription_id
      and id <> p_order.id
      and period_start <= p_order.period_start
      and period_end > p_order.period_start
    returning id
  )
  select array_agg(id) into v_cut_short from cut_short;

  if v_cut_short is not null then
    perform private.undo_rollovers(p_order.subscription_id, p_order.period_start);

    delete from private.plan_months
    where order_id = any (v_cut_short)
      and starts_at > p_order.period_start
      and not granted;

    -- The later months that were granted already are lowered to nothing.
    perform private.lower_month(m, 1, 0)
    from private.plan_months m
    where order_id = any (v_cut_short)
      and starts_at > p_order.period_start;
  end if;

  for i in 0 .. v_count - 1 loop
    perform private.add_plan_month(
      p_order,
      private.add_months(p_order.period_start, i),
      case when i = v_count - 1 then p_order.period_end else private.add_months(p_order.period_start, i + 1) end,
      p_allowance,
      case when i = 0 then p_first_credits - v_overlap.granted else p_allowance end,
      i > 0 or v_overlap.granted = 0
    );
  end loop;
end $function$;

CREATE OR REPLACE FUNCTION private.start_top_up (
  p_account_id uuid
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_month timestamptz := date_trunc('month', private.now(), 'UTC');
  v_rule public.top_ups;
  v_order public.orders;
begin
  select t.* into v_rule
  from public.top_ups t
  join public.credit_balances b using (account_id)
  join public.accounts a on a.id = t.account_id
  where t.account_id = p_account_id
    and t.enabled
    and t.armed
    and t.paused_reason is null
    and t.payment_method_id is not null
    and b.balance < t.level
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

  if v_rule.monthly_limit <= (
    select count(*)
    from public.orders
    where account_id = p_account_id
      and kind = 'top_up'
      and status = 'paid'
      and created_at >= v_month
  ) then
    update public.top_ups
    set waits_until = private.add_months(v_month, 1)
    where account_id = p_account_id
      and waits_until is null;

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
    limit p_limit
    for no key update skip locked
  loop
    update public.top_ups set waits_until = null where account_id = v_account_id;
    perform private.lock_wallet(v_account_id);
    perform private.start_top_up(v_account_id);
  end loop;
end $function$;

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

  select private.enqueue('forget_card', jsonb_build_object('payment_method_id', payment_method_id))
  from public.top_ups
  where account_id = p_account_id
    and payment_method_id is not null
    and p_forget_card;

  update public.top_ups
  set payment_method_id = null,
      card = null
  where account_id = p_account_id
    and p_forget_card;
$function$;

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
  v_got record := private.draw_from(p_own_grants || private.paid_grants(p_claim.account_id), p_amount);
  v_short numeric := p_amount - v_got.taken;
begin
  insert into private.clawbacks as c (order_id, account_id, is_reward, draws, taken, debt)
  values (p_claim.order_id, p_claim.account_id, p_claim.is_reward, v_got.draws, v_got.taken, v_short)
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
      when v_short > 0 then format('; %s credits were already used and are now owed', private.spell(v_short))
      else ''
    end,
    p_parent_id => p_parent_id,
    p_order_id => p_claim.order_id
  );
end $function$;

CREATE OR REPLACE FUNCTION private.taken_from (
  p_grant public.credit_grants
)
  RETURNS numeric
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select coalesce(sum(d.amount), 0)
  from private.clawbacks c, private.each_draw(c.draws) d
  where (c.order_id, c.account_id, c.is_reward) = (p_grant.order_id, p_grant.account_id, false)
    and d.grant_id = p_grant.id
$function$;

CREATE OR REPLACE FUNCTION private.team_name_refusal (
  p_name text
)
  RETURNS jsonb
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select case
    when coalesce(length(trim(p_name)), 0) not between 1 and 80
      then private.invalid('name', 'A name has 1 to 80 characters.')
  end
$function$;

CREATE OR REPLACE FUNCTION private.team_refusal (
  p_account_id uuid,
  p_role       public.account_role
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  if private.session_refusal() is not null then
    return private.session_refusal();
  end if;

  -- The role is checked before the lock so that a stranger never takes it, and again after it because the
  -- role may have changed during the wait.
  if private.has_role(p_account_id, auth.uid(), p_role) then
    perform private.lock_accounts(p_account_id);
  end if;
  if not private.has_role(p_account_id, auth.uid(), p_role) then
    return private.denied();
  end if;

  if (select kind from public.accounts where id = p_account_id) <> 'team' then
    return private.refusal('invalid_request', 'A personal account is not a team. Create a team first.');
  end if;

  return null;
end $function$;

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
  end loop;

  perform private.repay_debt(p_account_id, p_parent_id);
end $function$;

CREATE OR REPLACE FUNCTION private.totals_for (
  p_from date,
  p_to   date
)
  RETURNS SETOF private.daily_totals
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select * from private.daily_totals where day between p_from and p_to
  union all
  select * from private.daily_totals where day < p_from and currency <> ''
  union all
  select day, metric, detail, currency, value from private.pending_totals where day <= p_to
  union all
  select *
  from private.unrolled_totals(array(
    select account_id
    from public.credit_balances
    where unrolled_from is not null
    order by unrolled_from
  ))
  where day <= p_to
$function$;

CREATE OR REPLACE FUNCTION private.touch (
  p_account_id uuid
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  if exists (
    select
    from public.credit_balances b, public.settings s
    where b.account_id = p_account_id
      and (b.next_due_at <= private.now() or b.terms_revision <> s.terms_revision)
  ) then
    perform private.lock_wallet(p_account_id);
  end if;
end $function$;

CREATE OR REPLACE FUNCTION private.try_later (
  p_code      text,
  p_message   text,
  p_resets_at timestamp with time zone,
  p_details   jsonb                    DEFAULT '{}'::jsonb
)
  RETURNS jsonb
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select private.refusal(
    p_code,
    p_message,
    jsonb_build_object('retry_after', private.seconds_until(p_resets_at, private.now())) || p_details
  )
$function$;

CREATE OR REPLACE FUNCTION private.ttl_refusal (
  p_seconds integer
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  if p_seconds between 1 and 604800 then
    return null;
  end if;

  return private.invalid('ttl_seconds', 'A hold lasts from 1 second to 7 days (604,800 seconds).');
end $function$;

CREATE OR REPLACE FUNCTION private.unchargeable (
  p_price    numeric,
  p_currency text
)
  RETURNS text
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select case
    when p_price < minimum
      then format('Stripe charges no less than %s.', private.spell_money(minimum, code))
    when p_price > 99999999
      then format('Stripe charges no more than %s.', private.spell_money(99999999, code))
    when p_price % step <> 0
      then format('Stripe charges in steps of %s.', private.spell_money(step, code))
  end
  from public.currencies
  where code = p_currency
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
  update private.counters
  set used = used - 1
  where owner_id = p_owner_id
    and name = p_name
    and resets_at = p_resets_at
    and used > 0
$function$;

CREATE OR REPLACE FUNCTION private.undo_rollovers (
  p_series_id uuid,
  p_after     timestamp with time zone
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_step private.rollovers;
  v_grant public.credit_grants;
begin
  for v_step in
    select *
    from private.rollovers
    where series_id = p_series_id
      and starts_at in (
        select starts_at
        from private.plan_months
        where series_id = p_series_id
          and starts_at > p_after
          and has_rolled
      )
    order by starts_at desc, grant_id
  loop
    select * into v_grant from public.credit_grants where id = v_step.grant_id;

    update private.rollovers
    set carried = greatest(carried - v_grant.remaining - v_grant.lapsed - private.taken_from(v_grant), 0),
        expired = 0,
        forfeited = 0
    where (series_id, starts_at, grant_id) = (p_series_id, v_step.starts_at, v_grant.id);

    perform private.forfeit(v_grant, -v_step.forfeited);

    update public.credit_grants
    set lapsed = lapsed + v_step.expired,
        expires_at = least(expires_at, v_step.starts_at)
    where id = v_grant.id;
  end loop;

  update private.plan_months
  set has_rolled = false
  where series_id = p_series_id
    and starts_at > p_after
    and has_rolled;
end $function$;

CREATE OR REPLACE FUNCTION private.undraw (
  p_account_id uuid,
  p_draws      jsonb
)
  RETURNS void
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select private.change_grant(grant_id, amount) from private.each_draw(p_draws);

  update public.credit_balances
  set first_grant_id = null,
      next_due_at = least(next_due_at, (
        select min(g.expires_at)
        from private.each_draw(p_draws) d,
          -- `limit 1` keeps this an index lookup for each draw, where a join might scan every grant.
          lateral (select * from public.credit_grants where id = d.grant_id limit 1) g
      ))
  where account_id = p_account_id
$function$;

CREATE OR REPLACE FUNCTION private.unless_erased (
  p_account_id uuid,
  p_value      anyelement
)
  RETURNS anyelement
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select p_value
  where exists (select from public.memberships where account_id = p_account_id)
$function$;

CREATE OR REPLACE FUNCTION private.unrolled_entries (
  p_account_id uuid,
  p_limit      integer DEFAULT NULL::integer
)
  RETURNS SETOF public.credit_ledger
  LANGUAGE plpgsql
  STABLE
  SET search_path TO ''
  AS $function$
declare
  v_from public.credit_ledger := (
    select e
    from public.credit_ledger e
    where id = (select unrolled_from from public.credit_balances where account_id = p_account_id)
  );
begin
  if v_from.id is null then
    return;
  end if;

  return query
  select *
  from public.credit_ledger
  where account_id = p_account_id
    and (created_at, id) >= (v_from.created_at, v_from.id)
  order by created_at, id
  limit p_limit;
end $function$;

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
    select e.*, g.id as grant_id, g.source, g.is_paid, g.expires_at,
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
      '',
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

CREATE OR REPLACE FUNCTION private.use_invite_code (
  p_code text
)
  RETURNS boolean
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  with used as (
    update private.invite_codes
    set uses = uses + 1
    where code = private.normal_code(p_code)
      and not archived
      and coalesce(uses < max_uses, true)
      and coalesce(ends_at > private.now(), true)
    returning id
  )
  select exists (select from used)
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
    p_wallet.id,
    private.quota_name(p_offer),
    p_wallet.now,
    case p_offer.quota ->> 'per' when 'day' then private.day_end(p_wallet.id, p_wallet.now) else 'infinity' end
  );
end $function$;

CREATE OR REPLACE FUNCTION private.user_label (
  p_user_id uuid
)
  RETURNS text
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select case
    when p_user_id is not null then coalesce(
      (select coalesce(nullif(name, ''), email) from public.profiles where id = p_user_id),
      'Deleted user'
    )
  end
$function$;

CREATE OR REPLACE FUNCTION private.uses (
  p_owner_id uuid,
  p_name     text,
  p_now      timestamp with time zone
)
  RETURNS integer
  LANGUAGE plpgsql
  STABLE
  SET search_path TO ''
  AS $function$
begin
  return coalesce(
    (select used from private.counters where owner_id = p_owner_id and name = p_name and resets_at > p_now),
    0
  );
end $function$;

CREATE OR REPLACE FUNCTION private.value_months (
  p_order public.orders
)
  RETURNS void
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  with total as (
    update public.orders
    set credits = (select coalesce(sum(credits), 0) from private.plan_months where order_id = p_order.id)
    where id = p_order.id
    returning credits
  )
  update private.plan_months m
  set unit_value = (p_order.amount_paid - p_order.tax)::numeric(40, 20) / total.credits
  from total
  where m.order_id = p_order.id
    and total.credits > 0
$function$;

CREATE OR REPLACE FUNCTION private.value_problem (
  p_table  regclass,
  p_column text,
  p_value  jsonb
)
  RETURNS text
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  execute format('select jsonb_populate_record(null::%s, $1)', p_table)
  using jsonb_build_object(p_column, p_value);

  return null;
exception
  when check_violation then
    return 'Credits are from 0 to 999,999,999.999999, with at most 6 decimal places.';
  when data_exception then
    return format('%s is not a valid value here.', left(p_value::text, 60));
end $function$;

CREATE OR REPLACE FUNCTION private.values_refusal (
  p_table   regclass,
  p_values  jsonb,
  p_columns text[]
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_item record;
  v_problem text;
begin
  if jsonb_typeof(p_values) is distinct from 'object' or p_values = '{}' then
    return private.refusal('invalid_request', 'There is nothing to save.');
  end if;

  for v_item in select * from jsonb_each(p_values) loop
    v_problem := case
      when v_item.key = any (p_columns) then private.value_problem(p_table, v_item.key, v_item.value)
      else format('"%s" cannot be set.', v_item.key)
    end;
    if v_problem is not null then
      return private.invalid(v_item.key, v_problem);
    end if;
  end loop;

  return null;
end $function$;

CREATE OR REPLACE FUNCTION private.violation (
  p_constraint text,
  p_column     text,
  p_message    text
)
  RETURNS jsonb
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select private.invalid(
    coalesce(nullif(p_column, ''), a.attname, 'input'),
    coalesce(
      obj_description(c.oid, 'pg_constraint'),
      case when c.oid is null then p_message else private.describe_check(pg_get_constraintdef(c.oid)) end
    )
  )
  -- One row, even when no constraint has this name.
  from (select) as always
  left join pg_catalog.pg_constraint c on c.conname = p_constraint
  left join pg_catalog.pg_attribute a on a.attrelid = c.conrelid and a.attnum = c.conkey[1]
  limit 1
$function$;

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
  perform private.uncount(p_hold.account_id, p_hold.quota_name, p_hold.quota_resets_at);

  update public.credit_holds h
  set status = p_status,
      closed_with = array[b.balance, b.balance - b.held]
  from public.credit_balances b
  where h.id = p_hold.id
    and b.account_id = h.account_id
  returning h.* into p_hold;

  return p_hold;
end $function$;

CREATE OR REPLACE FUNCTION private.watched_until (
  p_subscription public.subscriptions
)
  RETURNS timestamp WITH time zone
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select coalesce(
    p_subscription.ended_at
      + case when p_subscription.payment_url is null then interval '35 days' else interval '1 year' end,
    'infinity'
  )
$function$;

CREATE OR REPLACE FUNCTION private.welcome (
  p_user_id    uuid,
  p_with_bonus boolean DEFAULT true
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_email text;
  v_bonus numeric := (select signup_credits from public.settings);
begin
  -- Lock before checking, or a confirmation and an activation at the same moment would each miss the other.
  perform private.wait_for_imports();
  perform private.lock_accounts(p_user_id);

  select u.email into v_email
  from auth.users u
  join public.accounts a on a.id = u.id
  where u.id = p_user_id
    and u.email_confirmed_at is not null
    and a.status = 'active';
  if not found then
    return;
  end if;

  update public.accounts
  set welcomed_at = private.now()
  where id = p_user_id
    and welcomed_at is null;
  if found then
    if p_with_bonus and v_bonus > 0 then
      perform private.grant_credits(p_user_id, v_bonus, 'signup', 'Sign-up bonus', p_key => 'system:signup');
    end if;

    update public.credit_balances
    set next_due_at = '-infinity'
    where account_id = p_user_id;
  end if;

  perform private.claim_imports(p_user_id, v_email);
end $function$;

CREATE OR REPLACE FUNCTION private.with_funds (
  p_quote      jsonb,
  p_account_id uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  if p_account_id is null or p_quote ? 'code' then
    return p_quote;
  end if;

  return coalesce(
    (
      select p_quote || jsonb_build_object(
        'available', b.balance - b.held,
        'can_afford', shortfall = 0,
        'shortfall', shortfall
      )
      from public.credit_balances b,
        public.settings s,
        lateral (
          select case
            when private.enforcement(s.enforcement, s.grace_ends_at, private.now()) = 'enforce'
              then greatest((p_quote -> 'total')::numeric - (b.balance - b.held), 0)
            else 0
          end as shortfall
        ) needed
      where b.account_id = p_account_id
    ),
    private.no_account()
  );
end $function$;

CREATE OR REPLACE FUNCTION private.wrong_code (
  p_user_id uuid
)
  RETURNS jsonb
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select private.count_use(p_user_id, 'wrong_codes', private.now(), private.now() + interval '1 hour');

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
  v_answer jsonb;
begin
  perform private.lock_accounts((select account_id from private.invitations where id = p_id));
  v_answer := public.get_invitation(p_id);
  if v_answer ? 'code' then
    return v_answer;
  end if;

  with used as (
    delete from private.invitations
    where id = p_id
    returning account_id, role
  )
  insert into public.memberships (account_id, user_id, role)
  select account_id, auth.uid(), role
  from used
  on conflict do nothing;

  return v_answer;
end $function$;

CREATE OR REPLACE FUNCTION public.add_credits (
  p_account_id      uuid,
  p_amount          numeric,
  p_source          text,
  p_idempotency_key text,
  p_expires_at      timestamp with time zone DEFAULT NULL::timestamp WITH time zone,
  p_description     text                     DEFAULT NULL::text,
  p_metadata        jsonb                    DEFAULT NULL::jsonb
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_hash bigint := hash_record_extended((
    'add'::text, p_amount, p_source, extract(epoch from p_expires_at), p_description, private.json_hash(p_metadata)
  ), 0);
  v_answer jsonb := coalesce(
    private.amount_refusal(p_amount),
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
    p_metadata => p_metadata
  );

  if p_source = 'purchase' then
    perform private.tidy(p_account_id, v_wallet.now, v_entry_id);
    perform private.refresh_terms(p_account_id, v_wallet.now);
  end if;

  return private.receipt_of(v_entry_id);
end $function$;

CREATE OR REPLACE FUNCTION public.admin_add_admin (
  p_email text
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_user_id uuid;
begin
  if not (private.is_admin() or private.is_service()) then
    return private.denied();
  end if;

  select id into v_user_id
  from auth.users
  where lower(email) = lower(trim(p_email))
    and email_confirmed_at is not null;
  if not found then
    return private.invalid('email', 'No one has signed up with that address and confirmed it.');
  end if;

  insert into private.admins (user_id)
  values (v_user_id)
  on conflict do nothing;
  if found then
    perform private.audit('admin.add', v_user_id::text);
  end if;

  perform private.wait_for_imports(), private.lock_accounts(v_user_id);

  update public.accounts
  set status = 'active'
  where id = v_user_id
    and status = 'waiting';

  perform private.welcome(v_user_id);

  return '{"ok": true}';
end $function$;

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
      key, credits, expires_at, note, is_repeat
    from batch
    order by 4
  loop
    v_is_new := true;
    if v_row.address is not null then
      insert into private.imported_balances (address, key, credits, expires_at, note, is_claimed)
      values (v_row.address, v_row.key, v_row.credits, v_row.expires_at, v_row.note, v_row.account_id is not null)
      on conflict do nothing;
      v_is_new := found;
    end if;

    if v_is_new and v_row.account_id is null then
      v_import.waiting := v_import.waiting + 1;
    elsif v_is_new
      and private.grant_import(v_row.account_id, v_row.key, v_row.credits, v_row.expires_at, v_row.note)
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

  v_left := v_order.amount_paid - v_order.amount_refunded - v_order.amount_disputed;
  if p_amount is null or p_amount not between 1 and v_left then
    return private.invalid(
      'amount',
      format('At most %s is left to refund.', private.spell_money(greatest(v_left, 0), v_order.currency))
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

CREATE OR REPLACE FUNCTION public.admin_decline_refund (
  p_order_id uuid,
  p_reason   text
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_account_id uuid := (select account_id from public.orders where id = p_order_id);
begin
  if not private.is_admin() then
    return private.denied();
  end if;
  if private.reason_refusal(p_reason) is not null then
    return private.reason_refusal(p_reason);
  end if;

  update private.refund_requests
  set status = 'declined',
      reply = p_reason
  where order_id = p_order_id
    and status = 'open';
  if not found then
    return private.refusal('not_found', 'This order has no open refund request.');
  end if;

  perform private.audit(
    'order.decline_refund', v_account_id::text, null, jsonb_build_object('order_id', p_order_id), p_reason
  );
  perform private.notify(
    v_account_id, 'billing', 'declined:' || p_order_id,
    'Your refund request was declined', p_reason, '/dashboard/orders'
  );

  return '{"ok": true}';
end $function$;

CREATE OR REPLACE FUNCTION public.admin_discard_import (
  p_import_id uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  if not (private.is_admin() or private.is_service()) then
    return private.denied();
  end if;

  delete from private.imports
  where id = p_import_id
    and status = 'staging';

  return '{"ok": true}';
end $function$;

CREATE OR REPLACE FUNCTION public.admin_forgive_debt (
  p_account_id uuid,
  p_reason     text
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_debt numeric;
begin
  if not private.is_admin() then
    return private.denied();
  end if;
  if private.reason_refusal(p_reason) is not null then
    return private.reason_refusal(p_reason);
  end if;
  if (private.lock_wallet(p_account_id)).id is null then
    return private.no_account();
  end if;

  v_debt := (select debt from public.credit_balances where account_id = p_account_id);
  if v_debt > 0 then
    update private.clawbacks
    set forgiven = forgiven + debt,
        debt = 0
    where account_id = p_account_id;

    update public.credit_balances
    set debt = 0
    where account_id = p_account_id;

    perform private.append_entry(
      p_account_id, 'adjustment', 0, '[]',
      p_description => format('The %s credits that were owed are forgiven', private.spell(v_debt))
    );
    perform private.audit(
      'credits.forgive',
      p_account_id::text,
      jsonb_build_object('debt', v_debt),
      '{"debt": 0}',
      p_reason
    );
  end if;

  return jsonb_build_object('ok', true, 'forgiven', v_debt);
end $function$;

CREATE OR REPLACE FUNCTION public.admin_get_account (
  p_account_id uuid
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

  perform private.touch(p_account_id);

  return coalesce(
    (
      select jsonb_build_object(
        'ok', true,
        'account', to_jsonb(a) || jsonb_build_object(
          'name', private.account_label(a.id),
          'email', (select email from public.profiles where id = a.id),
          'customer_id', private.customer_of(a.id)
        ),
        'balance', private.balance_json(a.id),
        'plan_name', p.name,
        'entitlements', t.entitlements,
        'subscription', public.get_billing(a.id) -> 'subscription',
        'orders', public.list_orders(a.id, 50) -> 'items',
        'members', private.members_json(a.id),
        'keys', private.keys_json(a.id),
        'teams', array(
          select jsonb_build_object('id', account_id, 'name', private.account_label(account_id), 'role', role)
          from public.memberships
          where user_id = a.id
            and account_id <> a.id
        ),
        'grants', array(
          select to_jsonb(g)
          from public.credit_grants g
          where account_id = a.id
          order by has_credits desc, source = 'daily', id desc
          limit 50
        ),
        'holds', array(
          select jsonb_build_object(
            'id', id,
            'operation', operation,
            'amount', amount,
            'created_at', created_at,
            'expires_at', expires_at
          )
          from public.credit_holds
          where account_id = a.id
            and status = 'open'
          order by expires_at
          limit 50
        ),
        'flags', array(select to_jsonb(f) from private.flags f where account_id = a.id and reviewed_at is null)
      )
      from public.accounts a
      join private.account_terms t on t.account_id = a.id
      join public.plans p on p.id = t.plan_id
      where a.id = p_account_id
    ),
    private.no_account()
  );
end $function$;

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
      'refundable', greatest(v_order.amount_paid - v_order.amount_refunded - v_order.amount_disputed, 0),
      'unspent', g.unspent,
      'expired', g.expired,
      'taken_back', coalesce(c.taken, 0),
      'owed', coalesce(c.debt, 0),
      'unspent_value', coalesce(floor(v_order.amount_paid * g.unspent / nullif(v_order.credits, 0)), 0)
    )
    from (
      select
        coalesce(sum(expired), 0) as expired,
        -- Plan months that are paid for but not granted yet count as unspent.
        coalesce(sum(remaining), 0)
          + greatest(v_order.credits * (1 - v_order.reversed_share) - coalesce(sum(amount), 0), 0)::numeric(21, 6)
          as unspent
      from public.credit_grants
      where order_id = p_order_id
        and source in ('purchase', 'plan')
    ) g
    left join private.clawbacks c on c.order_id = p_order_id and not c.is_reward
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

CREATE OR REPLACE FUNCTION public.admin_get_promotions()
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
    'promo_codes', array(
      select to_jsonb(c)
      from private.promo_codes c
      order by archived, created_at desc
      limit 500
    ),
    'invite_codes', array(
      select to_jsonb(c)
      from private.invite_codes c
      order by archived, created_at desc
      limit 500
    ),
    'waiting', (select count(*) from public.accounts where status = 'waiting' and deleted_at is null),
    'referrals', array(
      select jsonb_build_object(
        'account_id', r.account_id,
        'account_name', private.account_label(r.account_id),
        'referrer_id', r.referrer_id,
        'referrer_name', private.account_label(r.referrer_id),
        'created_at', r.created_at,
        'status', case
          when o.id is null then 'signed_up'
          when o.reversed_share = 1 then 'reversed'
          else 'rewarded'
        end
      )
      from (select * from private.referrals order by created_at desc limit 100) r
      left join public.orders o on o.id = r.order_id
      order by r.created_at desc
    )
  );
end $function$;

CREATE OR REPLACE FUNCTION public.admin_get_settings()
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
    'settings', (select to_jsonb(s) - 'id' - 'terms_revision' from public.settings s),
    'currencies', (select jsonb_agg(code order by code) from public.currencies)
  );
end $function$;

CREATE OR REPLACE FUNCTION public.admin_grant_credits (
  p_account_id uuid,
  p_amount     numeric,
  p_reason     text,
  p_request_id uuid,
  p_expires_at timestamp with time zone DEFAULT NULL::timestamp WITH time zone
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
        p_account_id, p_amount, 'adjustment', 'admin:' || p_request_id, p_expires_at, 'Added by support'
      ),
      v_before,
      p_reason
    )
  );
end $function$;

CREATE OR REPLACE FUNCTION public.admin_list_admins()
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
    'items', array(
      select jsonb_build_object(
        'user_id', p.id,
        'name', p.name,
        'email', p.email,
        'created_at', a.created_at
      )
      from private.admins a
      join public.profiles p on p.id = a.user_id
      order by a.created_at
    )
  );
end $function$;

CREATE OR REPLACE FUNCTION public.admin_list_audit_log (
  p_subject text   DEFAULT NULL::text,
  p_search  text   DEFAULT NULL::text,
  p_from    date   DEFAULT NULL::date,
  p_to      date   DEFAULT NULL::date,
  p_cursor  bigint DEFAULT NULL::bigint
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  SET plan_cache_mode TO 'force_custom_plan'
  AS $function$
declare
  v_pattern text := private.containing(nullif(trim(p_search), ''));
begin
  if not private.is_admin() then
    return private.denied();
  end if;

  return private.page(50, array(
    select to_jsonb(l) || jsonb_build_object(
      'actor_name', private.user_label(actor_id),
      'target_name', private.account_label(private.as_uuid(target))
    )
    from private.audit_log l
    where (p_cursor is null or id < p_cursor)
      and (p_subject is null or starts_with(action, p_subject))
      and (p_from is null or private.utc_day(created_at) >= p_from)
      and (p_to is null or private.utc_day(created_at) <= p_to)
      and (
        v_pattern is null
        or target ilike v_pattern
        or reason ilike v_pattern
        or actor_id in (select id from public.profiles where email ilike v_pattern or name ilike v_pattern)
        or target in (
          select id::text from public.profiles where email ilike v_pattern or name ilike v_pattern
          union all
          select id::text from public.accounts where name ilike v_pattern
        )
      )
    order by id desc
    limit 51
  ));
end $function$;

CREATE OR REPLACE FUNCTION public.admin_list_bulk_grants()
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
    'items', array(
      select to_jsonb(b) || jsonb_build_object('plan_name', (select name from public.plans where id = b.plan_id))
      from private.bulk_grants b
      order by created_at desc
      limit 50
    )
  );
end $function$;

CREATE OR REPLACE FUNCTION public.admin_list_orders (
  p_status text DEFAULT NULL::text,
  p_cursor uuid DEFAULT NULL::uuid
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

  -- The inner query picks the page first, so that JSON is built for those rows only.
  return private.page(50, array(
    select private.order_json(o) || jsonb_build_object('account_name', private.account_label((o).account_id))
    from (
      select o
      from public.orders o
      where (
          p_cursor is null
          or (created_at, id) < ((select created_at from public.orders where id = p_cursor), p_cursor)
        )
        and case p_status
          when 'requested' then id in (select order_id from private.refund_requests where status = 'open')
          when 'reversed' then reversed_share > 0 or dispute_status is not null
          else p_status is null or status::text = p_status
        end
      order by created_at desc, id desc
      limit 51
    ) newest
  ));
end $function$;

CREATE OR REPLACE FUNCTION public.admin_list_webhook_events (
  p_status text   DEFAULT NULL::text,
  p_cursor bigint DEFAULT NULL::bigint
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

  return private.page(50, array(
    select to_jsonb(e) - 'payload'
    from private.webhook_events e
    where (p_status is null or status::text = p_status)
      and (p_cursor is null or id < p_cursor)
    order by id desc
    limit 51
  ));
end $function$;

CREATE OR REPLACE FUNCTION public.admin_order_packs (
  p_ids uuid[]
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

  update public.packs
  set position = array_position(p_ids, id)
  where id = any (p_ids);

  return '{"ok": true}';
end $function$;

CREATE OR REPLACE FUNCTION public.admin_preview_import (
  p_import_id uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_answer jsonb;
begin
  if not (private.is_admin() or private.is_service()) then
    return private.denied();
  end if;

  select jsonb_build_object(
    'ok', true,
    'rows', count(*),
    'credits', coalesce(sum(credits) filter (where not is_repeat), 0),
    'to_grant', count(*) filter (where not is_repeat and account_id is not null),
    'to_wait', count(*) filter (where not is_repeat and account_id is null),
    'repeats', count(*) filter (where is_repeat)
  )
  into v_answer
  from private.import_rows
  where import_id = p_import_id;

  update private.imports
  set total = (v_answer -> 'rows')::integer
  where id = p_import_id
    and status = 'staging';

  return case
    when found then v_answer
    else private.refusal('not_found', 'That import is not being staged.')
  end;
end $function$;

CREATE OR REPLACE FUNCTION public.admin_refund_credits (
  p_entry_id   bigint,
  p_reason     text,
  p_request_id uuid,
  p_amount     numeric DEFAULT NULL::numeric
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_wallet private.wallet;
begin
  if not private.is_admin() then
    return private.denied();
  end if;

  v_wallet := private.lock_wallet((select account_id from public.credit_ledger where id = p_entry_id));

  return coalesce(
    private.reason_refusal(p_reason),
    private.audit_receipt(
      'credits.refund',
      v_wallet.id,
      public.refund_credits(p_entry_id, 'admin:' || p_request_id, p_amount, 'Refunded by support'),
      v_wallet.balance,
      p_reason
    )
  );
end $function$;

CREATE OR REPLACE FUNCTION public.admin_remove_admin (
  p_user_id uuid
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

  -- Two admins who remove each other at once take turns at this lock, and the second is then no longer an admin.
  perform from private.admins order by user_id for update;
  if not private.is_admin() then
    return private.denied();
  end if;
  if not exists (select from private.admins where user_id <> p_user_id) then
    return private.refusal('invalid_request', 'The last admin cannot be removed.');
  end if;

  delete from private.admins
  where user_id = p_user_id;
  if found then
    perform private.audit('admin.remove', p_user_id::text);
  end if;

  return '{"ok": true}';
end $function$;

CREATE OR REPLACE FUNCTION public.admin_remove_credits (
  p_account_id uuid,
  p_amount     numeric,
  p_reason     text,
  p_request_id uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_key text := 'admin:' || p_request_id;
  v_hash bigint := hash_record_extended(('remove'::text, p_amount), 0);
  v_wallet private.wallet;
  v_answer jsonb;
begin
  if not private.is_admin() then
    return private.denied();
  end if;

  v_wallet := private.lock_wallet(p_account_id, v_key);
  v_answer := coalesce(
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
      p_account_id, 'adjustment', -p_amount, private.draw(p_account_id, p_amount),
      p_description => 'Removed by support',
      p_key => v_key,
      p_request_hash => v_hash
    )),
    v_wallet.balance,
    p_reason
  );
end $function$;

CREATE OR REPLACE FUNCTION public.admin_replay_webhook_event (
  p_event_id text
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_event private.webhook_events;
begin
  if not private.is_admin() then
    return private.denied();
  end if;

  select * into v_event from private.webhook_events where provider = 'stripe' and event_id = p_event_id;
  if not found then
    return private.refusal('not_found', 'That event does not exist.');
  end if;

  perform private.audit('webhook.replay', p_event_id);

  return jsonb_build_object(
    'ok', true,
    'event_id', p_event_id,
    'type', v_event.type,
    'object_id', v_event.object_id
  );
end $function$;

CREATE OR REPLACE FUNCTION public.admin_request_reconciliation()
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  if not private.is_admin() then
    return private.denied();
  end if;

  update public.orders
  set checked_at = null
  where id in (
    select id
    from public.orders
    where status in ('open', 'pending')
    for no key update skip locked
  );

  update public.subscriptions
  set checked_at = null
  where id in (
    select id
    from public.subscriptions s
    where checked_at < private.watched_until(s)
    for no key update skip locked
  );

  update private.cron_state
  set ran_at = null,
      cursor = null
  where name like 'scan:%';

  perform private.audit('payments.reconcile', null);
  return '{"ok": true}';
end $function$;

CREATE OR REPLACE FUNCTION public.admin_restart_audit()
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  if not private.is_admin() then
    return private.denied();
  end if;

  update private.cron_state
  set cursor = null,
      ran_at = null
  where name = 'audit';

  return '{"ok": true}';
end $function$;

CREATE OR REPLACE FUNCTION public.admin_retry_job (
  p_id bigint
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

  update private.jobs
  set run_at = private.now(),
      finished_at = null,
      gave_up = false,
      key = case when not gave_up then key end
  where id = p_id
    and last_error is not null
    and (finished_at is null or gave_up);
  if not found then
    return private.refusal('not_found', 'That job is not failing.');
  end if;

  perform private.audit('job.retry', p_id::text), private.announce_jobs();

  return '{"ok": true}';
end $function$;

CREATE OR REPLACE FUNCTION public.admin_review_flag (
  p_id bigint
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_flag private.flags;
begin
  if not private.is_admin() then
    return private.denied();
  end if;

  update private.flags
  set reviewed_at = private.now()
  where id = p_id
    and reviewed_at is null
  returning * into v_flag;
  if found then
    perform private.audit('flag.review', v_flag.account_id::text, jsonb_build_object(v_flag.kind, v_flag.detail));
  end if;

  return '{"ok": true}';
end $function$;

CREATE OR REPLACE FUNCTION public.admin_save_invite_code (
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

  return private.save_row('private.invite_codes', p_id::text, p_values, array[
    'code', 'note', 'ends_at', 'max_uses', 'archived'
  ]);
end $function$;

CREATE OR REPLACE FUNCTION public.admin_save_milestone (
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

  return private.save_row('public.milestones', p_id::text, p_values, array[
    'name', 'credits_purchased', 'entitlements', 'archived'
  ]);
end $function$;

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
  if p_provider_price - 'base' - 'meters' <> '{}'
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
    'name', 'credits', 'bonus_credits', 'price', 'badge', 'features', 'entitlements', 'archived'
  ]);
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

  v_column := (select min(key) from jsonb_each_text(p_prices) where value !~ '^\d{1,9}$');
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
    'archived'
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
    'allow_promotion_codes', 'invoice_packs', 'custom_minimum', 'custom_maximum', 'custom_rate'
  ]);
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

CREATE OR REPLACE FUNCTION public.admin_set_suspended (
  p_account_id uuid,
  p_suspended  boolean,
  p_reason     text
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_status public.account_status := case when p_suspended then 'suspended' else 'active' end;
  v_wallet private.wallet;
begin
  if not private.is_admin() then
    return private.denied();
  end if;
  if private.reason_refusal(p_reason) is not null then
    return private.reason_refusal(p_reason);
  end if;
  if p_suspended is null then
    return private.invalid('suspended', 'Say whether to suspend or to restore.');
  end if;

  perform private.wait_for_imports();
  v_wallet := private.lock_wallet(p_account_id);
  if v_wallet.id is null then
    return private.no_account();
  end if;
  if v_wallet.status = 'waiting' and p_suspended then
    return private.refusal('invalid_request', 'This account is waiting for an invite, and can do nothing yet.');
  end if;

  if v_wallet.status <> v_status then
    update public.accounts
    set status = v_status
    where id = p_account_id;

    perform private.audit(
      case when p_suspended then 'account.suspend' else 'account.restore' end,
      p_account_id::text,
      jsonb_build_object('status', v_wallet.status),
      jsonb_build_object('status', v_status),
      p_reason
    );
    perform private.welcome(p_account_id);
  end if;

  return '{"ok": true}';
end $function$;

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

  insert into private.import_rows (import_id, line, address, account_id, key, credits, expires_at, note, is_repeat)
  select v_id, line, address, account_id, key, credits, expires_at, note,
    -- Scalar subqueries stay index lookups, where `exists` could be planned as a hash of the whole table.
    (select true from private.imported_balances b where (b.address, b.key) = (r.address, r.key)) is not null
      or (
        select true
        from public.credit_ledger e
        where e.account_id = r.account_id
          and e.idempotency_key = r.key
      ) is not null
  from (
    select line, credits, expires_at, note,
      private.address_hash(email) as address,
      coalesce(user_id, private.account_at(private.address_hash(email))) as account_id,
      format('system:import:%s:%s', trim_scale(credits), to_char(expires_at at time zone 'UTC', 'YYYY-MM-DD')) as key
    from jsonb_to_recordset(p_rows)
      given (line integer, email text, user_id uuid, credits numeric, expires_at timestamptz, note text)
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
  p_expires_at  timestamp with time zone DEFAULT NULL::timestamp WITH time zone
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

  insert into private.bulk_grants (id, credits, plan_id, description, expires_at, total)
  values (p_request_id, p_amount, p_plan_id, p_description, p_expires_at, (select count(*) from public.accounts))
  on conflict do nothing;
  if found then
    perform private.audit(
      'credits.bulk_grant',
      p_request_id::text,
      null,
      jsonb_build_object('credits', p_amount, 'plan_id', p_plan_id, 'expires_at', p_expires_at),
      p_reason
    );
    perform private.enqueue('bulk_grant', jsonb_build_object('id', p_request_id));
  end if;

  return '{"ok": true}';
end $function$;

CREATE OR REPLACE FUNCTION public.admin_try_price (
  p_price jsonb,
  p_usage jsonb DEFAULT '{}'::jsonb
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
  if private.rule_problem(p_price) is not null then
    return private.invalid('price', private.rule_problem(p_price));
  end if;

  return private.quote(jsonb_build_object('rule', p_price), p_usage);
end $function$;

CREATE OR REPLACE FUNCTION public.attach_checkout (
  p_order_id    uuid,
  p_checkout_id text
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_order public.orders;
begin
  perform private.lock_accounts((select account_id from public.orders where id = p_order_id));

  update public.orders
  set checkout_id = p_checkout_id
  where id = p_order_id
    and checkout_id is null
  returning * into v_order;
  if not found then
    return private.refusal('not_found', 'That order is not waiting for a checkout.');
  end if;

  return jsonb_build_object(
    'ok', true,
    'has_plan', v_order.plan_id is not null
      and private.second_plan_problem(v_order.account_id, v_order.kind) is not null,
    'rivals', array(
      select checkout_id
      from public.orders
      where account_id = v_order.account_id
        and id <> v_order.id
        and status in ('open', 'pending')
        and checkout_id is not null
        and plan_id is not null
        and v_order.plan_id is not null
    )
  );
end $function$;

CREATE OR REPLACE FUNCTION public.audit_ledger (
  p_account_id uuid DEFAULT NULL::uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_ids uuid[];
begin
  if not (private.is_admin() or private.is_service()) then
    return private.denied();
  end if;

  v_ids := array(select id from public.accounts where p_account_id is null or id = p_account_id);
  if p_account_id is not null and v_ids = '{}' then
    return private.no_account();
  end if;

  return jsonb_build_object(
    'ok', true,
    'problems', array(
      select to_jsonb(p)
      from unnest(v_ids) a (id),
        lateral (
          select * from private.account_problems(a.id)
          union all
          select * from private.chain_problems(a.id)
        ) p
      limit 1000
    )
  );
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
    'user_id', v_key.user_id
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
    and (v_to ->> 'interval')::public.billing_interval >= (v_from ->> 'interval')::public.billing_interval;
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

  v_offer := private.find_offer(p_operation, p_account_id, v_wallet.now);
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

CREATE OR REPLACE FUNCTION public.claim_job()
  RETURNS jsonb
  LANGUAGE sql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
  -- Release expired leases. The clock is in a subquery so that it is read once, not for each row.
  update private.jobs
  set is_leased = false,
      last_error = 'The worker stopped before it finished.',
      gave_up = attempts >= 20,
      finished_at = case when attempts >= 20 then private.now() end
  where id in (
    select id
    from private.jobs
    where finished_at is null
      and is_leased
      and run_at <= (select private.now())
    for update skip locked
  );

  with claimed as (
    update private.jobs
    set is_leased = true,
        attempts = attempts + 1,
        run_at = private.now() + interval '5 minutes'
    where id = (
      select id
      from private.jobs
      where finished_at is null
        and not is_leased
        and run_at <= (select private.now())
      order by kind = 'mail', run_at
      limit 1
      for update skip locked
    )
    returning id, kind, payload, attempts
  )
  select jsonb_build_object('ok', true, 'job', (select to_jsonb(claimed) from claimed))
$function$;

CREATE OR REPLACE FUNCTION public.claim_reconciliation (
  p_limit integer DEFAULT 20
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_now timestamptz := private.now();
  v_answer jsonb;
begin
  insert into private.cron_state (name)
  values ('scan:refunds'), ('scan:disputes'), ('scan:subscriptions')
  on conflict do nothing;

  perform private.start_waiting_top_ups(p_limit);

  with orders as (
    update public.orders
    set checked_at = v_now
    where id in (
      select id
      from public.orders
      where status in ('open', 'pending')
        and (checkout_id is not null or kind = 'top_up' or created_at < v_now - interval '1 hour')
        and (checked_at is null or checked_at < v_now - least((checked_at - created_at) / 4, interval '1 hour'))
      order by checked_at nulls first
      limit p_limit
      for no key update skip locked
    )
    returning id
  ),
  subscriptions as (
    update public.subscriptions
    set checked_at = v_now
    where id in (
      select id
      from public.subscriptions s
      where checked_at is null
        or (
          checked_at < private.watched_until(s)
          and checked_at < v_now - case
            when is_live and (status <> 'active' or period_end < v_now or payment_url is not null)
              then interval '1 hour'
            else interval '6 hours'
          end
        )
      order by checked_at nulls first
      limit p_limit
      for no key update skip locked
    )
    returning provider_id
  ),
  scans as (
    update private.cron_state
    set ran_at = v_now
    where name like 'scan:%'
      and (ran_at is null or cursor is not null or ran_at < v_now - interval '15 minutes')
    returning
      substr(name, 6) as name,
      cursor,
      coalesce((result ->> 'finished_at')::timestamptz, (select min(created_at) from public.orders), v_now) as since
  )
  select jsonb_build_object(
    'ok', true,
    'order_ids', array(select id from orders),
    'subscription_ids', array(select provider_id from subscriptions),
    'scans', array(select to_jsonb(scans) from scans)
  )
  into v_answer;

  return v_answer;
end $function$;

CREATE OR REPLACE FUNCTION public.claim_referral (
  p_code text
)
  RETURNS jsonb
  LANGUAGE sql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
  select private.refer(auth.uid(), p_code);

  select '{"ok": true}'::jsonb
$function$;

CREATE OR REPLACE FUNCTION public.compare_scan (
  p_name        text,
  p_items       jsonb,
  p_next_cursor text  DEFAULT NULL::text
)
  RETURNS jsonb
  LANGUAGE sql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
  update private.cron_state
  set cursor = p_next_cursor,
      result = case when p_next_cursor is null then jsonb_build_object('finished_at', private.now()) else result end
  where name = 'scan:' || p_name;

  select jsonb_build_object(
    'ok', true,
    'payment_ids', array(
      select distinct o.payment_id
      from jsonb_to_recordset(p_items) i (id text, status text, owner_id text)
      join public.orders o on o.payment_id = i.owner_id
      where o.reversals ->> i.id is distinct from i.status
    ),
    'subscription_ids', array(
      select i.id
      from jsonb_to_recordset(p_items) i (id text, status text, owner_id text)
      join private.customers c on c.customer_id = i.owner_id
      where not exists (select from public.subscriptions s where s.provider_id = i.id and s.status = i.status)
    )
  )
$function$;

CREATE OR REPLACE FUNCTION public.continue_bulk_grant (
  p_id uuid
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
  v_wallet private.wallet;
  v_granted integer := 0;
begin
  select * into v_bulk from private.bulk_grants where id = p_id and finished_at is null for update;
  if not found then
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
    v_wallet := private.lock_wallet(v_account_id);
    continue when v_wallet.balance + v_bulk.credits > 999999999.999999 or v_bulk.expires_at <= v_wallet.now;
    continue when private.standing_refusal(v_wallet) is not null or not exists (
      select
      from public.accounts a
      join private.account_terms t on t.account_id = a.id
      join public.plans p on p.id = t.plan_id
      where a.id = v_account_id
        and coalesce(p.id = v_bulk.plan_id, true)
        and (a.welcomed_at is not null or (p.id = v_bulk.plan_id and not p.is_free))
    );

    perform private.grant_credits(
      v_account_id, v_bulk.credits, 'bonus', v_bulk.description,
      p_key => 'system:bulk:' || p_id,
      p_expires_at => v_bulk.expires_at
    );
    v_granted := v_granted + 1;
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

  -- The refusal for a skipped account set an HTTP error status, which this call must not return.
  perform set_config('response.status', '', true);

  return '{"ok": true}';
end $function$;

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
  v_answer jsonb := coalesce(private.session_refusal(), private.buyer_refusal(p_account_id, auth.uid()));
  v_secret text := 'tb_' || encode(
    sha256(uuid_send(gen_random_uuid()) || uuid_send(gen_random_uuid()) || uuid_send(gen_random_uuid())),
    'hex'
  );
begin
  if v_answer is not null then
    return v_answer;
  end if;

  -- Checked again under the lock: a member who was removed during the wait must not leave a key behind.
  if not private.has_role(p_account_id, auth.uid(), 'admin') then
    return private.denied();
  end if;
  if not private.has_api_access(p_account_id) then
    return private.refusal('forbidden', 'This account does not have API access.', '{"entitlement": "api_access"}');
  end if;
  if (select count(*) from private.api_keys where account_id = p_account_id and revoked_at is null) >= 100 then
    return private.refusal(
      'limit_reached', 'An account has at most 100 keys. Revoke one first.', '{"retry_after": null}'
    );
  end if;

  v_answer := private.save_key(null, p_values, jsonb_build_object(
    'account_id', p_account_id,
    'user_id', auth.uid(),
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

  v_answer := private.count_request(p_account_id, 'checkouts', 120, 3600, private.now());
  if v_answer ? 'code' then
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
  v_answer jsonb := coalesce(private.buyer_refusal(auth.uid(), auth.uid()), private.team_name_refusal(p_name));
  v_id uuid := gen_random_uuid();
begin
  if v_answer is not null then
    return v_answer;
  end if;

  v_answer := private.count_request(auth.uid(), 'new_teams', 20, 86400, private.now());
  if v_answer ? 'code' then
    return v_answer;
  end if;

  perform private.open_account(v_id, 'team', trim(p_name), 'active', auth.uid());
  return jsonb_build_object('ok', true, 'id', v_id);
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
    p_account_id, 'usage', -v_taken, private.draw(p_account_id, v_taken, v_wallet.first_grant_id),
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

  return private.receipt(v_entry_id, v_taken, v_wallet.balance - v_taken, v_wallet.available - v_taken);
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

  delete from private.invitations where account_id = p_account_id;
  perform private.stop_top_up(p_account_id, false);
  perform private.end_subscription(p_account_id, 'period_end');

  return '{"ok": true}';
end $function$;

CREATE OR REPLACE FUNCTION public.delete_user()
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  if auth.uid() is null then
    return private.denied();
  end if;
  if private.session_refusal() is not null then
    return private.session_refusal();
  end if;

  -- The same lock as admin_remove_admin takes, so that two admins cannot each count on the other to stay.
  if private.is_admin() then
    perform from private.admins order by user_id for update;
  end if;
  if private.is_admin() and (select count(*) from private.admins) = 1 then
    return private.refusal('invalid_request', 'You are the last admin. Add another first.');
  end if;

  delete from auth.users where id = auth.uid();

  return '{"ok": true}';
end $function$;

CREATE OR REPLACE FUNCTION public.describe_installation()
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_roles constant text[] := array['anon', 'authenticated', 'service_role'];
  v_migrations text[] := '{}';
begin
  if to_regclass('supabase_migrations.schema_migrations') is not null then
    v_migrations := array(select version from supabase_migrations.schema_migrations);
  end if;

  return jsonb_build_object(
    'ok', true,
    'migrations', v_migrations,
    'functions', array(
      select jsonb_build_object(
        'name', n.nspname || '.' || p.proname,
        'callers', array(
          select role
          from unnest(v_roles) role
          where has_function_privilege(role, p.oid, 'execute')
        )
      )
      from pg_catalog.pg_proc p
      join pg_catalog.pg_namespace n on n.oid = p.pronamespace
      where n.nspname in ('public', 'private')
    ),
    'tables', array(
      select jsonb_build_object(
        'name', n.nspname || '.' || c.relname,
        'has_rls', c.relrowsecurity,
        'writers', array(
          select role
          from unnest(v_roles) role
          where has_table_privilege(role, c.oid, 'delete, truncate')
            or has_any_column_privilege(role, c.oid, 'insert, update')
        )
      )
      from pg_catalog.pg_class c
      join pg_catalog.pg_namespace n on n.oid = c.relnamespace
      where n.nspname in ('public', 'private')
        and c.relkind = 'r'
    ),
    'private_users', array(
      select role
      from unnest(v_roles) role
      where has_schema_privilege(role, 'private', 'usage')
    ),
    'now', private.now(),
    'enforcement', (select private.enforcement(enforcement, grace_ends_at, private.now()) from public.settings),
    'admins', (select count(*) from private.admins),
    'cron', (
      select jsonb_build_object(
        'minutes_ago', floor(extract(epoch from private.now() - ran_at) / 60),
        'errors', result
      )
      from private.cron_state
      where name = 'cron'
    )
  );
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
begin
  if not private.has_role(p_account_id, auth.uid(), 'admin') then
    return private.denied();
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
  v_wallet := private.lock_wallet(auth.uid());
  if v_wallet.id is null or v_wallet.is_deleted then
    return private.denied();
  end if;
  if v_wallet.status <> 'waiting' then
    return '{"ok": true}';
  end if;

  if (select invite_only from public.settings) then
    if private.guess_refusal(v_wallet.id) is not null then
      return private.guess_refusal(v_wallet.id);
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

  return private.with_funds(jsonb_build_object('ok', true, 'total', v_total, 'breakdown', v_lines), p_account_id);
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
  v_id uuid := auth.uid();
begin
  if not private.has_role(v_id, v_id, 'owner') then
    return private.denied();
  end if;
  if private.session_refusal() is not null then
    return private.session_refusal();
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

CREATE OR REPLACE FUNCTION public.find_order (
  p_id text
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_id uuid := private.as_uuid(p_id);
  v_order public.orders;
begin
  select * into v_order from public.orders where checkout_id = p_id or payment_id = p_id or id = v_id;

  return jsonb_build_object(
    'ok', true,
    'order', case
      when found then to_jsonb(v_order) || jsonb_build_object('renewing_id', (
        select provider_id
        from private.live_subscription(v_order.account_id) s
        where not private.is_paid_up(s.id)
      ))
    end
  );
end $function$;

CREATE OR REPLACE FUNCTION public.finish_job (
  p_job_id  bigint,
  p_attempt integer,
  p_error   text    DEFAULT NULL::text
)
  RETURNS jsonb
  LANGUAGE sql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
  update private.jobs
  set is_leased = false,
      last_error = left(p_error, 1000),
      gave_up = p_error is not null and attempts >= 20,
      finished_at = case when p_error is null or attempts >= 20 then private.now() end,
      run_at = private.now() + least(interval '1 minute' * 2 ^ least(attempts - 1, 10), interval '6 hours')
  where id = p_job_id
    and attempts = p_attempt
    and finished_at is null;

  select '{"ok": true}'::jsonb
$function$;

CREATE OR REPLACE FUNCTION public.finish_webhook_event (
  p_event_id text,
  p_status   text,
  p_error    text DEFAULT NULL::text
)
  RETURNS jsonb
  LANGUAGE sql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
  update private.webhook_events
  set status = p_status::private.event_status,
      error = left(p_error, 1000),
      attempts = attempts + 1
  where provider = 'stripe'
    and event_id = p_event_id
    and (status <> 'processed' or p_status = 'processed');

  update private.jobs
  set finished_at = private.now()
  where key = 'event:' || p_event_id
    and finished_at is null
    and p_status <> 'failed';

  select '{"ok": true}'::jsonb
$function$;

CREATE OR REPLACE FUNCTION public.get_billing (
  p_account_id uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  if not private.can_read(p_account_id) then
    return private.denied();
  end if;

  return jsonb_build_object(
    'ok', true,
    'has_lifetime', private.has_lifetime(p_account_id),
    'has_customer', private.customer_of(p_account_id) is not null,
    'can_trial', (select kind = 'personal' from public.accounts where id = p_account_id)
      and not exists (select from public.subscriptions where account_id = p_account_id),
    'subscription', (
      select jsonb_build_object(
        'status', status,
        'period_end', period_end,
        'trial_end', trial_end,
        'cancel_at', cancel_at,
        'payment_url', payment_url,
        'card', card,
        'price', private.price_json(price_id),
        'scheduled_price', private.price_json(scheduled_price_id),
        'pending_price', private.price_json(pending_price_id)
      )
      from private.live_subscription(p_account_id)
      where id is not null
    ),
    'top_up', (
      select to_jsonb(t) - array['payment_method_id', 'armed', 'waits_until']
      from public.top_ups t
      where account_id = p_account_id
    )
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
      key, name, description, price, required_entitlement, visitor_quota,
      private.sample_cost(price) as sample_cost
    from public.operations
    where not archived
  ),
  packs as (
    select *, credits + bonus_credits as total_credits, price / (credits + bonus_credits) as unit_price
    from public.packs
    where not archived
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
        -- Compared with the smallest pack.
        'saving_percent', greatest(
          floor(round(
            100 - 100 * unit_price / (select unit_price from packs order by total_credits, price limit 1),
            9
          )),
          0
        ),
        'buys', array(
          select jsonb_build_object('operation', key, 'name', name, 'count', floor(total_credits / sample_cost))
          from operations
          where sample_cost > 0
          order by key
        )
      )
      from packs p
      order by position, price, id
    ),
    'operations', array(select to_jsonb(o) from operations o order by key),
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

CREATE OR REPLACE FUNCTION public.get_credit_balance (
  p_account_id uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  if not private.can_read(p_account_id) then
    return private.denied();
  end if;

  perform private.touch(p_account_id);
  return coalesce('{"ok": true}' || private.balance_json(p_account_id), private.no_account());
end $function$;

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
  p_columns    text[]  DEFAULT NULL::text[]
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  SET plan_cache_mode TO 'force_custom_plan'
  AS $function$
declare
  v_zone text := coalesce(p_time_zone, private.time_zone_of(auth.uid()));
  v_limit integer := case when p_export then 500 else coalesce(p_limit, 25) end;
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
    where id = substring(p_cursor from '^\d{1,18}$')::bigint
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

  return private.page(v_limit, v_items) || jsonb_build_object('items', array(
    select to_jsonb(array(select item -> name from unnest(p_columns) name))
    from unnest(v_items[:v_limit]) item
  ));
end $function$;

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
  v_zone text := coalesce(p_time_zone, private.time_zone_of(auth.uid()));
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

CREATE OR REPLACE FUNCTION public.get_hold (
  p_account_id uuid,
  p_hold_id    uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  if not private.can_read(p_account_id) then
    return private.denied();
  end if;

  perform private.touch(p_account_id);

  return coalesce(
    (
      select jsonb_build_object(
        'ok', true,
        'id', h.id,
        'status', h.status,
        'operation', h.operation,
        'amount', h.amount,
        'charged', coalesce(-e.amount, 0),
        'expires_at', h.expires_at,
        'metadata', coalesce(e.metadata, h.metadata)
      )
      from public.credit_holds h
      left join public.credit_ledger e on e.id = h.entry_id
      where h.id = p_hold_id
        and h.account_id = p_account_id
    ),
    private.hold_closed(null)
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
  if not private.has_role(auth.uid(), auth.uid(), 'owner') then
    return private.denied();
  end if;
  if not private.has_role(v_invitation.account_id, v_invitation.invited_by, 'admin') then
    return private.refusal('not_found', 'This invitation has been used, withdrawn or has expired.');
  end if;
  if not exists (
    select
    from auth.users
    where id = auth.uid()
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
  if not found or not private.can_read(v_order.account_id) then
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
  if not private.has_role(auth.uid(), auth.uid(), 'owner') then
    return private.denied();
  end if;

  insert into private.referral_codes (user_id)
  values (auth.uid())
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
      where referrer_id = auth.uid()
    ) r
    where c.user_id = auth.uid()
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
  if private.session_refusal() is not null then
    return private.session_refusal();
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
        'daily_credits', p.daily_credits,
        'monthly_credits', p.monthly_credits,
        'discount_percent', p.discount_percent,
        'unlimited', p.unlimited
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
    and user_id in (p_user_id, auth.uid());

  return '{"ok": true}';
end $function$;

CREATE OR REPLACE FUNCTION public.hold_credits (
  p_account_id      uuid,
  p_amount          numeric,
  p_idempotency_key text,
  p_ttl_seconds     integer DEFAULT 900,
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
  v_hash bigint := hash_record_extended((
    'hold'::text, p_amount, p_ttl_seconds, p_description, private.json_hash(p_metadata)
  ), 0);
  v_answer jsonb := coalesce(
    private.amount_refusal(p_amount),
    private.ttl_refusal(p_ttl_seconds),
    private.request_refusal(p_idempotency_key, p_description, p_metadata)
  );
  v_wallet private.wallet;
begin
  if v_answer is not null then
    return v_answer;
  end if;

  v_wallet := private.lock_wallet(p_account_id, p_idempotency_key);

  -- coalesce stops at the first result, so a replay or a refusal opens nothing.
  return coalesce(
    private.replay(v_wallet, p_idempotency_key, v_hash),
    private.spend_refusal(v_wallet, p_amount, p_user_id, p_api_key_id),
    private.open_hold(
      v_wallet, p_amount, p_idempotency_key, v_hash,
      p_ttl_seconds => p_ttl_seconds,
      p_description => p_description,
      p_metadata => p_metadata,
      p_user_id => p_user_id,
      p_api_key_id => p_api_key_id
    )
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
  v_offer := private.find_offer(p_operation, p_account_id, v_wallet.now);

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
      p_quota_resets_at => v_quota.resets_at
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

  v_answer := private.count_request(auth.uid(), 'invitations', 100, 86400, private.now());
  if v_answer ? 'code' then
    return v_answer;
  end if;

  delete from private.invitations where account_id = p_account_id and email = v_email;

  insert into private.invitations (account_id, email, role, invited_by)
  values (p_account_id, v_email, p_role::public.account_role, auth.uid())
  returning id into v_id;

  perform private.enqueue('mail', jsonb_build_object(
    'to', v_email,
    'subject', 'Join ' || private.account_label(p_account_id),
    'path', '/invitations/' || v_id,
    -- The mail names the team and the sender, so it is erased when either is.
    'about', jsonb_build_array(p_account_id, auth.uid()),
    'body', format(
      '%s invites you to the team "%s", with the role %s. The link works once, for this address, for 7 days.',
      private.user_label(auth.uid()), private.account_label(p_account_id), p_role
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
  if not private.has_role(p_account_id, auth.uid(), 'admin') then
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
  select jsonb_build_object(
    'ok', true,
    'items', array(select to_jsonb(t) from private.restorable_teams() t order by name)
  )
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
  if not private.has_role(p_account_id, auth.uid(), 'viewer') then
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
        and private.has_role(p_account_id, auth.uid(), 'admin')
      order by email
    )
  );
end $function$;

CREATE OR REPLACE FUNCTION public.list_notifications()
  RETURNS jsonb
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select jsonb_build_object('ok', true, 'items', array(
    select to_jsonb(n) - 'user_id' - 'key' - 'in_app'
    from public.notifications n
    where user_id = auth.uid()
      and in_app
    order by id desc
    limit 50
  ))
$function$;

CREATE OR REPLACE FUNCTION public.list_orders (
  p_account_id uuid,
  p_limit      integer DEFAULT 25,
  p_cursor     uuid    DEFAULT NULL::uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_before timestamptz := (
    select created_at from public.orders where id = p_cursor and account_id = p_account_id
  );
begin
  if not private.can_read(p_account_id) then
    return private.denied();
  end if;
  if p_limit is null or p_limit not between 1 and 100 then
    return private.invalid('limit', 'A page has 1 to 100 rows.');
  end if;
  if p_cursor is not null and v_before is null then
    return private.invalid('cursor', 'That cursor did not come from this list.');
  end if;

  return private.page(p_limit, array(
    select private.order_json(o)
    from public.orders o
    where account_id = p_account_id
      and (p_cursor is null or (created_at, id) < (v_before, p_cursor))
      and (num_nonnulls(checkout_id, payment_id, invoice_id) > 0 or status = 'paid')
    order by created_at desc, id desc
    limit p_limit + 1
  ));
end $function$;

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
  where user_id = auth.uid()
    and id <= p_through
    and read_at is null;

  select '{"ok": true}'::jsonb
$function$;

CREATE OR REPLACE FUNCTION public.note_sign_up (
  p_user_id    uuid,
  p_visitor_id uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_now timestamptz := private.now();
  v_count integer;
begin
  if exists (select from public.accounts where id = p_user_id and created_at > v_now - interval '1 hour')
    and (private.count_use(p_user_id, 'sign_up_noted', v_now, v_now + interval '2 hours')).used = 1
  then
    v_count := (private.count_use(p_visitor_id, 'sign_ups', v_now, v_now + interval '24 hours')).used;
    if v_count >= 5 then
      perform private.flag(
        p_user_id,
        'many_sign_ups',
        format('%s sign-ups came from this address within a day.', v_count)
      );
    end if;
  end if;

  return '{"ok": true}';
end $function$;

CREATE OR REPLACE FUNCTION public.prepare_top_up (
  p_order_id   uuid,
  p_payment_id text DEFAULT NULL::text
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_order public.orders;
begin
  perform private.lock_accounts((select account_id from public.orders where id = p_order_id));

  update public.orders
  set payment_id = coalesce(payment_id, p_payment_id)
  where id = p_order_id
    and kind = 'top_up'
  returning * into v_order;
  if not found then
    return private.refusal('not_found', 'That top-up does not exist.');
  end if;

  return private.buyer_json(v_order.account_id) || jsonb_build_object(
    'order', to_jsonb(v_order),
    -- Null once the charge is no longer wanted.
    'payment_method_id', (
      select t.payment_method_id
      from public.top_ups t
      join public.accounts a on a.id = t.account_id
      where a.id = v_order.account_id
        and v_order.status = 'open'
        and t.enabled
        and t.paused_reason is null
        and a.status = 'active'
        and a.deleted_at is null
    )
  );
end $function$;

CREATE OR REPLACE FUNCTION public.prune()
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_now timestamptz := private.now();
  v_month_ago timestamptz := v_now - interval '720 hours';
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

  delete from private.invitations
  where expires_at < v_now;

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
  perform private.erase_account(id)
  from (
    select id
    from public.accounts
    where kind = 'team'
      and deleted_at < v_month_ago
      and name is not null
    order by id
    limit 50
  ) teams;

  return '{"ok": true}';
end $function$;

CREATE OR REPLACE FUNCTION public.record_cron_run (
  p_errors jsonb
)
  RETURNS jsonb
  LANGUAGE sql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
  insert into private.cron_state (name, ran_at, result)
  values ('cron', private.now(), p_errors)
  on conflict (name) do update
  set ran_at = excluded.ran_at,
      result = excluded.result;

  select '{"ok": true}'::jsonb
$function$;

CREATE OR REPLACE FUNCTION public.record_webhook_event (
  p_event jsonb
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_event private.webhook_events;
begin
  insert into private.webhook_events as e (event_id, type, object_id, customer_id, payload)
  select
    p_event ->> 'id',
    p_event ->> 'type',
    coalesce(object ->> 'id', ''),
    object ->> 'customer',
    -- An event that arrives after a user is deleted must not bring their personal data back.
    case when not exists (
      select
      from private.customers c
      join public.accounts a on a.id = c.account_id
      where c.customer_id = object ->> 'customer'
        and a.deleted_at is not null
    ) then p_event end
  from (select p_event #> '{data,object}' as object) event
  -- The update changes nothing. It makes `returning` yield the stored row of a repeated event.
  on conflict (provider, event_id) do update set type = e.type
  returning * into v_event;

  if v_event.status <> 'processed' then
    perform private.enqueue(
      'webhook',
      jsonb_build_object('event_id', v_event.event_id, 'type', v_event.type, 'object_id', v_event.object_id),
      'event:' || v_event.event_id,
      '1 minute'
    );
  end if;

  return jsonb_build_object('ok', true, 'is_done', v_event.status = 'processed');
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
  v_answer := coalesce(private.standing_refusal(v_wallet), private.guess_refusal(p_user_id));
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

CREATE OR REPLACE FUNCTION public.refund_credits (
  p_entry_id        bigint,
  p_idempotency_key text,
  p_amount          numeric DEFAULT NULL::numeric,
  p_description     text    DEFAULT NULL::text
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_hash bigint := hash_record_extended(('refund'::text, p_entry_id, p_amount, p_description), 0);
  v_answer jsonb := coalesce(
    case when p_amount is not null then private.amount_refusal(p_amount) end,
    private.request_refusal(p_idempotency_key, p_description, null)
  );
  v_charge public.credit_ledger;
  v_wallet private.wallet;
  v_left numeric;
  v_amount numeric;
  v_draws jsonb;
  v_entry_id bigint;
begin
  if v_answer is not null then
    return v_answer;
  end if;

  select * into v_charge from public.credit_ledger where id = p_entry_id;
  if not found then
    return private.refusal('not_found', 'That entry does not exist.');
  end if;
  if v_charge.type <> 'usage' then
    return private.invalid('entry_id', 'Only a charge can be refunded.');
  end if;

  v_wallet := private.lock_wallet(v_charge.account_id, p_idempotency_key);
  if v_wallet.is_key_used then
    return private.replay(v_wallet, p_idempotency_key, v_hash);
  end if;

  v_left := -v_charge.amount - private.refunded(p_entry_id);
  v_amount := coalesce(p_amount, v_left);
  if v_amount > v_left or v_amount = 0 then
    return private.refusal(
      'refund_exceeds_charge',
      format('%s credits of this charge are left to refund.', private.spell(v_left)),
      jsonb_build_object('refundable', v_left)
    );
  end if;

  v_draws := private.slice_draws(v_charge.draws, v_left - v_amount, v_left);
  perform private.undraw(v_wallet.id, v_draws);

  v_entry_id := private.append_entry(
    v_wallet.id, 'refund', v_amount, v_draws,
    p_description => p_description,
    p_key => p_idempotency_key,
    p_request_hash => v_hash,
    p_parent_id => p_entry_id,
    p_user_id => v_charge.user_id,
    p_api_key_id => v_charge.api_key_id,
    p_operation => v_charge.operation
  );

  perform private.count_spending(p_entry_id, -v_amount);
  perform private.tidy(v_wallet.id, v_wallet.now, v_entry_id);
  return private.receipt_of(v_entry_id);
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
    perform private.note_failure(v_wallet);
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
      case when p_user_id = auth.uid() then 'viewer' else 'admin' end::public.account_role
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

CREATE OR REPLACE FUNCTION public.rename_team (
  p_account_id uuid,
  p_name       text
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_answer jsonb := coalesce(private.team_refusal(p_account_id, 'admin'), private.team_name_refusal(p_name));
begin
  if v_answer is not null then
    return v_answer;
  end if;

  update public.accounts
  set name = trim(p_name)
  where id = p_account_id;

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
  if not private.has_role(v_order.account_id, auth.uid(), 'admin') then
    return private.denied();
  end if;
  if coalesce(length(trim(p_reason)), 0) not between 1 and 500 then
    return private.invalid('reason', 'Say why, in at most 500 characters.');
  end if;
  if v_order.status <> 'paid' or v_order.payment_id is null or v_order.reversed_share = 1 then
    return private.refusal('invalid_request', 'There is nothing to refund on this order.');
  end if;

  insert into private.refund_requests (order_id, user_id, reason)
  values (p_order_id, auth.uid(), trim(p_reason))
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
begin
  perform private.lock_accounts(id)
  from private.restorable_teams()
  where id = p_account_id;

  update public.accounts
  set deleted_at = null
  where id = p_account_id
    and id in (select id from private.restorable_teams());

  return case
    when found then '{"ok": true}'
    else private.refusal('not_found', 'You own no such team that was deleted in the last 30 days.')
  end;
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
  v_account_id uuid := (select account_id from private.api_keys where id = p_id);
begin
  if not private.has_role(v_account_id, auth.uid(), 'admin') then
    return private.denied();
  end if;

  perform private.lock_accounts(v_account_id);

  update private.api_keys
  set revoked_at = private.now()
  where id = p_id
    and revoked_at is null;

  return '{"ok": true}';
end $function$;

CREATE OR REPLACE FUNCTION public.revoke_invitation (
  p_id uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_answer jsonb := private.team_refusal((select account_id from private.invitations where id = p_id), 'admin');
begin
  if v_answer is not null then
    return v_answer;
  end if;

  delete from private.invitations where id = p_id;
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
  v_limit integer;
begin
  if not pg_try_advisory_xact_lock(hashtext('tillbook.roll_up')) then
    return '{"ok": true, "is_done": true}';
  end if;

  v_ids := array(
    select account_id
    from public.credit_balances
    where unrolled_from is not null
    order by unrolled_from
    limit 100
    for no key update skip locked
  );
  v_limit := 5000 / greatest(cardinality(v_ids), 1);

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
    select day, metric, detail, currency, value from private.unrolled_totals(v_ids, v_limit)
  ) changes
  group by 1, 2, 3, 4
  on conflict (day, metric, detail, currency) do update
  set value = t.value + excluded.value;

  insert into private.usage_totals as t (account_id, slot, operation, user_id, api_key_id, credits, requests)
  select account_id, private.slot_of(created_at), operation, user_id, api_key_id,
    -sum(amount),
    count(*) filter (where type = 'usage')
  from unnest(v_ids) a (id),
    private.unrolled_entries(a.id, v_limit)
  where type in ('usage', 'refund')
  group by 1, 2, 3, 4, 5
  on conflict (account_id, slot, operation, user_id, api_key_id) do update
  set credits = t.credits + excluded.credits,
      requests = t.requests + excluded.requests;

  -- The watermark moves to the first entry after the batch, or to null when there is none.
  update public.credit_balances
  set unrolled_from = (
    select id
    from private.unrolled_entries(account_id, v_limit + 1)
    order by id
    offset v_limit
  )
  where account_id = any (v_ids);

  perform private.flag_spikes(v_ids);

  return jsonb_build_object(
    'ok', true,
    'is_done', cardinality(v_ids) < 100 and not exists (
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
  v_answer jsonb := coalesce(private.buyer_refusal(p_account_id, auth.uid()), private.amount_refusal(p_level));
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
      consented_by = auth.uid(),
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

CREATE OR REPLACE FUNCTION public.set_customer (
  p_account_id  uuid,
  p_customer_id text
)
  RETURNS jsonb
  LANGUAGE sql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
  insert into private.customers (account_id, customer_id)
  values (p_account_id, p_customer_id)
  on conflict do nothing;

  select jsonb_build_object('ok', true, 'customer_id', private.customer_of(p_account_id))
$function$;

CREATE OR REPLACE FUNCTION public.set_low_balance_level (
  p_account_id uuid,
  p_level      numeric
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  if not private.has_role(p_account_id, auth.uid(), 'admin') then
    return private.denied();
  end if;
  if p_level is distinct from 0 and private.amount_refusal(p_level) is not null then
    return private.amount_refusal(p_level);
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
  if p_muted is null or exists (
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
  where id = auth.uid();

  return case when found then '{"ok": true}' else private.denied() end;
end $function$;

CREATE OR REPLACE FUNCTION public.set_provider_price (
  p_price_id          uuid,
  p_product_id        text,
  p_provider_price_id text DEFAULT NULL::text
)
  RETURNS jsonb
  LANGUAGE sql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
  update public.plans
  set stripe_product_id = p_product_id
  where id = (select plan_id from public.plan_prices where id = p_price_id)
    and stripe_product_id is null;

  update public.plan_prices
  set stripe_price_id = p_provider_price_id
  where id = p_price_id
    and stripe_price_id is null;

  select jsonb_build_object('ok', true, 'price', private.price_json(p_price_id))
$function$;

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
  v_answer jsonb := coalesce(
    case when p_amount is not null then private.amount_refusal(p_amount) end,
    private.notes_refusal(null, p_metadata)
  );
  v_wallet private.wallet;
  v_hold public.credit_holds;
  v_price numeric;
  v_extra numeric := 0;
  v_taken numeric;
  v_entry_id bigint;
begin
  if v_answer is not null then
    return v_answer;
  end if;
  if p_amount is not null and p_usage is not null then
    return private.invalid('usage', 'Settle with an amount or with usage, not both.');
  end if;

  -- Read twice: first to find the account, then under its lock, since the hold may have closed meanwhile.
  select * into v_hold from public.credit_holds where id = p_hold_id;
  v_wallet := private.lock_wallet(v_hold.account_id);
  select * into v_hold from public.credit_holds where id = p_hold_id;
  if not found or v_hold.status in ('released', 'expired') then
    return private.hold_closed(v_hold);
  end if;

  v_price := coalesce(p_amount, v_hold.list_price);
  if p_usage is not null then
    if v_hold.terms is null then
      return private.invalid('usage', 'This hold has no operation to price usage by.');
    end if;
    v_answer := private.quote(v_hold.terms, p_usage, false);
    if v_answer ->> 'ok' = 'false' then
      return v_answer;
    end if;
    v_price := v_answer -> 'total';
  elsif v_hold.terms ? 'free' then
    v_price := 0;
  end if;

  -- Settling again is a replay, but only at the same price.
  if v_hold.status = 'settled' then
    if (select list_price from public.credit_ledger where id = v_hold.entry_id) <> v_price then
      return private.hold_closed(v_hold);
    end if;
    return private.settlement(v_hold, v_hold.entry_id, v_price, true);
  end if;

  -- Beyond what was held, take as much as the balance and the spender's budgets allow.
  if v_price > v_hold.amount then
    v_extra := private.collectable(
      v_price - v_hold.amount,
      least(
        v_wallet.available,
        (select min(left_to_spend) from private.budgets(v_wallet, v_hold.user_id, v_hold.api_key_id))
      ),
      v_hold.enforcement
    );
  end if;
  v_taken := least(v_price, v_hold.amount) + v_extra;

  update public.credit_balances
  set held = held - v_hold.amount
  where account_id = v_wallet.id;

  -- Closed before the entry is made, so that alerts raised by the entry no longer count these credits as held.
  update public.credit_holds
  set status = 'settled'
  where id = p_hold_id;

  if v_taken < v_hold.amount then
    perform private.undraw(v_wallet.id, private.slice_draws(v_hold.draws, v_taken, v_hold.amount));
  end if;

  v_entry_id := private.append_entry(
    v_wallet.id, 'usage', -v_taken,
    private.slice_draws(v_hold.draws, 0, v_taken) || private.draw(v_wallet.id, v_extra),
    p_description => v_hold.description,
    p_metadata => coalesce(v_hold.metadata || p_metadata, v_hold.metadata, p_metadata),
    p_user_id => v_hold.user_id,
    p_api_key_id => v_hold.api_key_id,
    p_hold_id => p_hold_id,
    p_operation => v_hold.operation,
    p_usage => coalesce(p_usage, v_hold.usage),
    p_list_price => v_price
  );

  update public.credit_holds
  set entry_id = v_entry_id
  where id = p_hold_id;

  if v_hold.user_id <> v_wallet.id or v_hold.api_key_id is not null then
    perform private.count_spending(v_entry_id, v_taken);
  end if;
  perform private.record_provider_cost(v_entry_id, v_hold.operation);

  if v_taken < v_hold.amount then
    perform private.tidy(v_wallet.id, v_wallet.now, v_entry_id);
    perform private.notice_drop(v_wallet.id, v_wallet.balance - v_taken, false);
  end if;

  return private.settlement(v_hold, v_entry_id, v_price, false);
end $function$;

CREATE OR REPLACE FUNCTION public.start_subscription_sync (
  p_subscription_id text,
  p_customer_id     text
)
  RETURNS jsonb
  LANGUAGE sql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
  select jsonb_build_object(
    'ok', true,
    'is_ours', c.account_id is not null,
    'known_invoices', array(select invoice_id from public.orders where subscription_id = s.id),
    'rival_id', case when s.id is null then (private.live_subscription(c.account_id)).provider_id end
  )
  -- One row, even if neither the customer nor the subscription is known.
  from (select) as always
  left join private.customers c on c.customer_id = p_customer_id
  left join public.subscriptions s on s.provider_id = p_subscription_id
$function$;

CREATE OR REPLACE FUNCTION public.sync_card (
  p_customer_id       text,
  p_payment_method_id text,
  p_card              jsonb,
  p_started_at        timestamp with time zone
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_account_id uuid := (select account_id from private.customers where customer_id = p_customer_id);
begin
  if v_account_id is null then
    return private.refusal('not_found', 'That customer is not ours.');
  end if;

  perform private.lock_wallet(v_account_id);

  insert into public.top_ups (account_id)
  values (v_account_id)
  on conflict do nothing;

  update public.top_ups
  set payment_method_id = p_payment_method_id,
      card = p_card,
      card_saved_at = p_started_at,
      armed = armed or paused_reason is not null,
      paused_reason = case when paused_reason not in ('declined', 'authentication_required') then paused_reason end
  where account_id = v_account_id
    and (
      card_saved_at is null
      or card_saved_at < p_started_at
      or (card_saved_at = p_started_at and payment_method_id <> p_payment_method_id)
    );
  if found then
    perform private.start_top_up(v_account_id);
  end if;

  return '{"ok": true}';
end $function$;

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

  perform private.lock_buyer(v_order.account_id);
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
  elsif v_order.status <> 'paid' and p_ticket > v_order.sync_ticket then
    update public.orders
    set status = v_status,
        sync_ticket = p_ticket
    where id = p_order_id;

    if v_status = 'failed' and v_order.status <> 'failed' then
      perform private.fail_order(v_order, p_state ->> 'failure');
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

  perform private.lock_buyer(v_order.account_id);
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

  update public.subscriptions
  set price_id = v_new.price_id,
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
  v_grant_ids bigint[];
  v_movable numeric;
  v_draws jsonb;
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

  select array_agg(id order by id), coalesce(sum(remaining), 0) into v_grant_ids, v_movable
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

  v_draws := (private.draw_from(v_grant_ids, p_amount)).draws;
  v_entry_id := private.append_entry(
    p_from_id, 'transfer', -p_amount, v_draws,
    p_description => 'Moved to another account',
    p_key => p_idempotency_key,
    p_request_hash => v_hash,
    p_metadata => jsonb_build_object('to_account_id', p_to_id),
    p_user_id => p_user_id
  );

  perform private.grant_credits(
    p_to_id, sum(d.amount), 'transfer', 'Moved from another account',
    p_is_paid => true,
    p_unit_value => g.unit_value,
    p_currency => g.currency,
    p_metadata => jsonb_build_object('from_account_id', p_from_id),
    p_user_id => p_user_id
  )
  from private.each_draw(v_draws) d
  join public.credit_grants g on g.id = d.grant_id
  group by g.unit_value, g.currency;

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
  if not private.has_role((select account_id from private.api_keys where id = p_id), auth.uid(), 'admin') then
    return private.denied();
  end if;

  return coalesce(private.session_refusal(), private.save_key(p_id, p_values));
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
    case when p_user_id = auth.uid() then 'owner' else 'admin' end::public.account_role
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
  where id = auth.uid();

  return case when found then '{"ok": true}' else private.denied() end;
end $function$;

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
  v_quote := private.price_offer(v_offer, p_usage);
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
begin
  execute format('grant insert, update, delete on %s to authenticated, service_role', p_table);
  execute format(v_policy, p_table, 'insert', 'with check');
  execute format(v_policy, p_table, 'update', 'using');
  execute format(v_policy, p_table, 'delete', 'using');
end $procedure$;

CREATE OR REPLACE PROCEDURE private.protect (
  IN p_table regclass
)
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $procedure$
declare
  v_sequence text := (
    select pg_get_serial_sequence(p_table::text, attname)
    from pg_catalog.pg_attribute
    where attrelid = p_table
      and attidentity <> ''
  );
begin
  execute format('alter table %s enable row level security', p_table);
  execute format(
    'revoke all on %s from public, anon, authenticated, service_role',
    concat_ws(', ', p_table, v_sequence)
  );
end $procedure$;

REVOKE ALL ON FUNCTION "private"."added_exports"(uuid) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."my_writable_accounts"() FROM PUBLIC;

GRANT EXECUTE ON FUNCTION "private"."my_writable_accounts"() TO "authenticated";

REVOKE ALL ON PROCEDURE "private"."let_members_write"(regclass) FROM PUBLIC;
