-- Estimating, holding and charging for an operation, with the plan's prices, entitlements and limits.

-- An operation as it stands for one account. `terms` is null if there is no such operation.
create type private.offer as (
  operation text, terms jsonb, entitlements jsonb, required_entitlement text, hold_seconds integer,
  has_provider_price boolean, quota jsonb, is_quota_used_up boolean
);

-- What a metered request costs, and how its rate limit stands. Without a price, the answer is a refusal.
create type private.verdict as (price numeric, answer jsonb);

-- Without an account, the terms are the free plan's.
create function private.find_offer(p_operation text, p_account_id uuid, p_now timestamptz, p_uses_ahead integer default 0)
returns private.offer language plpgsql set search_path = '' as $$
declare
  v_offer private.offer;
  v_plan_id uuid;
  v_alters_prices boolean;
  v_plan record;
begin
  v_offer.operation := p_operation;
  select jsonb_build_object('rule', o.price), required_entitlement, hold_seconds, p.operation is not null
  into v_offer.terms, v_offer.required_entitlement, v_offer.hold_seconds, v_offer.has_provider_price
  from public.operations o left join private.provider_prices p on p.operation = o.key where key = p_operation and not archived;

  select plan_id, entitlements, alters_prices into v_plan_id, v_offer.entitlements, v_alters_prices
  from private.account_terms where account_id = p_account_id;
  if not v_alters_prices then return v_offer; end if;

  select name, is_free, discount_percent, unlimited, entitlements, case when id = v_plan_id then quotas -> p_operation end as quota
  into v_plan from public.plans where coalesce(id = v_plan_id, is_free);
  v_offer.entitlements := coalesce(v_offer.entitlements, v_plan.entitlements);
  v_offer.quota := v_plan.quota;
  if v_plan.discount_percent > 0 then
    v_offer.terms := v_offer.terms || jsonb_build_object('discount_percent', trim_scale(v_plan.discount_percent));
  end if;
  if v_plan.quota is not null then
    v_offer.is_quota_used_up := private.uses(p_account_id, private.quota_name(v_offer), p_now) + p_uses_ahead >= (v_plan.quota -> 'limit')::integer;
  end if;
  if v_plan.unlimited then
    v_offer.terms := v_offer.terms || jsonb_build_object('free', format('Included in the %s plan', v_plan.name));
  elsif v_plan.quota ->> 'then' = 'charge' and not v_offer.is_quota_used_up then
    -- Free uses belong to people, or each new team would bring a fresh set.
    if not v_plan.is_free or exists (select from public.accounts where id = p_account_id and welcomed_at is not null) then
      v_offer.terms := v_offer.terms || '{"free": "One of your free uses"}';
    end if;
  end if;
  return v_offer;
end $$;

create function private.quota_name(p_offer private.offer) returns text language plpgsql immutable set search_path = '' as $$
begin
  return 'quota:' || (p_offer.quota ->> 'per') || ':' || p_offer.operation;
end $$;

create function private.no_operation(p_operation text) returns jsonb language sql set search_path = '' as $$
  select private.refusal('not_found', format('There is no operation "%s".', left(p_operation, 100)))
$$;

create function private.price_offer(p_offer private.offer, p_usage jsonb) returns jsonb language sql set search_path = '' as $$
  select case when p_offer.terms is null then private.no_operation(p_offer.operation) else private.quote(p_offer.terms, p_usage) end
$$;

-- Adds to a quote whether an account can pay it.
create function private.with_funds(p_quote jsonb, p_account_id uuid) returns jsonb language plpgsql set search_path = '' as $$
begin
  if p_account_id is null or p_quote ? 'code' then return p_quote; end if;
  return coalesce((
    select p_quote || jsonb_build_object('available', b.balance - b.held, 'can_afford', shortfall = 0, 'shortfall', shortfall)
    from public.credit_balances b, public.settings s, lateral (
      select case when private.enforcement(s.enforcement, s.grace_ends_at, private.now()) = 'enforce'
        then greatest((p_quote -> 'total')::numeric - (b.balance - b.held), 0) else 0 end as shortfall) needed
    where b.account_id = p_account_id), private.no_account());
end $$;

create function public.estimate_cost(p_operation text, p_usage jsonb default '{}', p_account_id uuid default null)
returns jsonb language plpgsql security definer set search_path = '' as $$
begin
  if p_account_id is not null then
    if not private.can_read(p_account_id) then return private.denied(); end if;
    perform private.touch(p_account_id);
  end if;
  return private.with_funds(
    private.price_offer(private.find_offer(p_operation, p_account_id, private.now()), p_usage), p_account_id);
end $$;
call private.allow('public.estimate_cost', 'anon, authenticated, service_role');

-- Several uses in a row, each priced on its own. A quota's free uses run out on the way, as they would.
create function public.estimate_batch(p_operation text, p_usages jsonb, p_account_id uuid default null) returns jsonb
language plpgsql security definer set search_path = '' as $$
declare
  v_offer private.offer;
  v_quote jsonb;
  v_total numeric := 0;
  v_lines jsonb := '[]';
begin
  if p_account_id is not null and not private.can_read(p_account_id) then return private.denied(); end if;
  if jsonb_typeof(p_usages) is distinct from 'array' or p_usages = '[]' or p_usages -> 100 is not null then
    return private.invalid('batch', 'A batch is a list of 1 to 100 usages.');
  end if;
  perform private.touch(p_account_id);

  for i in 0 .. jsonb_array_length(p_usages) - 1 loop
    v_offer := private.find_offer(p_operation, p_account_id, private.now(), p_uses_ahead => i);
    v_quote := private.price_offer(v_offer, p_usages -> i);
    if v_quote ? 'code' then return v_quote; end if;
    v_total := v_total + (v_quote -> 'total')::numeric;
    v_lines := v_lines || (v_quote -> 'breakdown');
  end loop;
  return private.with_funds(jsonb_build_object('ok', true, 'total', v_total, 'breakdown', v_lines), p_account_id);
end $$;
call private.allow('public.estimate_batch', 'anon, authenticated, service_role');

-- Whether the plan's quota and its ceiling on work in progress leave room for one more.
create function private.capacity_refusal(p_wallet private.wallet, p_offer private.offer, p_is_hold boolean) returns jsonb
language plpgsql set search_path = '' as $$
begin
  if p_offer.is_quota_used_up and p_offer.quota ->> 'then' is distinct from 'charge' then
    return private.try_later(
      'limit_reached',
      format('Your plan allows %s uses of this %s.', p_offer.quota ->> 'limit', case p_offer.quota ->> 'per' when 'day' then 'a day' else 'in all' end),
      case p_offer.quota ->> 'per' when 'day' then private.day_end(p_wallet.id, p_wallet.now) end);
  end if;
  if p_is_hold and p_offer.entitlements ? 'concurrent_holds' then
    if (select count(*) from public.credit_holds where account_id = p_wallet.id and status = 'open')
      >= (p_offer.entitlements -> 'concurrent_holds')::integer then
      return private.try_later(
        'limit_reached', format('Your plan runs %s at a time. Wait for one to finish.', p_offer.entitlements ->> 'concurrent_holds'),
        p_wallet.now + interval '5 seconds');
    end if;
  end if;
  return null;
end $$;

-- Decides one metered request.
create function private.admit(
  p_wallet private.wallet, p_offer private.offer, p_usage jsonb, p_user_id uuid, p_api_key_id uuid, p_is_hold boolean
) returns private.verdict language plpgsql set search_path = '' as $$
declare
  v_has_spender boolean := p_user_id <> p_wallet.id or p_api_key_id is not null;
  v_quote jsonb;
  v_price numeric;
  v_rate jsonb;
  v_refusal jsonb;
begin
  if v_has_spender or not p_wallet.is_plain then v_refusal := private.spender_refusal(p_wallet, p_user_id, p_api_key_id); end if;
  v_quote := coalesce(v_refusal, case
    when p_offer.terms is null then private.no_operation(p_offer.operation) else private.quote(p_offer.terms, p_usage, false) end);
  v_price := (v_quote -> 'total')::numeric;
  if v_price is null then return (null, v_quote)::private.verdict; end if;
  if p_offer.required_entitlement is not null then
    if not private.is_entitled(p_offer.entitlements, p_offer.required_entitlement) then
      return (null, private.refusal(
        'forbidden', 'Your plan does not include this.', jsonb_build_object('entitlement', p_offer.required_entitlement)))::private.verdict;
    end if;
  end if;

  v_rate := private.count_requests(p_wallet.id, p_offer.entitlements, p_api_key_id, p_wallet.now);
  if v_rate ? 'code' then
    v_refusal := v_rate;
  elsif p_is_hold or p_offer.is_quota_used_up then
    v_refusal := private.capacity_refusal(p_wallet, p_offer, p_is_hold);
  end if;
  if v_has_spender or v_price > p_wallet.available then
    v_refusal := coalesce(v_refusal, private.funds_refusal(p_wallet, v_price, p_user_id, p_api_key_id));
  end if;
  if v_refusal is null then return (v_price, v_rate)::private.verdict; end if;

  perform private.note_failure(p_wallet);
  return (null, private.quote(p_offer.terms, p_usage) - 'total' || v_rate || v_refusal)::private.verdict;
end $$;

-- Counts a use of the quota, if there is one with room, and says which counter and window it went to.
create function private.use_quota(p_wallet private.wallet, p_offer private.offer) returns private.counters
language plpgsql set search_path = '' as $$
begin
  if p_offer.quota is null or p_offer.is_quota_used_up then return null; end if;
  return private.count_use(p_wallet.id, private.quota_name(p_offer), p_wallet.now,
    case p_offer.quota ->> 'per' when 'day' then private.day_end(p_wallet.id, p_wallet.now) else 'infinity' end);
end $$;

create function public.charge_operation(
  p_account_id uuid, p_operation text, p_usage jsonb, p_idempotency_key text, p_description text default null,
  p_metadata jsonb default null, p_user_id uuid default null, p_api_key_id uuid default null
) returns jsonb language plpgsql security definer set search_path = '' as $$
declare
  v_answer jsonb := private.request_refusal(p_idempotency_key, p_description, p_metadata);
  v_wallet private.wallet;
  v_offer private.offer;
  v_verdict private.verdict;
  v_taken numeric;
  v_entry_id bigint;
begin
  if v_answer is not null then return v_answer; end if;

  v_wallet := private.lock_wallet(p_account_id, p_idempotency_key);
  if v_wallet.is_key_used then
    return private.replay(v_wallet, p_idempotency_key, private.charge_hash(p_operation, p_usage, null, p_description, p_metadata));
  end if;

  v_offer := private.find_offer(p_operation, p_account_id, v_wallet.now);
  v_verdict := private.admit(v_wallet, v_offer, p_usage, p_user_id, p_api_key_id, false);
  if v_verdict.price is null then return v_verdict.answer; end if;

  if v_offer.quota is not null then perform private.use_quota(v_wallet, v_offer); end if;
  v_taken := v_verdict.price;
  if not v_wallet.is_plain then v_taken := private.collectable(v_taken, v_wallet.available, v_wallet.enforcement); end if;
  v_entry_id := private.append_entry(
    p_account_id, 'usage', -v_taken, private.draw(p_account_id, v_taken, v_wallet.first_grant_id), p_description, p_idempotency_key,
    p_metadata => p_metadata, p_user_id => p_user_id, p_api_key_id => p_api_key_id, p_operation => p_operation, p_usage => p_usage,
    p_list_price => v_verdict.price, p_now => v_wallet.now);
  if p_user_id <> p_account_id or p_api_key_id is not null then perform private.count_spending(v_entry_id, v_taken); end if;
  if v_offer.has_provider_price then perform private.record_provider_cost(v_entry_id, p_operation); end if;
  return private.receipt(v_entry_id, v_taken, v_wallet.balance - v_taken, v_wallet.available - v_taken) || v_verdict.answer;
end $$;
call private.allow('public.charge_operation', 'service_role');

-- `p_runs_work` is for a caller that runs work on every success, and so must never get a replay: a key that is
-- running or was charged gives `duplicate_request`, and one whose attempt cost nothing starts afresh.
-- With `p_session_id`, a user who has signed out since their token was issued is refused.
create function public.hold_operation(
  p_account_id uuid, p_operation text, p_usage jsonb, p_idempotency_key text, p_ttl_seconds integer default null,
  p_description text default null, p_metadata jsonb default null, p_user_id uuid default null,
  p_api_key_id uuid default null, p_runs_work boolean default false, p_session_id uuid default null
) returns jsonb language plpgsql security definer set search_path = '' as $$
declare
  v_hash bigint := hash_record_extended((
    'hold'::text, p_operation, private.json_hash(p_usage), p_ttl_seconds, p_description, private.json_hash(p_metadata)), 0);
  v_answer jsonb := coalesce(
    private.request_refusal(p_idempotency_key, p_description, p_metadata),
    case when p_ttl_seconds is not null then private.ttl_refusal(p_ttl_seconds) end,
    case when p_session_id is not null then private.session_refusal(p_session_id) end);
  v_wallet private.wallet;
  v_offer private.offer;
  v_verdict private.verdict;
  v_quota private.counters;
begin
  if v_answer is not null then return v_answer; end if;

  v_wallet := private.lock_wallet(p_account_id, p_idempotency_key);
  v_offer := private.find_offer(p_operation, p_account_id, v_wallet.now);
  if v_wallet.is_key_used then
    if not p_runs_work then
      v_answer := private.replay(v_wallet, p_idempotency_key, v_hash);
      return case when v_answer ? 'code' then v_answer else v_answer || jsonb_build_object('entitlements', v_offer.entitlements) end;
    end if;
    v_answer := private.spender_refusal(v_wallet, p_user_id, p_api_key_id);
    if v_answer is not null then return v_answer; end if;
    update public.credit_holds set idempotency_key = null
    where account_id = p_account_id and idempotency_key = p_idempotency_key and status in ('released', 'expired');
    if not found then
      return private.refusal('duplicate_request', 'A request with this idempotency key is running, or has been charged.');
    end if;
  end if;

  v_verdict := private.admit(v_wallet, v_offer, p_usage, p_user_id, p_api_key_id, true);
  if v_verdict.price is null then return v_verdict.answer; end if;

  v_quota := private.use_quota(v_wallet, v_offer);
  return v_verdict.answer || private.open_hold(
    v_wallet, v_verdict.price, p_idempotency_key, v_hash, coalesce(p_ttl_seconds, v_offer.hold_seconds),
    p_description, p_metadata, p_user_id, p_api_key_id, p_operation, p_usage, v_offer.terms, v_quota.name, v_quota.resets_at)
    || jsonb_build_object('entitlements', v_offer.entitlements);
end $$;
call private.allow('public.hold_operation', 'service_role');

-- One of a visitor's free uses for the UTC day. `p_visitor_id` is a salted hash of their address.
create function public.use_visitor_quota(p_visitor_id uuid, p_operation text, p_usage jsonb) returns jsonb
language plpgsql security definer set search_path = '' as $$
declare
  v_now timestamptz := private.now();
  v_limit integer := (
    select visitor_quota from public.operations, public.settings
    where key = p_operation and not archived and required_entitlement is null and not invite_only);
  v_offer private.offer := private.find_offer(p_operation, null, v_now);
  v_quote jsonb;
  v_counter private.counters;
begin
  if coalesce(v_limit, 0) = 0 then return private.refusal('unauthenticated', 'Sign in first.'); end if;
  if p_visitor_id is null then return private.invalid('visitor_id', 'A visitor needs an id.'); end if;
  v_quote := private.price_offer(v_offer, p_usage);
  if v_quote ? 'code' then return v_quote; end if;

  v_counter := private.count_use(p_visitor_id, 'visitor:' || p_operation, v_now, date_trunc('day', v_now, 'UTC') + interval '24 hours');
  if v_counter.used > v_limit then
    perform private.uncount(p_visitor_id, v_counter.name, v_counter.resets_at);
    return private.try_later('limit_reached', format('Visitors get %s free uses a day. Sign up for more.', v_limit), v_counter.resets_at);
  end if;
  return jsonb_build_object(
    'ok', true, 'resets_at', v_counter.resets_at, 'entitlements', v_offer.entitlements,
    'rate_limit', jsonb_build_object(
      'limit', v_limit, 'window', 86400, 'remaining', v_limit - v_counter.used, 'reset', private.seconds_until(v_counter.resets_at, v_now)));
end $$;
call private.allow('public.use_visitor_quota', 'service_role');

create function public.return_visitor_quota(p_visitor_id uuid, p_operation text, p_resets_at timestamptz) returns jsonb
language sql security definer set search_path = '' as $$
  select private.uncount(p_visitor_id, 'visitor:' || p_operation, p_resets_at);
  select '{"ok": true}'::jsonb
$$;
call private.allow('public.return_visitor_quota', 'service_role');

revoke all on all routines in schema private from public;
