-- Starting a purchase: the order, and its checkout.

-- Locks an account for one of its billing admins. Returns why the user may not buy, or null if they may.
create function private.buyer_refusal(p_account_id uuid, p_user_id uuid)
returns jsonb
language plpgsql set search_path = ''
as $$
begin
  return coalesce(
    private.role_refusal(p_account_id, p_user_id, 'admin'),
    private.standing_refusal(private.lock_wallet(p_account_id))
  );
end $$;

-- Records an order for a pack at its current price. Returns null if the pack is not on sale.
create function private.order_pack(p_account_id uuid, p_user_id uuid, p_pack_id uuid, p_kind public.order_kind)
returns public.orders
language sql set search_path = ''
as $$
  insert into public.orders (
    account_id, user_id, kind, name, pack_id, credits, entitlements, price, currency, credit_kind
  )
  select
    p_account_id, p_user_id, p_kind, p.name, p.id, p.credits + p.bonus_credits, p.entitlements, p.price,
    s.currency, p.kind
  from public.packs p, public.settings s
  where p.id = p_pack_id
    and not p.archived
    and private.is_usable(p.kind)
  returning *
$$;

-- Records an order for exactly one of: a pack, an amount of the buyer's choice, a plan's price.
create function public.create_order(
  p_account_id uuid,
  p_user_id uuid,
  p_pack_id uuid default null,
  p_amount integer default null,
  p_price_id uuid default null
)
returns jsonb
language plpgsql security definer set search_path = ''
as $$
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

  v_answer := coalesce(
    private.limit_refusal('checkouts', p_user_id),
    private.limit_refusal('checkouts_in_a_day', p_user_id)
  );
  if v_answer is not null then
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

  return private.buyer_json(p_account_id) || jsonb_build_object(
    'order', to_jsonb(v_order) || jsonb_build_object('unit', private.kind_json(v_order.credit_kind))
  );
end $$;
call private.allow('public.create_order', 'service_role');

-- Ties an order to its checkout. `rivals` are the account's other unfinished checkouts for a plan, which the
-- app closes before it shows this one. Under the lock, the later of two browser tabs always sees the earlier.
create function public.attach_checkout(p_order_id uuid, p_checkout_id text)
returns jsonb
language plpgsql security definer set search_path = ''
as $$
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
end $$;
call private.allow('public.attach_checkout', 'service_role');
