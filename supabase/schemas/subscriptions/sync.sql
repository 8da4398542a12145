-- Syncing a subscription and its paid invoices from the payment provider.

-- Turns a paid invoice into an order and its months. Returns the order's id, or null if the invoice is
-- recorded already or is for none of our plans. The invoice is {id, paid_at, total, amount_paid, tax,
-- currency, url, payment, lines: [{price, starts_at, ends_at, is_proration}]}, without the lines that credit
-- unused time.
create function private.record_invoice(
  p_subscription public.subscriptions,
  p_ticket bigint,
  p_invoice jsonb,
  p_checkout_order_id text
)
returns uuid
language plpgsql set search_path = ''
as $$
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
end $$;

-- Returns the invoices that the app need not fetch again. For a new subscription, `rival_id` is the account's
-- existing one, which the app must check before it adds a second.
create function public.start_subscription_sync(p_subscription_id text, p_customer_id text)
returns jsonb
language sql security definer set search_path = ''
as $$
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
$$;
call private.allow('public.start_subscription_sync', 'service_role');

-- Moves a subscription to the state that was fetched, and records its paid invoices in the order given.
-- A stale ticket changes no state, but its invoices still count: an invoice that was paid stays paid.
create function public.sync_subscription(p_ticket bigint, p_subscription jsonb, p_invoices jsonb)
returns jsonb
language plpgsql security definer set search_path = ''
as $$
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
end $$;
call private.allow('public.sync_subscription', 'service_role');
