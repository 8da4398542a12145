-- Transfers of credits between accounts.

-- The orders that paid for a grant.
create function private.orders_of(p_grant_id bigint)
returns uuid[]
language plpgsql stable set search_path = ''
as $$
begin
  return coalesce(
    (select order_ids from private.moved_grants where grant_id = p_grant_id),
    (select array_remove(array[order_id], null) from public.credit_grants where id = p_grant_id)
  );
end $$;

-- Sorts what a transfer draws by the orders that it answers for, in the order drawn.
-- A reversal can take other orders' credits in place of its own, as when those are on hold. If its own then come back
-- and are moved, they answer for those orders too, or reversing one of them would find nothing to follow.
create function private.lots_of(p_draws jsonb, p_account_id uuid default null, p_kind text default null)
returns setof private.lot
language sql stable set search_path = ''
as $$
  with stand_ins as materialized (
    select array_agg(distinct c.order_id) as taken_for, array_agg(distinct other_id) as order_ids
    from private.clawbacks c, private.each_draw(c.draws) d, unnest(private.orders_of(d.grant_id)) other_id
    where c.account_id = p_account_id
      and not c.is_reward
      and c.kind is not distinct from p_kind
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
$$;

-- Adds moved credits to an account. They join those that came from the same order before, so that no number of
-- transfers splits an order into more than one grant here.
create function private.receive_credits(
  p_account_id uuid,
  p_lot private.lot,
  p_kind text,
  p_description text,
  p_metadata jsonb,
  p_user_id uuid
)
returns void
language plpgsql set search_path = ''
as $$
declare
  v_grant_id bigint := (
    select g.id
    from private.moved_grants m
    join public.credit_grants g on g.id = m.grant_id
    where m.account_id = p_account_id
      and m.order_ids = p_lot.order_ids
      and (g.unit_value, g.currency, g.kind) is not distinct from (p_lot.unit_value, p_lot.currency, p_kind)
    limit 1
  );
begin
  if v_grant_id is null then
    perform private.open_kind(p_account_id, p_kind) where p_kind is not null;

    insert into public.credit_grants (
      account_id, source, is_paid, amount, remaining, unit_value, currency, kind, created_at
    )
    values (p_account_id, 'transfer', true, 0, 0, p_lot.unit_value, p_lot.currency, p_kind, private.now())
    returning id into v_grant_id;

    insert into private.moved_grants (grant_id, account_id, order_ids)
    values (v_grant_id, p_account_id, p_lot.order_ids);
  end if;

  update public.credit_grants set amount = amount + p_lot.amount where id = v_grant_id;
  perform private.change_grant(v_grant_id, p_lot.amount);
  perform private.append_entry(
    p_account_id, 'transfer', p_lot.amount, private.one_draw(v_grant_id, p_lot.amount),
    p_description => p_description,
    p_metadata => p_metadata,
    p_user_id => p_user_id
  );
end $$;

-- A reversal visits every account and unclaimed gift that its order's credits reached, and must end within a
-- request's time. `p_to_id` is null for a gift.
create function private.spread_refusal(p_lots private.lot[], p_to_id uuid)
returns jsonb
language sql set search_path = ''
as $$
  select private.refusal(
    'limit_reached',
    'The credits of one purchase can be moved to at most 500 accounts.',
    '{"retry_after": null}'
  )
  from (select distinct unnest(order_ids) as id from unnest(p_lots)) orders, private.moved_to(orders.id) reached
  where coalesce(p_to_id <> all (reached), true)
    and 500 <= cardinality(reached)
      + (select count(*) from private.gifts g where g.order_ids @> array[orders.id] and status = 'open')
  limit 1
$$;

-- Chooses which of a locked account's purchased credits would leave it, oldest first, or says why they cannot.
create function private.plan_move(
  p_from private.wallet,
  p_user_id uuid,
  p_amount numeric,
  p_kind text,
  p_to_id uuid,
  out refusal jsonb,
  out draws jsonb,
  out lots private.lot[]
)
language plpgsql set search_path = ''
as $$
declare
  v_movable numeric;
begin
  select jsonb_agg(jsonb_build_array(id, remaining) order by id), coalesce(sum(remaining), 0) into draws, v_movable
  from public.credit_grants
  where account_id = p_from.id
    and has_credits
    and source in ('purchase', 'transfer')
    and kind is not distinct from p_kind;

  if exists (select from private.budgets(p_from, p_user_id, null)) then
    refusal := private.refusal('forbidden', 'A member with a spending cap cannot move credits out of the team.');
  elsif v_movable < p_amount then
    refusal := private.shortfall(p_amount, v_movable) || jsonb_build_object('message', format(
      'Only purchased credits can be moved, and this account has %s.',
      case when p_kind is null then private.spell(v_movable) else private.spell_credits(v_movable, p_kind) end
    ));
  else
    draws := private.slice_draws(draws, 0, p_amount);
    lots := array(select lot from private.lots_of(draws, p_from.id, p_kind) lot);
    refusal := private.spread_refusal(lots, p_to_id);
  end if;
end $$;

-- Moves purchased credits between two accounts that the user manages. Each keeps its kind and the price paid for it.
create function public.transfer_credits(
  p_from_id uuid,
  p_to_id uuid,
  p_user_id uuid,
  p_amount numeric,
  p_idempotency_key text,
  p_kind text default null
)
returns jsonb
language plpgsql security definer set search_path = ''
as $$
declare
  v_hash bigint := hash_record_extended((concat('transfer', p_kind), p_to_id, p_amount), 0);
  v_answer jsonb := coalesce(
    private.amount_refusal(p_amount),
    private.kind_refusal(p_kind),
    private.request_refusal(p_idempotency_key, null, null)
  );
  v_from private.wallet;
  v_to private.wallet;
  v_move record;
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

  v_move := private.plan_move(v_from, p_user_id, p_amount, p_kind, p_to_id);
  if v_move.refusal is not null then
    return v_move.refusal;
  end if;
  if v_to.balance + p_amount > 999999999.999999 then
    return private.refusal('invalid_amount', 'This would take the other balance above 999,999,999.999999.');
  end if;

  perform private.change_grant(grant_id, -amount) from private.each_draw(v_move.draws);
  v_entry_id := private.append_entry(
    p_from_id, 'transfer', -p_amount, v_move.draws,
    p_description => 'Moved to another account',
    p_key => p_idempotency_key,
    p_request_hash => v_hash,
    p_metadata => jsonb_build_object('to_account_id', p_to_id),
    p_user_id => p_user_id
  );

  perform private.receive_credits(
    p_to_id, lot, p_kind, 'Moved from another account', jsonb_build_object('from_account_id', p_from_id), p_user_id
  )
  from unnest(v_move.lots) lot;

  perform private.tidy(p_to_id, v_to.now);
  return private.receipt_of(v_entry_id);
end $$;
call private.allow('public.transfer_credits', 'service_role');
