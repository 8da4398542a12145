-- Adding, deducting and refunding credits, and the checks that every write shares.
-- A function whose name ends in `_refusal` returns a refusal, or null to go on.

create function private.amount_refusal(p_amount numeric) returns jsonb language plpgsql set search_path = '' as $$
begin
  -- NaN and infinity sort above every number, so the upper bound catches both.
  if p_amount > 0 and p_amount <= 999999999.999999 and p_amount = trunc(p_amount, 6) then return null; end if;
  return private.refusal('invalid_amount', format(
    'An amount is from 0.000001 to 999,999,999.999999, with at most 6 decimal places; got %s.',
    coalesce(left(p_amount::text, 40), 'null')));
end $$;

create function private.notes_refusal(p_description text, p_metadata jsonb) returns jsonb
language plpgsql set search_path = '' as $$
begin
  return case
    when length(p_description) > 500 then private.invalid('description', 'A description has at most 500 characters.')
    when jsonb_typeof(p_metadata) <> 'object' then private.invalid('metadata', 'Metadata must be a JSON object.')
    when octet_length(p_metadata::text) > 8192 then private.invalid('metadata', 'Metadata takes at most 8 KB.')
  end;
end $$;

create function private.request_refusal(p_key text, p_description text, p_metadata jsonb) returns jsonb
language plpgsql set search_path = '' as $$
begin
  if p_key is null or btrim(p_key) = '' or length(p_key) > 255 then
    return private.invalid('idempotency_key', 'An idempotency key has 1 to 255 characters.');
  elsif starts_with(p_key, 'system:') then
    return private.invalid('idempotency_key', 'Idempotency keys that start with "system:" are reserved.');
  elsif p_description is not null or p_metadata is not null then
    return private.notes_refusal(p_description, p_metadata);
  end if;
  return null;
end $$;

create function private.no_account() returns jsonb language sql set search_path = '' as $$
  select private.refusal('not_found', 'That account does not exist.')
$$;

-- Whether an account may start something new: a spend, a checkout, a code.
create function private.standing_refusal(p_wallet private.wallet) returns jsonb language plpgsql set search_path = '' as $$
begin
  return case
    when p_wallet.id is null or p_wallet.is_deleted then private.no_account()
    when p_wallet.status = 'suspended' then private.refusal('account_suspended', 'This account is suspended.')
    when p_wallet.status = 'waiting' then private.refusal('forbidden', 'This account needs an invite code first.')
  end;
end $$;

create function private.shortfall(p_required numeric, p_available numeric) returns jsonb
language sql set search_path = '' as $$
  select private.refusal(
    'insufficient_credits',
    format('This needs %s credits, and %s are available.', private.spell(p_required), private.spell(p_available)),
    jsonb_build_object('required', p_required, 'available', p_available, 'shortfall', p_required - p_available))
$$;

-- How much of a price is taken. The caller refuses first if the mode is enforce and too little is there.
create function private.collectable(p_price numeric, p_available numeric, p_mode public.enforcement) returns numeric
language plpgsql immutable set search_path = '' as $$
begin
  return case when p_mode = 'test' then 0 else greatest(least(p_price, p_available), 0) end;
end $$;

-- The answer to a write.
create function private.receipt(p_entry_id bigint, p_amount numeric, p_balance numeric, p_available numeric, p_replayed boolean default false)
returns jsonb language plpgsql stable set search_path = '' as $$
begin
  return jsonb_build_object(
    'ok', true, 'entry_id', p_entry_id, 'amount', p_amount, 'balance', p_balance, 'available', p_available, 'replayed', p_replayed);
end $$;

-- The same, read from the ledger. Its balance includes the expiry or repayment that the entry brought about.
create function private.receipt_of(p_entry_id bigint, p_replayed boolean default false) returns jsonb
language plpgsql set search_path = '' as $$
declare
  v_entry public.credit_ledger;
  v_balance numeric;
begin
  select * into v_entry from public.credit_ledger where id = p_entry_id;
  select balance_after into v_balance from public.credit_ledger where parent_id = p_entry_id and type <> 'refund' order by id + 0 desc limit 1;
  v_balance := coalesce(v_balance, v_entry.balance_after);
  return private.receipt(p_entry_id, abs(v_entry.amount), v_balance, v_balance - v_entry.held_after, p_replayed);
end $$;

-- Usage or metadata by its value: 1.50 is 1.5, and an empty object is none. The hash of jsonb alone ignores a
-- number's sign, so the text goes in too, without its trailing zeros.
create function private.json_hash(p_value jsonb) returns bigint language plpgsql immutable strict set search_path = '' as $$
begin
  if p_value in ('{}', 'null') then return null; end if;
  return hash_record_extended((p_value, regexp_replace(p_value::text, '\.0+\M|(\.\d*[1-9])0+\M', '\1', 'g')), 0);
end $$;

-- A charge's entry holds its whole request, so this is worked out only when its key comes again.
create function private.charge_hash(p_operation text, p_usage jsonb, p_amount numeric, p_description text, p_metadata jsonb)
returns bigint language sql stable set search_path = '' as $$
  select hash_record_extended((
    'charge'::text, p_operation, private.json_hash(p_usage), case when p_operation is null then p_amount end,
    p_description, private.json_hash(p_metadata)), 0)
$$;

-- The first answer if this request was made before, a conflict if another one took the key, else null.
-- The wallet must have been locked with this key.
-- Requests are told apart by a hash of their arguments. Postgres keeps hash_record_extended the same from version to
-- version, because hash partitions depend on it.
create function private.replay(p_wallet private.wallet, p_key text, p_request_hash bigint) returns jsonb
language plpgsql set search_path = '' as $$
declare
  v_entry public.credit_ledger;
  v_hold public.credit_holds;
begin
  if not p_wallet.is_key_used then return null; end if;
  select * into v_entry from public.credit_ledger where account_id = p_wallet.id and idempotency_key = p_key;
  select * into v_hold from public.credit_holds where account_id = p_wallet.id and idempotency_key = p_key;
  if v_entry.type = 'usage' then
    v_entry.request_hash := private.charge_hash(v_entry.operation, v_entry.usage, v_entry.list_price, v_entry.description, v_entry.metadata);
  end if;
  return case p_request_hash
    when v_entry.request_hash then private.receipt_of(v_entry.id, true)
    when v_hold.request_hash then private.hold_receipt(v_hold, true)
    else private.refusal('idempotency_conflict', 'This idempotency key was already used for a different request.')
  end;
end $$;

create function public.add_credits(
  p_account_id uuid, p_amount numeric, p_source text, p_idempotency_key text,
  p_expires_at timestamptz default null, p_description text default null, p_metadata jsonb default null
) returns jsonb language plpgsql security definer set search_path = '' as $$
declare
  v_hash bigint := hash_record_extended((
    'add'::text, p_amount, p_source, extract(epoch from p_expires_at), p_description, private.json_hash(p_metadata)), 0);
  v_answer jsonb := coalesce(private.amount_refusal(p_amount), private.request_refusal(p_idempotency_key, p_description, p_metadata));
  v_wallet private.wallet;
  v_entry_id bigint;
begin
  if v_answer is not null then return v_answer; end if;
  if p_source is null or p_source not in ('purchase', 'bonus', 'promo', 'adjustment') then
    return private.invalid('source', 'The source is one of purchase, bonus, promo and adjustment.');
  end if;
  if p_source = 'purchase' and p_expires_at is not null then
    return private.invalid('expires_at', 'Purchased credits never expire.');
  end if;

  v_wallet := private.lock_wallet(p_account_id, p_idempotency_key);
  if v_wallet.id is null then return private.no_account(); end if;
  if v_wallet.is_key_used then return private.replay(v_wallet, p_idempotency_key, v_hash); end if;

  if p_expires_at <= v_wallet.now or not isfinite(p_expires_at) then
    return private.invalid('expires_at', 'The expiry must be a date in the future.');
  end if;
  if v_wallet.balance + p_amount > 999999999.999999 then
    return private.refusal('invalid_amount', 'This would take the balance above 999,999,999.999999.');
  end if;

  v_entry_id := private.grant_credits(
    p_account_id, p_amount, p_source::public.grant_source, p_description, p_idempotency_key, p_expires_at,
    p_is_paid => p_source = 'purchase', p_request_hash => v_hash, p_metadata => p_metadata);
  if p_source = 'purchase' then
    perform private.tidy(p_account_id, v_wallet.now, v_entry_id);
    perform private.refresh_terms(p_account_id, v_wallet.now);
  end if;
  return private.receipt_of(v_entry_id);
end $$;
call private.allow('public.add_credits', 'service_role');

-- With `p_user_id` or `p_api_key_id`, that spender's role, cap and budget apply.
create function public.deduct_credits(
  p_account_id uuid, p_amount numeric, p_idempotency_key text, p_description text default null,
  p_metadata jsonb default null, p_user_id uuid default null, p_api_key_id uuid default null
) returns jsonb language plpgsql security definer set search_path = '' as $$
declare
  v_answer jsonb := coalesce(private.amount_refusal(p_amount), private.request_refusal(p_idempotency_key, p_description, p_metadata));
  v_has_spender boolean := p_user_id <> p_account_id or p_api_key_id is not null;
  v_wallet private.wallet;
  v_taken numeric := p_amount;
  v_entry_id bigint;
begin
  if v_answer is not null then return v_answer; end if;

  v_wallet := private.lock_wallet(p_account_id, p_idempotency_key);
  if v_wallet.is_key_used then
    return private.replay(v_wallet, p_idempotency_key, private.charge_hash(null, null, p_amount, p_description, p_metadata));
  end if;

  if not v_wallet.is_plain or p_amount > v_wallet.available or v_has_spender then
    v_answer := private.spend_refusal(v_wallet, p_amount, p_user_id, p_api_key_id);
    if v_answer is not null then return v_answer; end if;
    v_taken := private.collectable(p_amount, v_wallet.available, v_wallet.enforcement);
  end if;

  v_entry_id := private.append_entry(
    p_account_id, 'usage', -v_taken, private.draw(p_account_id, v_taken, v_wallet.first_grant_id), p_description, p_idempotency_key,
    p_metadata => p_metadata, p_user_id => p_user_id, p_api_key_id => p_api_key_id, p_list_price => p_amount, p_now => v_wallet.now);
  if v_has_spender then perform private.count_spending(v_entry_id, v_taken); end if;
  return private.receipt(v_entry_id, v_taken, v_wallet.balance - v_taken, v_wallet.available - v_taken);
end $$;
call private.allow('public.deduct_credits', 'service_role');

create function private.refunded(p_entry_id bigint) returns numeric language sql stable set search_path = '' as $$
  select coalesce(sum(amount), 0) from public.credit_ledger where parent_id = p_entry_id and type = 'refund'
$$;

create function public.refund_credits(
  p_entry_id bigint, p_idempotency_key text, p_amount numeric default null, p_description text default null
) returns jsonb language plpgsql security definer set search_path = '' as $$
declare
  v_hash bigint := hash_record_extended(('refund'::text, p_entry_id, p_amount, p_description), 0);
  v_answer jsonb := coalesce(
    case when p_amount is not null then private.amount_refusal(p_amount) end,
    private.request_refusal(p_idempotency_key, p_description, null));
  v_charge public.credit_ledger;
  v_wallet private.wallet;
  v_left numeric;
  v_amount numeric;
  v_draws jsonb;
  v_entry_id bigint;
begin
  if v_answer is not null then return v_answer; end if;
  select * into v_charge from public.credit_ledger where id = p_entry_id;
  if not found then return private.refusal('not_found', 'That entry does not exist.'); end if;
  if v_charge.type <> 'usage' then return private.invalid('entry_id', 'Only a charge can be refunded.'); end if;

  v_wallet := private.lock_wallet(v_charge.account_id, p_idempotency_key);
  if v_wallet.is_key_used then return private.replay(v_wallet, p_idempotency_key, v_hash); end if;

  v_left := -v_charge.amount - private.refunded(p_entry_id);
  v_amount := coalesce(p_amount, v_left);
  if v_amount > v_left or v_amount = 0 then
    return private.refusal(
      'refund_exceeds_charge', format('%s credits of this charge are left to refund.', private.spell(v_left)),
      jsonb_build_object('refundable', v_left));
  end if;

  v_draws := private.slice_draws(v_charge.draws, v_left - v_amount, v_left);
  perform private.undraw(v_wallet.id, v_draws);
  v_entry_id := private.append_entry(
    v_wallet.id, 'refund', v_amount, v_draws, p_description, p_idempotency_key, v_hash, p_parent_id => p_entry_id,
    p_user_id => v_charge.user_id, p_api_key_id => v_charge.api_key_id, p_operation => v_charge.operation);
  perform private.count_spending(p_entry_id, -v_amount);
  perform private.tidy(v_wallet.id, v_wallet.now, v_entry_id);
  return private.receipt_of(v_entry_id);
end $$;
call private.allow('public.refund_credits', 'service_role');

revoke all on all routines in schema private from public;
