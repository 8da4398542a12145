-- Overdrafts: plan credits that were used before a late sync showed that the month should not have had them.

-- Records an overdraft on a grant, if the amount is positive.
create function private.overdraw(p_month private.plan_months, p_grant_id bigint, p_amount numeric)
returns void
language sql set search_path = ''
as $$
  insert into private.overdrafts (account_id, series_id, starts_at, grant_id, amount)
  select p_month.account_id, p_month.series_id, p_month.starts_at, p_grant_id, p_amount
  where p_amount > 0
$$;

-- Covers an overdraft from the series' other grants. The covering grant counts as spent and the overdrawn one
-- as expired, as if the change had been synced on time, because refunds are worked out from those amounts.
create function private.cover_overdraft(p_overdraft private.overdrafts, p_at timestamptz, p_parent_id bigint)
returns void
language plpgsql set search_path = ''
as $$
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
end $$;

-- Moves overdrafts on into a month that began before they were recorded, and drops the others. Their credits
-- were never the customer's to carry, so they do not count towards that month's rollover limit.
create function private.carry_overdrafts(p_month private.plan_months)
returns void
language sql set search_path = ''
as $$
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
$$;
