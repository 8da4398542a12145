-- Generated from supabase/schemas by `npm run db:diff`.

SET local check_function_bodies = off;

ALTER TABLE "public"."operations"
  DROP CONSTRAINT "operations_key_check";

DROP FUNCTION "private"."admit"(private.wallet, private.offer, jsonb, uuid, uuid, boolean);

DROP FUNCTION "private"."sample_cost"(jsonb);

CREATE TABLE "private"."model_markups" (
  "operation"      text    NOT NULL,
  "markup_percent" numeric NOT NULL,
  "credit_value"   numeric NOT NULL,
  "dollar_rate"    numeric NOT NULL,
  "currency"       text    NOT NULL,
  CONSTRAINT "model_markups_pkey" PRIMARY KEY (operation)
);

ALTER TABLE "private"."model_markups"
  ENABLE ROW LEVEL SECURITY;

ALTER TABLE "public"."operations"
  ADD COLUMN "typical_usage" jsonb;

CREATE OR REPLACE FUNCTION private.admit (
  p_wallet     private.wallet,
  p_offer      private.offer,
  p_usage      jsonb,
  p_user_id    uuid,
  p_api_key_id uuid,
  p_is_hold    boolean,
  p_is_step    boolean        DEFAULT false
)
  RETURNS private.verdict
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_has_spender boolean := p_user_id <> p_wallet.id or p_api_key_id is not null;
  v_quote jsonb;
  v_price numeric;
  v_rate jsonb;
  v_refusal jsonb;
begin
  if v_has_spender or not p_wallet.is_plain then
    v_refusal := private.spender_refusal(p_wallet, p_user_id, p_api_key_id);
  end if;

  -- A refusal has no total, so the one test below catches the spender's, the operation's and the usage's.
  v_quote := coalesce(v_refusal, case
    when p_offer.terms is null then private.no_operation(p_offer.operation)
    else private.quote(p_offer.terms, p_usage, false)
  end);
  v_price := (v_quote -> 'total')::numeric;
  if v_price is null then
    return (null, v_quote)::private.verdict;
  end if;

  if p_offer.required_entitlement is not null then
    if not private.is_entitled(p_offer.entitlements, p_offer.required_entitlement) then
      return (null, private.refusal(
        'forbidden',
        'Your plan does not include this.',
        jsonb_build_object('entitlement', p_offer.required_entitlement)
      ))::private.verdict;
    end if;
  end if;

  if p_offer.quota is not null then
    perform private.lock_counters(p_offer.quota_owner_id);
  end if;

  v_rate := case
    when p_is_step then '{}'
    else private.count_requests(
      p_wallet.id, p_offer.entitlements, p_api_key_id, p_wallet.now,
      case when p_user_id <> p_wallet.id then private.rate_owner(p_wallet.id, p_user_id) end
    )
  end;
  if v_rate ? 'code' then
    v_refusal := v_rate;
  elsif p_offer.quota is not null then
    v_refusal := private.quota_refusal(p_offer, p_wallet.now);
  end if;
  if p_is_hold then
    v_refusal := coalesce(v_refusal, private.hold_refusal(p_wallet, p_offer, p_user_id));
  end if;

  if v_has_spender or v_price > p_wallet.available then
    v_refusal := coalesce(v_refusal, private.funds_refusal(p_wallet, v_price, p_user_id, p_api_key_id));
  end if;
  if (v_price = 0 or not p_wallet.is_plain) and (p_is_hold or not p_is_step) then
    v_refusal := coalesce(v_refusal, private.free_refusal(p_wallet, p_offer, v_price, p_user_id));
  end if;
  if v_refusal is null then
    return (v_price, v_rate)::private.verdict;
  end if;

  -- Quoted again, because only a refusal carries the price's breakdown.
  perform private.note_failure(p_wallet);
  return (null, private.quote(p_offer.terms, p_usage) - 'total' || v_rate || v_refusal)::private.verdict;
end $function$;

CREATE OR REPLACE FUNCTION private.affordable_output (
  p_terms        jsonb,
  p_input_tokens integer,
  p_least        integer,
  p_most         integer,
  p_credits      numeric
)
  RETURNS integer
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_usage jsonb := private.worst_usage(p_terms -> 'rule', p_input_tokens, p_most);
  v_tried integer := p_most;
begin
  while p_least < p_most loop
    v_usage := jsonb_set(v_usage, '{output_tokens}', to_jsonb(v_tried), create_if_missing => false);
    if (private.quote(p_terms, v_usage, false) -> 'total')::numeric <= p_credits then
      p_least := v_tried;
    else
      p_most := v_tried - 1;
    end if;
    v_tried := p_most - (p_most - p_least) / 2;
  end loop;

  -- A try that could not be priced must not give the answer an HTTP error status.
  perform set_config('response.status', '', true);
  return p_least;
end $function$;

CREATE OR REPLACE FUNCTION private.check_typical_usage()
  RETURNS TRIGGER
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_problem text := case
    when not private.is_small(new.typical_usage) then 'The usage is too large.'
    else private.quote(jsonb_build_object('rule', new.price), new.typical_usage, false) ->> 'message'
  end;
begin
  if v_problem is not null then
    perform private.reject('typical_usage', v_problem);
  end if;

  return new;
end $function$;

CREATE OR REPLACE FUNCTION private.known_dollar_rate (
  p_operation text
)
  RETURNS numeric
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select case
    when s.currency = 'usd' then 1
    else (
      select dollar_rate
      from private.model_markups
      where currency = s.currency
      order by operation = p_operation desc, dollar_rate desc
      limit 1
    )
  end
  from public.settings s
$function$;

CREATE OR REPLACE FUNCTION private.lowest_credit_price (
  p_dollar_rate numeric
)
  RETURNS numeric
  LANGUAGE sql
  STABLE
  SET search_path TO ''
  AS $function$
  select trim_scale(ceil(least(
    (select min(price / (credits + bonus_credits)) from public.packs where not archived) / 10::numeric ^ c.exponent,
    (
      select min(pp.amount / (p.monthly_credits * case pp.interval when 'month' then 1 else 12 end))
      from public.plan_prices pp
      join public.plans p on p.id = pp.plan_id
      where pp.active
        and pp.currency = s.currency
        and not p.archived
        and p.monthly_credits > 0
    ) / 10::numeric ^ c.exponent,
    1 / nullif(s.custom_rate, 0)
  ) / p_dollar_rate * 1e12) * 1e-12)
  from public.settings s
  join public.currencies c on c.code = s.currency
$function$;

CREATE OR REPLACE FUNCTION private.meter_problem (
  p_meter jsonb
)
  RETURNS text
  LANGUAGE plpgsql
  IMMUTABLE
  SET search_path TO ''
  AS $function$
declare
  v_what text := coalesce('The meter "' || (p_meter ->> 'name') || '"', 'A meter');
  v_problem text;
  v_tier jsonb;
  v_bound numeric := 0;
begin
  if not p_meter ? 'tiers' then
    return private.shape_problem(
      v_what,
      p_meter,
      '{
        "name": "name!", "rate": "quantity!", "per": "positive", "whole": "boolean", "included": "quantity",
        "long_rate": "quantity"
      }'
    );
  end if;

  v_problem := private.shape_problem(v_what, p_meter, '{"name": "name!", "tiers": "array!"}');
  if v_problem is not null then
    return v_problem;
  end if;
  if p_meter -> 'tiers' = '[]' then
    return v_what || ' needs at least one tier.';
  end if;
  if p_meter -> 'tiers' -> 100 is not null then
    return v_what || ' can have at most 100 tiers.';
  end if;

  for v_tier in select * from jsonb_array_elements(p_meter -> 'tiers') loop
    v_problem := private.shape_problem('A tier', v_tier, '{"below": "positive", "credits": "credits!"}');
    if v_problem is not null then
      return v_problem;
    end if;
    if coalesce((v_tier -> 'below')::numeric, 'infinity') <= v_bound then
      return v_what || ' needs its tiers in rising order; only the last may have no bound.';
    end if;

    v_bound := coalesce((v_tier -> 'below')::numeric, 'infinity');
  end loop;

  return null;
end $function$;

CREATE OR REPLACE FUNCTION private.meters_for (
  p_rule  jsonb,
  p_usage jsonb
)
  RETURNS jsonb
  LANGUAGE sql
  IMMUTABLE
  SET search_path TO ''
  AS $function$
  select case
    when (
      select sum((p_usage -> name)::numeric)
      from unnest(private.prompt_meters()) name
      where jsonb_typeof(p_usage -> name) = 'number'
    ) > (p_rule -> 'long_prompt')::numeric then (
      select jsonb_agg(meter || jsonb_strip_nulls(jsonb_build_object('rate', meter -> 'long_rate')) order by place)
      from jsonb_array_elements(p_rule -> 'meters') with ordinality m (meter, place)
    )
    else p_rule -> 'meters'
  end
$function$;

CREATE OR REPLACE FUNCTION private.model_refusal (
  p_offer      private.offer,
  p_has_output boolean
)
  RETURNS jsonb
  LANGUAGE sql
  SET search_path TO ''
  AS $function$
  select case
    when p_offer.terms is null then
      private.refusal('not_found', format('There is no price for "%s".', left(p_offer.operation, 100)))
    when meters = '{}' and p_offer.terms #> '{rule,base}' > '0' then null
    when 'input_tokens' <> all (meters) or (p_has_output and 'output_tokens' <> all (meters)) then
      private.refusal('not_found', format(
        'The price of "%s" has no meter %s.',
        p_offer.operation, case when 'input_tokens' = any (meters) then 'output_tokens' else 'input_tokens' end
      ))
  end
  from private.meter_names(p_offer.terms -> 'rule') meters
$function$;

CREATE OR REPLACE FUNCTION private.price_model (
  p_model        jsonb,
  p_markup       numeric,
  p_credit_value numeric,
  p_dollar_rate  numeric
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_key text := p_model ->> 'operation';
  v_dollars jsonb := p_model -> 'dollars';
  v_last private.model_markups := (select m from private.model_markups m where operation = v_key);
  v_currency text := (select currency from public.settings);
  v_markup numeric := coalesce(p_markup, v_last.markup_percent, 30);
  v_rate numeric := coalesce(case when v_currency <> 'usd' then p_dollar_rate end, private.known_dollar_rate(v_key));
  v_value numeric := coalesce(p_credit_value, v_last.credit_value, nullif(private.lowest_credit_price(v_rate), 0));
  v_price jsonb;
begin
  if v_key is null or v_key !~ '^ai:[^/]+/.' then
    perform private.reject('models', 'A model is named PROVIDER/MODEL, like openai/gpt-5.');
  elsif private.rule_problem(v_dollars) is not null then
    perform private.reject('models', private.rule_problem(v_dollars));
  elsif v_rate is null then
    perform private.reject('dollar_rate', format('Say what a US dollar costs in %s.', upper(v_currency)));
  elsif v_value is null then
    perform private.reject('credit_value', 'No credits are on sale, so say what one is worth.');
  end if;

  insert into public.operations as o (key, name, price, typical_usage)
  values (
    v_key,
    left(p_model ->> 'name', 80),
    private.reprice(null, v_dollars, 100 + v_markup, 100 * v_value),
    case
      when 'output_tokens' = any (private.meter_names(v_dollars)) then '{"input_tokens": 1000, "output_tokens": 500}'
      else '{"input_tokens": 1000}'::jsonb
    end
  )
  on conflict (key) do update
  set price = private.reprice(o.price, v_dollars, 100 + v_markup, 100 * v_value),
      archived = false
  returning price into v_price;

  insert into private.provider_prices as p (operation, price)
  values (v_key, private.reprice(null, v_dollars, v_rate, 1))
  on conflict (operation) do update
  set price = private.reprice(p.price, v_dollars, v_rate, 1);

  insert into private.model_markups (operation, markup_percent, credit_value, dollar_rate, currency)
  values (v_key, v_markup, v_value, v_rate, v_currency)
  on conflict (operation) do update
  set markup_percent = v_markup,
      credit_value = v_value,
      dollar_rate = v_rate,
      currency = v_currency;

  return jsonb_build_object('operation', v_key, 'price', v_price, 'markup', v_markup, 'credit_value', v_value);
end $function$;

CREATE OR REPLACE FUNCTION private.prompt_meters()
  RETURNS text[]
  LANGUAGE sql
  IMMUTABLE
  SET search_path TO ''
  AS $function$
  select '{input_tokens, cache_read_tokens, cache_write_tokens}'::text[]
$function$;

CREATE OR REPLACE FUNCTION private.provider_cost (
  p_rule  jsonb,
  p_usage jsonb
)
  RETURNS numeric
  LANGUAGE sql
  IMMUTABLE
  SET search_path TO ''
  AS $function$
  select coalesce((p_rule -> 'base')::numeric, 0)
    + coalesce(sum(private.meter_cost(meter, (p_usage -> (meter ->> 'name'))::numeric)), 0)
  from jsonb_array_elements(private.meters_for(p_rule, p_usage)) meter
$function$;

CREATE OR REPLACE FUNCTION private.quote (
  p_terms    jsonb,
  p_usage    jsonb,
  p_explains boolean DEFAULT true
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_rule jsonb := p_terms -> 'rule';
  v_usage jsonb := coalesce(nullif(p_usage, 'null'), '{}');
  v_unknown jsonb := v_usage;
  v_total numeric := coalesce((v_rule -> 'base')::numeric, 0);
  v_lines jsonb;
  v_step numeric(60, 30);
  v_meters jsonb := case
    when v_rule ? 'long_prompt' then private.meters_for(v_rule, v_usage)
    else v_rule -> 'meters'
  end;
  v_meter jsonb;
  v_name text;
  v_quantity numeric;
  v_next numeric;
begin
  if jsonb_typeof(v_usage) <> 'object' then
    return private.invalid('usage', 'Usage is an object of meters and quantities.');
  end if;

  -- Otherwise v_lines stays null, whatever is appended to it.
  if p_explains then
    v_lines := private.quote_line('base', 'Base price', 0, v_total);
  end if;

  for i in 0 .. coalesce(jsonb_array_length(v_meters), 0) - 1 loop
    v_meter := v_meters -> i;
    v_name := v_meter ->> 'name';
    v_unknown := v_unknown - v_name;

    v_quantity := case
      when jsonb_typeof(v_usage -> v_name) <> 'number' then -1
      else (v_usage -> v_name)::numeric
    end;
    if v_quantity not between 0 and 1e15 or scale(v_quantity) > 30 then
      return private.invalid('usage', format('"%s" must be a number from 0 to 10^15.', v_name));
    end if;

    v_next := v_total + private.meter_cost(v_meter, v_quantity);
    if v_next is null then
      return private.invalid('usage', format(
        case
          when v_quantity is null then 'The price depends on "%s", which is missing.'
          else '"%s" is past the last tier.'
        end,
        v_name
      ));
    end if;

    if p_explains then
      v_lines := v_lines || private.quote_line(
        'meter', replace(v_name, '_', ' '), v_total, v_next,
        jsonb_build_object('meter', v_name, 'quantity', coalesce(v_quantity, 0))
      );
    end if;
    v_total := v_next;
  end loop;

  if v_unknown <> '{}' then
    return private.invalid('usage', format(
      'This operation has no meter "%s".',
      (select left(min(key), 60) from jsonb_object_keys(v_unknown) key)
    ));
  end if;

  -- Nested, so that a rule without a bulk discount pays only for the cheap test.
  if v_rule ? 'bulk' then
    if coalesce(v_usage -> (v_rule #>> '{bulk,meter}'), '0') >= v_rule #> '{bulk,from}' then
      v_next := v_total * (100 - (v_rule #> '{bulk,percent}')::numeric) * 0.01;
      v_lines := v_lines || private.quote_line(
        'bulk', format('Bulk discount, %s%%', v_rule #>> '{bulk,percent}'), v_total, v_next
      );
      v_total := v_next;
    end if;
  end if;

  if p_terms ? 'discount_percent' then
    v_next := v_total * (100 - (p_terms -> 'discount_percent')::numeric) * 0.01;
    v_lines := v_lines || private.quote_line(
      'plan', format('Plan discount, %s%%', p_terms ->> 'discount_percent'), v_total, v_next
    );
    v_total := v_next;
  end if;

  if v_rule ?| '{round,minimum}' or v_total <> trunc(v_total, 6) then
    v_step := coalesce((v_rule #> '{round,to}')::numeric, 0.000001);
    -- Drop the tiny error that division leaves, or thirds that add up to a whole could be rounded up past it.
    v_next := round(v_total, 24) / v_step;
    v_next := v_step * case v_rule #>> '{round,mode}'
      when 'down' then floor(v_next)
      when 'nearest' then round(v_next)
      else ceil(v_next)
    end;
    v_lines := v_lines || private.quote_line('rounding', 'Rounding', v_total, v_next);

    v_total := greatest(v_next, (v_rule -> 'minimum')::numeric);
    v_lines := v_lines || private.quote_line('minimum', 'Up to the minimum', v_next, v_total);
  end if;

  if v_total > 999999999.999999 then
    return private.invalid('usage', 'This usage would cost more than 999,999,999 credits.');
  end if;

  if p_terms ? 'free' then
    v_lines := v_lines || private.quote_line('free', p_terms ->> 'free', v_total, 0);
    v_total := 0;
  end if;

  return jsonb_build_object('ok', true, 'total', trim_scale(v_total), 'breakdown', v_lines);
end $function$;

CREATE OR REPLACE FUNCTION private.reprice (
  p_present jsonb,
  p_dollars jsonb,
  p_times   numeric,
  p_over    numeric
)
  RETURNS jsonb
  LANGUAGE sql
  IMMUTABLE
  SET search_path TO ''
  AS $function$
  select coalesce(p_present, '{}') - 'long_prompt' || private.scale_rule(p_dollars, p_times, p_over)
$function$;

CREATE OR REPLACE FUNCTION private.rerun_refusal (
  p_wallet private.wallet,
  p_key    text
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
begin
  if p_wallet.is_key_used is not true then
    return null;
  end if;

  update public.credit_holds
  set idempotency_key = null
  where account_id = p_wallet.id
    and idempotency_key = p_key
    and status in ('released', 'expired');

  return case
    when not found then
      private.refusal('duplicate_request', 'A request with this idempotency key is running, or has been charged.')
  end;
end $function$;

CREATE OR REPLACE FUNCTION private.rule_problem (
  p_rule jsonb
)
  RETURNS text
  LANGUAGE plpgsql
  IMMUTABLE
  SET search_path TO ''
  AS $function$
declare
  v_problem text := private.shape_problem(
    'The price',
    p_rule,
    '{
      "base": "credits", "meters": "array", "long_prompt": "quantity", "bulk": "object", "round": "object",
      "minimum": "credits"
    }'
  );
begin
  if v_problem is not null then
    return v_problem;
  end if;
  if p_rule -> 'meters' -> 100 is not null then
    return 'The price can have at most 100 meters.';
  end if;

  return coalesce(
    (select min(private.meter_problem(meter)) from jsonb_array_elements(p_rule -> 'meters') meter),
    (
      select format('Two meters are called "%s".', name)
      from unnest(private.meter_names(p_rule)) name
      group by name
      having count(*) > 1
      limit 1
    ),
    case
      when p_rule ? 'long_prompt' <> p_rule @? '$.meters[*].long_rate'
        then 'Give both the length of a long prompt and a long-prompt rate, or neither.'
      when p_rule ? 'long_prompt' and not private.meter_names(p_rule) && private.prompt_meters()
        then 'A long-prompt rate needs the meter input_tokens, cache_read_tokens or cache_write_tokens.'
    end,
    case
      when p_rule ? 'bulk' then private.shape_problem(
        'The bulk discount',
        p_rule -> 'bulk',
        '{"meter": "name!", "from": "quantity!", "percent": "percent!"}'
      )
    end,
    case
      when p_rule ? 'bulk' and p_rule #>> '{bulk,meter}' <> all (private.meter_names(p_rule))
        then 'The bulk discount must name one of the meters.'
    end,
    case
      when p_rule ? 'round'
        then private.shape_problem('The rounding', p_rule -> 'round', '{"to": "step", "mode": "mode"}')
    end
  );
end $function$;

CREATE OR REPLACE FUNCTION private.sample_cost (
  p_rule          jsonb,
  p_typical_usage jsonb
)
  RETURNS numeric
  LANGUAGE plpgsql
  SET search_path TO ''
  AS $function$
declare
  v_terms jsonb := jsonb_build_object('rule', p_rule);
  v_total numeric := coalesce(
    case when p_typical_usage is not null then private.quote(v_terms, p_typical_usage, false) -> 'total' end,
    private.quote(
      v_terms,
      (
        select jsonb_object_agg(m ->> 'name', case when m ? 'tiers' then '0' else coalesce(m -> 'per', '1') end)
        from jsonb_array_elements(p_rule -> 'meters') m
      ),
      false
    ) -> 'total'
  );
begin
  -- One rule that is too expensive to quote must not give the whole catalogue an HTTP error status.
  perform set_config('response.status', '', true);

  return v_total;
end $function$;

CREATE OR REPLACE FUNCTION private.scale_rule (
  p_rule  jsonb,
  p_times numeric,
  p_over  numeric
)
  RETURNS jsonb
  LANGUAGE sql
  IMMUTABLE
  SET search_path TO ''
  AS $function$
  select jsonb_strip_nulls(p_rule || jsonb_build_object(
    'base', trim_scale(ceil((p_rule -> 'base')::numeric * p_times * 1e6 / p_over) * 1e-6),
    'meters', (
      select jsonb_agg(
        meter || jsonb_build_object(
          'rate', trim_scale(ceil((meter -> 'rate')::numeric * p_times * 1e6 / p_over) * 1e-6),
          'long_rate', trim_scale(ceil((meter -> 'long_rate')::numeric * p_times * 1e6 / p_over) * 1e-6)
        )
        order by place
      )
      from jsonb_array_elements(p_rule -> 'meters') with ordinality m (meter, place)
    )
  ))
$function$;

CREATE OR REPLACE FUNCTION private.worst_usage (
  p_rule          jsonb,
  p_input_tokens  integer,
  p_output_tokens integer
)
  RETURNS jsonb
  LANGUAGE sql
  IMMUTABLE
  SET search_path TO ''
  AS $function$
  select coalesce(
    (
      select jsonb_build_object(meter ->> 'name', p_input_tokens)
      from jsonb_array_elements(private.meters_for(p_rule, jsonb_build_object('input_tokens', p_input_tokens))) meter
      where meter ->> 'name' = any (private.prompt_meters())
      order by private.meter_cost(meter, p_input_tokens) desc, meter ->> 'name' <> 'input_tokens'
      limit 1
    ),
    '{}'
  ) || case
    when 'output_tokens' = any (private.meter_names(p_rule)) then jsonb_build_object('output_tokens', p_output_tokens)
    else '{}'
  end
$function$;

CREATE OR REPLACE FUNCTION public.admin_list_models (
  p_dollars jsonb DEFAULT '{}'::jsonb
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
begin
  if not (private.is_admin() or private.is_service()) then
    return private.denied();
  end if;

  return jsonb_build_object(
    'ok', true,
    'currency', (select currency from public.settings),
    'dollar_rate', private.known_dollar_rate(null),
    'credit_value', private.lowest_credit_price(private.known_dollar_rate(null)),
    'models', array(
      select jsonb_build_object(
        'id', o.id,
        'operation', o.key,
        'name', o.name,
        'price', o.price,
        'markup', m.markup_percent,
        'credit_value', m.credit_value,
        'proposed', case when new.price <> o.price or new.cost <> coalesce(c.price, '{}') then new.price end
      )
      from public.operations o
      left join private.model_markups m on m.operation = o.key
      left join private.provider_prices c on c.operation = o.key
      left join lateral (
        select
          private.reprice(o.price, p_dollars -> o.key, 100 + m.markup_percent, 100 * m.credit_value) as price,
          private.reprice(c.price, p_dollars -> o.key, m.dollar_rate, 1) as cost
        where m.operation is not null
          and p_dollars ? o.key
      ) new on true
      where starts_with(o.key, 'ai:')
        and not o.archived
      order by o.key
    )
  );
end $function$;

REVOKE ALL ON FUNCTION "public"."admin_list_models"(jsonb) FROM PUBLIC, "anon";

CREATE OR REPLACE FUNCTION public.admin_price_models (
  p_models       jsonb,
  p_markup       numeric DEFAULT NULL::numeric,
  p_credit_value numeric DEFAULT NULL::numeric,
  p_dollar_rate  numeric DEFAULT NULL::numeric
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_constraint text;
  v_column text;
begin
  if not (private.is_admin() or private.is_service()) then
    return private.denied();
  elsif jsonb_typeof(p_models) is distinct from 'array' or p_models = '[]' or p_models -> 200 is not null then
    return private.invalid('models', 'Choose 1 to 200 models.');
  elsif p_markup not between 0 and 100000 then
    return private.invalid('markup', 'A markup is from 0 to 100,000 percent.');
  elsif p_credit_value not between 1e-12 and 1e6 then
    return private.invalid('credit_value', 'A credit is worth more than 0 dollars, and at most 1,000,000.');
  elsif p_dollar_rate not between 1e-6 and 1e6 then
    return private.invalid('dollar_rate', 'A dollar costs more than 0, and at most 1,000,000.');
  end if;

  return jsonb_build_object('ok', true, 'models', array(
    select private.price_model(model, p_markup, p_credit_value, p_dollar_rate)
    from jsonb_array_elements(p_models) model
  ));
exception
  when integrity_constraint_violation then
    get stacked diagnostics v_constraint = constraint_name, v_column = column_name;
    return private.violation(v_constraint, v_column, sqlerrm);
end $function$;

REVOKE ALL ON FUNCTION "public"."admin_price_models"(jsonb, numeric, numeric, numeric) FROM PUBLIC, "anon";

CREATE OR REPLACE FUNCTION public.admin_save_operation (
  p_values         jsonb,
  p_id             uuid  DEFAULT NULL::uuid,
  p_provider_price jsonb DEFAULT NULL::jsonb
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_answer jsonb;
  v_operation public.operations;
  v_column text;
begin
  if not private.is_admin() then
    return private.denied();
  end if;

  v_answer := private.save_row(
    'public.operations',
    p_id::text,
    p_values,
    array['name', 'description', 'price', 'required_entitlement', 'visitor_quota', 'hold_seconds', 'archived']
      || array['typical_usage']
      || case when p_id is null then array['key'] end
  );
  if v_answer ->> 'ok' = 'false' or p_provider_price is null then
    return v_answer;
  end if;

  select * into v_operation from public.operations where id = (v_answer ->> 'id')::uuid;

  if p_provider_price = '{}' then
    delete from private.provider_prices where operation = v_operation.key;
    return v_answer;
  end if;

  insert into private.provider_prices (operation, price)
  values (v_operation.key, p_provider_price)
  on conflict (operation) do update
  set price = excluded.price;

  -- Checked after the insert, whose trigger has already rejected a malformed rule.
  if p_provider_price - 'base' - 'meters' - 'long_prompt' <> '{}'
    or p_provider_price @? '$.meters[*].tiers'
    or not private.meter_names(p_provider_price) <@ private.meter_names(v_operation.price)
  then
    perform private.reject(
      'provider_price',
      'The provider''s price is a base, and rates for meters that the operation has.'
    );
  end if;

  return v_answer;
exception
  when check_violation then
    get stacked diagnostics v_column = column_name;
    return private.violation(null, v_column, sqlerrm);
end $function$;

CREATE OR REPLACE FUNCTION public.admit_request (
  p_account_id      uuid,
  p_idempotency_key text,
  p_user_id         uuid DEFAULT NULL::uuid,
  p_api_key_id      uuid DEFAULT NULL::uuid,
  p_session_id      uuid DEFAULT NULL::uuid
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
    private.rerun_refusal(v_wallet, p_idempotency_key),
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

REVOKE ALL ON FUNCTION "public"."admit_request"(uuid, text, uuid, uuid, uuid) FROM PUBLIC, "anon", "authenticated";

CREATE OR REPLACE FUNCTION public.get_catalogue()
  RETURNS jsonb
  LANGUAGE sql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
  with operations as (
    select
      key, name, description, price, required_entitlement, visitor_quota, typical_usage,
      private.sample_cost(price, typical_usage) as sample_cost
    from public.operations
    where not archived
  ),
  packs as (
    select *, credits + bonus_credits as total_credits, price / (credits + bonus_credits) as unit_price
    from public.packs
    where not archived
  )
  select jsonb_build_object(
    'ok', true,
    'currency', s.currency,
    'signup_credits', s.signup_credits,
    'invite_only', s.invite_only,
    'custom_amount', case
      when s.custom_rate is not null
        then jsonb_build_object('minimum', s.custom_minimum, 'maximum', s.custom_maximum, 'rate', s.custom_rate)
    end,
    'packs', array(
      select to_jsonb(p) - 'position' - 'archived' || jsonb_build_object(
        'currency', s.currency,
        'unit_price', round(unit_price, 6),
        -- Compared with the smallest pack.
        'saving_percent', greatest(
          floor(round(
            100 - 100 * unit_price / (select unit_price from packs order by total_credits, price limit 1),
            9
          )),
          0
        ),
        'buys', array(
          select jsonb_build_object('operation', key, 'name', name, 'count', floor(total_credits / sample_cost))
          from operations
          where sample_cost > 0
          order by key
        )
      )
      from packs p
      order by position, price, id
    ),
    'operations', array(select to_jsonb(o) from operations o order by key),
    'plans', array(
      select private.plan_json(p)
      from public.plans p
      where not archived
      order by is_free desc, position, monthly_credits, id
    ),
    'milestones', array(
      select to_jsonb(m)
      from public.milestones m
      where not archived
      order by credits_purchased
    )
  )
  from public.settings s
$function$;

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
  p_session_id          uuid    DEFAULT NULL::uuid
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
    private.rerun_refusal(v_wallet, p_idempotency_key),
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
    v_wallet, v_verdict.price, p_idempotency_key, hashtextextended('model call', 0),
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

REVOKE ALL ON FUNCTION "public"."hold_model_call"(uuid, text, integer, integer, integer, text, uuid[], uuid, uuid, uuid) FROM PUBLIC, "anon", "authenticated";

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
  p_session_id      uuid    DEFAULT NULL::uuid
)
  RETURNS jsonb
  LANGUAGE plpgsql
  SECURITY DEFINER
  SET search_path TO ''
  AS $function$
declare
  v_hash bigint := hash_record_extended((
    'hold'::text, p_operation, private.json_hash(p_usage), p_ttl_seconds,
    p_description, private.json_hash(p_metadata)
  ), 0);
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
      private.rerun_refusal(v_wallet, p_idempotency_key)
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

ALTER TABLE "private"."model_markups"
  ADD CONSTRAINT "model_markups_operation_fkey" FOREIGN KEY (operation) REFERENCES public.operations(key) ON UPDATE CASCADE ON DELETE CASCADE;

ALTER TABLE "public"."operations"
  ADD CONSTRAINT "operations_key_check" CHECK ((key ~ '^[A-Za-z0-9][A-Za-z0-9_.:/@-]{0,99}$'::text));

CREATE TRIGGER audit
  AFTER INSERT OR DELETE OR UPDATE ON private.model_markups
  FOR EACH ROW
  EXECUTE FUNCTION private.audit_row('model_markup', 'operation');

CREATE TRIGGER check_typical_usage
  BEFORE INSERT OR UPDATE OF typical_usage ON public.operations
  FOR EACH ROW
  WHEN ((new.typical_usage IS NOT NULL))
  EXECUTE FUNCTION private.check_typical_usage();

COMMENT ON CONSTRAINT "operations_key_check" ON "public"."operations" IS 'A key has up to 100 letters, digits, dots, dashes, underscores, colons, slashes and @, like image.resize.';

REVOKE ALL ON FUNCTION "private"."admit"(private.wallet, private.offer, jsonb, uuid, uuid, boolean, boolean) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."affordable_output"(jsonb, integer, integer, integer, numeric) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."check_typical_usage"() FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."known_dollar_rate"(text) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."lowest_credit_price"(numeric) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."meters_for"(jsonb, jsonb) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."model_refusal"(private.offer, boolean) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."price_model"(jsonb, numeric, numeric, numeric) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."prompt_meters"() FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."reprice"(jsonb, jsonb, numeric, numeric) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."rerun_refusal"(private.wallet, text) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."sample_cost"(jsonb, jsonb) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."scale_rule"(jsonb, numeric, numeric) FROM PUBLIC;

REVOKE ALL ON FUNCTION "private"."worst_usage"(jsonb, integer, integer) FROM PUBLIC;

GRANT EXECUTE ON FUNCTION "public"."admin_list_models"(jsonb) TO "authenticated", "service_role";

GRANT EXECUTE ON FUNCTION "public"."admin_price_models"(jsonb, numeric, numeric, numeric) TO "authenticated", "service_role";

GRANT EXECUTE ON FUNCTION "public"."admit_request"(uuid, text, uuid, uuid, uuid) TO "service_role";

GRANT EXECUTE ON FUNCTION "public"."hold_model_call"(uuid, text, integer, integer, integer, text, uuid[], uuid, uuid, uuid) TO "service_role";
