-- Teams: accounts with several members. Every change of membership holds the account's lock, so it is
-- ordered against spends and against other changes.

-- The id is the secret in the link, and works only for a user who has confirmed this address.
create table private.invitations (
  id uuid primary key default gen_random_uuid(),
  account_id uuid not null references public.accounts,
  email text not null,
  role public.account_role not null check (role <> 'owner'),
  invited_by uuid not null,
  expires_at timestamptz not null default private.now() + interval '168 hours',
  unique (account_id, email)
);
call private.protect('private.invitations');

create function private.open_account(p_id uuid, p_kind public.account_kind, p_name text, p_status public.account_status, p_owner_id uuid)
returns void language sql set search_path = '' as $$
  insert into public.accounts (id, kind, name, status) values (p_id, p_kind, p_name, p_status);
  insert into public.credit_balances (account_id, is_open, low_balance_level) select p_id, p_status = 'active', low_balance_level from public.settings;
  insert into public.memberships (account_id, user_id, role) values (p_id, p_owner_id, 'owner');
  select private.refresh_terms(p_id, private.now());
$$;

-- Locks a team and says why the caller may not act on it with this role, if so.
create function private.team_refusal(p_account_id uuid, p_role public.account_role) returns jsonb
language plpgsql set search_path = '' as $$
begin
  if private.session_refusal() is not null then return private.session_refusal(); end if;
  -- Asked before the lock so that a stranger never takes it, and after it because the wait may have changed the answer.
  if private.has_role(p_account_id, auth.uid(), p_role) then perform private.lock_accounts(p_account_id); end if;
  if not private.has_role(p_account_id, auth.uid(), p_role) then return private.denied(); end if;
  if (select kind from public.accounts where id = p_account_id) <> 'team' then
    return private.refusal('invalid_request', 'A personal account is not a team. Create a team first.');
  end if;
  return null;
end $$;

create function private.team_name_refusal(p_name text) returns jsonb language sql set search_path = '' as $$
  select case when coalesce(length(trim(p_name)), 0) not between 1 and 80 then private.invalid('name', 'A name has 1 to 80 characters.') end
$$;

create function public.create_team(p_name text) returns jsonb language plpgsql security definer set search_path = '' as $$
declare
  v_answer jsonb := coalesce(private.buyer_refusal(auth.uid(), auth.uid()), private.team_name_refusal(p_name));
  v_id uuid := gen_random_uuid();
begin
  if v_answer is not null then return v_answer; end if;
  v_answer := private.count_request(auth.uid(), 'new_teams', 20, 86400, private.now());
  if v_answer ? 'code' then return v_answer; end if;
  perform private.open_account(v_id, 'team', trim(p_name), 'active', auth.uid());
  return jsonb_build_object('ok', true, 'id', v_id);
end $$;
call private.allow('public.create_team', 'authenticated');

create function public.rename_team(p_account_id uuid, p_name text) returns jsonb language plpgsql security definer set search_path = '' as $$
declare
  v_answer jsonb := coalesce(private.team_refusal(p_account_id, 'admin'), private.team_name_refusal(p_name));
begin
  if v_answer is not null then return v_answer; end if;
  update public.accounts set name = trim(p_name) where id = p_account_id;
  return '{"ok": true}';
end $$;
call private.allow('public.rename_team', 'authenticated');

-- Nothing more is charged for a deleted team. Its plan runs out its paid time, so that restoring can keep it.
create function public.delete_team(p_account_id uuid) returns jsonb language plpgsql security definer set search_path = '' as $$
declare
  v_answer jsonb := private.team_refusal(p_account_id, 'owner');
begin
  if v_answer is not null then return v_answer; end if;
  update public.accounts set deleted_at = private.now() where id = p_account_id;
  delete from private.invitations where account_id = p_account_id;
  perform private.stop_top_up(p_account_id, false);
  perform private.end_subscription(p_account_id, 'period_end');
  return '{"ok": true}';
end $$;
call private.allow('public.delete_team', 'authenticated');

create function private.restorable_teams() returns table (id uuid, name text, restorable_until timestamptz)
language sql stable set search_path = '' as $$
  select a.id, a.name, a.deleted_at + interval '720 hours'
  from public.accounts a join public.memberships m on m.account_id = a.id
  where m.user_id = auth.uid() and m.role = 'owner' and a.kind = 'team' and a.deleted_at > private.now() - interval '720 hours'
$$;

create function public.list_deleted_teams() returns jsonb language sql security definer set search_path = '' as $$
  select jsonb_build_object('ok', true, 'items', array(select to_jsonb(t) from private.restorable_teams() t order by name))
$$;
call private.allow('public.list_deleted_teams', 'authenticated');

create function public.restore_team(p_account_id uuid) returns jsonb language plpgsql security definer set search_path = '' as $$
begin
  perform private.lock_accounts(id) from private.restorable_teams() where id = p_account_id;
  update public.accounts set deleted_at = null where id = p_account_id and id in (select id from private.restorable_teams());
  return case when found then '{"ok": true}' else private.refusal('not_found', 'You own no such team that was deleted in the last 30 days.') end;
end $$;
call private.allow('public.restore_team', 'authenticated');

create function private.members_json(p_account_id uuid) returns jsonb language sql stable set search_path = '' as $$
  select to_jsonb(array(
    select jsonb_build_object(
      'user_id', m.user_id, 'name', p.name, 'email', p.email, 'role', m.role, 'monthly_cap', m.monthly_cap, 'spent_this_month', s.this_month)
    from public.memberships m join public.profiles p on p.id = m.user_id, private.spent_by(p_account_id, m.user_id, private.now()) s
    where m.account_id = p_account_id order by m.role desc, m.created_at))
$$;

create function public.list_members(p_account_id uuid) returns jsonb language plpgsql security definer set search_path = '' as $$
begin
  if not private.has_role(p_account_id, auth.uid(), 'viewer') then return private.denied(); end if;
  return jsonb_build_object('ok', true, 'members', private.members_json(p_account_id), 'invitations', array(
    select jsonb_build_object('id', id, 'email', email, 'role', role, 'expires_at', expires_at) from private.invitations
    where account_id = p_account_id and expires_at > private.now() and private.has_role(p_account_id, auth.uid(), 'admin') order by email));
end $$;
call private.allow('public.list_members', 'authenticated');

-- Inviting an address again replaces its earlier invitation.
create function public.invite_member(p_account_id uuid, p_email text, p_role text) returns jsonb
language plpgsql security definer set search_path = '' as $$
declare
  v_answer jsonb := private.team_refusal(p_account_id, 'admin');
  v_email text := lower(trim(p_email));
  v_id uuid;
begin
  v_answer := coalesce(v_answer, private.standing_refusal(private.lock_wallet(p_account_id)));
  if v_answer is not null then return v_answer; end if;
  if v_email is null or length(v_email) > 254 or v_email !~ '^[^\s@,;:<>()"]+@[^\s@,;:<>()"]+\.[^\s@,;:<>()"]+$' then
    return private.invalid('email', 'Enter one email address.');
  end if;
  if p_role is null or p_role not in ('viewer', 'member', 'admin') then return private.invalid('role', 'The role is viewer, member or admin.'); end if;
  if exists (select from public.memberships m join public.profiles p on p.id = m.user_id where m.account_id = p_account_id and lower(p.email) = v_email) then
    return private.invalid('email', 'That person is a member already.');
  end if;
  v_answer := private.count_request(auth.uid(), 'invitations', 100, 86400, private.now());
  if v_answer ? 'code' then return v_answer; end if;

  delete from private.invitations where account_id = p_account_id and email = v_email;
  insert into private.invitations (account_id, email, role, invited_by)
  values (p_account_id, v_email, p_role::public.account_role, auth.uid()) returning id into v_id;
  perform private.enqueue('mail', jsonb_build_object(
    'to', v_email, 'subject', 'Join ' || private.account_label(p_account_id), 'path', '/invitations/' || v_id,
    -- The mail names both, so it is erased with either.
    'about', jsonb_build_array(p_account_id, auth.uid()),
    'body', format('%s invites you to the team "%s", with the role %s. The link works once, for this address, for 7 days.',
      private.user_label(auth.uid()), private.account_label(p_account_id), p_role)));
  return jsonb_build_object('ok', true, 'id', v_id);
end $$;
call private.allow('public.invite_member', 'authenticated');

create function public.revoke_invitation(p_id uuid) returns jsonb language plpgsql security definer set search_path = '' as $$
declare
  v_answer jsonb := private.team_refusal((select account_id from private.invitations where id = p_id), 'admin');
begin
  if v_answer is not null then return v_answer; end if;
  delete from private.invitations where id = p_id;
  return '{"ok": true}';
end $$;
call private.allow('public.revoke_invitation', 'authenticated');

-- An invitation as its addressee sees it. It lapses with its sender's right to invite.
create function public.get_invitation(p_id uuid) returns jsonb language plpgsql security definer set search_path = '' as $$
declare
  v_invitation private.invitations := (select i from private.invitations i where id = p_id and expires_at > private.now());
begin
  if not private.has_role(auth.uid(), auth.uid(), 'owner') then return private.denied(); end if;
  if not private.has_role(v_invitation.account_id, v_invitation.invited_by, 'admin') then
    return private.refusal('not_found', 'This invitation has been used, withdrawn or has expired.');
  end if;
  if not exists (select from auth.users where id = auth.uid() and lower(email) = v_invitation.email and email_confirmed_at is not null) then
    return private.refusal('forbidden', 'This invitation is for another address. Sign in with the one that it was sent to.');
  end if;
  return jsonb_build_object(
    'ok', true, 'account_id', v_invitation.account_id, 'team_name', private.account_label(v_invitation.account_id), 'role', v_invitation.role);
end $$;
call private.allow('public.get_invitation', 'authenticated');

create function public.accept_invitation(p_id uuid) returns jsonb language plpgsql security definer set search_path = '' as $$
declare
  v_answer jsonb;
begin
  perform private.lock_accounts((select account_id from private.invitations where id = p_id));
  v_answer := public.get_invitation(p_id);
  if v_answer ? 'code' then return v_answer; end if;
  with used as (delete from private.invitations where id = p_id returning account_id, role)
  insert into public.memberships (account_id, user_id, role) select account_id, auth.uid(), role from used on conflict do nothing;
  return v_answer;
end $$;
call private.allow('public.accept_invitation', 'authenticated');

-- Whether the caller may change or remove a member. Only an owner may touch an owner, and one owner always stays.
create function private.member_refusal(p_account_id uuid, p_user_id uuid, p_new_role public.account_role) returns jsonb
language plpgsql set search_path = '' as $$
declare
  v_role public.account_role := (select role from public.memberships where account_id = p_account_id and user_id = p_user_id);
begin
  if v_role is null then return private.refusal('not_found', 'That person is not a member.'); end if;
  if 'owner' in (v_role, p_new_role) and not private.has_role(p_account_id, auth.uid(), 'owner') then return private.denied(); end if;
  if v_role = 'owner' and p_new_role is distinct from 'owner'
    and (select count(*) from public.memberships where account_id = p_account_id and role = 'owner') = 1 then
    return private.refusal('invalid_request', 'A team needs an owner. Hand it over first, or delete it.');
  end if;
  return null;
end $$;

-- A null cap is no cap. An admin cannot edit their own membership, or their cap would be theirs to lift.
create function public.update_member(p_account_id uuid, p_user_id uuid, p_role text, p_monthly_cap numeric default null) returns jsonb
language plpgsql security definer set search_path = '' as $$
declare
  v_answer jsonb := private.team_refusal(p_account_id, case when p_user_id = auth.uid() then 'owner' else 'admin' end::public.account_role);
begin
  if v_answer is not null then return v_answer; end if;
  if p_role is null or p_role <> all (enum_range(null::public.account_role)::text[]) then
    return private.invalid('role', 'The role is viewer, member, admin or owner.');
  end if;
  v_answer := coalesce(
    private.member_refusal(p_account_id, p_user_id, p_role::public.account_role),
    case when p_monthly_cap <> 0 then private.amount_refusal(p_monthly_cap) end);
  if v_answer is not null then return v_answer; end if;

  update public.memberships set role = p_role::public.account_role, monthly_cap = p_monthly_cap
  where account_id = p_account_id and user_id = p_user_id;
  return '{"ok": true}';
end $$;
call private.allow('public.update_member', 'authenticated');

-- Removing oneself is leaving. The member's keys and invitations end for good, so that coming back revives none.
create function public.remove_member(p_account_id uuid, p_user_id uuid) returns jsonb
language plpgsql security definer set search_path = '' as $$
declare
  v_answer jsonb := coalesce(
    private.team_refusal(p_account_id, case when p_user_id = auth.uid() then 'viewer' else 'admin' end::public.account_role),
    private.member_refusal(p_account_id, p_user_id, null));
begin
  if v_answer is not null then return v_answer; end if;
  delete from public.memberships where account_id = p_account_id and user_id = p_user_id;
  delete from public.notifications where account_id = p_account_id and user_id = p_user_id;
  delete from private.invitations where account_id = p_account_id and invited_by = p_user_id;
  update private.api_keys set revoked_at = private.now() where account_id = p_account_id and user_id = p_user_id and revoked_at is null;
  return '{"ok": true}';
end $$;
call private.allow('public.remove_member', 'authenticated');

create function public.hand_over_team(p_account_id uuid, p_user_id uuid) returns jsonb
language plpgsql security definer set search_path = '' as $$
declare
  v_answer jsonb := coalesce(private.team_refusal(p_account_id, 'owner'), private.member_refusal(p_account_id, p_user_id, 'owner'));
begin
  if v_answer is not null then return v_answer; end if;
  update public.memberships set role = case when user_id = p_user_id then 'owner' else 'admin' end::public.account_role
  where account_id = p_account_id and user_id in (p_user_id, auth.uid());
  return '{"ok": true}';
end $$;
call private.allow('public.hand_over_team', 'authenticated');

-- Moves purchased credits between two accounts that the user manages. Each credit keeps the price paid for it.
create function public.transfer_credits(p_from_id uuid, p_to_id uuid, p_user_id uuid, p_amount numeric, p_idempotency_key text)
returns jsonb language plpgsql security definer set search_path = '' as $$
declare
  v_hash bigint := hash_record_extended(('transfer'::text, p_to_id, p_amount), 0);
  v_answer jsonb := coalesce(private.amount_refusal(p_amount), private.request_refusal(p_idempotency_key, null, null));
  v_from private.wallet;
  v_to private.wallet;
  v_grant_ids bigint[];
  v_movable numeric;
  v_draws jsonb;
  v_entry_id bigint;
begin
  if v_answer is not null then return v_answer; end if;
  if p_from_id = p_to_id then return private.invalid('to_account_id', 'Choose another account.'); end if;

  perform private.lock_accounts(p_from_id, p_to_id);
  if not (private.has_role(p_from_id, p_user_id, 'admin') and private.has_role(p_to_id, p_user_id, 'admin')) then return private.denied(); end if;
  v_from := private.lock_wallet(p_from_id, p_idempotency_key);
  v_to := private.lock_wallet(p_to_id);
  v_answer := coalesce(private.replay(v_from, p_idempotency_key, v_hash), private.standing_refusal(v_from), private.standing_refusal(v_to));
  if v_answer is not null then return v_answer; end if;
  if exists (select from private.budgets(v_from, p_user_id, null)) then
    return private.refusal('forbidden', 'A member with a spending cap cannot move credits out of the team.');
  end if;

  select array_agg(id order by id), coalesce(sum(remaining), 0) into v_grant_ids, v_movable
  from public.credit_grants where account_id = p_from_id and has_credits and source in ('purchase', 'transfer');
  if v_movable < p_amount then
    return private.shortfall(p_amount, v_movable)
      || jsonb_build_object('message', format('Only purchased credits can be moved, and this account has %s.', private.spell(v_movable)));
  end if;
  if v_to.balance + p_amount > 999999999.999999 then
    return private.refusal('invalid_amount', 'This would take the other balance above 999,999,999.999999.');
  end if;

  v_draws := (private.draw_from(v_grant_ids, p_amount)).draws;
  v_entry_id := private.append_entry(
    p_from_id, 'transfer', -p_amount, v_draws, 'Moved to another account',
    p_idempotency_key, v_hash, jsonb_build_object('to_account_id', p_to_id), p_user_id => p_user_id);
  perform private.grant_credits(
    p_to_id, sum(d.amount), 'transfer', 'Moved from another account', p_is_paid => true, p_unit_value => g.unit_value,
    p_currency => g.currency, p_metadata => jsonb_build_object('from_account_id', p_from_id), p_user_id => p_user_id)
  from private.each_draw(v_draws) d join public.credit_grants g on g.id = d.grant_id group by g.unit_value, g.currency;
  perform private.tidy(p_to_id, v_to.now);
  return private.receipt_of(v_entry_id);
end $$;
call private.allow('public.transfer_credits', 'service_role');

revoke all on all routines in schema private from public;
