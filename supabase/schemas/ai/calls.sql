-- A request that calls AI models is admitted once, and then opens a hold for each call.

-- Checks who is spending, and counts the request against their rate limits. It holds nothing.
create function public.admit_request(
  p_account_id uuid,
  p_idempotency_key text,
  p_user_id uuid default null,
  p_api_key_id uuid default null,
  p_session_id uuid default null,
  p_fingerprint text default null
)
returns jsonb
language plpgsql security definer set search_path = ''
as $$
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
end $$;
call private.allow('public.admit_request', 'service_role');

-- Refuses an operation that is missing, or whose rule would make a model's tokens free by mistake.
-- A flat price will do.
create function private.model_refusal(p_offer private.offer, p_has_output boolean)
returns jsonb
language sql set search_path = ''
as $$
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
$$;

-- The dearest usage that a call can have: its whole prompt on the input meter that costs most, and all of its output.
create function private.worst_usage(p_rule jsonb, p_input_tokens integer, p_output_tokens integer)
returns jsonb
language sql immutable set search_path = ''
as $$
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
$$;

-- The most output, from `p_least` to `p_most` tokens, with which a call costs no more than `p_credits`.
-- If even the least costs more, it is the least. A search, so that it holds for any rule.
create function private.affordable_output(
  p_terms jsonb,
  p_input_tokens integer,
  p_least integer,
  p_most integer,
  p_credits numeric
)
returns integer
language plpgsql set search_path = ''
as $$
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
end $$;

-- Opens a hold for one call of a model. If the balance or a budget is short of the worst case, the output is lowered
-- to what it can pay, but not below `p_least_output_tokens`. The answer's `output_tokens` is the limit to send.
-- `p_earlier_hold_ids` are the request's other holds: a quota counts the request once for each operation, and the
-- limits on requests in progress, free ones and failed ones apply only to its start.
create function public.hold_model_call(
  p_account_id uuid,
  p_operation text,
  p_input_tokens integer,
  p_output_tokens integer,
  p_least_output_tokens integer,
  p_idempotency_key text,
  p_earlier_hold_ids uuid[] default '{}',
  p_user_id uuid default null,
  p_api_key_id uuid default null,
  p_session_id uuid default null,
  p_fingerprint text default null
)
returns jsonb
language plpgsql security definer set search_path = ''
as $$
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

  -- A later step has the plan's terms as the first had them, so a free use covers the whole request.
  if v_earlier.terms is not null then
    v_offer.terms := jsonb_build_object('rule', v_offer.terms -> 'rule') || v_earlier.terms;
    v_offer.quota := null;
  end if;

  if v_wallet.kinds is not null or not v_offer.takes_general then
    v_wallet := private.wallet_of(v_wallet, private.kinds_for(p_operation));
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
end $$;
call private.allow('public.hold_model_call', 'service_role');
