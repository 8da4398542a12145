-- Generated from supabase/schemas by `npm run db:diff`.

-- Takes all its locks at once, and steps back if it cannot, so that it deadlocks with no request.
DO $$
DECLARE
  v_timeout text := current_setting('lock_timeout');
BEGIN
  FOR attempt IN 1 .. 200 LOOP
    BEGIN
      SET local lock_timeout = '50ms';
      LOCK TABLE
        "private"."account_terms",
        "public"."accounts",
        "public"."orders",
        "public"."top_ups";
      PERFORM set_config('lock_timeout', v_timeout, true);
      RETURN;
    EXCEPTION WHEN lock_not_available THEN
      PERFORM pg_sleep(0.1);
    END;
  END LOOP;
  RAISE 'These tables are too busy to lock. Push again at a quieter moment.';
END $$;

SET local check_function_bodies = off;

DROP FUNCTION "private"."find_limit"(text);

DROP VIEW "private"."limits";

DROP FUNCTION "private"."rerun_refusal"(private.wallet, text);

DROP FUNCTION "public"."admit_request"(uuid, text, uuid, uuid, uuid);

DROP FUNCTION "public"."hold_model_call"(uuid, text, integer, integer, integer, text, uuid[], uuid, uuid, uuid);

DROP FUNCTION "public"."hold_operation"(uuid, text, jsonb, text, integer, text, jsonb, uuid, uuid, boolean, uuid);

CREATE SEQUENCE "private"."event_positions" AS bigint INCREMENT BY 1 MINVALUE 1 MAXVALUE 9223372036854775807 START WITH 1 CACHE 1 NO CYCLE;

CREATE TABLE "private"."answers" (
  "hold_id"    uuid                     NOT NULL,
  "user_id"    uuid                     NOT NULL,
  "answer"     bytea                    NOT NULL,
  "expires_at" timestamp with time zone NOT NULL,
  CONSTRAINT "answers_pkey" PRIMARY KEY (hold_id)
);

ALTER TABLE "private"."answers"
  ENABLE ROW LEVEL SECURITY;

CREATE TABLE "private"."deliveries" (
  "id"             bigint                   GENERATED ALWAYS AS IDENTITY NOT NULL,
  "endpoint_id"    uuid                     NOT NULL,
  "event_id"       uuid                     NOT NULL,
  "status"         text                     NOT NULL DEFAULT 'pending'::text,
  "is_leased"      boolean                  NOT NULL DEFAULT false,
  "tries"          integer                  NOT NULL DEFAULT 0,
  "first_tried_at" timestamp with time zone,
  "attempts"       jsonb                    NOT NULL DEFAULT '[]'::jsonb,
  "response"       text,
  CONSTRAINT "deliveries_pkey" PRIMARY KEY (id),
  CONSTRAINT "deliveries_status_check" CHECK ((status = ANY (ARRAY['pending'::text, 'delivered'::text, 'failed'::text]))),
  "run_at"         timestamp with time zone NOT NULL DEFAULT private.now()
);

ALTER TABLE "private"."deliveries"
  ENABLE ROW LEVEL SECURITY;

CREATE TABLE "private"."endpoints" (
  "id"                      uuid                     NOT NULL DEFAULT gen_random_uuid(),
  "url"                     text                     NOT NULL,
  "events"                  text[]                   NOT NULL DEFAULT '{}'::text[],
  "format"                  text                     NOT NULL DEFAULT 'standard'::text,
  "secret"                  text                     NOT NULL,
  "previous_secret"         text,
  "previous_secret_ends_at" timestamp with time zone,
  "failing_since"           timestamp with time zone,
  "paused_until"            timestamp with time zone,
  "disabled_at"             timestamp with time zone,
  "renewed_at"              timestamp with time zone,
  CONSTRAINT "endpoints_format_check" CHECK ((format = ANY (ARRAY['standard'::text, 'slack'::text, 'discord'::text]))),
  CONSTRAINT "endpoints_pkey" PRIMARY KEY (id),
  CONSTRAINT "endpoints_url_check" CHECK (((length(url) >= 1) AND (length(url) <= 2000))),
  "created_at"              timestamp with time zone NOT NULL DEFAULT private.now()
);

ALTER TABLE "private"."endpoints"
  ENABLE ROW LEVEL SECURITY;

CREATE TABLE "private"."events" (
  "serial"     bigint                   GENERATED ALWAYS AS IDENTITY NOT NULL,
  "id"         uuid                     NOT NULL DEFAULT gen_random_uuid(),
  "position"   bigint,
  "type"       text                     NOT NULL,
  "account_id" uuid,
  "key"        text,
  "data"       jsonb                    NOT NULL,
  CONSTRAINT "events_id_key" UNIQUE (id),
  CONSTRAINT "events_pkey" PRIMARY KEY (serial),
  CONSTRAINT "events_position_key" UNIQUE ("position"),
  "created_at" timestamp with time zone NOT NULL DEFAULT private.now()
);

ALTER TABLE "private"."events"
  ENABLE ROW LEVEL SECURITY;

CREATE TABLE "private"."server_keys" (
  "id"                uuid                     NOT NULL DEFAULT gen_random_uuid(),
  "name"              text                     NOT NULL,
  "prefix"            text                     NOT NULL,
  "hash"              text                     NOT NULL,
  "scopes"            text[]                   NOT NULL DEFAULT '{charge,grant,refund,read,webhooks,events}'::text[],
  "allowed_addresses" inet[]                   NOT NULL DEFAULT '{}'::inet[],
  "expires_at"        timestamp with time zone,
  "last_used_at"      timestamp with time zone,
  "revoked_at"        timestamp with time zone,
  CONSTRAINT "server_keys_allowed_addresses_check" CHECK ((cardinality(allowed_addresses) <= 50)),
  CONSTRAINT "server_keys_expires_at_check" CHECK ((expires_at < '3000-01-01 00:00:00+00'::timestamp with time zone)),
  CONSTRAINT "server_keys_hash_key" UNIQUE (hash),
  CONSTRAINT "server_keys_name_check" CHECK (((length(name) >= 1) AND (length(name) <= 60))),
  CONSTRAINT "server_keys_pkey" PRIMARY KEY (id),
  CONSTRAINT "server_keys_scopes_check" CHECK (((scopes <> '{}'::text[]) AND (array_ndims(scopes) = 1) AND (scopes <@ '{charge,grant,refund,read,webhooks,events}'::text[]))),
  "created_at"        timestamp with time zone NOT NULL DEFAULT private.now()
);

ALTER TABLE "private"."server_keys"
  ENABLE ROW LEVEL SECURITY;

CREATE TYPE "private"."server_item" AS (
  "account_id"      uuid,
  "api_key_hash"    text,
  "client_address"  inet,
  "user_id"         uuid,
  "session_id"      uuid,
  "operation"       text,
  "usage"           jsonb,
  "amount"          numeric,
  "idempotency_key" text,
  "description"     text,
  "metadata"        jsonb,
  "ttl_seconds"     integer
);

CREATE OR REPLACE FUNCTION private.address_refusal (
  p_what    text,
  p_allowed inet[],
  p_address inet
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  if p_allowed = '{}' or p_address <<= any (p_allowed) then
    return null;
  end if;

  return private.refusal('forbidden', case
    when p_address is null then format(
      'This %s is limited to some addresses, and this server is not set up to know yours (TRUSTED_PROXIES).', p_what
    )
    else format('This %s is not allowed from %s.', p_what, host(p_address))
  end);
end $function$;

CREATE OR REPLACE FUNCTION private.append_entry (
  p_account_id   uuid,
  p_type         public.entry_type,
  p_amount       numeric,
  p_draws        jsonb,
  p_description  text                     DEFAULT NULL::text,
  p_key          text                     DEFAULT NULL::text,
  p_request_hash bigint                   DEFAULT NULL::bigint,
  p_metadata     jsonb                    DEFAULT NULL::jsonb,
  p_parent_id    bigint                   DEFAULT NULL::bigint,
  p_order_id     uuid                     DEFAULT NULL::uuid,
  p_user_id      uuid                     DEFAULT NULL::uuid,
  p_api_key_id   uuid                     DEFAULT NULL::uuid,
  p_hold_id      uuid                     DEFAULT NULL::uuid,
  p_operation    text                     DEFAULT NULL::text,
  p_usage        jsonb                    DEFAULT NULL::jsonb,
  p_list_price   numeric                  DEFAULT NULL::numeric,
  p_now          timestamp with time zone DEFAULT private.now()
)
  RETURNS bigint
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_balance numeric;
  v_held numeric;
  v_is_watched boolean;
  v_entry_id bigint;
begin
  update public.credit_balances
  set balance = balance + p_amount,
      -- Never backwards, whatever the clock does: within an account, time order is id order.
      last_entry_at = greatest(last_entry_at, p_now)
  where account_id = p_account_id
    and balance + p_amount >= held
  returning
    balance, held, last_entry_at,
    unrolled_from is null
      or allowance_grants is not null
      or balance < greatest(low_balance_level, top_up_level, 0.000001)
  into strict v_balance, v_held, p_now, v_is_watched;

  insert into public.credit_ledger (
    created_at, request_hash, parent_id, account_id, user_id, api_key_id, hold_id, order_id,
    type, amount, balance_after, held_after, list_price, draws,
    idempotency_key, operation, usage, description, metadata
  )
  values (
    p_now, p_request_hash, p_parent_id, p_account_id, p_user_id, p_api_key_id, p_hold_id, p_order_id,
    p_type, p_amount, v_balance, v_held, p_list_price, p_draws,
    p_key, p_operation, nullif(p_usage, '{}'), p_description, nullif(p_metadata, '{}')
  )
  returning id into v_entry_id;

  if p_type <> 'usage' or v_is_watched then
    perform private.follow_entry(p_account_id, v_entry_id, p_type, p_amount);
  end if;

  return v_entry_id;
end $function$;

CREATE OR REPLACE FUNCTION private.audit_endpoint (
  p_action    text,
  p_endpoint  private.endpoints,
  p_key_label text              DEFAULT NULL::text
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  if p_endpoint.id is null then
    return private.refusal('not_found', 'That endpoint does not exist.');
  end if;

  perform private.audit(
    'endpoint.' || p_action,
    private.host_of(p_endpoint.url),
    p_after => jsonb_build_object('id', p_endpoint.id, 'events', p_endpoint.events, 'format', p_endpoint.format),
    p_reason => p_key_label
  );

  return private.endpoint_json(p_endpoint) || '{"ok": true}';
end $function$;

CREATE OR REPLACE FUNCTION private.credential_refusal (
  p_item    private.server_item,
  p_key     private.api_keys,
  p_is_hold boolean
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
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
end $function$;

CREATE OR REPLACE FUNCTION private.earlier_run (
  p_wallet      private.wallet,
  p_key         text,
  p_fingerprint text           DEFAULT NULL::text,
  p_user_id     uuid           DEFAULT NULL::uuid,
  p_api_key_id  uuid           DEFAULT NULL::uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_hold public.credit_holds;
  v_answer bytea;
begin
  if p_wallet.is_key_used is not true then
    return null;
  end if;

  select * into v_hold from public.credit_holds where account_id = p_wallet.id and idempotency_key = p_key;
  if v_hold.status in ('released', 'expired') then
    update public.credit_holds set idempotency_key = null where id = v_hold.id;
    return null;
  end if;

  -- Another member or key of the account learns nothing of the request, not even whether theirs is the same.
  if p_fingerprint is not null and (v_hold.user_id, v_hold.api_key_id) is not distinct from (p_user_id, p_api_key_id)
  then
    if v_hold.request_hash <> hashtextextended(p_fingerprint, 0) then
      return private.refusal('idempotency_conflict', 'This idempotency key was already used for a different request.');
    end if;

    select answer into v_answer from private.answers where hold_id = v_hold.id and expires_at > p_wallet.now;
    if found then
      return jsonb_build_object('ok', true, 'answer', encode(v_answer, 'base64'), 'available', p_wallet.available);
    end if;
  end if;

  return private.refusal(
    'duplicate_request',
    'A request with this idempotency key '
      || case v_hold.status when 'open' then 'is still running.' else 'has been charged.' end,
    jsonb_build_object('state', case v_hold.status when 'open' then 'running' else 'charged' end, 'hold_id', v_hold.id)
  );
end $function$;

CREATE OR REPLACE FUNCTION private.emit (
  p_type       text,
  p_account_id uuid,
  p_data       jsonb,
  p_key        text  DEFAULT NULL::text
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  with event as (
    insert into private.events (type, account_id, key, data)
    values (p_type, p_account_id, p_key, p_data)
    returning id
  )
  insert into private.deliveries (endpoint_id, event_id)
  select e.id, event.id
  from event, private.endpoints e
  where e.events = '{}'
    or p_type = any (e.events);

  if found then
    perform private.announce_jobs();
  end if;
end $function$;

CREATE OR REPLACE FUNCTION private.emit_account()
  RETURNS TRIGGER
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  if tg_op = 'INSERT' or (old.deleted_at is not null and new.deleted_at is null) then
    perform private.emit('account.created', new.id, jsonb_build_object('kind', new.kind, 'restored', tg_op = 'UPDATE'));
  elsif old.deleted_at is null and new.deleted_at is not null then
    perform private.emit('account.deleted', new.id, jsonb_build_object('kind', new.kind));
  end if;

  return null;
end $function$;

CREATE OR REPLACE FUNCTION private.emit_fall (
  p_type text,
  p_row  public.credit_balances,
  p_key  text
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  if exists (select from private.events where account_id = p_row.account_id and key = p_key) then
    return;
  end if;

  if p_type = 'balance.low' then
    if (private.count_limit('low_events', p_row.account_id)).used > (private.find_limit('low_events')).most then
      return;
    end if;
  end if;

  perform private.emit(
    p_type, p_row.account_id, jsonb_build_object('balance', p_row.balance, 'level', p_row.low_balance_level), p_key
  );
end $function$;

CREATE OR REPLACE FUNCTION private.emit_order()
  RETURNS TRIGGER
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_data jsonb := jsonb_build_object(
    'order_id', new.id,
    'kind', new.kind,
    'name', new.name,
    'pack_id', new.pack_id,
    'plan_id', new.plan_id,
    'credits', case when new.plan_id is null then new.credits end,
    'amount_paid', new.amount_paid,
    'tax', new.tax,
    'currency', new.currency
  );
begin
  if old.status <> 'paid' then
    perform private.emit('order.paid', new.account_id, v_data);
  end if;

  if new.amount_refunded > old.amount_refunded or new.amount_disputed > old.amount_disputed then
    perform private.emit('order.reversed', new.account_id, v_data || jsonb_build_object(
      'amount_refunded', new.amount_refunded,
      'amount_disputed', new.amount_disputed
    ));
  end if;

  return null;
end $function$;

CREATE OR REPLACE FUNCTION private.emit_plan()
  RETURNS TRIGGER
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  perform private.emit('plan.changed', new.account_id, jsonb_build_object(
    'plan', (select jsonb_build_object('id', id, 'name', name) from public.plans where id = new.plan_id),
    'previous_plan', (select jsonb_build_object('id', id, 'name', name) from public.plans where id = old.plan_id)
  ));

  return null;
end $function$;

CREATE OR REPLACE FUNCTION private.emit_top_up()
  RETURNS TRIGGER
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  perform private.emit('top_up.paused', new.account_id, jsonb_build_object('reason', new.paused_reason));

  return null;
end $function$;

CREATE OR REPLACE FUNCTION private.endpoint_json (
  p_endpoint private.endpoints
)
  RETURNS jsonb
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select to_jsonb(p_endpoint) - 'secret' - 'previous_secret' || jsonb_build_object(
    'previous_secret_ends_at', case
      when p_endpoint.previous_secret_ends_at > private.now() then p_endpoint.previous_secret_ends_at
    end
  )
$function$;

CREATE OR REPLACE FUNCTION private.erase_account (
  p_account_id uuid
)
  RETURNS void
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select private.stop_account(p_account_id, 'now');

  update public.accounts
  set name = null,
      deleted_at = coalesce(deleted_at, private.now())
  where id = p_account_id;

  delete from public.memberships where account_id = p_account_id;
  delete from public.notifications where account_id = p_account_id;
  delete from private.counters where owner_id = p_account_id;

  update private.deliveries
  set response = null
  where event_id in (select id from private.events where account_id = p_account_id)
    and response is not null;

  delete from private.refund_requests
  where order_id in (select id from public.orders where account_id = p_account_id);

  update public.orders
  set receipt_url = null
  where account_id = p_account_id;

  update public.subscriptions
  set card = null,
      payment_url = null
  where account_id = p_account_id;

  update private.api_keys
  set name = 'Deleted key',
      allowed_addresses = '{}',
      revoked_at = coalesce(revoked_at, private.now())
  where account_id = p_account_id;

  update private.webhook_events
  set payload = null
  where customer_id in (select customer_id from private.customers where account_id = p_account_id)
    and payload is not null;
$function$;

CREATE OR REPLACE FUNCTION private.erase_user (
  p_user_id uuid,
  p_email   text
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_account_ids uuid[];
  v_account_id uuid;
begin
  perform private.erase_auth_log(p_user_id);
  perform private.lock_accounts(
    variadic array(select account_id from public.memberships where user_id = p_user_id)
  );

  -- The memberships are read again, in case the user made a team while this waited for the locks.
  v_account_ids := array(select account_id from public.memberships where user_id = p_user_id);

  foreach v_account_id in array v_account_ids loop
    update public.memberships
    set role = 'owner'
    where account_id = v_account_id
      and user_id = (
        select user_id
        from public.memberships
        where account_id = v_account_id
          and user_id <> p_user_id
        order by role desc, created_at
        limit 1
      )
      and exists (select from public.accounts where id = v_account_id and deleted_at is null);

    delete from public.memberships where account_id = v_account_id and user_id = p_user_id;
    if private.first_owner(v_account_id) is null then
      perform private.erase_account(v_account_id);
    end if;
  end loop;

  -- The user's personal data in the teams that remain, including teams that they left earlier.
  update private.api_keys
  set name = 'Deleted key',
      allowed_addresses = '{}',
      revoked_at = coalesce(revoked_at, private.now())
  where user_id = p_user_id;

  delete from private.invitations
  where email = lower(p_email)
    or invited_by = p_user_id;

  delete from private.jobs
  where kind = 'mail'
    and (lower(payload ->> 'to') = lower(p_email) or payload -> 'about' ? p_user_id::text);

  -- Events without a customer are searched too, because a dispute's event names none.
  update private.webhook_events
  set payload = null
  where payload is not null
    and payload::text ilike private.containing(p_email)
    and (
      customer_id is null
      or customer_id in (select customer_id from private.customers where account_id = any (v_account_ids))
    );

  delete from private.answers where user_id = p_user_id;
  delete from private.admins where user_id = p_user_id;
  delete from public.profiles where id = p_user_id;
end $function$;

CREATE OR REPLACE FUNCTION private.event_json (
  p_event private.events
)
  RETURNS jsonb
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select jsonb_build_object(
    'id', p_event.id,
    'type', p_event.type,
    'timestamp', to_char(p_event.created_at at time zone 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS.MS"Z"'),
    'data', p_event.data || jsonb_build_object(
      'account_id', p_event.account_id,
      'account_name', coalesce(a.name, nullif(u.name, '')),
      'account_email', u.email
    )
  )
  from (select) as always
  left join public.accounts a on a.id = p_event.account_id
  left join public.profiles u on u.id = a.id
$function$;

CREATE OR REPLACE FUNCTION private.fail_endpoint (
  p_id            uuid,
  p_status        integer,
  p_retry_seconds integer,
  p_now           timestamp with time zone
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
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
end $function$;

CREATE OR REPLACE FUNCTION private.follow_entry (
  p_account_id uuid,
  p_entry_id   bigint,
  p_type       public.entry_type,
  p_amount     numeric
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_row public.credit_balances;
begin
  select * into v_row from public.credit_balances where account_id = p_account_id;

  if p_type <> 'usage' or v_row.unrolled_from is null then
    update public.credit_balances
    set lifetime_purchased = lifetime_purchased
          + case when p_type = 'purchase' then p_amount else 0 end,
        lifetime_granted = lifetime_granted
          + case when p_type in ('plan', 'daily', 'bonus', 'adjustment') then p_amount else 0 end,
        lifetime_expired = lifetime_expired
          - case when p_type = 'expiry' then p_amount else 0 end,
        lifetime_received = lifetime_received
          + case when p_type not in ('usage', 'refund') then p_amount else 0 end,
        unrolled_from = coalesce(unrolled_from, p_entry_id),
        first_grant_id = case when p_type = 'usage' then first_grant_id end
    where account_id = p_account_id;
  end if;

  -- An alert for an expiry is left to the caller, which sees the refill or refund that often comes with it.
  if p_amount < 0
    and p_type <> 'expiry'
    and v_row.balance < greatest(v_row.low_balance_level, v_row.top_up_level, 0.000001)
  then
    perform private.notice_drop(p_account_id, v_row.balance - p_amount, p_type in ('usage', 'transfer'));
  end if;

  if p_type = 'usage' and v_row.allowance_grants is not null then
    perform private.notice_allowance(p_account_id, v_row.allowance_grants);
  end if;
end $function$;

CREATE OR REPLACE FUNCTION private.grant_credits (
  p_account_id   uuid,
  p_amount       numeric,
  p_source       public.grant_source,
  p_description  text,
  p_key          text                     DEFAULT NULL::text,
  p_expires_at   timestamp with time zone DEFAULT NULL::timestamp WITH time zone,
  p_is_paid      boolean                  DEFAULT false,
  p_order_id     uuid                     DEFAULT NULL::uuid,
  p_unit_value   numeric                  DEFAULT 0,
  p_currency     text                     DEFAULT NULL::text,
  p_request_hash bigint                   DEFAULT NULL::bigint,
  p_metadata     jsonb                    DEFAULT NULL::jsonb,
  p_user_id      uuid                     DEFAULT NULL::uuid
)
  RETURNS bigint
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_grant_id bigint;
  v_entry_id bigint;
begin
  insert into public.credit_grants (
    account_id, source, is_paid, amount, remaining,
    expires_at, order_id, unit_value, currency, created_at
  )
  values (
    p_account_id, p_source, p_is_paid, p_amount, p_amount,
    p_expires_at, p_order_id, p_unit_value, p_currency, private.now()
  )
  returning id into v_grant_id;

  update public.credit_balances
  set next_due_at = p_expires_at
  where account_id = p_account_id
    and next_due_at > p_expires_at;

  v_entry_id := private.append_entry(
    p_account_id,
    case
      when p_source in ('purchase', 'transfer', 'plan', 'daily') then p_source::text
      when p_source in ('adjustment', 'import') then 'adjustment'
      else 'bonus'
    end::public.entry_type,
    p_amount,
    private.one_draw(v_grant_id, p_amount),
    p_description => p_description,
    p_key => p_key,
    p_request_hash => p_request_hash,
    p_metadata => p_metadata,
    p_order_id => p_order_id,
    p_user_id => p_user_id
  );

  if p_source <> 'daily' then
    perform private.emit('credits.granted', p_account_id, jsonb_build_object(
      'entry_id', v_entry_id,
      'amount', p_amount,
      'source', p_source,
      'expires_at', p_expires_at,
      'order_id', p_order_id
    ));
  end if;

  return v_entry_id;
end $function$;

CREATE OR REPLACE FUNCTION private.host_of (
  p_url text
)
  RETURNS text
  LANGUAGE sql
  IMMUTABLE
  SET search_path TO ''
  AS $function$
  select split_part(p_url, '/', 3)
$function$;

CREATE OR REPLACE FUNCTION private.last_rise (
  p_account_id uuid
)
  RETURNS bigint
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select max(id + 0)
  from public.credit_ledger
  where account_id = p_account_id
    and type <> 'usage'
    and amount > 0
$function$;

CREATE OR REPLACE FUNCTION private.note_key_use (
  p_key private.api_keys,
  p_now timestamp with time zone
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  if p_key.id is not null and coalesce(p_key.last_used_at < p_now - interval '1 minute', true) then
    update private.api_keys
    set last_used_at = p_now
    where id = (select id from private.api_keys where id = p_key.id for no key update skip locked);
  end if;
end $function$;

CREATE OR REPLACE FUNCTION private.notice_drop (
  p_account_id uuid,
  p_before     numeric,
  p_may_top_up boolean
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_row public.credit_balances;
  v_key text;
begin
  select * into v_row from public.credit_balances where account_id = p_account_id;
  if v_row.balance >= p_before then
    return;
  end if;

  if p_before >= v_row.low_balance_level and v_row.balance < v_row.low_balance_level then
    v_key := format('low:%s:%s', v_row.low_balance_level, private.last_rise(p_account_id));
    perform private.emit_fall('balance.low', v_row, v_key);
    perform private.notify(
      p_account_id,
      'low_balance',
      v_key,
      'Your credits are running low',
      format(
        'Your balance is %s, below your alert level of %s.',
        private.spell(v_row.balance), private.spell(v_row.low_balance_level)
      ),
      '/dashboard/buy'
    );
  end if;

  if v_row.balance = 0 then
    perform private.emit_fall('balance.empty', v_row, format('empty:%s', private.last_rise(p_account_id)));
  end if;

  if v_row.balance < v_row.top_up_level then
    update public.top_ups
    set armed = true
    where account_id = p_account_id
      and p_before >= v_row.top_up_level;

    if p_may_top_up then
      perform private.start_top_up(p_account_id);
    end if;
  end if;
end $function$;

CREATE OR REPLACE FUNCTION private.random_bytes()
  RETURNS bytea
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select sha256(uuid_send(gen_random_uuid()) || uuid_send(gen_random_uuid()) || uuid_send(gen_random_uuid()))
$function$;

CREATE OR REPLACE FUNCTION private.serve_item (
  p_item    private.server_item,
  p_key     private.api_keys,
  p_is_hold boolean
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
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
end $function$;

CREATE OR REPLACE FUNCTION private.with_payers (
  p_items jsonb
)
  RETURNS TABLE (
    item private.server_item,
    key  private.api_keys
  )
  LANGUAGE plpgsql
  STABLE
  SET search_path TO ''
  AS $function$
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
end $function$;

CREATE OR REPLACE FUNCTION public.admin_create_server_key (
  p_values jsonb
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_columns constant text[] := '{name,scopes,allowed_addresses,expires_at}';
  v_secret text := 'tbs_' || encode(private.random_bytes(), 'hex');
  v_answer jsonb;
begin
  if not (private.is_admin() or private.is_service()) then
    return private.denied();
  end if;

  v_answer := private.values_refusal('private.server_keys', p_values, v_columns);
  if v_answer is not null then
    return v_answer;
  elsif (p_values ->> 'expires_at')::timestamptz <= private.now() then
    return private.invalid('expires_at', 'The expiry must be a date in the future.');
  end if;

  v_answer := private.save_row(
    'private.server_keys',
    null,
    p_values || jsonb_build_object('prefix', left(v_secret, 12), 'hash', encode(sha256(v_secret::bytea), 'hex')),
    v_columns || '{prefix,hash}'::text[]
  );

  return case when v_answer ? 'code' then v_answer else v_answer || jsonb_build_object('secret', v_secret) end;
end $function$;

REVOKE ALL ON FUNCTION "public"."admin_create_server_key"(jsonb) FROM PUBLIC, "anon";

CREATE OR REPLACE FUNCTION public.admin_delete_endpoint (
  p_id        uuid,
  p_key_label text DEFAULT NULL::text
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_endpoint private.endpoints;
begin
  if not (private.is_admin() or private.is_service()) then
    return private.denied();
  end if;

  delete from private.endpoints where id = p_id returning * into v_endpoint;

  return private.audit_endpoint('delete', v_endpoint, p_key_label);
end $function$;

REVOKE ALL ON FUNCTION "public"."admin_delete_endpoint"(uuid, text) FROM PUBLIC, "anon";

CREATE OR REPLACE FUNCTION public.admin_list_deliveries (
  p_endpoint_id uuid,
  p_cursor      bigint DEFAULT NULL::bigint
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  SET plan_cache_mode TO 'force_custom_plan'
  AS $function$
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
end $function$;

REVOKE ALL ON FUNCTION "public"."admin_list_deliveries"(uuid, bigint) FROM PUBLIC, "anon", "service_role";

CREATE OR REPLACE FUNCTION public.admin_list_endpoints()
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  if not (private.is_admin() or private.is_service()) then
    return private.denied();
  end if;

  return jsonb_build_object('ok', true, 'items', array(
    select private.endpoint_json(e) from private.endpoints e order by created_at, id
  ));
end $function$;

REVOKE ALL ON FUNCTION "public"."admin_list_endpoints"() FROM PUBLIC, "anon";

CREATE OR REPLACE FUNCTION public.admin_list_server_keys()
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  if not private.is_admin() then
    return private.denied();
  end if;

  return jsonb_build_object('ok', true, 'items', array(
    select to_jsonb(k) - 'hash' || jsonb_build_object('has_expired', expires_at <= private.now() is true)
    from private.server_keys k
    order by revoked_at desc nulls first, created_at desc
  ));
end $function$;

REVOKE ALL ON FUNCTION "public"."admin_list_server_keys"() FROM PUBLIC, "anon", "service_role";

CREATE OR REPLACE FUNCTION public.admin_replay_delivery (
  p_id bigint
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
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
end $function$;

REVOKE ALL ON FUNCTION "public"."admin_replay_delivery"(bigint) FROM PUBLIC, "anon", "service_role";

CREATE OR REPLACE FUNCTION public.admin_revoke_server_key (
  p_id uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  if not private.is_admin() then
    return private.denied();
  end if;

  update private.server_keys
  set revoked_at = coalesce(revoked_at, private.now())
  where id = p_id;

  return case when found then '{"ok": true}' else private.refusal('not_found', 'That key does not exist.') end;
end $function$;

REVOKE ALL ON FUNCTION "public"."admin_revoke_server_key"(uuid) FROM PUBLIC, "anon", "service_role";

CREATE OR REPLACE FUNCTION public.admin_rotate_endpoint_secret (
  p_id uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_endpoint private.endpoints;
begin
  if not private.is_admin() then
    return private.denied();
  end if;

  update private.endpoints
  set previous_secret = secret,
      previous_secret_ends_at = private.now() + interval '24 hours',
      secret = 'whsec_' || encode(private.random_bytes(), 'base64')
  where id = p_id
  returning * into v_endpoint;

  return private.audit_endpoint('rotate', v_endpoint)
    || jsonb_strip_nulls(jsonb_build_object('secret', v_endpoint.secret));
end $function$;

REVOKE ALL ON FUNCTION "public"."admin_rotate_endpoint_secret"(uuid) FROM PUBLIC, "anon", "service_role";

CREATE OR REPLACE FUNCTION public.admin_save_endpoint (
  p_url       text,
  p_events    text[] DEFAULT NULL::text[],
  p_format    text   DEFAULT NULL::text,
  p_id        uuid   DEFAULT NULL::uuid,
  p_key_label text   DEFAULT NULL::text
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_endpoint private.endpoints;
begin
  if not (private.is_admin() or private.is_service()) then
    return private.denied();
  elsif coalesce(length(p_url), 0) not between 1 and 2000 then
    return private.invalid('url', 'A URL has at most 2,000 characters.');
  elsif p_format not in ('standard', 'slack', 'discord') then
    return private.invalid('format', 'The format is one of standard, slack and discord.');
  end if;

  if p_id is not null then
    update private.endpoints
    set url = p_url,
        failing_since = case when url = p_url then failing_since end,
        renewed_at = case when url = p_url then renewed_at else private.now() end,
        events = coalesce(p_events, '{}'),
        format = coalesce(p_format, 'standard')
    where id = p_id
    returning * into v_endpoint;

    return private.audit_endpoint('update', v_endpoint, p_key_label);
  end if;

  perform pg_advisory_xact_lock(hashtextextended('endpoints', 0));
  if (select count(*) from private.endpoints) >= (private.find_limit('endpoints')).most then
    return private.over_limit('endpoints', 'infinity');
  end if;

  insert into private.endpoints (url, events, format, secret)
  values (
    p_url, coalesce(p_events, '{}'), coalesce(p_format, 'standard'),
    'whsec_' || encode(private.random_bytes(), 'base64')
  )
  returning * into v_endpoint;

  return private.audit_endpoint('create', v_endpoint, p_key_label) || jsonb_build_object('secret', v_endpoint.secret);
end $function$;

REVOKE ALL ON FUNCTION "public"."admin_save_endpoint"(text, text[], text, uuid, text) FROM PUBLIC, "anon";

CREATE OR REPLACE FUNCTION public.admin_switch_endpoint (
  p_id    uuid,
  p_is_on boolean
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_endpoint private.endpoints;
begin
  if not private.is_admin() then
    return private.denied();
  end if;

  update private.endpoints
  set disabled_at = case when p_is_on is not true then private.now() end,
      failing_since = null,
      paused_until = null,
      renewed_at = private.now()
  where id = p_id
  returning * into v_endpoint;

  if found and p_is_on then
    -- Any others come due within 6 hours.
    update private.deliveries
    set run_at = private.now(),
        tries = 0
    where id = any (array(
      select id
      from private.deliveries
      where endpoint_id = p_id
        and status = 'pending'
        and run_at > (select private.now())
        and not is_leased
      limit 10000
      for update skip locked
    ));

    perform private.announce_jobs();
  end if;

  return private.audit_endpoint(case when p_is_on then 'enable' else 'disable' end, v_endpoint);
end $function$;

REVOKE ALL ON FUNCTION "public"."admin_switch_endpoint"(uuid, boolean) FROM PUBLIC, "anon", "service_role";

CREATE OR REPLACE FUNCTION public.admin_test_endpoint (
  p_id uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  if not private.is_admin() then
    return private.denied();
  elsif not exists (select from private.endpoints where id = p_id and disabled_at is null) then
    return private.refusal('not_found', 'That endpoint does not exist, or is turned off.');
  end if;

  with event as (
    insert into private.events (type, data) values ('test', '{}') returning id
  )
  insert into private.deliveries (endpoint_id, event_id, run_at)
  select p_id, id, '-infinity' from event;

  perform private.announce_jobs();
  return '{"ok": true}';
end $function$;

REVOKE ALL ON FUNCTION "public"."admin_test_endpoint"(uuid) FROM PUBLIC, "anon", "service_role";

CREATE OR REPLACE FUNCTION public.admit_request (
  p_account_id      uuid,
  p_idempotency_key text,
  p_user_id         uuid DEFAULT NULL::uuid,
  p_api_key_id      uuid DEFAULT NULL::uuid,
  p_session_id      uuid DEFAULT NULL::uuid,
  p_fingerprint     text DEFAULT NULL::text
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_answer jsonb := coalesce(
    private.request_refusal(p_idempotency_key, null, null),
    case when p_session_id is not null then private.session_refusal(p_session_id) end
  );
  v_wallet private.wallet;
  v_entitlements jsonb;
begin
  if v_answer is not null then
    return v_answer;
  end if;

  v_wallet := private.lock_wallet(p_account_id, p_idempotency_key);
  v_entitlements := (private.find_offer(null, p_account_id, v_wallet.now)).entitlements;
  v_answer := coalesce(
    private.spender_refusal(v_wallet, p_user_id, p_api_key_id),
    private.earlier_run(v_wallet, p_idempotency_key, p_fingerprint, p_user_id, p_api_key_id),
    private.limit_reached('failed_requests', coalesce(p_user_id, p_account_id)),
    private.count_requests(
      p_account_id, v_entitlements, p_api_key_id, v_wallet.now,
      case when p_user_id <> p_account_id then private.rate_owner(p_account_id, p_user_id) end
    )
  );

  return case
    when v_answer ? 'code' then v_answer
    else v_answer || jsonb_build_object('ok', true, 'entitlements', v_entitlements)
  end;
end $function$;

REVOKE ALL ON FUNCTION "public"."admit_request"(uuid, text, uuid, uuid, uuid, text) FROM PUBLIC, "anon", "authenticated";

CREATE OR REPLACE FUNCTION public.authenticate_api_key (
  p_hash    text,
  p_scope   text,
  p_address inet DEFAULT NULL::inet
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_key private.api_keys := (select k from private.api_keys k where hash = p_hash);
  v_now timestamptz := private.now();
  v_answer jsonb;
begin
  perform private.touch(v_key.account_id);
  v_answer := coalesce(
    private.key_refusal(v_key, p_scope),
    private.address_refusal('API key', v_key.allowed_addresses, p_address)
  );
  if v_answer is not null then
    return v_answer;
  end if;

  -- A metered request is counted against the key's rate limit by its charge, and any other request here.
  if p_scope <> 'spend' and v_key.requests_per_minute is not null then
    v_answer := private.count_request(v_key.account_id, 'key:' || v_key.id, v_key.requests_per_minute, 60, v_now);
    if v_answer ? 'code' then
      return v_answer;
    end if;
  end if;

  perform private.note_key_use(v_key, v_now);

  return jsonb_build_object(
    'ok', true,
    'api_key_id', v_key.id,
    'account_id', v_key.account_id,
    'user_id', v_key.user_id,
    'scopes', v_key.scopes
  ) || coalesce(v_answer, '{}');
end $function$;

CREATE OR REPLACE FUNCTION public.authenticate_server_key (
  p_hash    text,
  p_scope   text,
  p_address inet DEFAULT NULL::inet
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_key private.server_keys := (select k from private.server_keys k where hash = p_hash);
  v_now timestamptz := private.now();
  v_refusal jsonb := case
    when v_key.id is null or v_key.revoked_at is not null
      then private.refusal('unauthenticated', 'This server key is not valid.')
    when v_key.expires_at <= v_now
      then private.refusal('unauthenticated', 'This server key has expired.')
    when (p_scope = any (v_key.scopes)) is not true
      then private.refusal('forbidden', format('This server key lacks the "%s" scope.', p_scope))
    else private.address_refusal('server key', v_key.allowed_addresses, p_address)
  end;
begin
  if v_refusal is not null then
    return v_refusal;
  end if;

  -- Written at most once a minute and skipped when locked, so that a busy key's requests do not queue here.
  if coalesce(v_key.last_used_at < v_now - interval '1 minute', true) then
    update private.server_keys
    set last_used_at = v_now
    where id = (select id from private.server_keys where id = v_key.id for no key update skip locked);
  end if;

  return jsonb_build_object('ok', true, 'label', format('Server key "%s" (%s)', v_key.name, v_key.prefix));
end $function$;

REVOKE ALL ON FUNCTION "public"."authenticate_server_key"(text, text, inet) FROM PUBLIC, "anon", "authenticated";

CREATE OR REPLACE FUNCTION public.claim_deliveries (
  p_endpoint_id uuid DEFAULT NULL::uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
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
end $function$;

REVOKE ALL ON FUNCTION "public"."claim_deliveries"(uuid) FROM PUBLIC, "anon", "authenticated";

CREATE OR REPLACE FUNCTION public.create_api_key (
  p_account_id uuid,
  p_values     jsonb
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_answer jsonb := private.buyer_refusal(p_account_id, private.caller());
  v_secret text := 'tb_' || encode(private.random_bytes(), 'hex');
begin
  if v_answer is not null then
    return v_answer;
  end if;

  if not private.has_api_access(p_account_id) then
    return private.refusal('forbidden', 'This account does not have API access.', '{"entitlement": "api_access"}');
  end if;

  v_answer := coalesce(
    private.cap_refusal(
      'keys', (select count(*) from private.api_keys where account_id = p_account_id and revoked_at is null)
    ),
    private.limit_refusal('new_keys', private.caller())
  );
  if v_answer is not null then
    return v_answer;
  end if;

  v_answer := private.save_key(null, p_values, jsonb_build_object(
    'account_id', p_account_id,
    'user_id', private.caller(),
    'prefix', left(v_secret, 11),
    'hash', encode(sha256(v_secret::bytea), 'hex')
  ));
  if v_answer ? 'code' then
    return v_answer;
  end if;

  if (private.count_use(p_account_id, 'new_keys', private.now(), private.now() + interval '1 hour')).used = 10 then
    perform private.flag(p_account_id, 'rapid_keys', '10 API keys were made within an hour.');
  end if;

  return v_answer || jsonb_build_object('secret', v_secret);
end $function$;

CREATE OR REPLACE FUNCTION public.finish_delivery (
  p_id            bigint,
  p_ms            integer,
  p_status        integer DEFAULT NULL::integer,
  p_error         text    DEFAULT NULL::text,
  p_response      text    DEFAULT NULL::text,
  p_retry_seconds integer DEFAULT NULL::integer
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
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
end $function$;

REVOKE ALL ON FUNCTION "public"."finish_delivery"(bigint, integer, integer, text, text, integer) FROM PUBLIC, "anon", "authenticated";

CREATE OR REPLACE FUNCTION public.hold_model_call (
  p_account_id          uuid,
  p_operation           text,
  p_input_tokens        integer,
  p_output_tokens       integer,
  p_least_output_tokens integer,
  p_idempotency_key     text,
  p_earlier_hold_ids    uuid[]  DEFAULT '{}'::uuid[],
  p_user_id             uuid    DEFAULT NULL::uuid,
  p_api_key_id          uuid    DEFAULT NULL::uuid,
  p_session_id          uuid    DEFAULT NULL::uuid,
  p_fingerprint         text    DEFAULT NULL::text
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_answer jsonb := coalesce(
    private.request_refusal(p_idempotency_key, null, null),
    case
      when (p_input_tokens >= 0 and p_least_output_tokens between 0 and p_output_tokens) is not true
        then private.invalid('usage', 'Counts of tokens are 0 or more, and the least output is at most the output.')
    end,
    case when p_session_id is not null then private.session_refusal(p_session_id) end
  );
  v_wallet private.wallet;
  v_offer private.offer;
  v_earlier record;
  v_output_tokens integer := p_output_tokens;
  v_usage jsonb;
  v_verdict private.verdict;
  v_quota private.counters;
begin
  if v_answer is not null then
    return v_answer;
  end if;

  v_wallet := private.lock_wallet(p_account_id, p_idempotency_key);
  v_offer := private.find_offer(p_operation, p_account_id, v_wallet.now, p_user_id => p_user_id);
  v_answer := coalesce(
    private.spender_refusal(v_wallet, p_user_id, p_api_key_id),
    private.earlier_run(v_wallet, p_idempotency_key),
    private.model_refusal(v_offer, p_output_tokens > 0)
  );
  if v_answer is not null then
    return v_answer;
  end if;

  select
    bool_or(status in ('open', 'settled')) is true as has_begun,
    (array_agg(terms) filter (where operation = p_operation and status in ('open', 'settled')))[1] as terms
  into v_earlier
  from public.credit_holds
  where id = any (p_earlier_hold_ids)
    and account_id = p_account_id;

  -- A later step has the terms of the first, so a free use covers the whole request.
  if v_earlier.terms is not null then
    v_offer.terms := v_earlier.terms;
    v_offer.quota := null;
  end if;

  if v_wallet.enforcement = 'enforce' then
    v_output_tokens := private.affordable_output(
      v_offer.terms, p_input_tokens, p_least_output_tokens, p_output_tokens,
      greatest(
        least(v_wallet.available, (select min(left_to_spend) from private.budgets(v_wallet, p_user_id, p_api_key_id))),
        0
      )
    );
  end if;

  v_usage := private.worst_usage(v_offer.terms -> 'rule', p_input_tokens, v_output_tokens);
  v_verdict := private.admit(
    v_wallet, v_offer, v_usage, p_user_id, p_api_key_id, p_is_hold => not v_earlier.has_begun, p_is_step => true
  );
  if v_verdict.price is null then
    -- The work has run as far as this call, for nothing.
    if p_earlier_hold_ids = '{}' and v_verdict.answer ->> 'code' = 'insufficient_credits' then
      perform private.count_limit('failed_requests', coalesce(p_user_id, p_account_id));
    end if;
    return v_verdict.answer;
  end if;

  -- A use of a quota that two calls share does not come back when the first of them fails.
  update public.credit_holds
  set quota_name = null
  where id = any (p_earlier_hold_ids)
    and account_id = p_account_id
    and operation = p_operation
    and status = 'open'
    and quota_name is not null;

  v_quota := private.use_quota(v_wallet, v_offer);

  return private.open_hold(
    v_wallet, v_verdict.price, p_idempotency_key, hashtextextended(coalesce(p_fingerprint, 'model call'), 0),
    p_ttl_seconds => v_offer.hold_seconds,
    p_description => null,
    p_metadata => null,
    p_user_id => p_user_id,
    p_api_key_id => p_api_key_id,
    p_operation => p_operation,
    p_usage => v_usage,
    p_terms => v_offer.terms,
    p_quota_name => v_quota.name,
    p_quota_resets_at => v_quota.resets_at,
    p_quota_owner_id => v_quota.owner_id
  ) || jsonb_build_object(
    'output_tokens', v_output_tokens,
    'ttl_seconds', v_offer.hold_seconds,
    'meters', private.meter_names(v_offer.terms -> 'rule')
  );
end $function$;

REVOKE ALL ON FUNCTION "public"."hold_model_call"(uuid, text, integer, integer, integer, text, uuid[], uuid, uuid, uuid, text) FROM PUBLIC, "anon", "authenticated";

CREATE OR REPLACE FUNCTION public.hold_operation (
  p_account_id      uuid,
  p_operation       text,
  p_usage           jsonb,
  p_idempotency_key text,
  p_ttl_seconds     integer DEFAULT NULL::integer,
  p_description     text    DEFAULT NULL::text,
  p_metadata        jsonb   DEFAULT NULL::jsonb,
  p_user_id         uuid    DEFAULT NULL::uuid,
  p_api_key_id      uuid    DEFAULT NULL::uuid,
  p_runs_work       boolean DEFAULT false,
  p_session_id      uuid    DEFAULT NULL::uuid,
  p_fingerprint     text    DEFAULT NULL::text
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_hash bigint := coalesce(hashtextextended(p_fingerprint, 0), hash_record_extended((
    'hold'::text, p_operation, private.json_hash(p_usage), p_ttl_seconds,
    p_description, private.json_hash(p_metadata)
  ), 0));
  v_answer jsonb := coalesce(
    private.request_refusal(p_idempotency_key, p_description, p_metadata),
    case when p_ttl_seconds is not null then private.ttl_refusal(p_ttl_seconds) end,
    case when p_session_id is not null then private.session_refusal(p_session_id) end
  );
  v_wallet private.wallet;
  v_offer private.offer;
  v_verdict private.verdict;
  v_quota private.counters;
begin
  if v_answer is not null then
    return v_answer;
  end if;

  v_wallet := private.lock_wallet(p_account_id, p_idempotency_key);
  v_offer := private.find_offer(p_operation, p_account_id, v_wallet.now, p_user_id => p_user_id);

  if v_wallet.is_key_used then
    if not p_runs_work then
      v_answer := private.replay(v_wallet, p_idempotency_key, v_hash);
      return case
        when v_answer ? 'code' then v_answer
        else v_answer || jsonb_build_object('entitlements', v_offer.entitlements)
      end;
    end if;

    v_answer := coalesce(
      private.spender_refusal(v_wallet, p_user_id, p_api_key_id),
      private.earlier_run(v_wallet, p_idempotency_key, p_fingerprint, p_user_id, p_api_key_id)
    );
    if v_answer is not null then
      return v_answer;
    end if;
  end if;

  v_verdict := private.admit(v_wallet, v_offer, p_usage, p_user_id, p_api_key_id, true);
  if v_verdict.price is null then
    return v_verdict.answer;
  end if;

  v_quota := private.use_quota(v_wallet, v_offer);

  return v_verdict.answer
    || private.open_hold(
      v_wallet, v_verdict.price, p_idempotency_key, v_hash,
      p_ttl_seconds => coalesce(p_ttl_seconds, v_offer.hold_seconds),
      p_description => p_description,
      p_metadata => p_metadata,
      p_user_id => p_user_id,
      p_api_key_id => p_api_key_id,
      p_operation => p_operation,
      p_usage => p_usage,
      p_terms => v_offer.terms,
      p_quota_name => v_quota.name,
      p_quota_resets_at => v_quota.resets_at,
      p_quota_owner_id => v_quota.owner_id
    )
    || jsonb_build_object('entitlements', v_offer.entitlements);
end $function$;

REVOKE ALL ON FUNCTION "public"."hold_operation"(uuid, text, jsonb, text, integer, text, jsonb, uuid, uuid, boolean, uuid, text) FROM PUBLIC, "anon", "authenticated";

CREATE OR REPLACE FUNCTION public.list_due_accounts (
  p_limit integer DEFAULT 200
)
  RETURNS jsonb
  LANGUAGE sql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
  -- As a subquery, private.now() is called once and not for each row.
  select jsonb_build_object('ok', true, 'account_ids', array(
    select account_id
    from public.credit_holds
    where status = 'open'
      and expires_at <= (select private.now())
    union
    select account_id
    from public.credit_grants
    where has_credits
      and expires_at <= (select private.now())
      and source <> 'daily'
      and (is_paid or source <> 'plan' or order_id is not null)
    union
    select account_id
    from public.credit_balances
    where next_due_at <= (select private.now())
      and account_id in (
        select account_id from private.plan_months where not granted and due_at <= (select private.now())
      )
    union
    -- So that `plan.changed` is sent when a plan lapses, and not at the account's next visit.
    select account_id
    from private.account_terms
    join public.credit_balances using (account_id)
    where changes_at <= (select private.now())
      and next_due_at <= (select private.now())
    except
    select private.failed_lately('catch_up')
    limit p_limit
  ))
$function$;

CREATE OR REPLACE FUNCTION public.list_events (
  p_after bigint  DEFAULT NULL::bigint,
  p_limit integer DEFAULT NULL::integer
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  if p_limit not between 1 and 100 then
    return private.invalid('limit', 'A page has 1 to 100 rows.');
  end if;

  perform pg_advisory_xact_lock(hashtextextended('event positions', 0));

  update private.events e
  set position = numbered.position
  from (
    select serial, nextval('private.event_positions') as position
    from (select serial from private.events where position is null order by serial limit 1000) waiting
  ) numbered
  where e.serial = numbered.serial;

  if p_after > (select last_value from private.event_positions) then
    return private.invalid('after', 'That cursor did not come from this feed.');
  end if;

  return (
    select jsonb_build_object(
      'ok', true,
      'items', coalesce(jsonb_agg(private.event_json(event) order by place), '[]'),
      'next_cursor', coalesce(max(place), p_after, 0)::text
    )
    from (
      select e as event, position as place
      from private.events e
      where position > coalesce(p_after, 0)
        and type <> 'test'
      order by position
      limit coalesce(p_limit, 100)
    ) page
  );
end $function$;

REVOKE ALL ON FUNCTION "public"."list_events"(bigint, integer) FROM PUBLIC, "anon", "authenticated";

CREATE OR REPLACE FUNCTION public.list_holds (
  p_account_id uuid,
  p_limit      integer DEFAULT NULL::integer,
  p_cursor     uuid    DEFAULT NULL::uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_before timestamptz;
begin
  if not private.can_read(p_account_id) then
    return private.denied();
  elsif p_limit not between 1 and 100 then
    return private.invalid('limit', 'A page has 1 to 100 rows.');
  end if;

  perform private.touch(p_account_id);

  select created_at into v_before from public.credit_holds where id = p_cursor and account_id = p_account_id;
  if p_cursor is not null and not found then
    return private.invalid('cursor', 'That cursor did not come from this list.');
  end if;

  return private.page(coalesce(p_limit, 25), array(
    select jsonb_build_object(
      'id', h.id,
      'status', h.status,
      'operation', h.operation,
      'description', coalesce(h.description, o.name),
      'amount', h.amount,
      'charged', 0,
      'created_at', h.created_at,
      'expires_at', h.expires_at,
      'metadata', h.metadata
    )
    from public.credit_holds h
    left join public.operations o on o.key = h.operation
    where h.account_id = p_account_id
      and h.status = 'open'
      and (p_cursor is null or (h.created_at, h.id) < (v_before, p_cursor))
    order by h.created_at desc, h.id desc
    limit coalesce(p_limit, 25) + 1
  ));
end $function$;

REVOKE ALL ON FUNCTION "public"."list_holds"(uuid, integer, uuid) FROM PUBLIC, "anon";

CREATE OR REPLACE FUNCTION public.prune()
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_now timestamptz := private.now();
  v_month_ago timestamptz := v_now - interval '720 hours';
  v_team_id uuid;
begin
  -- A deleted team that can no longer be restored loses its name and its members. This comes first because it locks
  -- accounts, as deleting a user does before it touches the rows below.
  for v_team_id in
    select id
    from public.accounts
    where kind = 'team'
      and deleted_at < v_month_ago
      and name is not null
      and id not in (select private.failed_lately('prune'))
    order by id
    limit 50
  loop
    begin
      perform private.lock_accounts(v_team_id);
      perform private.erase_account(v_team_id);
    exception when others or query_canceled then
      perform private.note_cron_failure(v_team_id, 'prune', sqlerrm);
    end;
  end loop;

  update private.webhook_events
  set payload = null
  where id in (
    select id
    from private.webhook_events
    where payload is not null
      and created_at < v_month_ago
    limit 2000
  );

  delete from private.jobs
  where id in (
    select id
    from private.jobs
    where finished_at < v_now - interval '168 hours'
      and (not gave_up or finished_at < v_month_ago)
    limit 5000
  );

  delete from private.counters
  where (owner_id, name) in (
    select owner_id, name
    from private.counters
    where resets_at < v_now - interval '24 hours'
    limit 5000
    for update skip locked
  );

  delete from public.credit_holds
  where id in (
    select id
    from public.credit_holds
    where status in ('released', 'expired')
      and expires_at < v_now - interval '168 hours'
    limit 20000
    for update skip locked
  );

  delete from private.events
  where serial in (select serial from private.events where created_at < v_month_ago limit 10000 for update skip locked);

  -- Up to 100 MB.
  delete from private.answers
  where hold_id in (
    select hold_id
    from (
      select hold_id, sum(size) over (order by hold_id) as total
      from (
        select hold_id, octet_length(answer) as size
        from private.answers
        where expires_at <= v_now
        limit 20000
        for update skip locked
      ) expired
    ) counted
    where total <= 1e8
  );

  delete from private.invitations
  where expires_at < v_now;

  delete from private.cron_failures
  where failed_at < v_now - interval '2 hours';

  delete from private.import_rows
  where (import_id, line) in (
    select import_id, line
    from private.import_rows
    where import_id in (
      select id
      from private.imports
      where created_at < v_now - interval '24 hours'
        and status <> 'applying'
    )
    limit 20000
  );

  return '{"ok": true}';
end $function$;

CREATE OR REPLACE FUNCTION public.server_charge (
  p_hash    text,
  p_items   jsonb,
  p_address inet    DEFAULT NULL::inet,
  p_is_hold boolean DEFAULT false
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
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
end $function$;

REVOKE ALL ON FUNCTION "public"."server_charge"(text, jsonb, inet, boolean) FROM PUBLIC, "anon", "authenticated";

CREATE OR REPLACE FUNCTION public.server_get_account (
  p_account_id uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  perform private.touch(p_account_id);

  return coalesce(
    (
      select private.balance_json(a.id) || jsonb_build_object(
        'ok', true,
        'kind', a.kind,
        'status', a.status,
        'plan', jsonb_build_object('id', p.id, 'name', p.name, 'is_free', p.is_free),
        'entitlements', t.entitlements
      )
      from public.accounts a
      join private.account_terms t on t.account_id = a.id
      join public.plans p on p.id = t.plan_id
      where a.id = p_account_id
        and a.deleted_at is null
    ),
    private.no_account()
  );
end $function$;

REVOKE ALL ON FUNCTION "public"."server_get_account"(uuid) FROM PUBLIC, "anon", "authenticated";

CREATE OR REPLACE FUNCTION public.server_grant (
  p_key_label       text,
  p_account_id      uuid,
  p_amount          numeric,
  p_source          text,
  p_idempotency_key text,
  p_expires_at      timestamp with time zone DEFAULT NULL::timestamp WITH time zone,
  p_description     text                     DEFAULT NULL::text,
  p_metadata        jsonb                    DEFAULT NULL::jsonb
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_wallet private.wallet := private.lock_wallet(p_account_id, p_idempotency_key);
begin
  if v_wallet.is_deleted and not v_wallet.is_key_used then
    return private.no_account();
  end if;

  return private.audit_receipt(
    'credits.grant',
    p_account_id,
    public.add_credits(p_account_id, p_amount, p_source, p_idempotency_key, p_expires_at, p_description, p_metadata),
    v_wallet.balance,
    p_key_label
  ) || jsonb_build_object('account_id', v_wallet.id);
end $function$;

REVOKE ALL ON FUNCTION "public"."server_grant"(text, uuid, numeric, text, text, timestamp WITH time zone, text, jsonb) FROM PUBLIC, "anon", "authenticated";

CREATE OR REPLACE FUNCTION public.server_refund (
  p_key_label       text,
  p_entry_id        bigint,
  p_idempotency_key text,
  p_amount          numeric DEFAULT NULL::numeric,
  p_description     text    DEFAULT NULL::text
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_wallet private.wallet := private.lock_wallet((select account_id from public.credit_ledger where id = p_entry_id));
begin
  return private.audit_receipt(
    'credits.refund',
    v_wallet.id,
    public.refund_credits(p_entry_id, p_idempotency_key, p_amount, p_description),
    v_wallet.balance,
    p_key_label
  ) || jsonb_build_object('account_id', v_wallet.id);
end $function$;

REVOKE ALL ON FUNCTION "public"."server_refund"(text, bigint, text, numeric, text) FROM PUBLIC, "anon", "authenticated";

CREATE OR REPLACE FUNCTION public.settle_with_answer (
  p_hold_id uuid,
  p_answer  text,
  p_usage   jsonb DEFAULT NULL::jsonb
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_settlement jsonb := public.settle_hold(p_hold_id, p_usage => p_usage);
begin
  if v_settlement -> 'replayed' = 'false' then
    perform public.store_answer(p_hold_id, p_answer);
  end if;

  return v_settlement;
end $function$;

REVOKE ALL ON FUNCTION "public"."settle_with_answer"(uuid, text, jsonb) FROM PUBLIC, "anon", "authenticated";

CREATE OR REPLACE FUNCTION public.store_answer (
  p_hold_id uuid,
  p_answer  text
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_hold public.credit_holds := (select h from public.credit_holds h where id = p_hold_id);
  v_answer bytea := decode(p_answer, 'base64');
begin
  perform private.lock_accounts(v_hold.account_id);
  if v_answer is null
    or not private.has_role(v_hold.account_id, v_hold.user_id, 'viewer')
    or private.uses(v_hold.user_id, 'limit:stored_answers', private.now())
      >= (private.find_limit('stored_answers')).most
  then
    return '{"ok": true, "is_stored": false}';
  end if;

  -- One use for each started kilobyte.
  perform private.count_limit('stored_answers', v_hold.user_id);
  update private.counters
  set used = used + length(v_answer) / 1024
  where owner_id = v_hold.user_id
    and name = 'limit:stored_answers';

  insert into private.answers (hold_id, user_id, answer, expires_at)
  values (p_hold_id, v_hold.user_id, v_answer, private.now() + interval '24 hours')
  on conflict (hold_id) do nothing;

  return '{"ok": true, "is_stored": true}';
end $function$;

REVOKE ALL ON FUNCTION "public"."store_answer"(uuid, text) FROM PUBLIC, "anon", "authenticated";

ALTER TABLE "private"."deliveries"
  ADD CONSTRAINT "deliveries_event_id_fkey" FOREIGN KEY (event_id) REFERENCES private.events(id) ON DELETE CASCADE;

CREATE VIEW "private"."limits" AS  SELECT name,
    most,
    period,
    what
   FROM ( VALUES ('checkouts'::text,120,'01:00:00'::interval,'checkouts'::text), ('checkouts_in_a_day'::text,300,'1 day'::interval,'checkouts'::text), ('order_checks'::text,300,'01:00:00'::interval,'checks of an order'::text), ('billing_requests'::text,60,'01:00:00'::interval,'billing requests'::text), ('plan_changes'::text,20,'1 day'::interval,'changes of plan'::text), ('cancellations'::text,20,'01:00:00'::interval,'cancellations'::text), ('card_setups'::text,10,'1 day'::interval,'tries to save a card'::text), ('unpaid_top_ups'::text,5,'1 day'::interval,'top-ups that were not paid'::text), ('customer_updates'::text,10,'01:00:00'::interval,'changes of billing details'::text), ('failed_requests'::text,200,'00:10:00'::interval,'failed requests'::text), ('free_requests'::text,10000,'01:00:00'::interval,'free requests'::text), ('open_holds'::text,5000,NULL::interval,'requests in progress'::text), ('stored_answers'::text,100000,'1 day'::interval,'kilobytes of stored answers'::text), ('low_events'::text,100,'1 day'::interval,'events about a low balance'::text), ('endpoints'::text,20,NULL::interval,'endpoints'::text), ('transfers'::text,300,'01:00:00'::interval,'transfers'::text), ('exports'::text,60,'01:00:00'::interval,'exports'::text), ('wrong_codes'::text,10,'01:00:00'::interval,'wrong codes'::text), ('password_checks'::text,10,'01:00:00'::interval,'tries of your password'::text), ('password_changes'::text,10,'01:00:00'::interval,'changes of password'::text), ('sign_ins'::text,20,'00:01:00'::interval,'tries to sign in'::text), ('sign_ins_to_one'::text,10,'00:10:00'::interval,'tries of one address''s password'::text), ('sign_ins_by_strangers'::text,100,'01:00:00'::interval,'tries of one address''s password from new browsers'::text), ('auth_mails'::text,10,'01:00:00'::interval,'sign-ups and mailed links'::text), ('auth_mails_to_one'::text,5,'01:00:00'::interval,'mailed links for one address'::text), ('new_teams'::text,20,'1 day'::interval,'new teams'::text), ('teams'::text,200,NULL::interval,'teams for one user'::text), ('restores'::text,10,'1 day'::interval,'restored teams'::text), ('members'::text,1000,NULL::interval,'members in a team'::text), ('invitations'::text,100,'1 day'::interval,'invitations'::text), ('invitations_to_one'::text,5,'1 day'::interval,'invitations to one address'::text), ('keys'::text,100,NULL::interval,'keys that are not revoked'::text), ('new_keys'::text,300,'1 day'::interval,'new keys'::text), ('alerts'::text,10,'1 day'::interval,'alerts of one kind'::text), ('notifications'::text,100,'1 day'::interval,'notifications'::text)) limits(name, most, period, what);

CREATE OR REPLACE FUNCTION private.find_limit (
  p_name text
)
  RETURNS private.limits
  LANGUAGE plpgsql
  STABLE
  SET search_path TO ''
  AS $function$
declare
  v_limit private.limits;
begin
  select * into v_limit from private.limits where name = p_name;
  if not found then
    raise exception 'There is no limit named % in private.limits', p_name;
  end if;

  return v_limit;
end $function$;

CREATE INDEX account_terms_changes_at_idx ON private.account_terms USING btree (changes_at)
  WHERE (changes_at IS NOT NULL);

CREATE INDEX answers_expires_at_idx ON private.answers USING btree (expires_at);

CREATE INDEX answers_user_id_idx ON private.answers USING btree (user_id);

CREATE INDEX deliveries_endpoint_id_id_idx ON private.deliveries USING btree (endpoint_id, id);

CREATE INDEX deliveries_endpoint_id_idx ON private.deliveries USING btree (endpoint_id)
  WHERE is_leased;

CREATE INDEX deliveries_event_id_idx ON private.deliveries USING btree (event_id);

CREATE UNIQUE INDEX events_account_id_key_idx ON private.events USING btree (account_id, key);

CREATE INDEX events_serial_idx ON private.events USING btree (serial)
  WHERE ("position" IS NULL);

CREATE TRIGGER emit
  AFTER UPDATE OF plan_id ON private.account_terms
  FOR EACH ROW
  WHEN ((new.plan_id <> old.plan_id))
  EXECUTE FUNCTION private.emit_plan();

CREATE TRIGGER audit
  AFTER INSERT OR DELETE OR UPDATE ON private.server_keys
  FOR EACH ROW
  EXECUTE FUNCTION private.audit_row('server_key', 'name', 'hash', 'last_used_at');

CREATE TRIGGER emit
  AFTER INSERT OR UPDATE OF deleted_at ON public.accounts
  FOR EACH ROW
  EXECUTE FUNCTION private.emit_account();

CREATE TRIGGER emit
  AFTER UPDATE OF status, amount_refunded, amount_disputed ON public.orders
  FOR EACH ROW
  WHEN ((new.status = 'paid'::public.order_status))
  EXECUTE FUNCTION private.emit_order();

CREATE TRIGGER emit
  AFTER UPDATE OF paused_reason ON public.top_ups
  FOR EACH ROW
  WHEN ((new.paused_reason <> COALESCE(old.paused_reason, ''::text)))
  EXECUTE FUNCTION private.emit_top_up();

COMMENT ON CONSTRAINT "server_keys_scopes_check" ON "private"."server_keys" IS 'Choose at least one of the scopes.';

REVOKE ALL ON FUNCTION "private"."address_refusal"(text, inet[], inet) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."audit_endpoint"(text, private.endpoints, text) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."credential_refusal"(private.server_item, private.api_keys, boolean) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."earlier_run"(private.wallet, text, text, uuid, uuid) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."emit"(text, uuid, jsonb, text) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."emit_account"() FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."emit_fall"(text, public.credit_balances, text) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."emit_order"() FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."emit_plan"() FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."emit_top_up"() FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."endpoint_json"(private.endpoints) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."event_json"(private.events) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."fail_endpoint"(uuid, integer, integer, timestamp WITH time zone) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."find_limit"(text) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."host_of"(text) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."last_rise"(uuid) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."note_key_use"(private.api_keys, timestamp WITH time zone) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."random_bytes"() FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."serve_item"(private.server_item, private.api_keys, boolean) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."with_payers"(jsonb) FROM PUBLIC;

GRANT EXECUTE ON FUNCTION "public"."admin_create_server_key"(jsonb) TO "authenticated", "service_role";

GRANT EXECUTE ON FUNCTION "public"."admin_delete_endpoint"(uuid, text) TO "authenticated", "service_role";

GRANT EXECUTE ON FUNCTION "public"."admin_list_deliveries"(uuid, bigint) TO "authenticated";

GRANT EXECUTE ON FUNCTION "public"."admin_list_endpoints"() TO "authenticated", "service_role";

GRANT EXECUTE ON FUNCTION "public"."admin_list_server_keys"() TO "authenticated";

GRANT EXECUTE ON FUNCTION "public"."admin_replay_delivery"(bigint) TO "authenticated";

GRANT EXECUTE ON FUNCTION "public"."admin_revoke_server_key"(uuid) TO "authenticated";

GRANT EXECUTE ON FUNCTION "public"."admin_rotate_endpoint_secret"(uuid) TO "authenticated";

GRANT EXECUTE ON FUNCTION "public"."admin_save_endpoint"(text, text[], text, uuid, text) TO "authenticated", "service_role";

GRANT EXECUTE ON FUNCTION "public"."admin_switch_endpoint"(uuid, boolean) TO "authenticated";

GRANT EXECUTE ON FUNCTION "public"."admin_test_endpoint"(uuid) TO "authenticated";

GRANT EXECUTE ON FUNCTION "public"."admit_request"(uuid, text, uuid, uuid, uuid, text) TO "service_role";

GRANT EXECUTE ON FUNCTION "public"."authenticate_server_key"(text, text, inet) TO "service_role";

GRANT EXECUTE ON FUNCTION "public"."claim_deliveries"(uuid) TO "service_role";

GRANT EXECUTE ON FUNCTION "public"."finish_delivery"(bigint, integer, integer, text, text, integer) TO "service_role";

GRANT EXECUTE ON FUNCTION "public"."hold_model_call"(uuid, text, integer, integer, integer, text, uuid[], uuid, uuid, uuid, text) TO "service_role";

GRANT EXECUTE ON FUNCTION "public"."hold_operation"(uuid, text, jsonb, text, integer, text, jsonb, uuid, uuid, boolean, uuid, text) TO "service_role";

GRANT EXECUTE ON FUNCTION "public"."list_events"(bigint, integer) TO "service_role";

GRANT EXECUTE ON FUNCTION "public"."list_holds"(uuid, integer, uuid) TO "authenticated", "service_role";

GRANT EXECUTE ON FUNCTION "public"."server_charge"(text, jsonb, inet, boolean) TO "service_role";

GRANT EXECUTE ON FUNCTION "public"."server_get_account"(uuid) TO "service_role";

GRANT EXECUTE ON FUNCTION "public"."server_grant"(text, uuid, numeric, text, text, timestamp WITH time zone, text, jsonb) TO "service_role";

GRANT EXECUTE ON FUNCTION "public"."server_refund"(text, bigint, text, numeric, text) TO "service_role";

GRANT EXECUTE ON FUNCTION "public"."settle_with_answer"(uuid, text, jsonb) TO "service_role";

GRANT EXECUTE ON FUNCTION "public"."store_answer"(uuid, text) TO "service_role";

CREATE INDEX deliveries_endpoint_id_run_at_id_idx ON private.deliveries USING btree (endpoint_id, run_at, id)
  WHERE (status = 'pending'::text);

CREATE INDEX events_created_at_idx ON private.events USING btree (created_at);
