-- Setting up auto top-up: its rule and its saved card.

-- Turns auto top-up on, changes it or resumes it. Each of these is a fresh consent.
create function public.save_top_up(
  p_account_id uuid,
  p_level numeric,
  p_pack_id uuid,
  p_monthly_limit integer,
  p_consent boolean
)
returns jsonb
language plpgsql security definer set search_path = ''
as $$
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
end $$;
call private.allow('public.save_top_up', 'authenticated');

-- Turns auto top-up off. With `p_forget_card` the card is removed too, and the app detaches it at the provider.
create function private.stop_top_up(p_account_id uuid, p_forget_card boolean)
returns void
language sql set search_path = ''
as $$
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
$$;

-- Lets an account's owner or admin turn auto top-up off.
create function public.disable_top_up(p_account_id uuid, p_forget_card boolean default false)
returns jsonb
language plpgsql security definer set search_path = ''
as $$
begin
  if not private.has_role(p_account_id, auth.uid(), 'admin') then
    return private.denied();
  end if;

  perform private.stop_top_up(p_account_id, p_forget_card);
  return '{"ok": true}';
end $$;
call private.allow('public.disable_top_up', 'authenticated');

-- Records the card that a setup checkout saved. The latest checkout wins, and a repeat changes nothing.
create function public.sync_card(
  p_customer_id text,
  p_payment_method_id text,
  p_card jsonb,
  p_started_at timestamptz
)
returns jsonb
language plpgsql security definer set search_path = ''
as $$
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
end $$;
call private.allow('public.sync_card', 'service_role');
