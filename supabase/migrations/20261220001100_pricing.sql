-- Operations and their price rules. One function, private.quote, both estimates and charges.

create table public.operations (
  id uuid not null unique default gen_random_uuid(),
  key text primary key check (key ~ '^[A-Za-z0-9][A-Za-z0-9_.:/-]{0,99}$'),
  name text not null check (length(name) between 1 and 80),
  description text not null default '' check (length(description) <= 200),
  price jsonb not null default '{}',
  required_entitlement text check (required_entitlement ~ '^[a-z][a-z0-9_]{0,59}$'),
  -- Free uses a day for each visitor who is not signed in.
  visitor_quota integer not null default 0 check (visitor_quota >= 0),
  hold_seconds integer not null default 900 check (hold_seconds between 1 and 604800),
  archived boolean not null default false
);
comment on constraint operations_pkey on public.operations is 'Another operation has this key.';
comment on constraint operations_key_check on public.operations is
  'A key has up to 100 letters, digits, dots, dashes, underscores, colons and slashes, like image.resize.';
comment on constraint operations_required_entitlement_check on public.operations is
  'An entitlement has a name like api_access: small letters, digits and underscores.';
call private.protect('public.operations');
grant select on public.operations to anon, authenticated;
grant select, insert, update on public.operations to service_role;
create policy "Anyone can read the operations on offer" on public.operations for select using (not archived);

-- What an operation costs us, as a rule in major units of the store's currency, and what each charge did cost,
-- in minor units. They are tables of their own so that no customer's `select *` can ever reach them.
create table private.provider_prices (
  operation text primary key references public.operations on update cascade on delete cascade,
  price jsonb not null
);
call private.protect('private.provider_prices');
create trigger audit after insert or update or delete on private.provider_prices
  for each row execute function private.audit_row('provider_price', 'operation');

create table private.provider_costs (
  entry_id bigint primary key,
  account_id uuid not null,
  cost numeric not null,
  currency text not null
);
call private.protect('private.provider_costs');

-- What is wrong with one object of a rule. `p_fields` maps each allowed field to its kind; a "!" makes it required.
create function private.shape_problem(p_what text, p_object jsonb, p_fields jsonb) returns text
language plpgsql immutable set search_path = '' as $$
declare
  v_field record;
  v_value jsonb;
  v_number numeric;
  v_wanted text;
begin
  if jsonb_typeof(p_object) is distinct from 'object' then return format('%s must be an object.', p_what); end if;
  v_wanted := (select min(key) from jsonb_object_keys(p_object) key where not p_fields ? key);
  if v_wanted is not null then return format('%s has an unknown part, "%s".', p_what, v_wanted); end if;

  for v_field in select * from jsonb_each_text(p_fields) loop
    v_value := p_object -> v_field.key;
    if v_value is null and v_field.value like '%!' then return format('%s needs "%s".', p_what, v_field.key); end if;
    continue when v_value is null;
    v_number := case when jsonb_typeof(v_value) = 'number' then v_value::numeric else -1 end;
    v_wanted := case rtrim(v_field.value, '!')
      when 'credits' then case when v_number not between 0 and 999999999.999999 or v_number <> trunc(v_number, 6)
        then 'a number from 0 to 999,999,999, with at most 6 decimal places' end
      when 'step' then case when v_number not between 0.000001 and 999999999 or v_number <> trunc(v_number, 6)
        then 'a number from 0.000001, with at most 6 decimal places' end
      when 'quantity' then case when v_number not between 0 and 1e15 then 'a number, 0 or more' end
      when 'positive' then case when v_number not between 1e-9 and 1e15 then 'a number above 0' end
      when 'percent' then case when v_number not between 0 and 100 then 'a number from 0 to 100' end
      when 'name' then case when v_value::text !~ '^"[A-Za-z][A-Za-z0-9_]{0,39}"$' then 'a word like input_tokens' end
      when 'mode' then case when v_value not in ('"up"', '"down"', '"nearest"') then 'up, down or nearest' end
      else case when jsonb_typeof(v_value) <> rtrim(v_field.value, '!') then 'of type ' || rtrim(v_field.value, '!') end
    end;
    if v_wanted is not null then return format('%s: "%s" must be %s.', p_what, v_field.key, v_wanted); end if;
  end loop;
  return null;
end $$;

create function private.meter_problem(p_meter jsonb) returns text language plpgsql immutable set search_path = '' as $$
declare
  v_what text := coalesce('The meter "' || (p_meter ->> 'name') || '"', 'A meter');
  v_problem text;
  v_tier jsonb;
  v_bound numeric := 0;
begin
  if not p_meter ? 'tiers' then
    return private.shape_problem(
      v_what, p_meter, '{"name": "name!", "rate": "quantity!", "per": "positive", "whole": "boolean", "included": "quantity"}');
  end if;
  v_problem := private.shape_problem(v_what, p_meter, '{"name": "name!", "tiers": "array!"}');
  if v_problem is not null then return v_problem; end if;
  if p_meter -> 'tiers' = '[]' then return v_what || ' needs at least one tier.'; end if;

  for v_tier in select * from jsonb_array_elements(p_meter -> 'tiers') loop
    v_problem := private.shape_problem('A tier', v_tier, '{"below": "positive", "credits": "credits!"}');
    if v_problem is not null then return v_problem; end if;
    if coalesce((v_tier -> 'below')::numeric, 'infinity') <= v_bound then
      return v_what || ' needs its tiers in rising order; only the last may have no bound.';
    end if;
    v_bound := coalesce((v_tier -> 'below')::numeric, 'infinity');
  end loop;
  return null;
end $$;

create function private.meter_names(p_rule jsonb) returns text[] language sql immutable set search_path = '' as $$
  select array(select meter ->> 'name' from jsonb_array_elements(p_rule -> 'meters') meter)
$$;

-- Why a rule is malformed, or null.
create function private.rule_problem(p_rule jsonb) returns text language plpgsql immutable set search_path = '' as $$
declare
  v_problem text := private.shape_problem(
    'The price', p_rule, '{"base": "credits", "meters": "array", "bulk": "object", "round": "object", "minimum": "credits"}');
begin
  if v_problem is not null then return v_problem; end if;
  return coalesce(
    (select min(private.meter_problem(meter)) from jsonb_array_elements(p_rule -> 'meters') meter),
    (select format('Two meters are called "%s".', name) from unnest(private.meter_names(p_rule)) name group by name having count(*) > 1 limit 1),
    case when p_rule ? 'bulk' then private.shape_problem(
      'The bulk discount', p_rule -> 'bulk', '{"meter": "name!", "from": "quantity!", "percent": "percent!"}') end,
    case when p_rule ? 'bulk' and p_rule #>> '{bulk,meter}' <> all (private.meter_names(p_rule))
      then 'The bulk discount must name one of the meters.' end,
    case when p_rule ? 'round' then private.shape_problem('The rounding', p_rule -> 'round', '{"to": "step", "mode": "mode"}') end);
end $$;

create function private.check_price() returns trigger language plpgsql security definer set search_path = '' as $$
declare
  v_problem text := private.rule_problem(new.price);
begin
  if v_problem is not null then perform private.reject(tg_argv[0], v_problem); end if;
  return new;
end $$;
create trigger check_price before insert or update on public.operations for each row execute function private.check_price('price');
create trigger check_price before insert or update on private.provider_prices
  for each row execute function private.check_price('provider_price');
create trigger audit after insert or update or delete on public.operations
  for each row execute function private.audit_row('operation', 'key');

-- What one meter costs for a quantity, unrounded; null if no tier covers it.
create function private.meter_cost(p_meter jsonb, p_quantity numeric) returns numeric
language plpgsql immutable set search_path = '' as $$
declare
  v_billed numeric := coalesce(p_quantity, 0);
  v_per numeric(60, 30);
begin
  if not p_meter ?| '{tiers,per,whole,included}' then return v_billed * (p_meter -> 'rate')::numeric; end if;
  if not p_meter ? 'tiers' then
    v_billed := greatest(v_billed - coalesce((p_meter -> 'included')::numeric, 0), 0);
    v_per := coalesce((p_meter -> 'per')::numeric, 1);
    return case when p_meter -> 'whole' = 'true' then ceil(v_billed / v_per) * (p_meter -> 'rate')::numeric
      else v_billed * (p_meter -> 'rate')::numeric / v_per end;
  end if;
  for i in 0 .. jsonb_array_length(p_meter -> 'tiers') - 1 loop
    if p_quantity < coalesce((p_meter -> 'tiers' -> i -> 'below')::numeric, 'infinity') then
      return p_meter -> 'tiers' -> i -> 'credits';
    end if;
  end loop;
  return null;
end $$;

-- A breakdown line for a step from one running total to the next. Both ends are rounded, so lines always add up.
create function private.quote_line(p_kind text, p_label text, p_from numeric, p_to numeric, p_more jsonb default '{}')
returns jsonb language plpgsql stable set search_path = '' as $$
begin
  if round(p_to, 6) = round(p_from, 6) and p_kind <> 'meter' then return '[]'; end if;
  return jsonb_build_array(
    jsonb_build_object('kind', p_kind, 'label', p_label, 'amount', trim_scale(round(p_to, 6) - round(p_from, 6))) || p_more);
end $$;

-- Prices usage under terms {rule, discount_percent?, free?}, where `free` says why nothing is due.
-- A charge that goes through shows no breakdown, so it passes false for `p_explains` and none is made.
create function private.quote(p_terms jsonb, p_usage jsonb, p_explains boolean default true) returns jsonb
language plpgsql set search_path = '' as $$
declare
  v_rule jsonb := p_terms -> 'rule';
  v_usage jsonb := coalesce(nullif(p_usage, 'null'), '{}');
  v_unknown jsonb := v_usage;
  v_total numeric := coalesce((v_rule -> 'base')::numeric, 0);
  v_lines jsonb;
  v_step numeric(60, 30);
  v_meters jsonb := v_rule -> 'meters';
  v_meter jsonb;
  v_name text;
  v_quantity numeric;
  v_next numeric;
begin
  if jsonb_typeof(v_usage) <> 'object' then return private.invalid('usage', 'Usage is an object of meters and quantities.'); end if;
  if p_explains then v_lines := private.quote_line('base', 'Base price', 0, v_total); end if;

  for i in 0 .. coalesce(jsonb_array_length(v_meters), 0) - 1 loop
    v_meter := v_meters -> i;
    v_name := v_meter ->> 'name';
    v_unknown := v_unknown - v_name;
    v_quantity := case when jsonb_typeof(v_usage -> v_name) <> 'number' then -1 else (v_usage -> v_name)::numeric end;
    if v_quantity not between 0 and 1e15 or scale(v_quantity) > 30 then
      return private.invalid('usage', format('"%s" must be a number from 0 to 10^15.', v_name));
    end if;
    v_next := v_total + private.meter_cost(v_meter, v_quantity);
    if v_next is null then
      return private.invalid('usage', format(
        case when v_quantity is null then 'The price depends on "%s", which is missing.' else '"%s" is past the last tier.' end, v_name));
    end if;
    if p_explains then
      v_lines := v_lines || private.quote_line(
        'meter', replace(v_name, '_', ' '), v_total, v_next, jsonb_build_object('meter', v_name, 'quantity', coalesce(v_quantity, 0)));
    end if;
    v_total := v_next;
  end loop;
  if v_unknown <> '{}' then
    return private.invalid('usage', format('This operation has no meter "%s".', (select left(min(key), 60) from jsonb_object_keys(v_unknown) key)));
  end if;

  if v_rule ? 'bulk' then
    if coalesce(v_usage -> (v_rule #>> '{bulk,meter}'), '0') >= v_rule #> '{bulk,from}' then
      v_next := v_total * (100 - (v_rule #> '{bulk,percent}')::numeric) * 0.01;
      v_lines := v_lines || private.quote_line('bulk', format('Bulk discount, %s%%', v_rule #>> '{bulk,percent}'), v_total, v_next);
      v_total := v_next;
    end if;
  end if;
  if p_terms ? 'discount_percent' then
    v_next := v_total * (100 - (p_terms -> 'discount_percent')::numeric) * 0.01;
    v_lines := v_lines || private.quote_line('plan', format('Plan discount, %s%%', p_terms ->> 'discount_percent'), v_total, v_next);
    v_total := v_next;
  end if;

  if v_rule ?| '{round,minimum}' or v_total <> trunc(v_total, 6) then
    v_step := coalesce((v_rule #> '{round,to}')::numeric, 0.000001);
    -- Thirds that add up to a whole must not be rounded up for the dust that division left behind.
    v_next := round(v_total, 24) / v_step;
    v_next := v_step * case v_rule #>> '{round,mode}' when 'down' then floor(v_next) when 'nearest' then round(v_next) else ceil(v_next) end;
    v_lines := v_lines || private.quote_line('rounding', 'Rounding', v_total, v_next);
    v_total := greatest(v_next, (v_rule -> 'minimum')::numeric);
    v_lines := v_lines || private.quote_line('minimum', 'Up to the minimum', v_next, v_total);
  end if;

  if v_total > 999999999.999999 then return private.invalid('usage', 'This usage would cost more than 999,999,999 credits.'); end if;
  if p_terms ? 'free' then
    v_lines := v_lines || private.quote_line('free', p_terms ->> 'free', v_total, 0);
    v_total := 0;
  end if;
  return jsonb_build_object('ok', true, 'total', trim_scale(v_total), 'breakdown', v_lines);
end $$;

-- What usage costs us, in major units. A provider's rule is a base and rates, so it can never refuse.
create function private.provider_cost(p_rule jsonb, p_usage jsonb) returns numeric language sql immutable set search_path = '' as $$
  select coalesce((p_rule -> 'base')::numeric, 0) + coalesce(sum(private.meter_cost(meter, (p_usage -> (meter ->> 'name'))::numeric)), 0)
  from jsonb_array_elements(p_rule -> 'meters') meter
$$;

create function private.record_provider_cost(p_entry_id bigint, p_operation text) returns void
language plpgsql set search_path = '' as $$
declare
  v_rule jsonb;
begin
  select price into v_rule from private.provider_prices where operation = p_operation;
  if not found then return; end if;
  insert into private.provider_costs (entry_id, account_id, cost, currency)
  select e.id, e.account_id, trim_scale(round(private.provider_cost(v_rule, e.usage) * 10::numeric ^ c.exponent, 10)), c.code
  from public.credit_ledger e, public.settings s join public.currencies c on c.code = s.currency where e.id = p_entry_id;
end $$;

-- The admin's "try it": prices a rule that has not been saved.
create function public.admin_try_price(p_price jsonb, p_usage jsonb default '{}') returns jsonb
language plpgsql security definer set search_path = '' as $$
begin
  if not private.is_admin() then return private.denied(); end if;
  if private.rule_problem(p_price) is not null then return private.invalid('price', private.rule_problem(p_price)); end if;
  return private.quote(jsonb_build_object('rule', p_price), p_usage);
end $$;
call private.allow('public.admin_try_price', 'authenticated');

-- A key is set once, because the builder's code and the ledger name it.
create function public.admin_save_operation(p_values jsonb, p_id uuid default null, p_provider_price jsonb default null)
returns jsonb language plpgsql security definer set search_path = '' as $$
declare
  v_answer jsonb;
  v_operation public.operations;
  v_column text;
begin
  if not private.is_admin() then return private.denied(); end if;
  v_answer := private.save_row('public.operations', p_id::text, p_values,
    array['name', 'description', 'price', 'required_entitlement', 'visitor_quota', 'hold_seconds', 'archived']
    || case when p_id is null then array['key'] end);
  if v_answer ->> 'ok' = 'false' or p_provider_price is null then return v_answer; end if;

  select * into v_operation from public.operations where id = (v_answer ->> 'id')::uuid;
  if p_provider_price = '{}' then
    delete from private.provider_prices where operation = v_operation.key;
    return v_answer;
  end if;
  insert into private.provider_prices values (v_operation.key, p_provider_price)
  on conflict (operation) do update set price = excluded.price;
  if p_provider_price - 'base' - 'meters' <> '{}' or p_provider_price @? '$.meters[*].tiers'
    or not private.meter_names(p_provider_price) <@ private.meter_names(v_operation.price) then
    perform private.reject('provider_price', 'The provider''s price is a base, and rates for meters that the operation has.');
  end if;
  return v_answer;
exception when check_violation then
  get stacked diagnostics v_column = column_name;
  return private.violation(null, v_column, sqlerrm);
end $$;
call private.allow('public.admin_save_operation', 'authenticated');

revoke all on all routines in schema private from public;
