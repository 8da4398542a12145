-- Refunds and chargebacks. A payment has one target, worked out afresh from where its money stands, and the
-- account is moved to that target, up or down. So the order in which events arrive cannot matter.

-- What has been recovered for one order from one account: the buyer, or whoever was rewarded for referring them.
-- `draws` is the part of `taken` that could still be given back.
-- `is_reward` keeps welcome and referral credits, which go only with a full reversal, apart from bought ones.
create table private.clawbacks (
  order_id uuid not null references public.orders,
  account_id uuid not null references public.accounts,
  is_reward boolean not null,
  draws jsonb not null default '[]',
  taken numeric(21, 6) not null default 0,
  debt numeric(21, 6) not null default 0 check (debt >= 0),
  forgiven numeric(21, 6) not null default 0,
  created_at timestamptz not null default private.now(),
  primary key (order_id, account_id, is_reward)
);
create index on private.clawbacks (account_id);
call private.protect('private.clawbacks');

create function private.paid_grants(p_account_id uuid) returns bigint[] language sql stable set search_path = '' as $$
  select array(select id from public.credit_grants where account_id = p_account_id and has_credits and is_paid order by expires_at, id)
$$;

-- Paid credits repay debt before they can be spent, oldest debt first.
create function private.repay_debt(p_account_id uuid, p_parent_id bigint) returns void language plpgsql set search_path = '' as $$
declare
  v_owed private.clawbacks;
  v_paid record;
begin
  for v_owed in select * from private.clawbacks where account_id = p_account_id and debt > 0 order by created_at, order_id loop
    v_paid := private.draw_from(private.paid_grants(p_account_id), v_owed.debt);
    exit when v_paid.taken = 0;
    update private.clawbacks set debt = debt - v_paid.taken, taken = taken + v_paid.taken, draws = draws || v_paid.draws
    where (order_id, account_id, is_reward) = (v_owed.order_id, p_account_id, v_owed.is_reward);
    update public.credit_balances set debt = debt - v_paid.taken, allowance_grants = null where account_id = p_account_id;
    perform private.append_entry(
      p_account_id, 'debt_repayment', -v_paid.taken, v_paid.draws,
      'Repaid credits that were owed after a refund or chargeback', p_parent_id => p_parent_id, p_order_id => v_owed.order_id);
  end loop;
end $$;

-- Takes more: from the payment's own grants, then from other paid credits. The shortfall is debt.
create function private.take_back(
  p_claim private.clawbacks, p_own_grants bigint[], p_amount numeric, p_description text, p_parent_id bigint
) returns void language plpgsql set search_path = '' as $$
declare
  v_got record := private.draw_from(p_own_grants || private.paid_grants(p_claim.account_id), p_amount);
  v_short numeric := p_amount - v_got.taken;
begin
  insert into private.clawbacks as c (order_id, account_id, is_reward, draws, taken, debt)
  values (p_claim.order_id, p_claim.account_id, p_claim.is_reward, v_got.draws, v_got.taken, v_short)
  on conflict (order_id, account_id, is_reward) do update
  set draws = c.draws || v_got.draws, taken = c.taken + v_got.taken, debt = c.debt + v_short;
  update public.credit_balances set debt = debt + v_short, allowance_grants = null where account_id = p_claim.account_id;
  perform private.append_entry(
    p_claim.account_id, 'clawback', -v_got.taken, v_got.draws,
    p_description || case when v_short > 0 then format('; %s credits were already used and are now owed', private.spell(v_short)) else '' end,
    p_parent_id => p_parent_id, p_order_id => p_claim.order_id);
end $$;

-- Gives back: first what is still owed, then what was forgiven, then what was taken, last taken first.
-- What came out of the payment's own grants stays taken once they have expired, since it would only expire again.
create function private.give_back(
  p_claim private.clawbacks, p_own_grants bigint[], p_amount numeric, p_description text, p_at timestamptz, p_parent_id bigint
) returns void language plpgsql set search_path = '' as $$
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
    from private.each_draw(p_claim.draws) d join public.credit_grants g on g.id = d.grant_id order by place desc
  loop
    v_part := case when v_draw.is_gone then 0 else least(v_left, v_draw.amount) end;
    v_left := v_left - v_part;
    if v_part > 0 then v_draws := v_draws || private.one_draw(v_draw.grant_id, v_part); end if;
    if v_part < v_draw.amount then v_kept := private.one_draw(v_draw.grant_id, v_draw.amount - v_part) || v_kept; end if;
    v_returned := v_returned + v_part;
  end loop;

  update private.clawbacks set debt = debt - v_cancelled, forgiven = forgiven - v_unforgiven, taken = taken - v_returned, draws = v_kept
  where (order_id, account_id, is_reward) = (p_claim.order_id, p_claim.account_id, p_claim.is_reward);
  if v_returned + v_cancelled = 0 then return; end if;

  update public.credit_balances set debt = debt - v_cancelled where account_id = p_claim.account_id;
  perform private.undraw(p_claim.account_id, v_draws);
  perform private.append_entry(
    p_claim.account_id, 'clawback', v_returned, v_draws,
    p_description || case when v_cancelled > 0 then format('; %s credits are no longer owed', private.spell(v_cancelled)) else '' end,
    p_parent_id => p_parent_id, p_order_id => p_claim.order_id);
end $$;

-- What an order's reversal has taken from one of that order's own grants.
create function private.taken_from(p_grant public.credit_grants) returns numeric language sql stable set search_path = '' as $$
  select coalesce(sum(d.amount), 0) from private.clawbacks c, private.each_draw(c.draws) d
  where (c.order_id, c.account_id, c.is_reward) = (p_grant.order_id, p_grant.account_id, false) and d.grant_id = p_grant.id
$$;

-- Some of those credits would have expired by now, so they stay taken whatever becomes of the money.
-- A negative amount undoes that.
create function private.forfeit(p_grant public.credit_grants, p_amount numeric) returns void language sql set search_path = '' as $$
  update private.clawbacks c set draws = private.one_draw(p_grant.id, private.taken_from(p_grant) - p_amount) || (
    select coalesce(jsonb_agg(jsonb_build_array(grant_id, amount) order by place), '[]')
    from private.each_draw(c.draws) where grant_id <> p_grant.id)
  where (order_id, account_id, is_reward) = (p_grant.order_id, p_grant.account_id, false) and p_amount <> 0
$$;

-- Moves one account to an order's target. Months that are not granted yet count as the payment's own credits
-- and go first, so half a yearly plan refunded in its first month costs the last six. Follow it with private.tidy.
create function private.claw_back(
  p_order_id uuid, p_account_id uuid, p_at timestamptz, p_parent_id bigint default null, p_why_back text default null
) returns void language plpgsql set search_path = '' as $$
declare
  v_order public.orders;
  v_own record;
  v_claim private.clawbacks;
  v_target numeric;
  v_change numeric;
begin
  select * into v_order from public.orders where id = p_order_id;
  for v_own in
    select source in ('welcome', 'referral') as is_reward, array_agg(id order by id) as ids, sum(amount) as granted, sum(expired) as expired
    from public.credit_grants where order_id = p_order_id and account_id = p_account_id group by 1 order by 1
  loop
    v_target := case
      when v_own.is_reward then v_own.granted * floor(v_order.reversed_share)
      else round(v_own.granted - greatest(v_order.credits, v_own.granted) * (1 - v_order.reversed_share), 6)
    end;
    select * into v_claim from private.clawbacks where (order_id, account_id, is_reward) = (p_order_id, p_account_id, v_own.is_reward);
    v_change := greatest(v_target - v_own.expired, 0) - coalesce(v_claim.taken + v_claim.debt + v_claim.forgiven, 0);

    if v_change > 0 then
      v_claim := row(p_order_id, p_account_id, v_own.is_reward, null, null, null, null, null);
      perform private.take_back(v_claim, v_own.ids, v_change, case
        when v_own.is_reward then 'Reward taken back, because the purchase that earned it was reversed'
        when v_order.amount_disputed > 0 then format('The payment for "%s" was charged back', v_order.name)
        else format('%s of the payment for "%s" was refunded', private.spell_money(v_order.amount_refunded, v_order.currency), v_order.name)
      end, p_parent_id);
    elsif v_change < 0 then
      perform private.give_back(v_claim, v_own.ids, -v_change, coalesce(p_why_back, case
        when v_order.reversed_share = 0 then format('The payment for "%s" stands', v_order.name)
        else 'Some of the refunded credits expired unused'
      end), p_at, p_parent_id);
    end if;
  end loop;
end $$;

-- Records where a payment's money stands: {id, receipt_url, refunded, disputed, dispute_status, reversals}, in minor units.
create function private.apply_payment(p_order_id uuid, p_ticket bigint, p_payment jsonb) returns void
language plpgsql set search_path = '' as $$
declare
  v_before public.orders;
  v_order public.orders;
begin
  select * into v_before from public.orders where id = p_order_id;
  if p_payment ->> 'id' is null or p_ticket <= v_before.payment_ticket then return; end if;

  update public.orders set
    payment_ticket = p_ticket, payment_id = p_payment ->> 'id',
    receipt_url = private.unless_erased(account_id, coalesce(receipt_url, p_payment ->> 'receipt_url')),
    amount_refunded = (p_payment ->> 'refunded')::bigint, amount_disputed = (p_payment ->> 'disputed')::bigint,
    dispute_status = p_payment ->> 'dispute_status', reversals = coalesce(p_payment -> 'reversals', '{}')
  where id = p_order_id returning * into v_order;

  if v_order.amount_disputed > v_before.amount_disputed then
    perform private.flag(v_order.account_id, 'chargeback', format(
      '%s was charged back on order %s.', private.spell_money(v_order.amount_disputed, v_order.currency), v_order.id));
    perform private.pause_top_up(v_order.account_id, 'chargeback', p_order_id::text);
  end if;
  if v_order.amount_refunded > v_before.amount_refunded then
    update private.refund_requests set status = 'approved' where order_id = p_order_id and status = 'open';
    perform private.notify(
      v_order.account_id, 'billing', format('refund:%s:%s', p_order_id, v_order.amount_refunded), 'Your refund is on its way',
      format('%s has been refunded for "%s".', private.spell_money(v_order.amount_refunded, v_order.currency), v_order.name), '/dashboard/orders');
  end if;
  if v_order.reversed_share < v_before.reversed_share then
    perform private.settle_order(p_order_id, format(
      case when v_order.amount_disputed < v_before.amount_disputed
        then 'The dispute over "%s" is closed, and the payment stands' else 'The refund for "%s" did not go through' end, v_order.name));
  end if;
end $$;

-- Brings everyone whom an order gave credits to its target, and their plan and entitlements up to date.
-- The caller holds private.lock_buyer.
create function private.settle_order(p_order_id uuid, p_why_back text default null)
returns void language plpgsql set search_path = '' as $$
declare
  v_account_id uuid;
  v_now timestamptz := private.now();
begin
  for v_account_id in
    select account_id from public.orders where id = p_order_id union select account_id from public.credit_grants where order_id = p_order_id
  loop
    -- The buyer is up to date already. A referrer may not be, and expiry lowers the target.
    if v_account_id <> (select account_id from public.orders where id = p_order_id) then perform private.lock_wallet(v_account_id); end if;
    perform private.claw_back(p_order_id, v_account_id, v_now, null, p_why_back);
    perform private.catch_up(v_account_id, v_now);
  end loop;
end $$;

create function public.sync_payment(p_ticket bigint, p_payment jsonb) returns jsonb
language plpgsql security definer set search_path = '' as $$
declare
  v_order public.orders;
begin
  select * into v_order from public.orders where payment_id = p_payment ->> 'id' and status = 'paid';
  if not found then return private.refusal('not_found', 'No paid order has this payment.'); end if;

  perform private.lock_buyer(v_order.account_id);
  perform private.lock_wallet(v_order.account_id);
  perform private.apply_payment(v_order.id, p_ticket, p_payment);
  perform private.settle_order(v_order.id);
  return '{"ok": true}';
end $$;
call private.allow('public.sync_payment', 'service_role');

revoke all on all routines in schema private from public;
