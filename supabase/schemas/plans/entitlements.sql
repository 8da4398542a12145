-- Entitlements and quotas: how they are validated, and how each account's terms (its plan and entitlements)
-- are computed and cached.

-- The entitlements that Tillbook enforces as limits. An account without one has no such limit.
create function private.limit_names()
returns text[]
language sql immutable set search_path = ''
as $$
  select array['requests_per_minute', 'requests_per_hour', 'requests_per_day', 'concurrent_holds']
$$;

-- Whether a JSON value is a whole number from 0 to 999,999,999.
create function private.is_count(p_value jsonb)
returns boolean
language sql immutable set search_path = ''
as $$
  select coalesce(jsonb_typeof(p_value) = 'number' and p_value::text ~ '^\d{1,9}$', false)
$$;

-- Rejects malformed entitlements on a plan, a milestone or a pack.
create function private.check_entitlements()
returns trigger
language plpgsql security definer set search_path = ''
as $$
declare
  v_item record;
begin
  if jsonb_typeof(new.entitlements) <> 'object' or octet_length(new.entitlements::text) > 4096 then
    perform private.reject('entitlements', 'Entitlements are names with values, 4 KB in all.');
  end if;

  for v_item in select * from jsonb_each(new.entitlements) loop
    if v_item.key !~ '^[a-z][a-z0-9_]{0,59}$' then
      perform private.reject('entitlements', format('"%s" is not a name like api_access.', v_item.key));
    elsif v_item.key = any (private.limit_names())
      and not (private.is_count(v_item.value) and v_item.value <> '0')
    then
      perform private.reject('entitlements', format('%s must be a whole number above 0.', v_item.key));
    elsif jsonb_typeof(v_item.value) not in ('boolean', 'number', 'string') then
      perform private.reject('entitlements', format('%s must be true, false, a number or text.', v_item.key));
    end if;
  end loop;

  return new;
end $$;

create trigger check_entitlements before insert or update on public.plans
  for each row execute function private.check_entitlements();

create trigger check_entitlements before insert or update on public.milestones
  for each row execute function private.check_entitlements();

create trigger check_entitlements before insert or update on public.packs
  for each row execute function private.check_entitlements();

-- Rejects malformed quotas on a plan.
create function private.check_quotas()
returns trigger
language plpgsql security definer set search_path = ''
as $$
begin
  if jsonb_typeof(new.quotas) <> 'object' or exists (
    select
    from jsonb_each(new.quotas) q
    where not private.is_count(q.value -> 'limit')
      or coalesce(q.value ->> 'per', '') not in ('day', 'lifetime')
      or coalesce(q.value ->> 'then', 'refuse') not in ('refuse', 'charge')
  ) then
    perform private.reject(
      'quotas',
      'A quota has a whole "limit", "per" day or lifetime, and "then" refuse or charge.'
    );
  end if;

  return new;
end $$;

create trigger check_quotas before insert or update on public.plans
  for each row execute function private.check_quotas();

-- Marks every account's cached terms as stale without writing to any account.
-- Each account recomputes them the next time that it is read or charged.
create function private.revise_terms()
returns trigger
language plpgsql security definer set search_path = ''
as $$
begin
  update public.settings
  set terms_revision = terms_revision + 1
  where id;

  return null;
end $$;

create trigger revise_terms
  after update of daily_credits, monthly_credits, entitlements, is_free, discount_percent, unlimited, quotas
  on public.plans
  for each statement execute function private.revise_terms();

create trigger revise_terms after insert or update or delete on public.milestones
  for each statement execute function private.revise_terms();

-- Adds entitlements unlocked by packs and milestones to a plan's. They never take anything away: the higher
-- number wins, true beats false, and a limit that the plan does not have is not added.
-- Of two text values the plan's own wins, unless it is the free plan.
create function private.merge_entitlements(p_plan public.plans, p_unlocked jsonb[])
returns jsonb
language plpgsql immutable set search_path = ''
as $$
begin
  return (
    select coalesce(jsonb_object_agg(key, value), '{}')
    from (
      select distinct on (key) key, value
      from (
        select key, value, case when p_plan.is_free then 0 else 2 end as rank
        from jsonb_each(p_plan.entitlements)
        union all
        select key, value, 1
        from unnest(p_unlocked) unlocked, jsonb_each(unlocked)
        where key <> all (private.limit_names())
          or p_plan.entitlements ? key
      ) candidates
      order by key, value = 'false', case when jsonb_typeof(value) = 'string' then rank end desc, value desc
    ) best
  );
end $$;

-- Whether an entitlement is present and is not false, 0 or empty text.
create function private.is_entitled(p_entitlements jsonb, p_name text)
returns boolean
language plpgsql immutable set search_path = ''
as $$
begin
  return coalesce(p_entitlements -> p_name not in ('false', '0', '""'), false);
end $$;

-- Computes an account's plan and entitlements from what it has paid for, and caches them in account_terms.
create function private.refresh_terms(p_account_id uuid, p_now timestamptz)
returns void
language plpgsql set search_path = ''
as $$
declare
  v_paid record;
  v_plan public.plans;
  v_perks public.plans;
  v_purchased numeric;
begin
  select * into v_paid from private.paid_plan(p_account_id, p_now);

  select * into strict v_plan
  from public.plans
  where id = v_paid.plan_id
    or (v_paid.plan_id is null and is_free);

  v_perks := v_plan;
  if not v_plan.is_free then
    select p.* into strict v_perks
    from public.plans p
    where coalesce(id = (select plan_id from private.paid_plan(p_account_id, p_now, true)), is_free);
  end if;

  -- Credits whose payment was reversed do not count towards a milestone.
  select b.lifetime_purchased - coalesce((
    select sum(o.credits * o.reversed_share)
    from public.orders o
    where o.account_id = p_account_id
      and o.plan_id is null
      and o.status = 'paid'
  ), 0) into v_purchased
  from public.credit_balances b
  where b.account_id = p_account_id;

  insert into private.account_terms (account_id, plan_id, perks_plan_id, changes_at, alters_prices, entitlements)
  values (
    p_account_id,
    v_plan.id,
    nullif(v_perks.id, v_plan.id),
    v_paid.changes_at,
    v_perks.discount_percent > 0 or v_perks.unlimited or v_perks.quotas <> '{}',
    private.merge_entitlements(v_plan, array(
      select entitlements
      from public.orders
      where account_id = p_account_id
        and status = 'paid'
        and reversed_share < 1
        and entitlements <> '{}'
      union
      select entitlements
      from public.milestones
      where not archived
        and credits_purchased <= v_purchased
    ))
  )
  on conflict (account_id) do update
  set plan_id = excluded.plan_id,
      perks_plan_id = excluded.perks_plan_id,
      changes_at = excluded.changes_at,
      alters_prices = excluded.alters_prices,
      entitlements = excluded.entitlements;
end $$;
