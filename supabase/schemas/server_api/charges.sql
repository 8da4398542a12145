-- Charges and holds through the server API. Each request is one call, whatever its number of items.

-- One item of a request. The payer is an account alone, a customer's API key by its hash, or a user's session.
create type private.server_item as (
  account_id uuid,
  api_key_hash text,
  client_address inet,
  user_id uuid,
  session_id uuid,
  operation text,
  usage jsonb,
  amount numeric,
  idempotency_key text,
  description text,
  metadata jsonb,
  ttl_seconds integer
);

-- Refuses a customer's credential that may not spend now. It comes before a replay, which would tell of the account.
-- A plain amount meets the customer's rate limits here, as an operation does in private.admit.
create function private.credential_refusal(p_item private.server_item, p_key private.api_keys, p_is_hold boolean)
returns jsonb
language plpgsql set search_path = ''
as $$
declare
  v_wallet private.wallet := private.lock_wallet(p_item.account_id, p_item.idempotency_key);
  v_offer private.offer;
  v_answer jsonb := case
    when p_item.api_key_hash is null then
      case when p_item.session_id is not null then private.session_refusal(p_item.session_id) end
    else private.key_refusal(p_key, 'spend')
  end;
begin
  v_answer := coalesce(v_answer, case
    when p_key.account_id <> p_item.account_id then
      private.refusal('forbidden', 'This API key belongs to another account.')
    when p_key.allowed_addresses <> '{}' and p_item.client_address is null then
      private.refusal('forbidden', 'This API key is limited to some addresses. Send the customer''s as client_address.')
    when p_key.id is not null then private.address_refusal('API key', p_key.allowed_addresses, p_item.client_address)
  end, private.spender_refusal(v_wallet, p_item.user_id, p_key.id));
  if v_answer is not null then
    return v_answer;
  end if;

  perform private.note_key_use(p_key, v_wallet.now);
  if p_item.operation is not null or v_wallet.is_key_used then
    return null;
  end if;

  v_offer := private.find_offer(null, v_wallet.id, v_wallet.now);
  v_answer := private.count_requests(
    v_wallet.id, v_offer.entitlements, p_key.id, v_wallet.now,
    case when p_item.user_id <> v_wallet.id then private.rate_owner(v_wallet.id, p_item.user_id) end
  );

  return case
    when v_answer ? 'code' then v_answer
    when p_is_hold then private.hold_refusal(v_wallet, v_offer, p_item.user_id)
  end;
end $$;

-- Makes one item's charge or hold, by the function that a caller with the secret key would use.
create function private.serve_item(p_item private.server_item, p_key private.api_keys, p_is_hold boolean)
returns jsonb
language plpgsql set search_path = ''
as $$
declare
  v_answer jsonb;
begin
  if p_item.user_id is not null or p_item.api_key_hash is not null then
    v_answer := private.credential_refusal(p_item, p_key, p_is_hold);
  end if;

  if v_answer is not null then
    return v_answer;
  elsif p_is_hold and p_item.operation is null then
    v_answer := public.hold_credits(
      p_item.account_id, p_item.amount, p_item.idempotency_key, coalesce(p_item.ttl_seconds, 900),
      p_item.description, p_item.metadata, p_item.user_id, p_key.id
    );
  elsif p_is_hold then
    v_answer := public.hold_operation(
      p_item.account_id, p_item.operation, p_item.usage, p_item.idempotency_key, p_item.ttl_seconds,
      p_item.description, p_item.metadata, p_item.user_id, p_key.id
    );
  elsif p_item.operation is null then
    v_answer := public.deduct_credits(
      p_item.account_id, p_item.amount, p_item.idempotency_key,
      p_item.description, p_item.metadata, p_item.user_id, p_key.id
    );
  else
    v_answer := public.charge_operation(
      p_item.account_id, p_item.operation, p_item.usage, p_item.idempotency_key,
      p_item.description, p_item.metadata, p_item.user_id, p_key.id
    );
  end if;

  if v_answer ? 'code' then
    return v_answer;
  elsif p_is_hold then
    -- A replay is of the first answer, and the hold may have closed since.
    v_answer := v_answer || (
      select jsonb_build_object('status', status) from public.credit_holds where id = (v_answer ->> 'hold_id')::uuid
    );
  end if;

  return v_answer || jsonb_build_object('account_id', p_item.account_id);
end $$;

-- The items in order, each with its payer filled in, and with its API key if it names one.
create function private.with_payers(p_items jsonb)
returns table (item private.server_item, key private.api_keys)
language plpgsql stable set search_path = ''
as $$
begin
  for item in select * from jsonb_populate_recordset(null::private.server_item, p_items) loop
    key := null;
    if item.api_key_hash is not null then
      select * into key from private.api_keys where hash = item.api_key_hash;
      item.user_id := key.user_id;
    end if;
    item.account_id := coalesce(item.account_id, key.account_id, item.user_id);
    return next;
  end loop;
end $$;

-- Checks a server key, and charges or holds for up to 100 items in order. Each has a result of its own.
create function public.server_charge(
  p_hash text,
  p_items jsonb,
  p_address inet default null,
  p_is_hold boolean default false
)
returns jsonb
language plpgsql security definer set search_path = ''
as $$
declare
  v_answer jsonb := public.authenticate_server_key(p_hash, 'charge', p_address);
  v_account_ids uuid[];
  v_user_ids uuid[];
  v_results jsonb[];
begin
  if v_answer ? 'code' then
    return v_answer;
  elsif jsonb_typeof(p_items) is distinct from 'array' or p_items -> 100 is not null then
    return private.invalid('items', 'Give at most 100 items.');
  end if;

  -- Accounts, and then the counters that a user's accounts share, each in one order: two batches cannot deadlock.
  if p_items -> 1 is not null then
    select array_agg((item).account_id), array_agg(distinct coalesce((item).user_id, (item).account_id))
    into v_account_ids, v_user_ids
    from private.with_payers(p_items);

    perform private.lock_accounts(variadic v_account_ids);
    perform private.lock_counters(id) from unnest(v_user_ids) id;
  end if;

  v_results := array(select private.serve_item(item, key, p_is_hold) from private.with_payers(p_items));

  -- An item's refusal must not give the whole answer an HTTP error status.
  perform set_config('response.status', '', true);
  return jsonb_build_object('ok', true, 'results', v_results);
end $$;
call private.allow('public.server_charge', 'service_role');
