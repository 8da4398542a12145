-- Generated from supabase/schemas by `npm run db:diff`.

SET local check_function_bodies = off;

DROP FUNCTION "public"."get_credit_history"(uuid, integer, text, text, text, date, date, text, text, uuid, uuid, boolean, text[]);

CREATE TABLE "private"."cron_failures" (
  "account_id" uuid                     NOT NULL,
  "step"       text                     NOT NULL,
  "error"      text                     NOT NULL,
  CONSTRAINT "cron_failures_pkey" PRIMARY KEY (step, account_id),
  "failed_at"  timestamp with time zone NOT NULL DEFAULT private.now()
);

ALTER TABLE "private"."cron_failures"
  ENABLE ROW LEVEL SECURITY;

CREATE TABLE "private"."moved_grants" (
  "grant_id"   bigint NOT NULL,
  "account_id" uuid   NOT NULL,
  "order_ids"  uuid[] NOT NULL,
  CONSTRAINT "moved_grants_pkey" PRIMARY KEY (grant_id)
);

ALTER TABLE "private"."moved_grants"
  ENABLE ROW LEVEL SECURITY;

CREATE TYPE "private"."lot" AS (
  "order_ids"  uuid[],
  "unit_value" numeric,
  "currency"   text,
  "amount"     numeric
);

CREATE OR REPLACE FUNCTION private.adjust_moved_claim (
  p_order_id   uuid,
  p_account_id uuid,
  p_amount     numeric,
  p_at         timestamp with time zone
)
  RETURNS numeric
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_grant_ids bigint[] := private.moved_grant_ids(p_order_id, p_account_id);
  v_claim private.clawbacks;
  v_part numeric;
begin
  select * into v_claim
  from private.clawbacks
  where (order_id, account_id, is_reward) = (p_order_id, p_account_id, false);

  if p_amount < 0 then
    v_part := least(-p_amount, coalesce(v_claim.taken + v_claim.debt + v_claim.forgiven, 0));
    if v_part > 0 then
      perform private.give_back(v_claim, v_grant_ids, v_part, 'The payment for moved credits stands', p_at, null);
      perform private.tidy(p_account_id, p_at);
    end if;
    return -v_part;
  end if;

  v_part := least(p_amount, private.unclaimed(p_account_id, v_claim, v_grant_ids));
  if v_part > 0 then
    -- There may be no row yet, and private.take_back reads only the key.
    v_claim.order_id := p_order_id;
    v_claim.account_id := p_account_id;
    v_claim.is_reward := false;
    perform private.take_back(v_claim, v_grant_ids, v_part, 'The payment for moved credits was reversed', null);
  end if;
  return v_part;
end $function$;

CREATE OR REPLACE FUNCTION private.catch_up (
  p_account_id uuid,
  p_now        timestamp with time zone
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  -- Read before the plans are, so that an edit made meanwhile is noticed next time.
  v_revision integer := (select terms_revision from public.settings);
  v_before numeric := (select balance from public.credit_balances where account_id = p_account_id);
  v_hold public.credit_holds;
  v_month record;
  v_refill_at timestamptz;
  v_count integer := 0;
begin
  loop
    select * into v_hold
    from public.credit_holds
    where account_id = p_account_id
      and status = 'open'
    order by expires_at
    limit 1;

    select * into v_month from private.next_plan_month(p_account_id);
    exit when coalesce(least(v_hold.expires_at, v_month.due_at) > p_now, true);

    if v_month.due_at <= coalesce(v_hold.expires_at, 'infinity') then
      perform private.grant_plan_month(v_month.id);
    elsif v_count < private.one_by_one() then
      perform private.void_hold(v_hold, 'expired', v_hold.expires_at);
      v_count := v_count + 1;
    else
      perform private.time_out_together(p_account_id, least(p_now, v_month.due_at - interval '1 microsecond'));
    end if;
  end loop;

  perform private.tidy(p_account_id, p_now);
  perform private.refresh_terms(p_account_id, p_now);
  v_refill_at := private.refill(p_account_id, p_now);
  perform private.notice_drop(p_account_id, v_before, true);

  update public.credit_balances
  set terms_revision = v_revision,
      first_grant_id = null,
      next_due_at = least(
        'infinity',
        v_hold.expires_at,
        v_month.due_at,
        v_refill_at,
        (select changes_at from private.account_terms where account_id = p_account_id),
        (select min(expires_at) from public.credit_grants where account_id = p_account_id and has_credits)
      )
  where account_id = p_account_id;
end $function$;

CREATE OR REPLACE FUNCTION private.claimed_elsewhere (
  p_claim     private.clawbacks,
  p_grant_ids bigint[]
)
  RETURNS numeric
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select coalesce(p_claim.taken + p_claim.debt + p_claim.forgiven, 0) - coalesce(sum(amount), 0)
  from private.each_draw(p_claim.draws)
  where grant_id in (select unnest(p_grant_ids))
$function$;

CREATE OR REPLACE FUNCTION private.claw_back (
  p_order_id   uuid,
  p_account_id uuid,
  p_at         timestamp with time zone,
  p_parent_id  bigint                   DEFAULT NULL::bigint,
  p_why_back   text                     DEFAULT NULL::text
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_order public.orders;
  v_own record;
  v_claim private.clawbacks;
  v_target numeric;
  v_change numeric;
begin
  select * into v_order from public.orders where id = p_order_id;

  for v_own in
    select
      source in ('welcome', 'referral') as is_reward,
      array_agg(id order by id) as ids,
      sum(amount) as granted,
      sum(expired) as expired
    from public.credit_grants
    where order_id = p_order_id
      and account_id = p_account_id
    group by 1
    order by 1
  loop
    v_target := case
      when v_own.is_reward then v_own.granted * floor(v_order.reversed_share)
      else round(v_own.granted - greatest(v_order.credits, v_own.granted) * (1 - v_order.reversed_share), 6)
    end;

    select * into v_claim
    from private.clawbacks
    where (order_id, account_id, is_reward) = (p_order_id, p_account_id, v_own.is_reward);

    v_change := greatest(v_target - v_own.expired, 0)
      - coalesce(v_claim.taken + v_claim.debt + v_claim.forgiven, 0);

    if not v_own.is_reward then
      v_own.ids := v_own.ids || private.moved_grant_ids(p_order_id, p_account_id);
      v_change := private.follow_transfers(v_order, v_claim, v_own.ids, v_change, p_at);
    end if;

    if v_change > 0 then
      -- There may be no row yet, and private.take_back reads only the key.
      v_claim.order_id := p_order_id;
      v_claim.account_id := p_account_id;
      v_claim.is_reward := v_own.is_reward;
      perform private.take_back(
        v_claim, v_own.ids, v_change,
        case
          when v_own.is_reward then 'Reward taken back, because the purchase that earned it was reversed'
          when v_order.amount_disputed > 0 then format('The payment for "%s" was charged back', v_order.name)
          else format(
            '%s of the payment for "%s" was refunded',
            private.spell_money(v_order.amount_refunded, v_order.currency), v_order.name
          )
        end,
        p_parent_id
      );
    elsif v_change < 0 then
      perform private.give_back(
        v_claim, v_own.ids, -v_change,
        coalesce(p_why_back, case
          when v_order.reversed_share = 0 then format('The payment for "%s" stands', v_order.name)
          else 'Some of the refunded credits expired unused'
        end),
        p_at, p_parent_id
      );
    end if;
  end loop;
end $function$;

CREATE OR REPLACE FUNCTION private.draw (
  p_account_id     uuid,
  p_amount         numeric,
  p_first_grant_id bigint  DEFAULT NULL::bigint
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_drawn record;
  v_draws jsonb := '[]';
  v_limit integer;
begin
  if p_amount = 0 then
    return '[]';
  end if;

  -- Nearly always the first grant has more than enough, and then this one statement does the whole job.
  update public.credit_grants
  set remaining = remaining - p_amount
  where id = p_first_grant_id
    and remaining > p_amount;
  if found then
    -- The same as private.one_draw, written out to save a call.
    return jsonb_build_array(jsonb_build_array(p_first_grant_id, trim_scale(p_amount)));
  end if;

  -- The first few grants, and all the others only if those fall short.
  foreach v_limit in array array[20, null] loop
    v_drawn := private.draw_from(
      array(
        select id
        from public.credit_grants
        where account_id = p_account_id
          and has_credits
        order by expires_at, is_paid, id
        limit v_limit
      ),
      p_amount
    );
    v_draws := v_draws || v_drawn.draws;
    p_amount := p_amount - v_drawn.taken;
    exit when p_amount = 0;
  end loop;
  if p_amount > 0 then
    raise exception 'The grants of account % hold less than its balance says', p_account_id;
  end if;

  update public.credit_balances
  set first_grant_id = (v_draws -> -1 ->> 0)::bigint
  where account_id = p_account_id;

  return v_draws;
end $function$;

CREATE OR REPLACE FUNCTION private.draw_from (
  p_grant_ids bigint[],
  p_amount    numeric,
  OUT         draws jsonb,
  OUT         taken numeric
)
  RETURNS record
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_grant_id bigint;
  v_part numeric;
  v_draws jsonb[] := '{}';
begin
  taken := 0;

  foreach v_grant_id in array p_grant_ids loop
    exit when taken = p_amount;

    select least(remaining, p_amount - taken) into v_part from public.credit_grants where id = v_grant_id;
    continue when v_part <= 0;

    perform private.change_grant(v_grant_id, -v_part);
    v_draws := array_append(v_draws, jsonb_build_array(v_grant_id, trim_scale(v_part)));
    taken := taken + v_part;
  end loop;

  draws := to_jsonb(v_draws);
end $function$;

CREATE OR REPLACE FUNCTION private.expire_together (
  p_account_id uuid,
  p_at         timestamp with time zone,
  p_parent_id  bigint
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_due record;
  v_drawn record;
begin
  for v_due in
    with due as (
      update public.credit_grants
      set lapsed = lapsed + remaining,
          expired = expired + remaining
      where account_id = p_account_id
        and has_credits
        and expires_at <= p_at
        and order_id is null
      returning id, source, remaining
    )
    select source, array_agg(id order by id) as ids, sum(remaining) as amount
    from due
    group by source
    order by source
  loop
    v_drawn := private.draw_from(v_due.ids, v_due.amount);
    perform private.append_entry(
      p_account_id, 'expiry', -v_drawn.taken, v_drawn.draws,
      p_description => initcap(v_due.source::text) || ' credits expired',
      p_parent_id => p_parent_id
    );
  end loop;
end $function$;

CREATE OR REPLACE FUNCTION private.failed_lately (
  p_step text
)
  RETURNS SETOF uuid
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select account_id
  from private.cron_failures
  where step = p_step
    and failed_at > private.now() - interval '15 minutes'
$function$;

CREATE OR REPLACE FUNCTION private.follow_transfers (
  p_order      public.orders,
  p_claim      private.clawbacks,
  p_own_grants bigint[],
  p_change     numeric,
  p_at         timestamp with time zone
)
  RETURNS numeric
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_account_ids uuid[] := array_remove(private.moved_to(p_order.id), p_order.account_id);
  v_account_id uuid;
  v_left numeric;
  v_part numeric;
begin
  if v_account_ids = '{}' then
    return p_change;
  end if;

  p_change := p_change - (
    select coalesce(sum(taken + debt + forgiven), 0)
    from private.clawbacks
    where order_id = p_order.id
      and account_id <> p_order.account_id
      and not is_reward
  );
  if p_change > 0 then
    v_left := p_change - private.unclaimed(p_order.account_id, p_claim, p_own_grants);
  else
    v_left := -p_change - private.claimed_elsewhere(p_claim, p_own_grants);
  end if;

  foreach v_account_id in array v_account_ids loop
    exit when v_left <= 0 or p_change = 0;

    -- An account with more than its share of timed-out holds catches up later, or enough of them would make the
    -- reversal run out of time.
    if not exists (
      select
      from public.credit_holds
      where account_id = v_account_id
        and status = 'open'
        and expires_at <= p_at
      offset private.one_by_one() / cardinality(v_account_ids)
    ) then
      perform private.lock_wallet(v_account_id);
    end if;

    v_part := private.adjust_moved_claim(p_order.id, v_account_id, sign(p_change) * least(v_left, abs(p_change)), p_at);
    v_left := v_left - abs(v_part);
    p_change := p_change - v_part;
  end loop;
  return p_change;
end $function$;

CREATE OR REPLACE FUNCTION private.give_back (
  p_claim       private.clawbacks,
  p_own_grants  bigint[],
  p_amount      numeric,
  p_description text,
  p_at          timestamp with time zone,
  p_parent_id   bigint
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_cancelled numeric := least(p_amount, p_claim.debt);
  v_unforgiven numeric := least(p_amount - v_cancelled, p_claim.forgiven);
  v_left numeric := p_amount - v_cancelled - v_unforgiven;
  v_draw record;
  v_part numeric;
  v_kept jsonb[] := '{}';
  v_draws jsonb[] := '{}';
  v_returned numeric := 0;
begin
  for v_draw in
    select d.*, case when g.expires_at <= p_at then g.id = any (p_own_grants) else false end as is_gone
    from private.each_draw(p_claim.draws) d
    join public.credit_grants g on g.id = d.grant_id
    order by place desc
  loop
    v_part := case when v_draw.is_gone then 0 else least(v_left, v_draw.amount) end;
    v_left := v_left - v_part;
    if v_part > 0 then
      v_draws := array_append(v_draws, jsonb_build_array(v_draw.grant_id, trim_scale(v_part)));
    end if;
    if v_part < v_draw.amount then
      v_kept := array_append(v_kept, jsonb_build_array(v_draw.grant_id, trim_scale(v_draw.amount - v_part)));
    end if;
    v_returned := v_returned + v_part;
  end loop;

  update private.clawbacks
  set debt = debt - v_cancelled,
      forgiven = forgiven - v_unforgiven,
      taken = taken - v_returned,
      draws = to_jsonb(array(select draw from unnest(v_kept) with ordinality k (draw, place) order by place desc))
  where (order_id, account_id, is_reward) = (p_claim.order_id, p_claim.account_id, p_claim.is_reward);

  if v_returned + v_cancelled = 0 then
    return;
  end if;

  update public.credit_balances
  set debt = debt - v_cancelled
  where account_id = p_claim.account_id;

  -- Summed, because a debt that was repaid bit by bit names one grant many times.
  perform private.undraw(p_claim.account_id, jsonb_agg(jsonb_build_array(grant_id, amount)))
  from (select grant_id, sum(amount) as amount from private.each_draw(to_jsonb(v_draws)) group by 1) returned;
  perform private.append_entry(
    p_claim.account_id, 'clawback', v_returned, to_jsonb(v_draws),
    p_description => p_description || case
      when v_cancelled > 0 then format('; %s credits are no longer owed', private.spell(v_cancelled))
      else ''
    end,
    p_parent_id => p_parent_id,
    p_order_id => p_claim.order_id
  );
end $function$;

CREATE OR REPLACE FUNCTION private.is_time_zone (
  p_name text
)
  RETURNS boolean
  LANGUAGE plpgsql
  STABLE
  SET search_path TO ''
  AS $function$
begin
  if length(p_name) > 64 then
    return false;
  end if;

  return coalesce(
    p_name ~ '^(UTC|Etc/GMT([+-](\d|1[0-2])|-1[34])|[A-Za-z]+(/[A-Za-z_-]+)+)$'
      and p_name !~* '^(posix|right)/',
    false
  ) and timestamptz 'epoch' at time zone p_name is not null;
exception
  when invalid_parameter_value then
    return false;
end $function$;

CREATE OR REPLACE FUNCTION private.lock_order (
  p_order public.orders
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_moved_to uuid[];
begin
  loop
    v_moved_to := private.moved_to(p_order.id);
    begin
      perform private.lock_accounts(
        variadic v_moved_to
          || p_order.account_id
          || (select referrer_id from private.referrals where account_id = p_order.account_id)
      );
      exit when private.moved_to(p_order.id) = v_moved_to;
      raise serialization_failure;
    exception when serialization_failure then
      -- A transfer reached a new account during the wait. Leaving the block has let go of the locks, so that
      -- the next try takes them in order again.
      null;
    end;
  end loop;
end $function$;

CREATE OR REPLACE FUNCTION private.lots_of (
  p_draws jsonb
)
  RETURNS SETOF private.lot
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select coalesce(m.order_ids, array_remove(array[g.order_id], null)), g.unit_value, g.currency, sum(d.amount)
  from private.each_draw(p_draws) d
  -- `limit 1` keeps these index lookups for each draw, where a join might scan every grant.
  cross join lateral (select * from public.credit_grants where id = d.grant_id limit 1) g
  left join lateral (select * from private.moved_grants where grant_id = d.grant_id limit 1) m on true
  group by 1, 2, 3
  order by min(d.place)
$function$;

CREATE OR REPLACE FUNCTION private.moved_grant_ids (
  p_order_id   uuid,
  p_account_id uuid
)
  RETURNS bigint[]
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select array(
    select grant_id
    from private.moved_grants
    where account_id = p_account_id
      and order_ids @> array[p_order_id]
    order by 1
  )
$function$;

CREATE OR REPLACE FUNCTION private.moved_to (
  p_order_id uuid
)
  RETURNS uuid[]
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select array(select distinct account_id from private.moved_grants where order_ids @> array[p_order_id] order by 1)
$function$;

CREATE OR REPLACE FUNCTION private.normal_code (
  p_code text
)
  RETURNS text
  LANGUAGE sql
  IMMUTABLE
  SET search_path TO ''
  AS $function$
  select upper(regexp_replace(left(p_code, 200), '[\s\u00a0\u200b-\u200d\u202f\u3000\ufeff]', '', 'g'))
$function$;

CREATE OR REPLACE FUNCTION private.note_cron_failure (
  p_account_id uuid,
  p_step       text,
  p_error      text
)
  RETURNS void
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  insert into private.cron_failures (account_id, step, error)
  values (p_account_id, p_step, left(p_error, 1000))
  on conflict (step, account_id) do update
  set error = excluded.error,
      failed_at = excluded.failed_at
$function$;

CREATE OR REPLACE FUNCTION private.one_by_one()
  RETURNS integer
  LANGUAGE sql
  IMMUTABLE
  SET search_path TO ''
  AS $function$
  select 100
$function$;

CREATE OR REPLACE FUNCTION private.receive_credits (
  p_account_id uuid,
  p_lot        private.lot,
  p_from_id    uuid,
  p_user_id    uuid
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_grant_id bigint := (
    select g.id
    from private.moved_grants m
    join public.credit_grants g on g.id = m.grant_id
    where m.account_id = p_account_id
      and m.order_ids = p_lot.order_ids
      and (g.unit_value, g.currency) is not distinct from (p_lot.unit_value, p_lot.currency)
    limit 1
  );
begin
  if v_grant_id is null then
    insert into public.credit_grants (account_id, source, is_paid, amount, remaining, unit_value, currency, created_at)
    values (p_account_id, 'transfer', true, 0, 0, p_lot.unit_value, p_lot.currency, private.now())
    returning id into v_grant_id;

    insert into private.moved_grants (grant_id, account_id, order_ids)
    values (v_grant_id, p_account_id, p_lot.order_ids);
  end if;

  update public.credit_grants set amount = amount + p_lot.amount where id = v_grant_id;
  perform private.change_grant(v_grant_id, p_lot.amount);
  perform private.append_entry(
    p_account_id, 'transfer', p_lot.amount, private.one_draw(v_grant_id, p_lot.amount),
    p_description => 'Moved from another account',
    p_metadata => jsonb_build_object('from_account_id', p_from_id),
    p_user_id => p_user_id
  );
end $function$;

CREATE OR REPLACE FUNCTION private.roll_up_accounts (
  p_account_ids uuid[],
  p_limit       integer
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  with pending as (
    -- Every row. Supabase's safeupdate refuses a delete that has no `where`.
    delete from private.pending_totals
    where id is not null
    returning day, metric, detail, currency, value
  )
  insert into private.daily_totals as t (day, metric, detail, currency, value)
  select day, metric, detail, currency, sum(value)
  from (
    select * from pending
    union all
    select day, metric, detail, currency, value from private.unrolled_totals(p_account_ids, p_limit)
  ) changes
  group by 1, 2, 3, 4
  on conflict (day, metric, detail, currency) do update
  set value = t.value + excluded.value;

  insert into private.usage_totals as t (account_id, slot, operation, user_id, api_key_id, credits, requests)
  select account_id, private.slot_of(created_at), operation, user_id, api_key_id,
    -sum(amount),
    count(*) filter (where type = 'usage')
  from unnest(p_account_ids) a (id),
    private.unrolled_entries(a.id, p_limit)
  where type in ('usage', 'refund')
  group by 1, 2, 3, 4, 5
  on conflict (account_id, slot, operation, user_id, api_key_id) do update
  set credits = t.credits + excluded.credits,
      requests = t.requests + excluded.requests;

  -- The watermark moves to the first entry after the batch, or to null when there is none.
  update public.credit_balances
  set unrolled_from = (
    select id
    from private.unrolled_entries(account_id, p_limit + 1)
    order by id
    offset p_limit
  )
  where account_id = any (p_account_ids);

  perform private.flag_spikes(p_account_ids);
end $function$;

CREATE OR REPLACE FUNCTION private.slice_draws (
  p_draws jsonb,
  p_from  numeric,
  p_to    numeric
)
  RETURNS jsonb
  LANGUAGE plpgsql
  IMMUTABLE
  SET search_path TO ''
  AS $function$
declare
  -- A copy in memory. A long list is stored compressed, and would be unpacked again for each draw.
  v_draws jsonb := p_draws || '[]';
  v_slice jsonb[] := '{}';
  v_start numeric := 0;
  v_end numeric;
begin
  for i in 0 .. jsonb_array_length(v_draws) - 1 loop
    exit when v_start >= p_to;
    v_end := v_start + (v_draws -> i ->> 1)::numeric;
    if least(v_end, p_to) > greatest(v_start, p_from) then
      v_slice := array_append(
        v_slice, jsonb_build_array(v_draws -> i -> 0, trim_scale(least(v_end, p_to) - greatest(v_start, p_from)))
      );
    end if;
    v_start := v_end;
  end loop;

  return to_jsonb(v_slice);
end $function$;

CREATE OR REPLACE FUNCTION private.spread_refusal (
  p_draws jsonb,
  p_to_id uuid
)
  RETURNS jsonb
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select private.refusal(
    'limit_reached',
    'The credits of one purchase can be moved to at most 500 accounts.',
    '{"retry_after": null}'
  )
  from private.lots_of(p_draws) lot, unnest(lot.order_ids) order_id, private.moved_to(order_id) reached
  where cardinality(reached) >= 500
    and p_to_id <> all (reached)
  limit 1
$function$;

CREATE OR REPLACE FUNCTION private.start_waiting_top_ups (
  p_limit integer
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_account_id uuid;
begin
  for v_account_id in
    select account_id
    from public.credit_balances
    -- As a subquery, the clock is read once and not for each row.
    where account_id in (select account_id from public.top_ups where waits_until <= (select private.now()))
      and account_id not in (select private.failed_lately('top_ups'))
    limit p_limit
    for no key update skip locked
  loop
    begin
      update public.top_ups set waits_until = null where account_id = v_account_id;
      perform private.lock_wallet(v_account_id);
      perform private.start_top_up(v_account_id);
    exception when others or query_canceled then
      perform private.note_cron_failure(v_account_id, 'top_ups', sqlerrm);
    end;
  end loop;
end $function$;

CREATE OR REPLACE FUNCTION private.tidy (
  p_account_id uuid,
  p_at         timestamp with time zone,
  p_parent_id  bigint                   DEFAULT NULL::bigint
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_grant public.credit_grants;
  v_count integer := 0;
begin
  perform private.cover_overdraft(o, p_at, p_parent_id)
  from private.overdrafts o
  where account_id = p_account_id
    and starts_at <= p_at;

  loop
    select * into v_grant
    from public.credit_grants
    where account_id = p_account_id
      and has_credits
      and expires_at <= p_at
    order by expires_at, is_paid, id
    limit 1;
    exit when not found;

    update public.credit_grants
    set lapsed = lapsed + v_grant.remaining
    where id = v_grant.id;

    perform private.expire_credits(
      v_grant, v_grant.remaining, initcap(v_grant.source::text) || ' credits expired', p_parent_id
    );

    -- Credits that expire unused lower what a refunded payment owes.
    if v_grant.order_id is not null then
      perform private.claw_back(v_grant.order_id, p_account_id, p_at, p_parent_id);
    end if;

    v_count := v_count + 1;
    if v_count = private.one_by_one() then
      perform private.expire_together(p_account_id, p_at, p_parent_id);
    end if;
  end loop;

  perform private.repay_debt(p_account_id, p_parent_id);
end $function$;

CREATE OR REPLACE FUNCTION private.time_out_together (
  p_account_id uuid,
  p_until      timestamp with time zone
)
  RETURNS void
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_holds public.credit_holds[] := array(
    select h
    from public.credit_holds h
    where account_id = p_account_id
      and status = 'open'
      and expires_at <= p_until
  );
begin
  update public.credit_balances
  set held = held - (select sum(amount) from unnest(v_holds))
  where account_id = p_account_id;

  perform private.undraw(p_account_id, jsonb_agg(jsonb_build_array(grant_id, amount)))
  from (
    select d.grant_id, sum(d.amount) as amount
    from unnest(v_holds) h, private.each_draw(h.draws) d
    group by 1
  ) returned;
  perform private.tidy(p_account_id, (select max(expires_at) from unnest(v_holds)));

  update private.counters c
  set used = greatest(used - h.uses, 0)
  from (select quota_name, quota_resets_at, count(*) as uses from unnest(v_holds) group by 1, 2) h
  where (c.owner_id, c.name, c.resets_at) = (p_account_id, h.quota_name, h.quota_resets_at);

  update public.credit_holds
  set status = 'expired',
      closed_with = (select array[balance, balance - held] from public.credit_balances where account_id = p_account_id)
  where id = any (array(select id from unnest(v_holds)));
end $function$;

CREATE OR REPLACE FUNCTION private.to_csv (
  p_items   jsonb[],
  p_columns text[]
)
  RETURNS text
  LANGUAGE plpgsql
  IMMUTABLE
  SET search_path TO ''
  AS $function$
declare
  -- JavaScript's \s, spelt out because Postgres's depends on the locale.
  v_space text := '[\t-\r \u00a0\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000\ufeff]';
  v_formula text := '^(' || v_space || '*[-=+@＝＋－＠]|[\t\r\n])';
begin
  return (
    select coalesce(string_agg(line.cells || e'\r\n', '' order by i.place), '')
    from unnest(p_items) with ordinality i (item, place)
    cross join lateral (
      select string_agg(
        case when cell ~ '[",;\t\r\n]' then '"' || replace(cell, '"', '""') || '"' else cell end,
        ',' order by place
      ) as cells
      from (
        select
          c.place,
          case
            when jsonb_typeof(item -> c.name) = 'number' then trim_scale((item -> c.name)::numeric)::text
            when item ->> c.name ~ v_formula then '''' || (item ->> c.name)
            else coalesce(item ->> c.name, '')
          end as cell
        from unnest(p_columns) with ordinality c (name, place)
        -- Keeps the cell from being worked out again for each use.
        offset 0
      ) cells
    ) line
  );
end $function$;

CREATE OR REPLACE FUNCTION private.unclaimed (
  p_account_id uuid,
  p_claim      private.clawbacks,
  p_grant_ids  bigint[]
)
  RETURNS numeric
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select greatest(free.credits + held.credits - private.claimed_elsewhere(p_claim, p_grant_ids), 0)
  from (select sum(remaining) as credits from public.credit_grants where id = any (p_grant_ids)) free, (
    select coalesce(sum(d.amount), 0) as credits
    from public.credit_holds h, private.each_draw(h.draws) d
    where h.account_id = p_account_id
      and h.status = 'open'
      and d.grant_id in (select unnest(p_grant_ids))
  ) held
$function$;

CREATE OR REPLACE FUNCTION public.admin_get_health()
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  if not private.is_admin() then
    return private.denied();
  end if;

  return jsonb_build_object(
    'ok', true,
    'cron', (
      select jsonb_build_object(
        'ran_at', ran_at,
        'errors', result,
        'is_late', ran_at < private.now() - interval '15 minutes'
      )
      from private.cron_state
      where name = 'cron'
    ),
    'audit', (
      select jsonb_build_object('ran_at', ran_at, 'is_running', cursor is not null)
      from private.cron_state
      where name = 'audit'
        and ran_at is not null
    ),
    'findings', array(
      select to_jsonb(f) || jsonb_build_object('account_name', private.account_label(account_id))
      from private.audit_findings f
      order by id
      limit 100
    ),
    'cron_failures', array(
      select to_jsonb(f) || jsonb_build_object('account_name', private.account_label(account_id))
      from private.cron_failures f
      order by failed_at desc
      limit 100
    ),
    'failed_webhooks', (select count(*) from private.webhook_events where status = 'failed'),
    'failed_jobs', array(
      select to_jsonb(j) - 'payload'
      from private.jobs j
      where last_error is not null
        and (finished_at is null or gave_up)
      order by id desc
      limit 100
    ),
    'debtors', array(
      select jsonb_build_object(
        'account_id', account_id,
        'account_name', private.account_label(account_id),
        'debt', debt
      )
      from public.credit_balances
      where debt > 0
      order by debt desc
      limit 100
    ),
    'flags', array(
      select to_jsonb(f) || jsonb_build_object('account_name', private.account_label(account_id))
      from private.flags f
      where reviewed_at is null
      order by id desc
      limit 100
    )
  );
end $function$;

CREATE OR REPLACE FUNCTION public.admin_get_order (
  p_order_id uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_order public.orders;
begin
  if not private.is_admin() then
    return private.denied();
  end if;

  select * into v_order from public.orders where id = p_order_id;
  if not found then
    return private.refusal('not_found', 'That order does not exist.');
  end if;

  perform private.touch(v_order.account_id);

  return (
    select jsonb_build_object(
      'ok', true,
      'order', private.order_json(v_order)
        || jsonb_build_object('account_name', private.account_label(v_order.account_id)),
      'refundable', greatest(v_order.amount_paid - v_order.amount_refunded - v_order.amount_disputed, 0),
      'unspent', g.unspent,
      'expired', g.expired,
      'taken_back', coalesce(c.taken, 0),
      'owed', coalesce(c.debt, 0),
      'unspent_value', coalesce(floor(v_order.amount_paid * g.unspent / nullif(v_order.credits, 0)), 0)
    )
    from (
      select
        coalesce(sum(expired), 0) as expired,
        -- Plan months that are paid for but not granted yet count as unspent.
        coalesce(sum(remaining), 0)
          + greatest(v_order.credits * (1 - v_order.reversed_share) - coalesce(sum(amount), 0), 0)::numeric(21, 6)
          as unspent
      from public.credit_grants
      where order_id = p_order_id
        and source in ('purchase', 'plan')
    ) own
    cross join lateral (
      select
        own.expired,
        least(own.unspent + coalesce(sum(remaining), 0), greatest(own.unspent, v_order.credits)) as unspent
      from private.moved_grants m
      join public.credit_grants g on g.id = m.grant_id
      where m.order_ids @> array[p_order_id]
    ) g
    cross join (
      select sum(taken) as taken, sum(debt) as debt
      from private.clawbacks
      where order_id = p_order_id
        and not is_reward
    ) c
  );
end $function$;

CREATE OR REPLACE FUNCTION public.admin_save_plan (
  p_values jsonb,
  p_id     uuid  DEFAULT NULL::uuid,
  p_prices jsonb DEFAULT '{}'::jsonb
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_answer jsonb;
  v_column text;
begin
  if not private.is_admin() then
    return private.denied();
  end if;

  v_column := (select min(key) from jsonb_each_text(p_prices) where value !~ '^[0-9]{1,9}$');
  if v_column is not null then
    return private.invalid('price_' || v_column, 'A price is a whole number of minor units.');
  end if;
  if jsonb_strip_nulls(p_prices) <> '{}' and (select is_free from public.plans where id = p_id) then
    return private.invalid('price_month', 'The free plan has no price.');
  end if;

  v_answer := private.save_row('public.plans', p_id::text, p_values, array[
    'name', 'description', 'features', 'daily_credits', 'monthly_credits', 'welcome_credits', 'rollover',
    'rollover_months', 'trial_days', 'discount_percent', 'unlimited', 'entitlements', 'quotas', 'position',
    'archived'
  ]);
  if v_answer ->> 'ok' = 'true' then
    perform private.set_plan_price((v_answer ->> 'id')::uuid, key::public.billing_interval, value::integer)
    from jsonb_each_text(p_prices);
  end if;

  return v_answer;
exception
  when check_violation or data_exception then
    get stacked diagnostics v_column = column_name;
    return private.violation(null, v_column, sqlerrm);
end $function$;

CREATE OR REPLACE FUNCTION public.audit_next_accounts (
  p_max_entries integer DEFAULT 100000
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  SET jit TO 'off'
  AS $function$
declare
  v_state private.cron_state;
  v_next jsonb;
  v_ids uuid[];
  v_id uuid;
  v_from_at timestamptz;
  v_from_id bigint;
  v_left integer := greatest(p_max_entries, 1);
begin
  insert into private.cron_state (name)
  values ('audit')
  on conflict do nothing;

  select * into v_state from private.cron_state where name = 'audit' for update;
  if v_state.cursor is null and v_state.ran_at > private.now() - interval '1 hour' then
    return '{"ok": true, "is_done": true}';
  end if;

  v_next := v_state.cursor::jsonb;
  v_ids := array(
    select id
    from public.accounts
    where id >= coalesce((v_next ->> 'account_id')::uuid, '00000000-0000-0000-0000-000000000000')
    order by id
    limit 501
  );

  foreach v_id in array v_ids[:500] loop
    if v_left = 0 then
      v_next := jsonb_build_object('account_id', v_id);
      exit;
    end if;

    v_from_at := coalesce((v_next ->> 'created_at')::timestamptz, '-infinity');
    v_from_id := coalesce((v_next ->> 'id')::bigint, 0);

    begin
      update private.audit_findings
      set is_confirmed = false
      where account_id = v_id
        and v_from_id = 0;

      perform private.record_finding(p)
      from (
        select distinct on (code) p
        from private.chain_problems(v_id, v_from_at, v_from_id, v_left) p
        order by code, entry_id
      ) firsts;

      -- Counts the entries just checked. If the account has one more, the next call starts there.
      select
        v_left - count(*),
        jsonb_agg(jsonb_build_object('account_id', v_id, 'created_at', created_at, 'id', id))
          filter (where place > v_left) -> 0
      into v_left, v_next
      from (
        select created_at, id, row_number() over (order by created_at, id) as place
        from public.credit_ledger
        where account_id = v_id
          and (created_at, id) >= (v_from_at, v_from_id)
        order by created_at, id
        limit v_left + 1
      ) entries;
      exit when v_next is not null;

      perform private.record_finding(p)
      from (
        select distinct on (code) p
        from private.account_problems(v_id) p
        order by code, entry_id
      ) firsts;

      delete from private.audit_findings
      where account_id = v_id
        and not is_confirmed;
    exception when others or query_canceled then
      perform private.note_cron_failure(v_id, 'audit', sqlerrm);
      v_next := null;
    end;
  end loop;

  if v_next is null and v_ids[501] is not null then
    v_next := jsonb_build_object('account_id', v_ids[501]);
  end if;

  update private.cron_state
  set cursor = v_next::text,
      ran_at = private.now()
  where name = 'audit';

  return jsonb_build_object('ok', true, 'is_done', v_next is null);
end $function$;

CREATE OR REPLACE FUNCTION public.get_credit_history (
  p_account_id uuid,
  p_limit      integer DEFAULT 25,
  p_cursor     text    DEFAULT NULL::text,
  p_type       text    DEFAULT NULL::text,
  p_operation  text    DEFAULT NULL::text,
  p_from       date    DEFAULT NULL::date,
  p_to         date    DEFAULT NULL::date,
  p_search     text    DEFAULT NULL::text,
  p_time_zone  text    DEFAULT NULL::text,
  p_user_id    uuid    DEFAULT NULL::uuid,
  p_api_key_id uuid    DEFAULT NULL::uuid,
  p_export     boolean DEFAULT false,
  p_columns    text[]  DEFAULT NULL::text[],
  p_csv        boolean DEFAULT false
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  SET plan_cache_mode TO 'force_custom_plan'
  AS $function$
declare
  v_zone text := coalesce(p_time_zone, private.time_zone_of(auth.uid()));
  v_limit integer := case when p_export and p_csv then 4000 when p_export then 500 else coalesce(p_limit, 25) end;
  v_pattern text := private.containing(nullif(trim(p_search), ''));
  v_type public.entry_type;
  v_from timestamptz;
  v_before timestamptz := 'infinity';
  v_before_id bigint := 0;
  v_items jsonb[];
begin
  if not private.can_read(p_account_id) then
    return private.denied();
  end if;
  if not exists (select from public.accounts where id = p_account_id) then
    return private.no_account();
  end if;
  if p_limit not between 1 and 100 then
    return private.invalid('limit', 'A page has 1 to 100 rows.');
  end if;
  if not private.is_time_zone(v_zone) then
    return private.invalid('time_zone', 'That is not a known time zone.');
  end if;
  if length(p_search) > 200 then
    return private.invalid('search', 'Use at most 200 characters.');
  end if;
  if cardinality(p_columns) > 20 then
    return private.invalid('columns', 'Ask for at most 20 columns.');
  end if;
  if p_from > p_to then
    return private.invalid('to', 'The last day is before the first.');
  end if;
  if p_type <> all (enum_range(null::public.entry_type)::text[]) then
    return private.invalid(
      'type',
      'The type is one of ' || array_to_string(enum_range(null::public.entry_type), ', ') || '.'
    );
  end if;

  if p_cursor is not null then
    select created_at, id into v_before, v_before_id
    from public.credit_ledger
    where id = substring(p_cursor from '^[0-9]{1,18}$')::bigint
      and account_id = p_account_id;
    if not found then
      return private.invalid('cursor', 'That cursor did not come from this history.');
    end if;
  end if;

  perform private.touch(p_account_id);

  v_type := p_type;
  v_from := coalesce(p_from::timestamp at time zone v_zone, '-infinity');
  -- The page starts at the cursor or at the end of the last day, whichever is earlier.
  if (p_to + 1)::timestamp at time zone v_zone <= v_before then
    v_before := (p_to + 1)::timestamp at time zone v_zone;
    v_before_id := 0;
  end if;

  select coalesce(array_agg(
    jsonb_build_object(
      'id', e.id,
      'created_at', e.created_at,
      'type', e.type,
      'amount', e.amount,
      'balance_after', e.balance_after,
      'description', coalesce(e.description, o.name),
      'operation', e.operation,
      'usage', e.usage,
      'list_price', e.list_price,
      'parent_id', e.parent_id,
      'order_id', e.order_id,
      'metadata', e.metadata,
      'user_id', e.user_id,
      'api_key_id', e.api_key_id,
      'api_key_name', k.name,
      'user_name', case when e.user_id is not null then coalesce(nullif(p.name, ''), p.email, 'Deleted user') end,
      'grants', case
        when p_export then '[]'
        else (
          select coalesce(
            jsonb_agg(jsonb_build_object('id', g.id, 'source', g.source, 'amount', d.amount) order by d.place),
            '[]'
          )
          from private.each_draw(e.draws) d,
            -- `limit 1` keeps this an index lookup for each draw, where a join might scan every grant.
            lateral (select * from public.credit_grants where id = d.grant_id limit 1) g
        )
      end
    )
    order by e.id desc
  ), '{}')
  into v_items
  from (
    select *
    from public.credit_ledger
    where account_id = p_account_id
      and created_at >= v_from
      and (created_at, id) < (v_before, v_before_id)
      and (v_type is null or type = v_type)
      and (p_operation is null or operation = p_operation)
      and (p_user_id is null or user_id = p_user_id)
      and (p_api_key_id is null or api_key_id = p_api_key_id)
      and (
        v_pattern is null
        or description ilike v_pattern
        or operation ilike v_pattern
        or operation in (select key from public.operations where name ilike v_pattern)
      )
    order by created_at desc, id desc
    limit v_limit + 1
  ) e
  left join public.operations o on o.key = e.operation
  left join public.profiles p on p.id = e.user_id
  left join private.api_keys k on k.id = e.api_key_id;

  if p_columns is null then
    return private.page(v_limit, v_items);
  end if;
  if p_csv then
    return private.page(v_limit, v_items)
      || jsonb_build_object('items', array[private.to_csv(v_items[:v_limit], p_columns)]);
  end if;

  return private.page(v_limit, v_items) || jsonb_build_object('items', array(
    select to_jsonb(array(select item -> name from unnest(p_columns) name))
    from unnest(v_items[:v_limit]) item
  ));
end $function$;

REVOKE ALL ON FUNCTION "public"."get_credit_history"(uuid, integer, text, text, text, date, date, text, text, uuid, uuid, boolean, text[], boolean) FROM PUBLIC, "anon";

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
    except
    select private.failed_lately('catch_up')
    limit p_limit
  ))
$function$;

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

  -- A deleted team that can no longer be restored loses its name and its members.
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
      perform private.erase_account(v_team_id);
    exception when others or query_canceled then
      perform private.note_cron_failure(v_team_id, 'prune', sqlerrm);
    end;
  end loop;

  return '{"ok": true}';
end $function$;

CREATE OR REPLACE FUNCTION public.record_cron_failure (
  p_step  text,
  p_id    text,
  p_error text
)
  RETURNS jsonb
  LANGUAGE sql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
  select private.note_cron_failure(id, p_step, p_error)
  from (
    select id from public.accounts where id = private.as_uuid(p_id)
    union
    select account_id from public.orders where id = private.as_uuid(p_id) or payment_id = p_id
    union
    select account_id from public.subscriptions where provider_id = p_id
  ) owners;

  select '{"ok": true}'::jsonb
$function$;

REVOKE ALL ON FUNCTION "public"."record_cron_failure"(text, text, text) FROM PUBLIC, "anon", "authenticated";

CREATE OR REPLACE FUNCTION public.roll_up()
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_ids uuid[];
  v_id uuid;
  v_limit integer;
  v_is_full boolean;
begin
  if not pg_try_advisory_xact_lock(hashtext('tillbook.roll_up')) then
    return '{"ok": true, "is_done": true}';
  end if;

  v_ids := array(
    select account_id
    from public.credit_balances
    where unrolled_from is not null
      and account_id not in (select private.failed_lately('rollups'))
    order by unrolled_from
    limit 100
    for no key update skip locked
  );
  v_is_full := cardinality(v_ids) = 100;
  v_limit := 5000 / greatest(cardinality(v_ids), 1);

  begin
    perform private.roll_up_accounts(v_ids, v_limit);
  exception when others or query_canceled then
    -- One at a time, to find the account that is at fault.
    foreach v_id in array v_ids loop
      begin
        perform private.roll_up_accounts(array[v_id], v_limit);
      exception when others then
        perform private.note_cron_failure(v_id, 'rollups', sqlerrm);
        v_ids := array_remove(v_ids, v_id);
      end;
    end loop;
    perform private.roll_up_accounts('{}', 0);
  end;

  return jsonb_build_object(
    'ok', true,
    'is_done', not v_is_full and not exists (
      select from public.credit_balances where account_id = any (v_ids) and unrolled_from is not null
    )
  );
end $function$;

CREATE OR REPLACE FUNCTION public.sync_order (
  p_order_id uuid,
  p_ticket   bigint,
  p_state    jsonb
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_status public.order_status := p_state ->> 'status';
  v_order public.orders;
begin
  select * into v_order from public.orders where id = p_order_id;
  if not found then
    return private.refusal('not_found', 'That order does not exist.');
  end if;

  perform private.lock_order(v_order);
  perform private.lock_wallet(v_order.account_id);

  update public.orders
  set checked_at = private.now()
  where id = p_order_id
  returning * into v_order;

  if v_order.status <> 'paid' and v_status = 'paid' then
    if v_order.kind = 'plan' then
      return private.refusal('invalid_request', 'A subscription is paid through its invoices.');
    end if;

    update public.orders
    set status = 'paid',
        amount_paid = (p_state ->> 'amount_paid')::bigint,
        tax = coalesce((p_state ->> 'tax')::bigint, 0),
        paid_at = least((p_state ->> 'paid_at')::timestamptz, private.now())
    where id = p_order_id
    returning * into v_order;

    perform private.fulfil(v_order);
  elsif v_order.status <> 'paid' and p_ticket > v_order.sync_ticket then
    update public.orders
    set status = v_status,
        sync_ticket = p_ticket
    where id = p_order_id;

    if v_status = 'failed' and v_order.status <> 'failed' then
      perform private.fail_order(v_order, p_state ->> 'failure');
    end if;
  end if;

  if v_order.status = 'paid' then
    -- A pack's invoice can be issued a moment after its payment.
    update public.orders
    set invoice_id = p_state ->> 'invoice_id',
        receipt_url = private.unless_erased(account_id, p_state ->> 'invoice_url')
    where id = p_order_id
      and invoice_id is null
      and p_state ->> 'invoice_id' is not null;

    perform private.apply_payment(p_order_id, p_ticket, p_state -> 'payment');
    perform private.settle_order(p_order_id);
  end if;

  return '{"ok": true}';
end $function$;

CREATE OR REPLACE FUNCTION public.sync_payment (
  p_ticket  bigint,
  p_payment jsonb
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_order public.orders;
begin
  select * into v_order from public.orders where payment_id = p_payment ->> 'id' and status = 'paid';
  if not found then
    return private.refusal('not_found', 'No paid order has this payment.');
  end if;

  perform private.lock_order(v_order);
  perform private.lock_wallet(v_order.account_id);
  perform private.apply_payment(v_order.id, p_ticket, p_payment);
  perform private.settle_order(v_order.id);

  return '{"ok": true}';
end $function$;

CREATE OR REPLACE FUNCTION public.transfer_credits (
  p_from_id         uuid,
  p_to_id           uuid,
  p_user_id         uuid,
  p_amount          numeric,
  p_idempotency_key text
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_hash bigint := hash_record_extended(('transfer'::text, p_to_id, p_amount), 0);
  v_answer jsonb := coalesce(
    private.amount_refusal(p_amount),
    private.request_refusal(p_idempotency_key, null, null)
  );
  v_from private.wallet;
  v_to private.wallet;
  v_movable numeric;
  v_draws jsonb;
  v_entry_id bigint;
begin
  if v_answer is not null then
    return v_answer;
  end if;
  if p_from_id = p_to_id then
    return private.invalid('to_account_id', 'Choose another account.');
  end if;

  perform private.lock_accounts(p_from_id, p_to_id);
  if not (private.has_role(p_from_id, p_user_id, 'admin') and private.has_role(p_to_id, p_user_id, 'admin')) then
    return private.denied();
  end if;

  v_from := private.lock_wallet(p_from_id, p_idempotency_key);
  v_to := private.lock_wallet(p_to_id);
  v_answer := coalesce(
    private.replay(v_from, p_idempotency_key, v_hash),
    private.standing_refusal(v_from),
    private.standing_refusal(v_to)
  );
  if v_answer is not null then
    return v_answer;
  end if;
  if exists (select from private.budgets(v_from, p_user_id, null)) then
    return private.refusal('forbidden', 'A member with a spending cap cannot move credits out of the team.');
  end if;

  select jsonb_agg(jsonb_build_array(id, remaining) order by id), coalesce(sum(remaining), 0) into v_draws, v_movable
  from public.credit_grants
  where account_id = p_from_id
    and has_credits
    and source in ('purchase', 'transfer');
  if v_movable < p_amount then
    return private.shortfall(p_amount, v_movable) || jsonb_build_object(
      'message', format('Only purchased credits can be moved, and this account has %s.', private.spell(v_movable))
    );
  end if;
  if v_to.balance + p_amount > 999999999.999999 then
    return private.refusal('invalid_amount', 'This would take the other balance above 999,999,999.999999.');
  end if;

  v_draws := private.slice_draws(v_draws, 0, p_amount);
  v_answer := private.spread_refusal(v_draws, p_to_id);
  if v_answer is not null then
    return v_answer;
  end if;

  perform private.change_grant(grant_id, -amount) from private.each_draw(v_draws);
  v_entry_id := private.append_entry(
    p_from_id, 'transfer', -p_amount, v_draws,
    p_description => 'Moved to another account',
    p_key => p_idempotency_key,
    p_request_hash => v_hash,
    p_metadata => jsonb_build_object('to_account_id', p_to_id),
    p_user_id => p_user_id
  );

  perform private.receive_credits(p_to_id, lot, p_from_id, p_user_id) from private.lots_of(v_draws) lot;
  perform private.tidy(p_to_id, v_to.now);
  return private.receipt_of(v_entry_id);
end $function$;

CREATE OR REPLACE FUNCTION public.warn_of_expiry (
  p_limit integer DEFAULT 200
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_now timestamptz := private.now();
  v_grant public.credit_grants;
  v_count integer := 0;
begin
  for v_grant in
    select g.*
    from public.credit_grants g
    where has_credits
      and source <> 'daily'
      and expires_at > v_now
      and expires_at <= v_now + (select make_interval(hours => 24 * expiry_warning_days) from public.settings)
      and not exists (select from private.expiry_warnings where grant_id = g.id)
      and account_id not in (select private.failed_lately('expiry_warnings'))
      and (source <> 'plan' or exists (
        select
        from public.orders o
        join public.subscriptions s on s.id = o.subscription_id
        where o.id = g.order_id
          and coalesce(s.ended_at, s.cancel_at) <= g.expires_at
      ))
    order by expires_at
    limit p_limit
  loop
    begin
      insert into private.expiry_warnings (grant_id)
      values (v_grant.id)
      on conflict do nothing;

      perform private.notify(
        v_grant.account_id,
        'expiry',
        'expiry:' || v_grant.id,
        format('%s credits expire soon', private.spell(v_grant.remaining)),
        format(
          'Use them before %s (%s).',
          to_char(
            v_grant.expires_at at time zone private.time_zone_of(v_grant.account_id),
            'FMDD FMMonth YYYY, HH24:MI'
          ),
          private.time_zone_of(v_grant.account_id)
        ),
        '/dashboard'
      );
      v_count := v_count + 1;
    exception when others or query_canceled then
      perform private.note_cron_failure(v_grant.account_id, 'expiry_warnings', sqlerrm);
    end;
  end loop;

  return jsonb_build_object('ok', true, 'count', v_count);
end $function$;

CREATE OR REPLACE PROCEDURE private.let_members_write (
  IN p_table regclass
)
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $procedure$
declare
  v_policy constant text := 'create policy "Members can %2$s their own rows" on %1$s for %2$s to authenticated %3$s '
    '(user_id = (select auth.uid()) and account_id in (select private.my_writable_accounts()))';
  v_sequence text;
begin
  execute format('grant insert, update, delete on %s to authenticated, service_role', p_table);
  execute format(v_policy, p_table, 'insert', 'with check');
  execute format(v_policy, p_table, 'update', 'using');
  execute format(v_policy, p_table, 'delete', 'using');

  -- An insert draws a `serial` column's value from its sequence.
  for v_sequence in
    select pg_get_serial_sequence(p_table::text, attname)
    from pg_catalog.pg_attribute
    where attrelid = p_table
      and atthasdef
  loop
    continue when v_sequence is null;
    execute format('grant usage on sequence %s to authenticated, service_role', v_sequence);
  end loop;
end $procedure$;

ALTER TABLE "private"."cron_failures"
  ADD CONSTRAINT "cron_failures_account_id_fkey" FOREIGN KEY (account_id) REFERENCES public.accounts(id);

ALTER TABLE "private"."moved_grants"
  ADD CONSTRAINT "moved_grants_account_id_fkey" FOREIGN KEY (account_id) REFERENCES public.accounts(id);

CREATE INDEX moved_grants_account_id_order_ids_idx ON private.moved_grants USING btree (account_id, order_ids);

CREATE INDEX moved_grants_order_ids_idx ON private.moved_grants USING gin (order_ids)
  WITH (fastupdate=off);

REVOKE ALL ON FUNCTION "private"."adjust_moved_claim"(uuid, uuid, numeric, timestamp WITH time zone) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."claimed_elsewhere"(private.clawbacks, bigint[]) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."expire_together"(uuid, timestamp WITH time zone, bigint) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."failed_lately"(text) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."follow_transfers"(public.orders, private.clawbacks, bigint[], numeric, timestamp WITH time zone) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."lock_order"(public.orders) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."lots_of"(jsonb) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."moved_grant_ids"(uuid, uuid) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."moved_to"(uuid) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."note_cron_failure"(uuid, text, text) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."one_by_one"() FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."receive_credits"(uuid, private.lot, uuid, uuid) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."roll_up_accounts"(uuid[], integer) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."spread_refusal"(jsonb, uuid) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."time_out_together"(uuid, timestamp WITH time zone) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."to_csv"(jsonb[], text[]) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."unclaimed"(uuid, private.clawbacks, bigint[]) FROM PUBLIC;

GRANT EXECUTE
  ON FUNCTION "public"."get_credit_history"(uuid, integer, text, text, text, date, date, text, text, uuid, uuid, boolean, text[], boolean)
  TO "authenticated", "service_role";

GRANT EXECUTE ON FUNCTION "public"."record_cron_failure"(text, text, text) TO "service_role";
