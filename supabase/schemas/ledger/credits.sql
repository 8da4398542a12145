-- Adding, deducting and refunding credits.

-- Grants credits to an account. Only the source `purchase` makes paid credits. Without `p_kind` they are general.
create function public.add_credits(
  p_account_id uuid,
  p_amount numeric,
  p_source text,
  p_idempotency_key text,
  p_expires_at timestamptz default null,
  p_description text default null,
  p_metadata jsonb default null,
  p_kind text default null
)
returns jsonb
language plpgsql security definer set search_path = ''
as $$
declare
  v_hash bigint := hash_record_extended((
    concat('add', p_kind), p_amount, p_source, extract(epoch from p_expires_at),
    p_description, private.json_hash(p_metadata)
  ), 0);
  v_answer jsonb := coalesce(
    private.amount_refusal(p_amount),
    private.kind_refusal(p_kind),
    private.request_refusal(p_idempotency_key, p_description, p_metadata)
  );
  v_wallet private.wallet;
  v_entry_id bigint;
begin
  if v_answer is not null then
    return v_answer;
  end if;
  if p_source is null or p_source not in ('purchase', 'bonus', 'promo', 'adjustment') then
    return private.invalid('source', 'The source is one of purchase, bonus, promo and adjustment.');
  end if;
  if p_source = 'purchase' and p_expires_at is not null then
    return private.invalid('expires_at', 'Purchased credits never expire.');
  end if;

  v_wallet := private.lock_wallet(p_account_id, p_idempotency_key);
  if v_wallet.id is null then
    return private.no_account();
  end if;
  if v_wallet.is_key_used then
    return private.replay(v_wallet, p_idempotency_key, v_hash);
  end if;

  if p_expires_at <= v_wallet.now or not isfinite(p_expires_at) then
    return private.invalid('expires_at', 'The expiry must be a date in the future.');
  end if;
  if v_wallet.balance + p_amount > 999999999.999999 then
    return private.refusal('invalid_amount', 'This would take the balance above 999,999,999.999999.');
  end if;

  v_entry_id := private.grant_credits(
    p_account_id, p_amount, p_source::public.grant_source, p_description,
    p_key => p_idempotency_key,
    p_expires_at => p_expires_at,
    p_is_paid => p_source = 'purchase',
    p_request_hash => v_hash,
    p_metadata => p_metadata,
    p_kind => p_kind
  );

  if p_source = 'purchase' then
    perform private.tidy(p_account_id, v_wallet.now, v_entry_id);
    perform private.refresh_terms(p_account_id, v_wallet.now);
  end if;

  return private.receipt_of(v_entry_id);
end $$;
call private.allow('public.add_credits', 'service_role');

-- Charges an amount of general credits. With `p_user_id` or `p_api_key_id`, that spender's role, cap and budget apply.
create function public.deduct_credits(
  p_account_id uuid,
  p_amount numeric,
  p_idempotency_key text,
  p_description text default null,
  p_metadata jsonb default null,
  p_user_id uuid default null,
  p_api_key_id uuid default null
)
returns jsonb
language plpgsql security definer set search_path = ''
as $$
declare
  v_answer jsonb := coalesce(
    private.amount_refusal(p_amount),
    private.request_refusal(p_idempotency_key, p_description, p_metadata)
  );
  v_has_spender boolean := p_user_id <> p_account_id or p_api_key_id is not null;
  v_wallet private.wallet;
  v_taken numeric := p_amount;
  v_entry_id bigint;
begin
  if v_answer is not null then
    return v_answer;
  end if;

  v_wallet := private.lock_wallet(p_account_id, p_idempotency_key);
  if v_wallet.is_key_used then
    return private.replay(
      v_wallet, p_idempotency_key, private.charge_hash(null, null, p_amount, p_description, p_metadata)
    );
  end if;

  -- A plain spend cannot be refused, so it saves these calls.
  if not v_wallet.is_plain or p_amount > v_wallet.available or v_has_spender then
    v_answer := private.spend_refusal(v_wallet, p_amount, p_user_id, p_api_key_id);
    if v_answer is not null then
      return v_answer;
    end if;
    v_taken := private.collectable(p_amount, v_wallet.available, v_wallet.enforcement);
  end if;

  v_entry_id := private.append_entry(
    p_account_id, 'usage', -v_taken, private.draw(p_account_id, v_taken, v_wallet.first_grant_id, v_wallet.kinds),
    p_description => p_description,
    p_key => p_idempotency_key,
    p_metadata => p_metadata,
    p_user_id => p_user_id,
    p_api_key_id => p_api_key_id,
    p_list_price => p_amount,
    p_now => v_wallet.now
  );

  if v_has_spender then
    perform private.count_spending(v_entry_id, v_taken);
  end if;

  return private.receipt(v_entry_id, v_taken, v_wallet.balance - v_taken, v_wallet.balance - v_taken - v_wallet.held);
end $$;
call private.allow('public.deduct_credits', 'service_role');

-- How much of a charge has been refunded.
create function private.refunded(p_entry_id bigint)
returns numeric
language sql stable set search_path = ''
as $$
  select coalesce(sum(amount), 0) from public.credit_ledger where parent_id = p_entry_id and type = 'refund'
$$;

-- Returns part of a charge, or all that is left of it, to the grants that it came from, last drawn first.
create function public.refund_credits(
  p_entry_id bigint,
  p_idempotency_key text,
  p_amount numeric default null,
  p_description text default null
)
returns jsonb
language plpgsql security definer set search_path = ''
as $$
declare
  v_hash bigint := hash_record_extended(('refund'::text, p_entry_id, p_amount, p_description), 0);
  v_answer jsonb := coalesce(
    case when p_amount is not null then private.amount_refusal(p_amount) end,
    private.request_refusal(p_idempotency_key, p_description, null)
  );
  v_charge public.credit_ledger;
  v_wallet private.wallet;
  v_left numeric;
  v_amount numeric;
  v_draws jsonb;
  v_entry_id bigint;
begin
  if v_answer is not null then
    return v_answer;
  end if;

  select * into v_charge from public.credit_ledger where id = p_entry_id;
  if not found then
    return private.refusal('not_found', 'That entry does not exist.');
  end if;
  if v_charge.type <> 'usage' then
    return private.invalid('entry_id', 'Only a charge can be refunded.');
  end if;

  v_wallet := private.lock_wallet(v_charge.account_id, p_idempotency_key);
  if v_wallet.is_key_used then
    return private.replay(v_wallet, p_idempotency_key, v_hash);
  end if;

  v_left := -v_charge.amount - private.refunded(p_entry_id);
  v_amount := coalesce(p_amount, v_left);
  if v_amount > v_left or v_amount = 0 then
    return private.refusal(
      'refund_exceeds_charge',
      format('%s credits of this charge are left to refund.', private.spell(v_left)),
      jsonb_build_object('refundable', v_left)
    );
  end if;

  v_draws := private.slice_draws(v_charge.draws, v_left - v_amount, v_left);
  perform private.undraw(v_wallet.id, v_draws);

  v_entry_id := private.append_entry(
    v_wallet.id, 'refund', v_amount, v_draws,
    p_description => p_description,
    p_key => p_idempotency_key,
    p_request_hash => v_hash,
    p_parent_id => p_entry_id,
    p_user_id => v_charge.user_id,
    p_api_key_id => v_charge.api_key_id,
    p_operation => v_charge.operation
  );

  perform private.count_spending(p_entry_id, -v_amount);
  perform private.tidy(v_wallet.id, v_wallet.now, v_entry_id);
  return private.receipt_of(v_entry_id);
end $$;
call private.allow('public.refund_credits', 'service_role');
