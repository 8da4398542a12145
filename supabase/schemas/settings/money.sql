-- Amounts of money: how they are shown, and which ones Stripe can charge.

-- Formats minor units for a message: 12.50 USD
create function private.spell_money(p_amount numeric, p_currency text)
returns text
language sql stable set search_path = ''
as $$
  select round(p_amount / 10::numeric ^ exponent, exponent) || ' ' || upper(p_currency)
  from (select coalesce((select exponent from public.currencies where code = p_currency), 2) as exponent) c
$$;

-- Why Stripe would not charge this price, or null if it would.
create function private.unchargeable(p_price numeric, p_currency text)
returns text
language sql stable set search_path = ''
as $$
  select case
    when p_price < minimum
      then format('Stripe charges no less than %s.', private.spell_money(minimum, code))
    when p_price > 99999999
      then format('Stripe charges no more than %s.', private.spell_money(99999999, code))
    when p_price % step <> 0
      then format('Stripe charges in steps of %s.', private.spell_money(step, code))
  end
  from public.currencies
  where code = p_currency
$$;
