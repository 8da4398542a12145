-- The private steps that every movement of credits is made of.
-- Each step expects its caller to hold the account's lock (private.lock_wallet).

-- What a writer knows about an account once it holds the lock. `id` is null if there is no such account.
-- `is_plain` says that the account is open and the mode is enforce: a price that it can pay is then simply taken.
create type private.wallet as (
  id uuid, status public.account_status, is_deleted boolean, is_plain boolean, is_key_used boolean,
  balance numeric, available numeric, first_grant_id bigint, enforcement public.enforcement, now timestamptz
);

-- Locks an account and applies whatever time, or an edited plan, has made due.
-- Given an idempotency key, it says whether an entry or a hold has it.
create function private.lock_wallet(p_account_id uuid, p_key text default null) returns private.wallet
language plpgsql set search_path = '' as $$
declare
  v_balance numeric;
  v_held numeric;
  v_first_grant_id bigint;
  v_is_open boolean;
  v_revision integer;
  v_due_at timestamptz;
  v_mode public.enforcement;
  v_latest_revision integer;
  v_now timestamptz;
  v_is_key_used boolean;
begin
  select balance, held, first_grant_id, is_open, terms_revision, next_due_at
  into v_balance, v_held, v_first_grant_id, v_is_open, v_revision, v_due_at
  from public.credit_balances where account_id = p_account_id for no key update;
  -- Not joined to the above: a statement that waited for a lock sees every other row as it was before the wait.
  select enforcement, terms_revision into v_mode, v_latest_revision from public.settings;
  v_now := private.now();

  if v_revision <> v_latest_revision or v_due_at <= v_now then
    perform private.catch_up(p_account_id, v_now);
    select balance, held, first_grant_id into v_balance, v_held, v_first_grant_id from public.credit_balances where account_id = p_account_id;
  end if;

  if p_key is not null then
    perform from public.credit_ledger where account_id = p_account_id and idempotency_key = p_key
    union all select from public.credit_holds where account_id = p_account_id and idempotency_key = p_key;
    v_is_key_used := found;
  end if;

  if v_is_open and v_mode = 'enforce' then
    return (
      p_account_id, 'active', false, true, v_is_key_used, v_balance, v_balance - v_held, v_first_grant_id, v_mode, v_now)::private.wallet;
  end if;
  return (
    select (a.id, a.status, a.deleted_at is not null, false, v_is_key_used, v_balance, v_balance - v_held, v_first_grant_id,
      private.enforcement(v_mode, s.grace_ends_at, v_now), v_now)::private.wallet
    -- An account that was opened since the first statement is not locked, and so does not count.
    from public.settings s left join public.accounts a on a.id = p_account_id and v_balance is not null);
end $$;

-- Locks without catching up, and always in the same order, so that two accounts can never deadlock.
create function private.lock_accounts(variadic p_account_ids uuid[]) returns void language sql set search_path = '' as $$
  select from public.credit_balances where account_id = any (p_account_ids) order by account_id for no key update
$$;

-- For readers, who take the lock only when something is due.
create function private.touch(p_account_id uuid) returns void language plpgsql set search_path = '' as $$
begin
  if exists (
    select from public.credit_balances b, public.settings s
    where b.account_id = p_account_id and (b.next_due_at <= private.now() or b.terms_revision <> s.terms_revision)
  ) then
    perform private.lock_wallet(p_account_id);
  end if;
end $$;

create function private.each_draw(p_draws jsonb) returns table (place bigint, grant_id bigint, amount numeric)
language sql immutable set search_path = '' as $$
  select place, (draw ->> 0)::bigint, (draw ->> 1)::numeric from jsonb_array_elements(p_draws) with ordinality d (draw, place)
$$;

create function private.one_draw(p_grant_id bigint, p_amount numeric) returns jsonb
language plpgsql immutable set search_path = '' as $$
begin
  return jsonb_build_array(jsonb_build_array(p_grant_id, trim_scale(p_amount)));
end $$;

-- The part of a list of draws between two running totals. Taking from the end gives "last drawn first".
create function private.slice_draws(p_draws jsonb, p_from numeric, p_to numeric) returns jsonb
language plpgsql immutable set search_path = '' as $$
declare
  v_slice jsonb := '[]';
  v_start numeric := 0;
  v_end numeric;
begin
  for i in 0 .. jsonb_array_length(p_draws) - 1 loop
    v_end := v_start + (p_draws -> i ->> 1)::numeric;
    if least(v_end, p_to) > greatest(v_start, p_from) then
      v_slice := v_slice || private.one_draw((p_draws -> i ->> 0)::bigint, least(v_end, p_to) - greatest(v_start, p_from));
    end if;
    v_start := v_end;
  end loop;
  return v_slice;
end $$;

-- Adds to what is left of a grant, or takes from it.
create function private.change_grant(p_grant_id bigint, p_change numeric) returns void language plpgsql set search_path = '' as $$
begin
  update public.credit_grants set remaining = remaining + p_change, has_credits = remaining + p_change > 0 where id = p_grant_id;
end $$;

-- Takes credits out of grants: soonest expiry first, then free before paid, then oldest.
-- The caller has checked that they are there, and passes the wallet's first grant if it has added none since it locked.
create function private.draw(p_account_id uuid, p_amount numeric, p_first_grant_id bigint default null) returns jsonb
language plpgsql set search_path = '' as $$
declare
  v_drawn record;
begin
  if p_amount = 0 then return '[]'; end if;
  -- Nearly always the first grant has more than enough, and then this one statement is all.
  update public.credit_grants set remaining = remaining - p_amount where id = p_first_grant_id and remaining > p_amount;
  if found then return jsonb_build_array(jsonb_build_array(p_first_grant_id, trim_scale(p_amount))); end if;

  v_drawn := private.draw_from(array(
    select id from public.credit_grants where account_id = p_account_id and has_credits order by expires_at, is_paid, id), p_amount);
  if v_drawn.taken < p_amount then raise exception 'The grants of account % hold less than its balance says', p_account_id; end if;
  update public.credit_balances set first_grant_id = (v_drawn.draws -> -1 ->> 0)::bigint where account_id = p_account_id;
  return v_drawn.draws;
end $$;

-- Takes up to an amount out of the listed grants, in the order listed.
create function private.draw_from(p_grant_ids bigint[], p_amount numeric, out draws jsonb, out taken numeric)
language plpgsql set search_path = '' as $$
declare
  v_grant_id bigint;
  v_part numeric;
begin
  draws := '[]';
  taken := 0;
  foreach v_grant_id in array p_grant_ids loop
    exit when taken = p_amount;
    select least(remaining, p_amount - taken) into v_part from public.credit_grants where id = v_grant_id;
    continue when v_part <= 0;
    perform private.change_grant(v_grant_id, -v_part);
    draws := draws || private.one_draw(v_grant_id, v_part);
    taken := taken + v_part;
  end loop;
end $$;

-- Puts credits back into the grants that they came from. Follow it with private.tidy.
create function private.undraw(p_account_id uuid, p_draws jsonb) returns void language sql set search_path = '' as $$
  select private.change_grant(grant_id, amount) from private.each_draw(p_draws);
  update public.credit_balances set first_grant_id = null, next_due_at = least(next_due_at, (
    select min(g.expires_at) from private.each_draw(p_draws) d, lateral (select * from public.credit_grants where id = d.grant_id limit 1) g))
  where account_id = p_account_id
$$;

-- What follows an entry, and is kept apart because most spends need none of it: totals, the rollups' mark, alerts.
create function private.follow_entry(p_account_id uuid, p_entry_id bigint, p_type public.entry_type, p_amount numeric)
returns void language plpgsql set search_path = '' as $$
declare
  v_row public.credit_balances;
begin
  select * into v_row from public.credit_balances where account_id = p_account_id;
  if p_type <> 'usage' or v_row.unrolled_from is null then
    update public.credit_balances set
      lifetime_purchased = lifetime_purchased + case when p_type = 'purchase' then p_amount else 0 end,
      lifetime_granted = lifetime_granted + case when p_type in ('plan', 'daily', 'bonus', 'adjustment') then p_amount else 0 end,
      lifetime_expired = lifetime_expired - case when p_type = 'expiry' then p_amount else 0 end,
      lifetime_received = lifetime_received + case when p_type not in ('usage', 'refund') then p_amount else 0 end,
      unrolled_from = coalesce(unrolled_from, p_entry_id),
      first_grant_id = case when p_type = 'usage' then first_grant_id end
    where account_id = p_account_id;
  end if;

  -- Expiry is left to the caller, which sees the refill or the refund that often comes with it.
  if p_amount < 0 and p_type <> 'expiry' and v_row.balance < greatest(v_row.low_balance_level, v_row.top_up_level) then
    perform private.notice_drop(p_account_id, v_row.balance - p_amount, p_type = 'usage');
  end if;
  if p_type = 'usage' and v_row.allowance_grants is not null then
    perform private.notice_allowance(p_account_id, v_row.allowance_grants);
  end if;
end $$;

-- The one way into the ledger, and the one place where a balance changes. It fails sooner than overdraw.
-- The answer is the entry's id.
create function private.append_entry(
  p_account_id uuid, p_type public.entry_type, p_amount numeric, p_draws jsonb,
  p_description text default null, p_key text default null, p_request_hash bigint default null,
  p_metadata jsonb default null, p_parent_id bigint default null, p_order_id uuid default null,
  p_user_id uuid default null, p_api_key_id uuid default null, p_hold_id uuid default null,
  p_operation text default null, p_usage jsonb default null, p_list_price numeric default null, p_now timestamptz default private.now()
) returns bigint language plpgsql set search_path = '' as $$
declare
  v_balance numeric;
  v_held numeric;
  v_is_watched boolean;
  v_entry_id bigint;
begin
  update public.credit_balances set
    balance = balance + p_amount,
    -- Never backwards, whatever the clock does: within an account, time order is id order.
    last_entry_at = greatest(last_entry_at, p_now)
  where account_id = p_account_id and balance + p_amount >= held
  returning balance, held, last_entry_at,
    unrolled_from is null or allowance_grants is not null or balance < greatest(low_balance_level, top_up_level)
  into strict v_balance, v_held, p_now, v_is_watched;

  insert into public.credit_ledger values (
    default, p_now, p_request_hash, p_parent_id, p_account_id, p_user_id, p_api_key_id, p_hold_id,
    p_order_id, p_type, p_amount, v_balance, v_held, p_list_price, p_draws, p_key, p_operation,
    nullif(p_usage, '{}'), p_description, nullif(p_metadata, '{}'))
  returning id into v_entry_id;

  if p_type <> 'usage' or v_is_watched then perform private.follow_entry(p_account_id, v_entry_id, p_type, p_amount); end if;
  return v_entry_id;
end $$;

-- Makes a grant and its entry, and answers with the entry's id. Follow a paid one with private.tidy, which repays debt.
create function private.grant_credits(
  p_account_id uuid, p_amount numeric, p_source public.grant_source, p_description text,
  p_key text default null, p_expires_at timestamptz default null, p_is_paid boolean default false,
  p_order_id uuid default null, p_unit_value numeric default 0, p_currency text default null,
  p_request_hash bigint default null, p_metadata jsonb default null, p_user_id uuid default null
) returns bigint language plpgsql set search_path = '' as $$
declare
  v_grant_id bigint;
begin
  insert into public.credit_grants (
    account_id, source, is_paid, amount, remaining, expires_at, order_id, unit_value, currency, created_at)
  values (
    p_account_id, p_source, p_is_paid, p_amount, p_amount, p_expires_at, p_order_id, p_unit_value, p_currency, private.now())
  returning id into v_grant_id;
  update public.credit_balances set next_due_at = p_expires_at where account_id = p_account_id and next_due_at > p_expires_at;

  return private.append_entry(
    p_account_id,
    case
      when p_source in ('purchase', 'transfer', 'plan', 'daily') then p_source::text
      when p_source in ('adjustment', 'import') then 'adjustment'
      else 'bonus'
    end::public.entry_type,
    p_amount, private.one_draw(v_grant_id, p_amount), p_description, p_key, p_request_hash, p_metadata,
    p_order_id => p_order_id, p_user_id => p_user_id);
end $$;

-- The grant that an entry made.
create function private.grant_of(p_entry_id bigint) returns bigint language sql stable set search_path = '' as $$
  select (draws -> 0 ->> 0)::bigint from public.credit_ledger where id = p_entry_id
$$;

revoke all on all routines in schema private from public;
