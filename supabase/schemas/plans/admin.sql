-- Editing plans, their prices, and milestones.

-- Replaces a plan's price for one interval. A null amount takes it off sale.
create function private.set_plan_price(p_plan_id uuid, p_interval public.billing_interval, p_amount integer)
returns void
language plpgsql set search_path = ''
as $$
declare
  v_currency text := (select currency from public.settings);
  v_problem text := private.unchargeable(p_amount, v_currency);
  v_old public.plan_prices;
begin
  if v_problem is not null then
    perform private.reject('price_' || p_interval, v_problem);
  end if;

  select * into v_old
  from public.plan_prices
  where plan_id = p_plan_id
    and interval = p_interval
    and active;
  if v_old.amount is not distinct from p_amount and coalesce(v_old.currency, v_currency) = v_currency then
    return;
  end if;

  update public.plan_prices
  set active = false
  where id = v_old.id;

  insert into public.plan_prices (plan_id, interval, amount, currency)
  select p_plan_id, p_interval, p_amount, v_currency
  where p_amount is not null;

  perform private.audit(
    'plan.price',
    (select name from public.plans where id = p_plan_id),
    jsonb_build_object(p_interval, private.spell_money(v_old.amount, v_old.currency)),
    jsonb_build_object(p_interval, private.spell_money(p_amount, v_currency))
  );
end $$;

-- When the store's currency changes, replaces each active price with the same amount in the new currency.
-- A price that Stripe could not charge in it goes off sale.
create function private.reissue_plan_prices()
returns trigger
language plpgsql security definer set search_path = ''
as $$
begin
  perform private.set_plan_price(
    plan_id,
    interval,
    case when private.unchargeable(amount, new.currency) is null then amount end
  )
  from public.plan_prices
  where active;

  return null;
end $$;

create trigger reissue_plan_prices after update of currency on public.settings
  for each row when (old.currency <> new.currency) execute function private.reissue_plan_prices();

-- A plan with its active prices, as the catalogue shows it.
create function private.plan_json(p_plan public.plans)
returns jsonb
language sql stable set search_path = ''
as $$
  select to_jsonb(p_plan) - 'stripe_product_id' || jsonb_build_object('prices', (
    select coalesce(
      jsonb_agg(
        jsonb_build_object(
          'id', id,
          'interval', interval,
          'amount', amount,
          'currency', currency
        )
        order by interval
      ),
      '[]'
    )
    from public.plan_prices
    where plan_id = p_plan.id
      and active
  ))
$$;

-- Creates or updates a plan. `p_prices` has minor units, or null, by interval: {"month": 1000, "year": null}
create function public.admin_save_plan(p_values jsonb, p_id uuid default null, p_prices jsonb default '{}')
returns jsonb
language plpgsql security definer set search_path = ''
as $$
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
end $$;
call private.allow('public.admin_save_plan', 'authenticated');

-- Creates or updates a milestone.
create function public.admin_save_milestone(p_values jsonb, p_id uuid default null)
returns jsonb
language plpgsql security definer set search_path = ''
as $$
begin
  if not private.is_admin() then
    return private.denied();
  end if;

  return private.save_row('public.milestones', p_id::text, p_values, array[
    'name', 'credits_purchased', 'entitlements', 'archived'
  ]);
end $$;
call private.allow('public.admin_save_milestone', 'authenticated');
