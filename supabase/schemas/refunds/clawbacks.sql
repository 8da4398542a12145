-- Taking credits back after refunds and chargebacks. Each payment has a target, the credits to recover, worked out
-- afresh from its reversed share. The account moves up or down to it, so the order of events cannot matter.

-- Returns the ids of an account's paid grants of one kind that still have credits, soonest to expire first.
create function private.paid_grants(p_account_id uuid, p_kind text)
returns bigint[]
language sql stable set search_path = ''
as $$
  select array(
    select id
    from public.credit_grants
    where account_id = p_account_id
      and has_credits
      and is_paid
      and kind is not distinct from p_kind
    order by expires_at, id
  )
$$;

-- Repays debt from paid credits of its own kind before they can be spent, oldest debt first.
create function private.repay_debt(p_account_id uuid, p_parent_id bigint)
returns void
language plpgsql set search_path = ''
as $$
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
end $$;

-- Takes credits back: from the payment's own grants, then from other paid credits of that kind. The shortfall is debt.
create function private.take_back(
  p_claim private.clawbacks,
  p_own_grants bigint[],
  p_amount numeric,
  p_description text,
  p_parent_id bigint
)
returns void
language plpgsql set search_path = ''
as $$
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
end $$;

-- Undoes part of a clawback: first what is still owed, then what was forgiven, then what was taken, last
-- taken first. What came out of the payment's own grants stays taken once they have expired, since it would
-- only expire again.
create function private.give_back(
  p_claim private.clawbacks,
  p_own_grants bigint[],
  p_amount numeric,
  p_description text,
  p_at timestamptz,
  p_parent_id bigint
)
returns void
language plpgsql set search_path = ''
as $$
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
end $$;

-- Returns what an order's refund or chargeback has taken from one of that order's own grants.
create function private.taken_from(p_grant public.credit_grants)
returns numeric
language sql stable set search_path = ''
as $$
  select coalesce(sum(d.amount), 0)
  from private.clawbacks c, private.each_draw(c.draws) d
  where (c.order_id, c.account_id, c.is_reward) = (p_grant.order_id, p_grant.account_id, false)
    and d.grant_id = p_grant.id
$$;

-- Makes part of what a clawback took from a grant final: those credits would have expired by now, so they
-- stay taken whatever becomes of the money. A negative amount undoes that.
create function private.forfeit(p_grant public.credit_grants, p_amount numeric)
returns void
language sql set search_path = ''
as $$
  update private.clawbacks c
  set draws = private.one_draw(p_grant.id, private.taken_from(p_grant) - p_amount) || (
    select coalesce(jsonb_agg(jsonb_build_array(grant_id, amount) order by place), '[]')
    from private.each_draw(c.draws)
    where grant_id <> p_grant.id
  )
  where (order_id, account_id, is_reward) = (p_grant.order_id, p_grant.account_id, false)
    and p_amount <> 0
$$;

-- Moves one account to an order's target. Plan months that are not granted yet count as the payment's own
-- credits and go first, so refunding half a yearly plan in its first month costs the last six months.
-- Call private.tidy afterwards.
create function private.claw_back(
  p_order_id uuid,
  p_account_id uuid,
  p_at timestamptz,
  p_parent_id bigint default null,
  p_why_back text default null
)
returns void
language plpgsql set search_path = ''
as $$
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
end $$;
