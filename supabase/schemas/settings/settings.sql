-- Reading, checking and saving the store's settings.

-- The enforcement mode in effect: grace turns back into enforce on its end date.
create function private.enforcement(p_mode public.enforcement, p_grace_ends_at timestamptz, p_now timestamptz)
returns public.enforcement
language plpgsql immutable set search_path = ''
as $$
begin
  return case when p_mode = 'grace' and p_grace_ends_at <= p_now then 'enforce' else p_mode end;
end $$;

-- Rejects a currency or custom amount that would make a price on sale unchargeable, or sell too many credits.
create function private.check_settings()
returns trigger
language plpgsql security definer set search_path = ''
as $$
declare
  v_offer record;
begin
  for v_offer in
    select field, name, private.unchargeable(price, new.currency) as problem
    from (
      select 'custom_minimum' as field, 'The minimum' as name, new.custom_minimum as price
      union all
      select 'custom_maximum', 'The maximum', new.custom_maximum
      union all
      select 'currency', format('The pack "%s"', name), price
      from public.packs
      where not archived
      union all
      select 'currency', format('The plan "%s"', p.name), pp.amount
      from public.plan_prices pp
      join public.plans p on p.id = pp.plan_id
      where pp.active
        and not p.archived
    ) offers
  loop
    if v_offer.problem is not null then
      perform private.reject(
        v_offer.field,
        format('%s could not be charged. %s', v_offer.name, v_offer.problem)
      );
    end if;
  end loop;

  if new.custom_maximum * new.custom_rate
    / 10::numeric ^ (select exponent from public.currencies where code = new.currency) > 999999999
  then
    perform private.reject('custom_rate', 'At this rate the maximum would buy more than 999,999,999 credits.');
  end if;

  return new;
end $$;

create trigger check_prices
  before update of currency, custom_minimum, custom_maximum, custom_rate on public.settings
  for each row execute function private.check_settings();

-- Returns the settings, and the currencies to choose from.
create function public.admin_get_settings()
returns jsonb
language plpgsql security definer set search_path = ''
as $$
begin
  if not private.is_admin() then
    return private.denied();
  end if;

  return jsonb_build_object(
    'ok', true,
    'settings', (select to_jsonb(s) - 'id' - 'terms_revision' from public.settings s),
    'currencies', (select jsonb_agg(code order by code) from public.currencies)
  );
end $$;
call private.allow('public.admin_get_settings', 'authenticated');

-- Saves the given settings, and leaves the others as they are.
create function public.admin_save_settings(p_values jsonb)
returns jsonb
language plpgsql security definer set search_path = ''
as $$
begin
  if not private.is_admin() then
    return private.denied();
  end if;

  return private.save_row('public.settings', 'true', p_values, array[
    'currency', 'signup_credits', 'enforcement', 'grace_ends_at', 'low_balance_level', 'expiry_warning_days',
    'invite_only', 'referrer_credits', 'referred_credits', 'automatic_tax', 'collect_tax_ids',
    'allow_promotion_codes', 'invoice_packs', 'custom_minimum', 'custom_maximum', 'custom_rate', 'tax_behavior',
    'gifts_enabled'
  ]);
end $$;
call private.allow('public.admin_save_settings', 'authenticated');
