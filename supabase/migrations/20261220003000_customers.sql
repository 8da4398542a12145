-- What an admin does for customers: finding them, adjusting their credits, suspending them, granting to many.

-- By part of an email or a name, or by the whole id of an account, an order or anything at Stripe.
create function public.admin_search_accounts(p_search text default null, p_cursor uuid default null) returns jsonb
language plpgsql security definer set search_path = '' set plan_cache_mode = force_custom_plan as $$
declare
  v_search text := nullif(trim(p_search), '');
  v_pattern text := private.containing(v_search);
  v_id uuid := private.as_uuid(v_search);
begin
  if not private.is_admin() then return private.denied(); end if;
  return private.page(50, array(
    select to_jsonb(a) || jsonb_build_object(
      'name', private.account_label(a.id), 'email', (select email from public.profiles where id = a.id),
      'balance', b.balance, 'debt', b.debt, 'lifetime_purchased', b.lifetime_purchased, 'last_entry_at', b.last_entry_at,
      'plan_name', (select p.name from private.account_terms t join public.plans p on p.id = t.plan_id where t.account_id = a.id))
    from (
      select * from public.accounts
      where (p_cursor is null or (created_at, id) < ((select created_at from public.accounts where id = p_cursor), p_cursor))
        and (v_search is null or id = v_id or name ilike v_pattern or id in (
          select id from public.profiles where email ilike v_pattern or name ilike v_pattern
          union all select account_id from private.customers where customer_id = v_search
          union all select account_id from public.subscriptions where provider_id = v_search
          union all select account_id from public.orders where id = v_id or checkout_id = v_search or payment_id = v_search or invoice_id = v_search))
      order by created_at desc, id desc limit 51
    ) a join public.credit_balances b on b.account_id = a.id
    order by a.created_at desc, a.id desc));
end $$;
call private.allow('public.admin_search_accounts', 'authenticated');

create function public.admin_get_account(p_account_id uuid) returns jsonb language plpgsql security definer set search_path = '' as $$
begin
  if not private.is_admin() then return private.denied(); end if;
  perform private.touch(p_account_id);
  return coalesce((
    select jsonb_build_object(
      'ok', true,
      'account', to_jsonb(a) || jsonb_build_object(
        'name', private.account_label(a.id), 'email', (select email from public.profiles where id = a.id), 'customer_id', private.customer_of(a.id)),
      'balance', private.balance_json(a.id), 'plan_name', p.name, 'entitlements', t.entitlements,
      'subscription', public.get_billing(a.id) -> 'subscription', 'orders', public.list_orders(a.id, 50) -> 'items',
      'members', private.members_json(a.id), 'keys', private.keys_json(a.id),
      'teams', array(
        select jsonb_build_object('id', account_id, 'name', private.account_label(account_id), 'role', role)
        from public.memberships where user_id = a.id and account_id <> a.id),
      'grants', array(
        select to_jsonb(g) from public.credit_grants g where account_id = a.id order by has_credits desc, source = 'daily', id desc limit 50),
      'holds', array(
        select jsonb_build_object('id', id, 'operation', operation, 'amount', amount, 'created_at', created_at, 'expires_at', expires_at)
        from public.credit_holds where account_id = a.id and status = 'open' order by expires_at limit 50),
      'flags', array(select to_jsonb(f) from private.flags f where account_id = a.id and reviewed_at is null))
    from public.accounts a join private.account_terms t on t.account_id = a.id join public.plans p on p.id = t.plan_id
    where a.id = p_account_id), private.no_account());
end $$;
call private.allow('public.admin_get_account', 'authenticated');

-- Logs a change of balance, unless it was refused or is the second half of a double click.
create function private.audit_receipt(p_action text, p_account_id uuid, p_receipt jsonb, p_before numeric, p_reason text) returns jsonb
language plpgsql set search_path = '' as $$
begin
  if p_receipt ->> 'replayed' = 'false' then
    perform private.audit(p_action, p_account_id::text, jsonb_build_object('balance', p_before),
      jsonb_build_object('balance', p_receipt -> 'balance', 'entry_id', p_receipt -> 'entry_id'), p_reason);
  end if;
  return p_receipt;
end $$;

-- In these three, `p_request_id` is made when the form is shown, and the reason is for the audit log alone.
create function public.admin_grant_credits(
  p_account_id uuid, p_amount numeric, p_reason text, p_request_id uuid, p_expires_at timestamptz default null
) returns jsonb language plpgsql security definer set search_path = '' as $$
declare
  v_before numeric;
begin
  if not private.is_admin() then return private.denied(); end if;
  v_before := (private.lock_wallet(p_account_id)).balance;
  return coalesce(private.reason_refusal(p_reason), private.audit_receipt('credits.grant', p_account_id,
    public.add_credits(p_account_id, p_amount, 'adjustment', 'admin:' || p_request_id, p_expires_at, 'Added by support'), v_before, p_reason));
end $$;
call private.allow('public.admin_grant_credits', 'authenticated');

create function public.admin_refund_credits(p_entry_id bigint, p_reason text, p_request_id uuid, p_amount numeric default null)
returns jsonb language plpgsql security definer set search_path = '' as $$
declare
  v_wallet private.wallet;
begin
  if not private.is_admin() then return private.denied(); end if;
  v_wallet := private.lock_wallet((select account_id from public.credit_ledger where id = p_entry_id));
  return coalesce(private.reason_refusal(p_reason), private.audit_receipt('credits.refund', v_wallet.id,
    public.refund_credits(p_entry_id, 'admin:' || p_request_id, p_amount, 'Refunded by support'), v_wallet.balance, p_reason));
end $$;
call private.allow('public.admin_refund_credits', 'authenticated');

-- Removing is no usage: it ignores the enforcement mode, and counts towards no one's spending.
create function public.admin_remove_credits(p_account_id uuid, p_amount numeric, p_reason text, p_request_id uuid)
returns jsonb language plpgsql security definer set search_path = '' as $$
declare
  v_key text := 'admin:' || p_request_id;
  v_hash bigint := hash_record_extended(('remove'::text, p_amount), 0);
  v_wallet private.wallet;
  v_answer jsonb;
begin
  if not private.is_admin() then return private.denied(); end if;
  v_wallet := private.lock_wallet(p_account_id, v_key);
  v_answer := coalesce(
    private.reason_refusal(p_reason), private.amount_refusal(p_amount), private.request_refusal(v_key, null, null),
    case when v_wallet.id is null then private.no_account() end, private.replay(v_wallet, v_key, v_hash),
    case when p_amount > v_wallet.available then private.shortfall(p_amount, v_wallet.available) end);
  if v_answer is not null then return v_answer; end if;

  return private.audit_receipt('credits.remove', p_account_id, private.receipt_of(private.append_entry(
    p_account_id, 'adjustment', -p_amount, private.draw(p_account_id, p_amount), 'Removed by support', v_key, v_hash)),
    v_wallet.balance, p_reason);
end $$;
call private.allow('public.admin_remove_credits', 'authenticated');

create function public.admin_forgive_debt(p_account_id uuid, p_reason text) returns jsonb
language plpgsql security definer set search_path = '' as $$
declare
  v_debt numeric;
begin
  if not private.is_admin() then return private.denied(); end if;
  if private.reason_refusal(p_reason) is not null then return private.reason_refusal(p_reason); end if;
  if (private.lock_wallet(p_account_id)).id is null then return private.no_account(); end if;

  v_debt := (select debt from public.credit_balances where account_id = p_account_id);
  if v_debt > 0 then
    update private.clawbacks set forgiven = forgiven + debt, debt = 0 where account_id = p_account_id;
    update public.credit_balances set debt = 0 where account_id = p_account_id;
    perform private.append_entry(p_account_id, 'adjustment', 0, '[]', format('The %s credits that were owed are forgiven', private.spell(v_debt)));
    perform private.audit('credits.forgive', p_account_id::text, jsonb_build_object('debt', v_debt), '{"debt": 0}', p_reason);
  end if;
  return jsonb_build_object('ok', true, 'forgiven', v_debt);
end $$;
call private.allow('public.admin_forgive_debt', 'authenticated');

-- Restoring also lets in an account that is waiting for an invite code.
create function public.admin_set_suspended(p_account_id uuid, p_suspended boolean, p_reason text) returns jsonb
language plpgsql security definer set search_path = '' as $$
declare
  v_status public.account_status := case when p_suspended then 'suspended' else 'active' end;
  v_wallet private.wallet;
begin
  if not private.is_admin() then return private.denied(); end if;
  if private.reason_refusal(p_reason) is not null then return private.reason_refusal(p_reason); end if;
  if p_suspended is null then return private.invalid('suspended', 'Say whether to suspend or to restore.'); end if;
  perform private.wait_for_imports();
  v_wallet := private.lock_wallet(p_account_id);
  if v_wallet.id is null then return private.no_account(); end if;
  if v_wallet.status = 'waiting' and p_suspended then return private.refusal('invalid_request', 'This account is waiting for an invite, and can do nothing yet.'); end if;

  if v_wallet.status <> v_status then
    update public.accounts set status = v_status where id = p_account_id;
    perform private.audit(case when p_suspended then 'account.suspend' else 'account.restore' end, p_account_id::text,
      jsonb_build_object('status', v_wallet.status), jsonb_build_object('status', v_status), p_reason);
    perform private.welcome(p_account_id);
  end if;
  return '{"ok": true}';
end $$;
call private.allow('public.admin_set_suspended', 'authenticated');

-- A grant to many accounts, walked in id order. Each batch commits with its place, so it resumes where it stopped.
create table private.bulk_grants (
  id uuid primary key,
  credits public.credit_amount not null,
  plan_id uuid references public.plans,
  description text not null,
  expires_at timestamptz,
  total integer not null,
  visited integer not null default 0,
  granted integer not null default 0,
  cursor uuid,
  created_at timestamptz not null default private.now(),
  finished_at timestamptz
);
call private.protect('private.bulk_grants');

create function public.admin_start_bulk_grant(
  p_request_id uuid, p_amount numeric, p_description text, p_reason text, p_plan_id uuid default null, p_expires_at timestamptz default null
) returns jsonb language plpgsql security definer set search_path = '' as $$
declare
  v_answer jsonb;
begin
  if not private.is_admin() then return private.denied(); end if;
  v_answer := coalesce(
    private.amount_refusal(p_amount), private.reason_refusal(p_reason), private.request_refusal(p_request_id::text, p_description, null),
    case when coalesce(p_description, '') = '' then private.invalid('description', 'Say what customers will read in their history.') end,
    case when p_expires_at <= private.now() or not isfinite(p_expires_at) then private.invalid('expires_at', 'The expiry must be a date in the future.') end,
    case when p_plan_id not in (select id from public.plans) then private.invalid('plan_id', 'That plan does not exist.') end);
  if v_answer is not null then return v_answer; end if;

  insert into private.bulk_grants (id, credits, plan_id, description, expires_at, total)
  values (p_request_id, p_amount, p_plan_id, p_description, p_expires_at, (select count(*) from public.accounts)) on conflict do nothing;
  if found then
    perform private.audit('credits.bulk_grant', p_request_id::text, null,
      jsonb_build_object('credits', p_amount, 'plan_id', p_plan_id, 'expires_at', p_expires_at), p_reason);
    perform private.enqueue('bulk_grant', jsonb_build_object('id', p_request_id));
  end if;
  return '{"ok": true}';
end $$;
call private.allow('public.admin_start_bulk_grant', 'authenticated');

-- It reaches active accounts that existed when it started: people, and teams only through a paid plan that was chosen.
create function public.continue_bulk_grant(p_id uuid) returns jsonb language plpgsql security definer set search_path = '' as $$
declare
  v_bulk private.bulk_grants;
  v_ids uuid[];
  v_account_id uuid;
  v_wallet private.wallet;
  v_granted integer := 0;
begin
  select * into v_bulk from private.bulk_grants where id = p_id and finished_at is null for update;
  if not found then return '{"ok": true}'; end if;

  v_ids := array(
    select id from public.accounts where (v_bulk.cursor is null or id > v_bulk.cursor) and created_at <= v_bulk.created_at order by id limit 200);
  foreach v_account_id in array v_ids loop
    v_wallet := private.lock_wallet(v_account_id);
    continue when v_wallet.balance + v_bulk.credits > 999999999.999999 or v_bulk.expires_at <= v_wallet.now;
    continue when private.standing_refusal(v_wallet) is not null or not exists (
      select from public.accounts a join private.account_terms t on t.account_id = a.id join public.plans p on p.id = t.plan_id
      where a.id = v_account_id and coalesce(p.id = v_bulk.plan_id, true) and (a.welcomed_at is not null or (p.id = v_bulk.plan_id and not p.is_free)));
    perform private.grant_credits(v_account_id, v_bulk.credits, 'bonus', v_bulk.description, 'system:bulk:' || p_id, v_bulk.expires_at);
    v_granted := v_granted + 1;
  end loop;

  update private.bulk_grants set
    cursor = v_ids[200], visited = visited + cardinality(v_ids), granted = granted + v_granted,
    finished_at = case when cardinality(v_ids) < 200 then private.now() end
  where id = p_id;
  if cardinality(v_ids) = 200 then perform private.enqueue('bulk_grant', jsonb_build_object('id', p_id)); end if;
  -- Passing over an account made a refusal, which is not this call's answer.
  perform set_config('response.status', '', true);
  return '{"ok": true}';
end $$;
call private.allow('public.continue_bulk_grant', 'service_role');

create function public.admin_list_bulk_grants() returns jsonb language plpgsql security definer set search_path = '' as $$
begin
  if not private.is_admin() then return private.denied(); end if;
  return jsonb_build_object('ok', true, 'items', array(
    select to_jsonb(b) || jsonb_build_object('plan_name', (select name from public.plans where id = b.plan_id))
    from private.bulk_grants b order by created_at desc limit 50));
end $$;
call private.allow('public.admin_list_bulk_grants', 'authenticated');

revoke all on all routines in schema private from public;
