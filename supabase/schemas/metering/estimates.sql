-- What an operation costs an account under its plan, and estimates that charge nothing.

-- An operation's price rule, entitlements and quota for an account. Without an account, those of the free plan.
-- `p_uses_ahead` counts that many more uses of the quota as already made.
create function private.find_offer(
  p_operation text,
  p_account_id uuid,
  p_now timestamptz,
  p_uses_ahead integer default 0,
  p_user_id uuid default null
)
returns private.offer
language plpgsql set search_path = ''
as $$
declare
  v_offer private.offer;
  v_plan_id uuid;
  v_alters_prices boolean;
  v_plan record;
begin
  v_offer.operation := p_operation;

  select
    jsonb_build_object('rule', o.price), required_entitlement, hold_seconds,
    p.operation is not null, takes_general
  into
    v_offer.terms, v_offer.required_entitlement, v_offer.hold_seconds,
    v_offer.has_provider_price, v_offer.takes_general
  from public.operations o
  left join private.provider_prices p on p.operation = o.key
  where key = p_operation
    and not archived;

  select coalesce(perks_plan_id, plan_id), entitlements, alters_prices
  into v_plan_id, v_offer.entitlements, v_alters_prices
  from private.account_terms
  where account_id = p_account_id;

  -- A plan that changes no price need not be read.
  if not v_alters_prices then
    return v_offer;
  end if;

  select
    name, is_free, discount_percent, unlimited, entitlements,
    case when id = v_plan_id then quotas -> p_operation end as quota
  into v_plan
  from public.plans
  where coalesce(id = v_plan_id, is_free);

  v_offer.entitlements := coalesce(v_offer.entitlements, v_plan.entitlements);
  v_offer.quota := v_plan.quota;

  if v_plan.discount_percent > 0 then
    v_offer.terms := v_offer.terms || jsonb_build_object('discount_percent', trim_scale(v_plan.discount_percent));
  end if;

  if v_plan.quota is not null then
    -- Teams cost nothing to make, so the free plan's allowed uses are one set for each user.
    v_offer.quota_owner_id := coalesce(
      case
        when v_plan.is_free and v_plan.quota ->> 'then' is distinct from 'charge'
          then coalesce(p_user_id, private.first_owner(p_account_id))
      end,
      p_account_id
    );
    v_offer.is_quota_used_up := private.uses(v_offer.quota_owner_id, private.quota_name(v_offer), p_now)
      + p_uses_ahead >= (v_plan.quota -> 'limit')::integer;
  end if;

  if v_plan.unlimited then
    v_offer.terms := v_offer.terms || jsonb_build_object('free', format('Included in the %s plan', v_plan.name));
  elsif v_plan.quota ->> 'then' = 'charge' and not v_offer.is_quota_used_up then
    -- The free plan's free uses are for personal accounts, or each new team would bring a fresh set.
    if not v_plan.is_free
      or exists (select from public.accounts where id = p_account_id and welcomed_at is not null)
    then
      v_offer.terms := v_offer.terms || '{"free": "One of your free uses"}';
    end if;
  end if;

  return v_offer;
end $$;

-- The refusal for an operation that does not exist or is archived.
create function private.no_operation(p_operation text)
returns jsonb
language sql set search_path = ''
as $$
  select private.refusal('not_found', format('There is no operation "%s".', left(p_operation, 100)))
$$;

-- Prices usage under an offer, and returns a quote or a refusal.
create function private.price_offer(p_offer private.offer, p_usage jsonb)
returns jsonb
language sql set search_path = ''
as $$
  select case
    when p_offer.terms is null then private.no_operation(p_offer.operation)
    when not private.is_small(p_usage) then private.invalid('usage', 'The usage is too large.')
    else private.quote(p_offer.terms, p_usage)
  end
$$;

-- Adds to a quote which credits pay for its operation, and whether an account has enough of them.
create function private.with_funds(p_quote jsonb, p_operation text, p_account_id uuid)
returns jsonb
language plpgsql set search_path = ''
as $$
declare
  v_kinds text[] := private.kinds_for(p_operation);
begin
  if p_quote ? 'code' then
    return p_quote;
  end if;

  p_quote := p_quote || private.payment_json(p_operation);
  if p_account_id is null then
    return p_quote;
  end if;

  return coalesce(
    (
      select p_quote || jsonb_build_object('available', available, 'can_afford', shortfall = 0, 'shortfall', shortfall)
      from public.credit_balances b,
        public.settings s,
        lateral (
          select case
            when b.kind_balances is null and '' = any (v_kinds) then b.balance - b.held
            else (
              select coalesce(sum(remaining), 0)
              from public.credit_grants
              where account_id = p_account_id
                and has_credits
                and coalesce(kind, '') = any (v_kinds)
            )
          end as available
        ) funds,
        lateral (
          select case
            when private.enforcement(s.enforcement, s.grace_ends_at, private.now()) = 'enforce'
              then greatest((p_quote -> 'total')::numeric - available, 0)
            else 0
          end as shortfall
        ) needed
      where b.account_id = p_account_id
    ),
    private.no_account()
  );
end $$;

-- Returns what one use would cost and, given an account, whether it can pay. Without one, anyone may ask.
create function public.estimate_cost(
  p_operation text,
  p_usage jsonb default '{}',
  p_account_id uuid default null
)
returns jsonb
language plpgsql security definer set search_path = ''
as $$
begin
  if p_account_id is not null then
    if not private.can_read(p_account_id) then
      return private.denied();
    end if;
    perform private.touch(p_account_id);
  end if;

  return private.with_funds(
    private.price_offer(private.find_offer(p_operation, p_account_id, private.now()), p_usage),
    p_operation,
    p_account_id
  );
end $$;
call private.allow('public.estimate_cost', 'anon, authenticated, service_role');

-- Estimates several uses in a row, each priced on its own. A quota's free uses run out on the way, as they
-- would when charged.
create function public.estimate_batch(p_operation text, p_usages jsonb, p_account_id uuid default null)
returns jsonb
language plpgsql security definer set search_path = ''
as $$
declare
  v_offer private.offer;
  v_quote jsonb;
  v_total numeric := 0;
  v_lines jsonb := '[]';
begin
  if p_account_id is not null and not private.can_read(p_account_id) then
    return private.denied();
  end if;
  if jsonb_typeof(p_usages) is distinct from 'array' or p_usages = '[]' or p_usages -> 100 is not null then
    return private.invalid('batch', 'A batch is a list of 1 to 100 usages.');
  end if;

  perform private.touch(p_account_id);

  for i in 0 .. jsonb_array_length(p_usages) - 1 loop
    v_offer := private.find_offer(p_operation, p_account_id, private.now(), p_uses_ahead => i);
    v_quote := private.price_offer(v_offer, p_usages -> i);
    if v_quote ? 'code' then
      return v_quote;
    end if;

    v_total := v_total + (v_quote -> 'total')::numeric;
    v_lines := v_lines || (v_quote -> 'breakdown');
  end loop;

  return private.with_funds(
    jsonb_build_object('ok', true, 'total', v_total, 'breakdown', v_lines), p_operation, p_account_id
  );
end $$;
call private.allow('public.estimate_batch', 'anon, authenticated, service_role');
