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
        "private"."customers",
        "public"."settings",
        "public"."subscriptions",
        "public"."top_ups";
      PERFORM set_config('lock_timeout', v_timeout, true);
      RETURN;
    EXCEPTION WHEN lock_not_available THEN
      PERFORM pg_sleep(0.1);
    END;
  END LOOP;
  RAISE 'These tables are too busy to lock. Push again at a quieter moment.';
END $$;

SET local check_function_bodies = off;

ALTER TABLE "private"."customers"
  DROP CONSTRAINT "customers_customer_id_key";

ALTER TABLE "private"."customers"
  DROP CONSTRAINT "customers_pkey";

ALTER TABLE "public"."top_ups"
  DROP CONSTRAINT "top_ups_paused_reason_check";

DROP FUNCTION "private"."find_limit"(text);

DROP VIEW "private"."limits";

DROP FUNCTION "public"."record_webhook_event"(jsonb);

DROP FUNCTION "public"."set_customer"(uuid, text);

DROP FUNCTION "public"."set_provider_price"(uuid, text, text);

ALTER TABLE "private"."customers"
  ADD COLUMN "replaced_at" timestamp WITH time zone;

ALTER TABLE "public"."settings"
  ADD COLUMN "tax_behavior" text;

ALTER TABLE "public"."subscriptions"
  ADD COLUMN "missing_since" timestamp WITH time zone;

ALTER TABLE "public"."subscriptions"
  ADD COLUMN "stuck_invoice_id" text;

ALTER TABLE "public"."settings"
  ALTER COLUMN "allow_promotion_codes" SET DEFAULT false;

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

CREATE OR REPLACE FUNCTION private.advance_scan (
  p_name        text,
  p_next_cursor text
)
  RETURNS void
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  update private.cron_state
  set cursor = p_next_cursor,
      result = case
        when p_next_cursor is null then result || jsonb_build_object('since', result -> 'began_at')
        else result
      end
  where name = 'scan:' || p_name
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
    'former_customer_ids', array(
      select customer_id
      from private.customers
      where account_id = p_account_id
        and replaced_at is not null
      order by replaced_at desc
      limit 3
    ),
    'name', private.account_label(p_account_id),
    'email', (select email from public.profiles where id = private.first_owner(p_account_id)),
    'currency', currency,
    'automatic_tax', automatic_tax,
    'tax_behavior', tax_behavior,
    'collect_tax_ids', collect_tax_ids,
    'allow_promotion_codes', allow_promotion_codes,
    'invoice_packs', invoice_packs
  )
  from public.settings
$function$;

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
    return case when not private.is_banned(auth.uid()) then auth.uid() end;
  end if;

  return null;
end $function$;

CREATE OR REPLACE FUNCTION private.customer_of (
  p_account_id uuid
)
  RETURNS text
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select customer_id
  from private.customers
  where account_id = p_account_id
    and provider = 'stripe'
    and replaced_at is null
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

  delete from private.admins where user_id = p_user_id;
  delete from public.profiles where id = p_user_id;
end $function$;

CREATE OR REPLACE FUNCTION private.forget_password()
  RETURNS TRIGGER
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  new.encrypted_password := '';

  return new;
end $function$;

CREATE OR REPLACE FUNCTION private.is_banned (
  p_user_id uuid
)
  RETURNS boolean
  LANGUAGE plpgsql
  STABLE
  SET search_path TO ''
  AS $function$
begin
  return exists (select from auth.users where id = p_user_id and banned_until > private.now());
end $function$;

CREATE OR REPLACE FUNCTION private.is_overdue (
  p_subscription public.subscriptions
)
  RETURNS boolean
  LANGUAGE sql
  IMMUTABLE
  SET search_path TO ''
  AS $function$
  select p_subscription.status in ('past_due', 'unpaid') or p_subscription.stuck_invoice_id is not null
$function$;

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
      or private.is_banned(p_key.user_id)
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
    and missing_since is null
  order by created_at
  limit 1
$function$;

CREATE OR REPLACE FUNCTION private.next_check (
  p_subscription public.subscriptions
)
  RETURNS timestamp WITH time zone
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select least(
    s.checked_at + interval '29 days',
    s.checked_at + (s.checked_at - s.missing_since) + interval '1 hour',
    case when s.is_live and s.period_end >= s.checked_at then s.period_end end,
    case when s.is_live and s.cancel_at >= s.checked_at then s.cancel_at end
  )
  from (select (p_subscription).*) s
$function$;

CREATE OR REPLACE FUNCTION private.on_sign_up_committed()
  RETURNS TRIGGER
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  if exists (select from public.accounts where id = new.id and status = 'waiting' and deleted_at is null) then
    if private.use_invite_code(new.raw_user_meta_data ->> 'invite_code') then
      update public.accounts set status = 'active' where id = new.id;
      perform private.welcome(new.id);
    end if;
  end if;

  return null;
end $function$;

CREATE OR REPLACE FUNCTION private.on_user_deleted()
  RETURNS TRIGGER
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  perform private.erase_user(old.id, old.email);

  return coalesce(new, old);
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
  elsif new.deleted_at is not null
    or (new.email, new.email_confirmed_at) is not distinct from (old.email, old.email_confirmed_at)
  then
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
      when 'refused' then
        'Our payment provider refused the purchase, and we have been told. Your card was not charged.'
      when 'chargeback' then
        'A payment was charged back, so nothing more is bought until you resume on the billing page.'
      else
        'The pack that you chose has changed or is no longer sold. Confirm a pack on the billing page to resume.'
    end,
    '/dashboard/billing'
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
  elsif v_order.price = 0 and v_line.starts_at < p_subscription.trial_end and exists (
    select
    from public.orders
    where subscription_id = p_subscription.id
      and id <> v_order.id
      and plan_id = v_order.plan_id
      and price = 0
      and period_end >= v_line.starts_at
  ) then
    -- A trial that was extended at the provider keeps its credits for longer, and gets no more.
    perform private.add_plan_month(v_order, v_line.starts_at, v_line.ends_at, v_allowance, 0, false);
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

CREATE OR REPLACE FUNCTION private.report_payment_problem (
  p_account_id uuid,
  p_kind       text,
  p_detail     text
)
  RETURNS void
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select private.flag(p_account_id, p_kind, left(p_detail, 1000));

  select private.notify_admins(
    format('%s:%s', p_kind, (private.now() at time zone 'UTC')::date),
    'A problem with payments needs you',
    left(p_detail, 1000) || ' The health page lists every account that is affected.',
    '/admin/health'
  );
$function$;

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

  return case
    when not private.has_role(p_account_id, p_user_id, p_role) or private.is_banned(p_user_id) then private.denied()
  end;
end $function$;

CREATE OR REPLACE FUNCTION private.session_refusal (
  p_session_id uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  if exists (select from auth.sessions where id = p_session_id and not private.is_banned(user_id)) then
    return null;
  end if;

  return private.refusal('unauthenticated', 'You have been signed out. Sign in again.');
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
    if not private.has_role(p_wallet.id, p_user_id, 'member') or private.is_banned(p_user_id) then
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

CREATE OR REPLACE FUNCTION private.store_event (
  p_event jsonb,
  p_delay interval
)
  RETURNS boolean
  LANGUAGE plpgsql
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
      p_delay
    );
  end if;

  return v_event.status = 'processed';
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
    'allow_promotion_codes', 'invoice_packs', 'custom_minimum', 'custom_maximum', 'custom_rate', 'tax_behavior'
  ]);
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
    'stuck_invoice_id', v_subscription.stuck_invoice_id,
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
    when v_subscription.status = 'paused'
      then 'Your plan is paused. Ask us to resume it, or cancel it and subscribe anew.'
    when v_subscription.stuck_invoice_id is not null
      then 'Your last invoice could not be issued. Check your billing address in the portal first.'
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
  values ('scan:events'), ('scan:refunds'), ('scan:disputes'), ('scan:subscriptions')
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
        and (
          checked_at is null
          or checked_at <= v_now - greatest(least((checked_at - created_at) * 3, interval '1 day'), interval '1 minute')
        )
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
        or (checked_at < private.watched_until(s) and private.next_check(s) < v_now)
      order by checked_at nulls first
      limit p_limit
      for no key update skip locked
    )
    returning provider_id
  ),
  scans as (
    update private.cron_state
    set ran_at = v_now,
        result = case
          when cursor is null then coalesce(result, '{}') || jsonb_build_object('began_at', v_now)
          else result
        end
    where name like 'scan:%'
      and (
        ran_at is null
        or cursor is not null
        or ran_at <= v_now - case name when 'scan:events' then interval '20 minutes' else interval '1 day' end
      )
    returning
      substr(name, 6) as name,
      cursor,
      coalesce((result ->> 'since')::timestamptz, (select min(created_at) from public.orders), v_now) as since
  )
  select jsonb_build_object(
    'ok', true,
    'order_ids', array(select id from orders),
    'subscription_ids', array(select provider_id from subscriptions),
    'scans', array(select to_jsonb(scans) from scans where name <> 'events'),
    'event_scan', (select to_jsonb(scans) from scans where name = 'events')
  )
  into v_answer;

  return v_answer;
end $function$;

CREATE OR REPLACE FUNCTION public.compare_events (
  p_events      jsonb,
  p_next_cursor text  DEFAULT NULL::text
)
  RETURNS jsonb
  LANGUAGE sql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
  select private.advance_scan('events', p_next_cursor);

  select private.store_event(event, '0')
  from jsonb_array_elements(p_events) event
  where not exists (select from private.webhook_events where provider = 'stripe' and event_id = event ->> 'id');

  select '{"ok": true}'::jsonb
$function$;

REVOKE ALL ON FUNCTION "public"."compare_events"(jsonb, text) FROM PUBLIC, "anon", "authenticated";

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
  select private.advance_scan(p_name, p_next_cursor);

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
    'test_orders', (select count(*) from public.orders where status = 'paid' and starts_with(checkout_id, 'cs_test_')),
    'provider_ids', jsonb_build_object(
      'prices', array(select stripe_price_id from public.plan_prices where active and stripe_price_id is not null),
      'customers', array(
        select customer_id from private.customers where replaced_at is null order by random() limit 20
      ),
      'subscriptions', array(select provider_id from public.subscriptions where is_live order by random() limit 20)
    ),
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
        'has_stuck_invoice', stuck_invoice_id is not null,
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
    'email', (select email from public.profiles where id = private.caller()),
    'has_password', exists (select from auth.users where id = private.caller() and encrypted_password <> '')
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
      'now', private.now()
    )
    from public.profiles u, public.settings s, private.account_terms t
    join public.plans p on p.id = t.plan_id
    join public.plans perks on perks.id = coalesce(t.perks_plan_id, t.plan_id)
    where u.id = v_user_id
      and t.account_id = v_account_id
  );
end $function$;

CREATE OR REPLACE FUNCTION public.record_webhook_event (
  p_event jsonb
)
  RETURNS jsonb
  LANGUAGE sql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
  select jsonb_build_object('ok', true, 'is_done', private.store_event(p_event, '1 minute'))
$function$;

REVOKE ALL ON FUNCTION "public"."record_webhook_event"(jsonb) FROM PUBLIC, "anon", "authenticated";

CREATE OR REPLACE FUNCTION public.report_missing_subscription (
  p_subscription_id text,
  p_ticket          bigint
)
  RETURNS jsonb
  LANGUAGE sql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
  select private.lock_accounts(account_id)
  from public.subscriptions
  where provider_id = p_subscription_id;

  with missing as (
    update public.subscriptions
    set missing_since = private.now()
    where provider_id = p_subscription_id
      and is_live
      and missing_since is null
      and sync_ticket < p_ticket
    returning account_id
  )
  select private.report_payment_problem(
    account_id,
    'subscription_missing',
    format('Stripe has no subscription %s. It is from test mode, or STRIPE_SECRET_KEY is wrong.', p_subscription_id)
  )
  from missing;

  select '{"ok": true}'::jsonb
$function$;

REVOKE ALL ON FUNCTION "public"."report_missing_subscription"(text, bigint) FROM PUBLIC, "anon", "authenticated";

CREATE OR REPLACE FUNCTION public.report_provider_refusal (
  p_account_id uuid,
  p_reason     text,
  p_order_id   uuid DEFAULT NULL::uuid
)
  RETURNS jsonb
  LANGUAGE sql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
  select private.lock_accounts(p_account_id);

  with failed as (
    update public.orders
    set status = 'failed'
    where id = p_order_id
      and status = 'open'
      and checkout_id is null
      and payment_id is null
    returning *
  )
  select private.pause_top_up(account_id, 'refused', id::text)
  from failed
  where kind = 'top_up';

  select private.report_payment_problem(
    p_account_id,
    'payment_refused',
    format('Stripe refused %s. %s', coalesce('the order ' || p_order_id, 'a request'), p_reason)
  );

  select '{"ok": true}'::jsonb
$function$;

REVOKE ALL ON FUNCTION "public"."report_provider_refusal"(uuid, text, uuid) FROM PUBLIC, "anon", "authenticated";

CREATE OR REPLACE FUNCTION public.set_customer (
  p_account_id  uuid,
  p_customer_id text,
  p_replaces    text DEFAULT NULL::text
)
  RETURNS jsonb
  LANGUAGE sql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
  select private.lock_accounts(p_account_id);

  update private.customers
  set replaced_at = private.now()
  where account_id = p_account_id
    and customer_id = p_replaces;

  insert into private.customers as c (account_id, customer_id)
  select p_account_id, p_customer_id
  where private.customer_of(p_account_id) is null
  on conflict (customer_id) do update set replaced_at = null where c.account_id = p_account_id;

  select jsonb_build_object('ok', true, 'customer_id', private.customer_of(p_account_id))
$function$;

REVOKE ALL ON FUNCTION "public"."set_customer"(uuid, text, text) FROM PUBLIC, "anon", "authenticated";

CREATE OR REPLACE FUNCTION public.set_provider_price (
  p_price_id          uuid,
  p_product_id        text,
  p_provider_price_id text DEFAULT NULL::text,
  p_replaces          text DEFAULT NULL::text
)
  RETURNS jsonb
  LANGUAGE sql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
  update public.plans
  set stripe_product_id = p_product_id
  where id = (select plan_id from public.plan_prices where id = p_price_id)
    and (stripe_product_id is null or stripe_product_id = p_replaces);

  -- The old id moves to an inactive copy, since subscribers may still be billed at that price.
  with replaced as (
    update public.plan_prices
    set stripe_price_id = null
    where id = p_price_id
      and stripe_price_id = p_replaces
    returning *
  )
  insert into public.plan_prices (plan_id, interval, amount, currency, active, stripe_price_id)
  select plan_id, interval, amount, currency, false, p_replaces
  from replaced;

  update public.plan_prices
  set stripe_price_id = p_provider_price_id
  where id = p_price_id
    and stripe_price_id is null;

  select jsonb_build_object('ok', true, 'price', private.price_json(p_price_id))
$function$;

REVOKE ALL ON FUNCTION "public"."set_provider_price"(uuid, text, text, text) FROM PUBLIC, "anon", "authenticated";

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
      stuck_invoice_id = v_new.stuck_invoice_id,
      missing_since = null,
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
  elsif v_row.stuck_invoice_id = v_new.stuck_invoice_id then
    perform private.notify(
      v_account_id, 'billing', 'stuck:' || v_row.stuck_invoice_id,
      'Your plan''s invoice could not be issued',
      'Check your billing address in the billing portal. This month''s credits are added once the invoice is paid.',
      '/dashboard/billing'
    );
    perform private.report_payment_problem(
      v_account_id, 'invoice_not_issued',
      format('Stripe could not finalize %s. %s', v_row.stuck_invoice_id, p_subscription ->> 'stuck_reason')
    );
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

ALTER TABLE "private"."customers"
  ADD CONSTRAINT "customers_pkey" PRIMARY KEY (customer_id);

ALTER TABLE "public"."settings"
  ADD CONSTRAINT "settings_tax_behavior_check" CHECK ((tax_behavior = ANY (ARRAY['exclusive'::text, 'inclusive'::text])));

ALTER TABLE "public"."top_ups"
  ADD CONSTRAINT "top_ups_paused_reason_check"
    CHECK ((paused_reason = ANY (ARRAY['declined'::text, 'authentication_required'::text, 'chargeback'::text, 'pack_changed'::text, 'refused'::text])));

CREATE VIEW "private"."limits" AS  SELECT name,
    most,
    period,
    what
   FROM ( VALUES ('checkouts'::text,120,'01:00:00'::interval,'checkouts'::text), ('checkouts_in_a_day'::text,300,'1 day'::interval,'checkouts'::text), ('order_checks'::text,300,'01:00:00'::interval,'checks of an order'::text), ('billing_requests'::text,60,'01:00:00'::interval,'billing requests'::text), ('plan_changes'::text,20,'1 day'::interval,'changes of plan'::text), ('cancellations'::text,20,'01:00:00'::interval,'cancellations'::text), ('card_setups'::text,10,'1 day'::interval,'tries to save a card'::text), ('unpaid_top_ups'::text,5,'1 day'::interval,'top-ups that were not paid'::text), ('customer_updates'::text,10,'01:00:00'::interval,'changes of billing details'::text), ('failed_requests'::text,200,'00:10:00'::interval,'failed requests'::text), ('free_requests'::text,10000,'01:00:00'::interval,'free requests'::text), ('open_holds'::text,5000,NULL::interval,'requests in progress'::text), ('transfers'::text,300,'01:00:00'::interval,'transfers'::text), ('exports'::text,60,'01:00:00'::interval,'exports'::text), ('wrong_codes'::text,10,'01:00:00'::interval,'wrong codes'::text), ('password_checks'::text,10,'01:00:00'::interval,'tries of your password'::text), ('password_changes'::text,10,'01:00:00'::interval,'changes of password'::text), ('sign_ins'::text,20,'00:01:00'::interval,'tries to sign in'::text), ('sign_ins_to_one'::text,10,'00:10:00'::interval,'tries of one address''s password'::text), ('sign_ins_by_strangers'::text,100,'01:00:00'::interval,'tries of one address''s password from new browsers'::text), ('auth_mails'::text,10,'01:00:00'::interval,'sign-ups and mailed links'::text), ('auth_mails_to_one'::text,5,'01:00:00'::interval,'mailed links for one address'::text), ('new_teams'::text,20,'1 day'::interval,'new teams'::text), ('teams'::text,200,NULL::interval,'teams for one user'::text), ('restores'::text,10,'1 day'::interval,'restored teams'::text), ('members'::text,1000,NULL::interval,'members in a team'::text), ('invitations'::text,100,'1 day'::interval,'invitations'::text), ('invitations_to_one'::text,5,'1 day'::interval,'invitations to one address'::text), ('keys'::text,100,NULL::interval,'keys that are not revoked'::text), ('new_keys'::text,300,'1 day'::interval,'new keys'::text), ('alerts'::text,10,'1 day'::interval,'alerts of one kind'::text), ('notifications'::text,100,'1 day'::interval,'notifications'::text)) limits(name, most, period, what);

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

CREATE INDEX customers_account_id_idx ON private.customers USING btree (account_id);

CREATE UNIQUE INDEX customers_account_id_provider_idx ON private.customers USING btree (account_id, PROVIDER)
  WHERE (replaced_at IS NULL);

CREATE TRIGGER tillbook_link_asked_again
  BEFORE UPDATE OF confirmation_sent_at, recovery_sent_at ON auth.users
  FOR EACH ROW
  WHEN
    (((old.email_confirmed_at IS NULL) AND (new.email_confirmed_at IS NULL) AND ((new.confirmation_sent_at <> old.confirmation_sent_at) OR (new.recovery_sent_at >
    COALESCE(old.recovery_sent_at, '-infinity'::timestamp with time zone)))))
  EXECUTE FUNCTION private.forget_password();

CREATE CONSTRAINT TRIGGER tillbook_sign_up_committed
  AFTER INSERT ON auth.users DEFERRABLE INITIALLY DEFERRED
  FOR EACH ROW
  EXECUTE FUNCTION private.on_sign_up_committed();

CREATE TRIGGER tillbook_user_soft_deleted
  BEFORE UPDATE OF deleted_at ON auth.users
  FOR EACH ROW
  WHEN (((old.deleted_at IS NULL) AND (new.deleted_at IS NOT NULL)))
  EXECUTE FUNCTION private.on_user_deleted();

REVOKE ALL ON FUNCTION "private"."advance_scan"(text, text) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."erase_user"(uuid, text) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."find_limit"(text) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."forget_password"() FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."is_banned"(uuid) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."is_overdue"(public.subscriptions) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."next_check"(public.subscriptions) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."on_sign_up_committed"() FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."report_payment_problem"(uuid, text, text) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."store_event"(jsonb, interval) FROM PUBLIC;

GRANT EXECUTE ON FUNCTION "public"."compare_events"(jsonb, text) TO "service_role";

GRANT EXECUTE ON FUNCTION "public"."record_webhook_event"(jsonb) TO "service_role";

GRANT EXECUTE ON FUNCTION "public"."report_missing_subscription"(text, bigint) TO "service_role";

GRANT EXECUTE ON FUNCTION "public"."report_provider_refusal"(uuid, text, uuid) TO "service_role";

GRANT EXECUTE ON FUNCTION "public"."set_customer"(uuid, text, text) TO "service_role";

GRANT EXECUTE ON FUNCTION "public"."set_provider_price"(uuid, text, text, text) TO "service_role";
