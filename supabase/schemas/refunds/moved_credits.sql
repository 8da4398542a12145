-- Following an order's credits into the accounts that they were moved to, when its payment is reversed.

-- The accounts that have ever been sent some of an order's credits.
create function private.moved_to(p_order_id uuid)
returns uuid[]
language sql stable set search_path = ''
as $$
  select array(select distinct account_id from private.moved_grants where order_ids @> array[p_order_id] order by 1)
$$;

-- An account's grants that hold credits which were moved there from an order, oldest first.
create function private.moved_grant_ids(p_order_id uuid, p_account_id uuid)
returns bigint[]
language sql stable set search_path = ''
as $$
  select array(
    select grant_id
    from private.moved_grants
    where account_id = p_account_id
      and order_ids @> array[p_order_id]
    order by 1
  )
$$;

-- Locks every account in which an order's payment can move credits: the buyer, their referrer, and wherever the
-- credits went. They are locked in one statement, so in the order of their ids.
create function private.lock_order(p_order public.orders)
returns void
language plpgsql set search_path = ''
as $$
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
end $$;

-- The part of a claim that did not come out of the given grants: other credits, debt, and what was forgiven.
create function private.claimed_elsewhere(p_claim private.clawbacks, p_grant_ids bigint[])
returns numeric
language sql stable set search_path = ''
as $$
  select coalesce(p_claim.taken + p_claim.debt + p_claim.forgiven, 0) - coalesce(sum(amount), 0)
  from private.each_draw(p_claim.draws)
  where grant_id in (select unnest(p_grant_ids))
$$;

-- What an account has not spent of an order's grants, and has not already answered for in another way. Credits on
-- hold count, or a hold would shelter them: the account owes them, and repays when they return.
create function private.unclaimed(p_account_id uuid, p_claim private.clawbacks, p_grant_ids bigint[])
returns numeric
language sql stable set search_path = ''
as $$
  select greatest(free.credits + held.credits - private.claimed_elsewhere(p_claim, p_grant_ids), 0)
  from (select sum(remaining) as credits from public.credit_grants where id = any (p_grant_ids)) free, (
    select coalesce(sum(d.amount), 0) as credits
    from public.credit_holds h, private.each_draw(h.draws) d
    where h.account_id = p_account_id
      and h.status = 'open'
      and d.grant_id in (select unnest(p_grant_ids))
  ) held
$$;

-- Brings one of the `p_among` accounts that a reversal visits up to date. One with gifts due, or with more than its
-- share of timed-out holds, catches up later, or enough of them would make the reversal run out of time.
create function private.catch_up_if_quick(p_account_id uuid, p_among integer, p_at timestamptz)
returns void
language sql set search_path = ''
as $$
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
$$;

-- Takes a change in an order's clawback to the other accounts that its credits were moved to, and returns the part
-- that is left for the buyer. `p_change` is the order's target less the buyer's claim, and `p_own_grants` are the
-- buyer's grants from the order. Credits are taken from those grants, then from the other accounts, then from the
-- buyer's other credits or as debt. They are given back the other way round.
create function private.follow_transfers(
  p_order public.orders,
  p_claim private.clawbacks,
  p_own_grants bigint[],
  p_change numeric,
  p_at timestamptz
)
returns numeric
language plpgsql set search_path = ''
as $$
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
end $$;

-- Takes up to an amount of an order's moved credits from one account or, for a negative amount, gives up to that
-- much back. Returns how much, with its sign.
create function private.adjust_moved_claim(p_order_id uuid, p_account_id uuid, p_amount numeric, p_at timestamptz)
returns numeric
language plpgsql set search_path = ''
as $$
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
end $$;
