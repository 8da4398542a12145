-- A refund or a chargeback of credits that are in an unclaimed gift. Claimed ones are followed as transfers are.

-- What an open gift has of an order's credits.
create function private.gift_share(p_gift private.gifts, p_order_id uuid)
returns numeric
language sql stable set search_path = ''
as $$
  select sum(amount) from jsonb_populate_recordset(null::private.lot, p_gift.lots) where p_order_id = any (order_ids)
$$;

-- How much more a reversal has to take than the buyer has left of its order's credits.
create function private.uncovered(p_order public.orders)
returns numeric
language sql stable set search_path = ''
as $$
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
$$;

-- Returns as many of an order's open gifts as its reversal needs, newest first, so that the clawback finds their
-- credits. Returns their senders, whom private.lock_order has locked, for the caller to tidy after the clawback.
create function private.recall_gifts(p_order public.orders)
returns uuid[]
language plpgsql set search_path = ''
as $$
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
end $$;
