-- A plan's quotas: so many uses of an operation, each day or in all.

-- The name of the counter for an offer's quota.
create function private.quota_name(p_offer private.offer)
returns text
language plpgsql immutable set search_path = ''
as $$
begin
  return 'quota:' || (p_offer.quota ->> 'per') || ':' || p_offer.operation;
end $$;

-- When the present window of an offer's quota ends.
create function private.quota_end(p_offer private.offer, p_now timestamptz)
returns timestamptz
language plpgsql set search_path = ''
as $$
begin
  return case p_offer.quota ->> 'per'
    when 'day' then private.day_end(p_offer.quota_owner_id, p_now)
    else 'infinity'
  end;
end $$;

-- A user's accounts share counters, which no account's lock covers. Take this before any of them, so that two requests
-- never lock them in opposite orders.
create function private.lock_counters(p_owner_id uuid)
returns void
language sql set search_path = ''
as $$
  select pg_advisory_xact_lock(hashtextextended('counters:' || p_owner_id, 0))
$$;

-- Refuses a request for which a quota has no room, unless further uses are charged for.
-- The caller holds private.lock_counters.
create function private.quota_refusal(p_offer private.offer, p_now timestamptz)
returns jsonb
language plpgsql set search_path = ''
as $$
declare
  v_resets_at timestamptz;
begin
  if p_offer.quota ->> 'then' = 'charge' then
    return null;
  end if;

  -- Read again, because another of the user's accounts may have used it since the offer was made.
  v_resets_at := private.quota_end(p_offer, p_now);
  if not p_offer.is_quota_used_up
    and private.uses(p_offer.quota_owner_id, private.quota_name(p_offer), p_now) < (p_offer.quota -> 'limit')::integer
  then
    return null;
  end if;

  return private.try_later(
    'limit_reached',
    format(
      'Your plan allows %s uses of this %s.',
      p_offer.quota ->> 'limit',
      case p_offer.quota ->> 'per' when 'day' then 'a day' else 'in all' end
    ),
    v_resets_at
  );
end $$;

-- Counts a use of the quota, if there is one with room, and returns the counter that it went to.
create function private.use_quota(p_wallet private.wallet, p_offer private.offer)
returns private.counters
language plpgsql set search_path = ''
as $$
begin
  if p_offer.quota is null or p_offer.is_quota_used_up then
    return null;
  end if;

  return private.count_use(
    p_offer.quota_owner_id, private.quota_name(p_offer), p_wallet.now, private.quota_end(p_offer, p_wallet.now)
  );
end $$;
