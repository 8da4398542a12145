-- Transfers of credits between accounts.

-- Moves purchased credits between two accounts that the user manages. Each credit keeps the price paid for it.
create function public.transfer_credits(
  p_from_id uuid,
  p_to_id uuid,
  p_user_id uuid,
  p_amount numeric,
  p_idempotency_key text
)
returns jsonb
language plpgsql security definer set search_path = ''
as $$
declare
  v_hash bigint := hash_record_extended(('transfer'::text, p_to_id, p_amount), 0);
  v_answer jsonb := coalesce(
    private.amount_refusal(p_amount),
    private.request_refusal(p_idempotency_key, null, null)
  );
  v_from private.wallet;
  v_to private.wallet;
  v_grant_ids bigint[];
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

  select array_agg(id order by id), coalesce(sum(remaining), 0) into v_grant_ids, v_movable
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

  v_draws := (private.draw_from(v_grant_ids, p_amount)).draws;
  v_entry_id := private.append_entry(
    p_from_id, 'transfer', -p_amount, v_draws,
    p_description => 'Moved to another account',
    p_key => p_idempotency_key,
    p_request_hash => v_hash,
    p_metadata => jsonb_build_object('to_account_id', p_to_id),
    p_user_id => p_user_id
  );

  perform private.grant_credits(
    p_to_id, sum(d.amount), 'transfer', 'Moved from another account',
    p_is_paid => true,
    p_unit_value => g.unit_value,
    p_currency => g.currency,
    p_metadata => jsonb_build_object('from_account_id', p_from_id),
    p_user_id => p_user_id
  )
  from private.each_draw(v_draws) d
  join public.credit_grants g on g.id = d.grant_id
  group by g.unit_value, g.currency;

  perform private.tidy(p_to_id, v_to.now);
  return private.receipt_of(v_entry_id);
end $$;
call private.allow('public.transfer_credits', 'service_role');
