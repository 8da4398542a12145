-- Counters of uses within a time window, and the rate limits that are built on them.

-- Counts one use, and opens a new window if the last one is over.
create function private.count_use(p_owner_id uuid, p_name text, p_now timestamptz, p_resets_at timestamptz)
returns private.counters
language plpgsql set search_path = ''
as $$
declare
  v_counter private.counters;
begin
  -- The window is usually still open, and an update is cheaper than the upsert below.
  update private.counters
  set used = used + 1
  where owner_id = p_owner_id
    and name = p_name
    and resets_at > p_now
  returning * into v_counter;
  if found then
    return v_counter;
  end if;

  insert into private.counters as c (owner_id, name, used, resets_at)
  values (p_owner_id, p_name, 1, p_resets_at)
  on conflict (owner_id, name) do update
  set used = case when c.resets_at > p_now then c.used + 1 else 1 end,
      resets_at = case when c.resets_at > p_now then c.resets_at else p_resets_at end
  returning * into v_counter;

  return v_counter;
end $$;

-- Gives a use back, if the window that it was counted in is still the current one.
create function private.uncount(p_owner_id uuid, p_name text, p_resets_at timestamptz)
returns void
language sql set search_path = ''
as $$
  select private.lock_counters(p_owner_id) where p_name is not null;

  update private.counters
  set used = used - 1
  where owner_id = p_owner_id
    and name = p_name
    and resets_at = p_resets_at
    and used > 0
$$;

-- How many uses a counter has in its current window.
create function private.uses(p_owner_id uuid, p_name text, p_now timestamptz)
returns integer
language plpgsql stable set search_path = ''
as $$
begin
  return coalesce(
    (select used from private.counters where owner_id = p_owner_id and name = p_name and resets_at > p_now),
    0
  );
end $$;

-- Whole seconds to wait, or null if waiting will not help.
create function private.seconds_until(p_time timestamptz, p_now timestamptz)
returns integer
language plpgsql immutable set search_path = ''
as $$
begin
  return case when isfinite(p_time) then greatest(ceil(date_part('epoch', p_time - p_now)), 1) end;
end $$;

-- A refusal with `retry_after`, the seconds until a limit resets.
create function private.try_later(
  p_code text,
  p_message text,
  p_resets_at timestamptz,
  p_details jsonb default '{}'
)
returns jsonb
language sql set search_path = ''
as $$
  select private.refusal(
    p_code,
    p_message,
    jsonb_build_object('retry_after', private.seconds_until(p_resets_at, private.now())) || p_details
  )
$$;

-- Counts a request against one rate limit, and returns a refusal or {rate_limit: what is left}.
-- Given the result for other limits in `p_so_far`, it returns the tightest. A request that those refused is
-- not counted, so that retrying too soon does not use up the daily limit.
create function private.count_request(
  p_owner_id uuid,
  p_name text,
  p_limit integer,
  p_seconds integer,
  p_now timestamptz,
  p_so_far jsonb default null
)
returns jsonb
language plpgsql set search_path = ''
as $$
declare
  v_counter private.counters;
  v_state jsonb;
begin
  if p_so_far ? 'code' then
    return p_so_far;
  end if;

  v_counter := private.count_use(p_owner_id, p_name, p_now, p_now + make_interval(secs => p_seconds));
  v_state := jsonb_build_object('rate_limit', jsonb_build_object(
    'limit', p_limit,
    'window', p_seconds,
    'remaining', greatest(p_limit - v_counter.used, 0),
    'reset', ceil(date_part('epoch', v_counter.resets_at - p_now))::integer
  ));

  if v_counter.used > p_limit then
    return private.try_later(
      'rate_limited',
      format(
        'The limit is %s requests per %s.',
        p_limit,
        case p_seconds when 60 then 'minute' when 3600 then 'hour' else 'day' end
      ),
      v_counter.resets_at,
      v_state
    );
  end if;

  if p_so_far is null then
    return v_state;
  end if;

  return case
    when v_state #> '{rate_limit,remaining}' < p_so_far #> '{rate_limit,remaining}' then v_state
    else p_so_far
  end;
end $$;

-- Whose rate limits a member's request in a team counts against. Teams cost nothing to make, so until one has bought
-- something, they are the member's own.
create function private.rate_owner(p_account_id uuid, p_user_id uuid)
returns uuid
language plpgsql stable set search_path = ''
as $$
begin
  return case
    when exists (select from public.orders where account_id = p_account_id and status = 'paid' and reversed_share < 1)
      then p_account_id
    else p_user_id
  end;
end $$;

-- Counts a request against the key's and the plan's rate limits, shortest window first.
-- The plan's are counted for `p_owner_id`, by default the account.
create function private.count_requests(
  p_account_id uuid,
  p_limits jsonb,
  p_api_key_id uuid,
  p_now timestamptz,
  p_owner_id uuid default null
)
returns jsonb
language plpgsql set search_path = ''
as $$
declare
  v_key_limit integer;
  v_state jsonb;
begin
  if p_api_key_id is not null then
    select requests_per_minute into v_key_limit from private.api_keys where id = p_api_key_id;
    if v_key_limit is not null then
      v_state := private.count_request(p_account_id, 'key:' || p_api_key_id, v_key_limit, 60, p_now);
    end if;
  end if;

  if p_limits ? 'requests_per_minute' then
    v_state := private.count_request(
      coalesce(p_owner_id, p_account_id),
      'requests_per_minute', (p_limits -> 'requests_per_minute')::integer, 60, p_now, v_state
    );
  end if;
  if p_limits ? 'requests_per_hour' then
    v_state := private.count_request(
      coalesce(p_owner_id, p_account_id),
      'requests_per_hour', (p_limits -> 'requests_per_hour')::integer, 3600, p_now, v_state
    );
  end if;
  if p_limits ? 'requests_per_day' then
    v_state := private.count_request(
      coalesce(p_owner_id, p_account_id),
      'requests_per_day', (p_limits -> 'requests_per_day')::integer, 86400, p_now, v_state
    );
  end if;

  if v_state ? 'code' then
    -- A longer window may be full too, and then that is how long there is to wait.
    return v_state || jsonb_build_object('retry_after', (
      select private.seconds_until(max(resets_at), p_now)
      from private.counters
      where owner_id in (p_account_id, p_owner_id)
        and case
          when name = 'key:' || p_api_key_id then used >= v_key_limit
          when name = any (private.limit_names()) and owner_id = coalesce(p_owner_id, p_account_id)
            then to_jsonb(used) >= p_limits -> name
        end
    ));
  end if;

  return coalesce(v_state, '{}');
end $$;

-- Counts a refused request or a piece of failed work, and flags an account that has many.
create function private.note_failure(p_wallet private.wallet)
returns void
language plpgsql set search_path = ''
as $$
begin
  if (private.count_use(p_wallet.id, 'failures', p_wallet.now, p_wallet.now + interval '1 hour')).used = 100 then
    perform private.flag(
      p_wallet.id, 'failed_requests', '100 metered requests failed or were refused within an hour.'
    );
  end if;
end $$;

-- Counts a released hold against its spender's limit of failed requests. The count starts again for a spender who has
-- had as many succeed in that time, so that a busy customer's ordinary share of failures never stops them.
create function private.count_failed_work(p_hold public.credit_holds)
returns void
language plpgsql set search_path = ''
as $$
declare
  v_limit private.limits := private.find_limit('failed_requests');
  v_counter private.counters;
begin
  if p_hold.operation is null then
    return;
  end if;

  v_counter := private.count_limit(v_limit.name, coalesce(p_hold.user_id, p_hold.account_id));
  if v_counter.used = v_limit.most and exists (
    select
    from public.credit_ledger
    where account_id = p_hold.account_id
      and created_at >= v_counter.resets_at - v_limit.period
      and type = 'usage'
    offset v_limit.most - 1
  ) then
    delete from private.counters where (owner_id, name) = (v_counter.owner_id, v_counter.name);
  end if;
end $$;
