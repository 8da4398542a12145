-- The queue of deliveries. Each endpoint has a lane of its own.

-- Leases the deliveries that are due, for one endpoint or for each. An endpoint has up to 10 under way, and a chat
-- service, which limits its rate, has one.
create function public.claim_deliveries(p_endpoint_id uuid default null)
returns jsonb
language plpgsql security definer set search_path = ''
as $$
declare
  v_now timestamptz := private.now();
  v_endpoint private.endpoints;
  v_items jsonb[] := '{}';
begin
  for v_endpoint in
    select *
    from private.endpoints
    where id = coalesce(p_endpoint_id, id)
      and disabled_at is null
      and coalesce(paused_until <= v_now, true)
    order by id
  loop
    perform pg_advisory_xact_lock(hashtextextended('deliveries:' || v_endpoint.id, 0));

    with claimed as (
      update private.deliveries
      set is_leased = true,
          run_at = v_now + interval '2 minutes',
          tries = tries + 1,
          first_tried_at = greatest(coalesce(first_tried_at, v_now), v_endpoint.renewed_at)
      where id = any (array(
        select id
        from private.deliveries
        where endpoint_id = v_endpoint.id
          and status = 'pending'
          and run_at <= v_now
        order by run_at, id
        limit (
          select greatest(case v_endpoint.format when 'standard' then 10 else 1 end - count(*), 0)
          from private.deliveries
          where endpoint_id = v_endpoint.id
            and is_leased
            and run_at > v_now
        )
        for update skip locked
      ))
      returning id, event_id
    )
    select v_items || array_agg(jsonb_build_object(
      'id', claimed.id,
      'endpoint_id', v_endpoint.id,
      'url', v_endpoint.url,
      'format', v_endpoint.format,
      'secrets', array_remove(array[
        v_endpoint.secret, case when v_endpoint.previous_secret_ends_at > v_now then v_endpoint.previous_secret end
      ], null),
      'event', private.event_json(e)
    ) order by claimed.id)
    into v_items
    from claimed
    join private.events e on e.id = claimed.event_id;
  end loop;

  return jsonb_build_object('ok', true, 'items', v_items);
end $$;
call private.allow('public.claim_deliveries', 'service_role');

-- An endpoint's name for logs and mail. The rest of its URL can be a secret.
create function private.host_of(p_url text)
returns text
language sql immutable set search_path = ''
as $$
  select split_part(p_url, '/', 3)
$$;

-- Notes an endpoint's failure, and turns it off after three days of nothing else, or if it says that it is gone,
-- as Slack and Discord do with 404.
create function private.fail_endpoint(p_id uuid, p_status integer, p_retry_seconds integer, p_now timestamptz)
returns void
language plpgsql set search_path = ''
as $$
declare
  v_url text;
begin
  update private.endpoints
  set failing_since = coalesce(failing_since, p_now),
      paused_until = case when p_retry_seconds > 0 then p_now + make_interval(secs => least(p_retry_seconds, 3600)) end
  where id = p_id
    and (failing_since is null or p_retry_seconds > 0);

  update private.endpoints
  set disabled_at = p_now
  where id = p_id
    and disabled_at is null
    and (p_status = 410 or (p_status = 404 and format <> 'standard') or failing_since <= p_now - interval '72 hours')
  returning url into v_url;

  if found then
    perform private.notify_admins(
      format('endpoint:%s:%s', p_id, gen_random_uuid()),
      'An event endpoint was turned off',
      format(
        'The endpoint at %s %s. Its events are kept for 30 days, and are sent if you turn it on again.',
        private.host_of(v_url),
        case when p_status in (404, 410) then 'answered ' || p_status else 'has failed for three days' end
      ),
      '/admin/events/' || p_id
    );
  end if;
end $$;

-- Records an attempt: an HTTP status, or else why there was none. A failure is tried again after 1, 2, 4 … minutes,
-- at most 6 hours, for three days. A test is tried once, and does not count against its endpoint.
create function public.finish_delivery(
  p_id bigint,
  p_ms integer,
  p_status integer default null,
  p_error text default null,
  p_response text default null,
  p_retry_seconds integer default null
)
returns jsonb
language plpgsql security definer set search_path = ''
as $$
declare
  v_now timestamptz := private.now();
  v_is_delivered boolean := coalesce(p_status between 200 and 299, false);
  v_endpoint_id uuid;
  v_event private.events;
  v_is_kept boolean;
begin
  select endpoint_id into v_endpoint_id from private.deliveries where id = p_id;
  select e.* into v_event from private.events e join private.deliveries d on d.event_id = e.id where d.id = p_id;

  -- An answer can quote the event, so none is kept for an account that is erased, or is being erased.
  perform from public.memberships where account_id = v_event.account_id limit 1 for key share skip locked;
  v_is_kept := found or v_event.account_id is null;

  -- The endpoint first, as everywhere that both are written.
  if v_is_delivered then
    update private.endpoints
    set failing_since = null
    where id = v_endpoint_id
      and failing_since is not null;
  elsif v_event.type <> 'test' then
    perform private.fail_endpoint(v_endpoint_id, p_status, p_retry_seconds, v_now);
  end if;

  update private.deliveries
  set is_leased = false,
      status = case
        when v_is_delivered or status = 'delivered' then 'delivered'
        when v_event.type = 'test' then 'failed'
        -- It waits for an endpoint that is off.
        when first_tried_at <= v_now - interval '72 hours'
          and not exists (select from private.endpoints where id = v_endpoint_id and disabled_at is not null)
          then 'failed'
        else 'pending'
      end,
      run_at = v_now + least(interval '1 minute' * 2 ^ least(tries - 1, 10), interval '6 hours'),
      attempts = jsonb_path_query_array(
        attempts || jsonb_build_object('at', v_now, 'status', p_status, 'error', left(p_error, 200), 'ms', p_ms),
        '$[last - 49 to last]'
      ),
      response = case when not v_is_delivered and v_is_kept then left(p_response, 500) end
  where id = p_id;

  return '{"ok": true}';
end $$;
call private.allow('public.finish_delivery', 'service_role');

-- Returns a page of an endpoint's deliveries, newest first.
create function public.admin_list_deliveries(p_endpoint_id uuid, p_cursor bigint default null)
returns jsonb
language plpgsql security definer set search_path = '' set plan_cache_mode = force_custom_plan
as $$
begin
  if not private.is_admin() then
    return private.denied();
  end if;

  return private.page(25, array(
    select to_jsonb(d) || jsonb_build_object(
      'event', private.event_json(e),
      'is_due', d.status = 'pending' and (d.is_leased or d.run_at <= private.now())
    )
    from private.deliveries d
    join private.events e on e.id = d.event_id
    where d.endpoint_id = p_endpoint_id
      and (p_cursor is null or d.id < p_cursor)
    order by d.id desc
    limit 26
  ));
end $$;
call private.allow('public.admin_list_deliveries', 'authenticated');

-- Sends an event again, with the same id and three more days of retries.
create function public.admin_replay_delivery(p_id bigint)
returns jsonb
language plpgsql security definer set search_path = ''
as $$
begin
  if not private.is_admin() then
    return private.denied();
  end if;

  update private.deliveries
  set status = 'pending',
      run_at = private.now(),
      tries = 0,
      first_tried_at = null
  where id = p_id;
  if not found then
    return private.refusal('not_found', 'That delivery does not exist.');
  end if;

  perform private.announce_jobs();
  return '{"ok": true}';
end $$;
call private.allow('public.admin_replay_delivery', 'authenticated');
