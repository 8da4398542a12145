-- Counters, budgets, and the checks that stand between a spender and an account's credits.

-- A count in a window that opens with its first use. The owner is an account, or a visitor's hashed address.
create table private.counters (
  owner_id uuid not null,
  name text not null,
  used integer not null,
  resets_at timestamptz not null,
  primary key (owner_id, name)
) with (fillfactor = 70);
call private.protect('private.counters');

-- What a team member or an API key has spent: in all, and in the latest UTC day and month.
create table private.spending (
  account_id uuid not null references public.accounts,
  spender_id uuid not null,
  total numeric not null,
  day date not null,
  in_day numeric not null,
  in_month numeric not null,
  primary key (account_id, spender_id)
) with (fillfactor = 70);
call private.protect('private.spending');

-- Counts one use, and opens a new window if the last one is over.
create function private.count_use(p_owner_id uuid, p_name text, p_now timestamptz, p_resets_at timestamptz)
returns private.counters language plpgsql set search_path = '' as $$
declare
  v_counter private.counters;
begin
  update private.counters set used = used + 1 where owner_id = p_owner_id and name = p_name and resets_at > p_now returning * into v_counter;
  if found then return v_counter; end if;

  insert into private.counters as c values (p_owner_id, p_name, 1, p_resets_at)
  on conflict (owner_id, name) do update set
    used = case when c.resets_at > p_now then c.used + 1 else 1 end,
    resets_at = case when c.resets_at > p_now then c.resets_at else p_resets_at end
  returning * into v_counter;
  return v_counter;
end $$;

-- Gives a use back, if the window that it was counted in is still the current one.
create function private.uncount(p_owner_id uuid, p_name text, p_resets_at timestamptz) returns void
language sql set search_path = '' as $$
  update private.counters set used = used - 1
  where owner_id = p_owner_id and name = p_name and resets_at = p_resets_at and used > 0
$$;

create function private.uses(p_owner_id uuid, p_name text, p_now timestamptz) returns integer
language plpgsql stable set search_path = '' as $$
begin
  return coalesce((select used from private.counters where owner_id = p_owner_id and name = p_name and resets_at > p_now), 0);
end $$;

-- Whole seconds to wait, or null if waiting will not help.
create function private.seconds_until(p_time timestamptz, p_now timestamptz) returns integer
language plpgsql immutable set search_path = '' as $$
begin
  return case when isfinite(p_time) then greatest(ceil(date_part('epoch', p_time - p_now)), 1) end;
end $$;

create function private.try_later(p_code text, p_message text, p_resets_at timestamptz, p_details jsonb default '{}')
returns jsonb language sql set search_path = '' as $$
  select private.refusal(
    p_code, p_message, jsonb_build_object('retry_after', private.seconds_until(p_resets_at, private.now())) || p_details)
$$;

-- Counts a request against one rate limit. The answer is a refusal, or {rate_limit: what is left}.
-- Given the answer for other limits, it answers for the tightest. A request that those refused is not counted,
-- so that retrying too soon does not use up the day.
create function private.count_request(
  p_owner_id uuid, p_name text, p_limit integer, p_seconds integer, p_now timestamptz, p_so_far jsonb default null
) returns jsonb language plpgsql set search_path = '' as $$
declare
  v_counter private.counters;
  v_state jsonb;
begin
  if p_so_far ? 'code' then return p_so_far; end if;
  v_counter := private.count_use(p_owner_id, p_name, p_now, p_now + make_interval(secs => p_seconds));
  v_state := jsonb_build_object('rate_limit', jsonb_build_object(
    'limit', p_limit, 'window', p_seconds, 'remaining', greatest(p_limit - v_counter.used, 0),
    'reset', ceil(date_part('epoch', v_counter.resets_at - p_now))::integer));

  if v_counter.used > p_limit then
    return private.try_later(
      'rate_limited',
      format('The limit is %s requests per %s.', p_limit, case p_seconds when 60 then 'minute' when 3600 then 'hour' else 'day' end),
      v_counter.resets_at, v_state);
  end if;
  if p_so_far is null then return v_state; end if;
  return case when v_state #> '{rate_limit,remaining}' < p_so_far #> '{rate_limit,remaining}' then v_state else p_so_far end;
end $$;

-- Counts a request against the key's and the plan's rate limits, shortest window first.
create function private.count_requests(p_account_id uuid, p_limits jsonb, p_api_key_id uuid, p_now timestamptz)
returns jsonb language plpgsql set search_path = '' as $$
declare
  v_key_limit integer;
  v_state jsonb;
begin
  if p_api_key_id is not null then
    select requests_per_minute into v_key_limit from private.api_keys where id = p_api_key_id;
    if v_key_limit is not null then v_state := private.count_request(p_account_id, 'key:' || p_api_key_id, v_key_limit, 60, p_now); end if;
  end if;
  if p_limits ? 'requests_per_minute' then
    v_state := private.count_request(p_account_id, 'requests_per_minute', (p_limits -> 'requests_per_minute')::integer, 60, p_now, v_state);
  end if;
  if p_limits ? 'requests_per_hour' then
    v_state := private.count_request(p_account_id, 'requests_per_hour', (p_limits -> 'requests_per_hour')::integer, 3600, p_now, v_state);
  end if;
  if p_limits ? 'requests_per_day' then
    v_state := private.count_request(p_account_id, 'requests_per_day', (p_limits -> 'requests_per_day')::integer, 86400, p_now, v_state);
  end if;

  if v_state ? 'code' then
    -- A longer window may be full too, and then that is how long there is to wait.
    return v_state || jsonb_build_object('retry_after', (
      select private.seconds_until(max(resets_at), p_now) from private.counters
      where owner_id = p_account_id and case
        when name = 'key:' || p_api_key_id then used >= v_key_limit
        when name = any (private.limit_names()) then to_jsonb(used) >= p_limits -> name end));
  end if;
  return coalesce(v_state, '{}');
end $$;

-- Adds a charge to its member's and its key's totals; or, with a negative amount, takes a refund of it off.
create function private.count_spending(p_charge_id bigint, p_amount numeric) returns void
language plpgsql set search_path = '' as $$
begin
  insert into private.spending as s
  select account_id, spender_id, p_amount, created_at at time zone 'UTC', p_amount, p_amount
  from public.credit_ledger, unnest(array[nullif(user_id, account_id), api_key_id]) spender_id
  where id = p_charge_id and spender_id is not null
  on conflict (account_id, spender_id) do update set
    total = s.total + p_amount,
    day = greatest(s.day, excluded.day),
    in_day = case when s.day = excluded.day then s.in_day + p_amount when s.day < excluded.day then p_amount else s.in_day end,
    in_month = case
      when to_char(s.day, 'YYYYMM') = to_char(excluded.day, 'YYYYMM') then s.in_month + p_amount
      when s.day < excluded.day then p_amount else s.in_month end;
end $$;

create function private.spent_by(
  p_account_id uuid, p_spender_id uuid, p_now timestamptz, out total numeric, out today numeric, out this_month numeric
) language sql stable set search_path = '' as $$
  select coalesce(sum(total), 0),
    coalesce(sum(in_day) filter (where day >= (p_now at time zone 'UTC')::date), 0),
    coalesce(sum(in_month) filter (where day >= date_trunc('month', p_now at time zone 'UTC')), 0)
  from private.spending where account_id = p_account_id and spender_id = p_spender_id
$$;

-- The member's cap and the key's budgets, each with what is left of it. Open holds count as spent.
create function private.budgets(p_wallet private.wallet, p_user_id uuid, p_api_key_id uuid)
returns table (name text, left_to_spend numeric, resets_at timestamptz) language plpgsql stable set search_path = '' as $$
declare
  v_month_end timestamptz := private.add_months(date_trunc('month', p_wallet.now, 'UTC'), 1);
begin
  if p_user_id <> p_wallet.id then
    return query
    select 'Your monthly spending cap', m.monthly_cap - s.this_month - (
      select coalesce(sum(amount), 0) from public.credit_holds where account_id = p_wallet.id and status = 'open' and user_id = p_user_id
    ), v_month_end
    from public.memberships m, private.spent_by(p_wallet.id, p_user_id, p_wallet.now) s
    where m.account_id = p_wallet.id and m.user_id = p_user_id and m.monthly_cap is not null;
  end if;
  if p_api_key_id is not null then
    return query
    select format('This key''s %s budget', b.period), b.room - (
      select coalesce(sum(amount), 0) from public.credit_holds where account_id = p_wallet.id and status = 'open' and api_key_id = p_api_key_id
    ), b.ends_at
    from private.api_keys k, private.spent_by(p_wallet.id, p_api_key_id, p_wallet.now) s, lateral (values
      ('total', k.total_budget - s.total, 'infinity'),
      ('monthly', k.monthly_budget - s.this_month, v_month_end),
      ('daily', k.daily_budget - s.today, date_trunc('day', p_wallet.now, 'UTC') + interval '24 hours')
    ) b (period, room, ends_at)
    where k.id = p_api_key_id and b.room is not null;
  end if;
end $$;

-- Whether this account, through this user and key, may spend at all.
create function private.spender_refusal(p_wallet private.wallet, p_user_id uuid, p_api_key_id uuid) returns jsonb
language plpgsql set search_path = '' as $$
begin
  if p_wallet.status is distinct from 'active' or p_wallet.is_deleted then return private.standing_refusal(p_wallet); end if;
  if p_user_id <> p_wallet.id then
    if not private.has_role(p_wallet.id, p_user_id, 'member') then
      return private.refusal('forbidden', 'You are not allowed to spend this account''s credits.');
    end if;
  end if;
  if p_api_key_id is not null then
    return private.key_refusal((select k from private.api_keys k where id = p_api_key_id and account_id = p_wallet.id), 'spend');
  end if;
  return null;
end $$;

-- Whether the budgets and the balance cover a price.
create function private.funds_refusal(p_wallet private.wallet, p_price numeric, p_user_id uuid, p_api_key_id uuid)
returns jsonb language plpgsql set search_path = '' as $$
declare
  v_budget record;
begin
  if p_user_id <> p_wallet.id or p_api_key_id is not null then
    select * into v_budget from private.budgets(p_wallet, p_user_id, p_api_key_id)
    where greatest(left_to_spend, 0) < case p_wallet.enforcement
      when 'enforce' then p_price else private.collectable(p_price, p_wallet.available, p_wallet.enforcement) end
    order by resets_at desc limit 1;
    if found then
      return private.try_later('limit_reached', format(
        '%s has %s credits left, and this needs %s.',
        v_budget.name, private.spell(greatest(v_budget.left_to_spend, 0)), private.spell(p_price)), v_budget.resets_at);
    end if;
  end if;
  if p_wallet.enforcement = 'enforce' and p_price > p_wallet.available then
    return private.shortfall(p_price, p_wallet.available);
  end if;
  return null;
end $$;

create function private.spend_refusal(p_wallet private.wallet, p_price numeric, p_user_id uuid, p_api_key_id uuid)
returns jsonb language plpgsql set search_path = '' as $$
begin
  return coalesce(
    private.spender_refusal(p_wallet, p_user_id, p_api_key_id),
    private.funds_refusal(p_wallet, p_price, p_user_id, p_api_key_id));
end $$;

-- Counts a refused request or a piece of failed work, and flags an account that has many.
create function private.note_failure(p_wallet private.wallet) returns void language plpgsql set search_path = '' as $$
begin
  if (private.count_use(p_wallet.id, 'failures', p_wallet.now, p_wallet.now + interval '1 hour')).used = 100 then
    perform private.flag(p_wallet.id, 'failed_requests', '100 metered requests failed or were refused within an hour.');
  end if;
end $$;

revoke all on all routines in schema private from public;
