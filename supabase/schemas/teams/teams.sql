-- Creating, renaming, deleting and restoring teams.

-- Locks a team. Returns why the caller may not act on it with this role, or null if they may.
create function private.team_refusal(p_account_id uuid, p_role public.account_role)
returns jsonb
language plpgsql set search_path = ''
as $$
begin
  if private.session_refusal() is not null then
    return private.session_refusal();
  end if;

  -- The role is checked before the lock so that a stranger never takes it, and again after it because the
  -- role may have changed during the wait.
  if private.has_role(p_account_id, auth.uid(), p_role) then
    perform private.lock_accounts(p_account_id);
  end if;
  if not private.has_role(p_account_id, auth.uid(), p_role) then
    return private.denied();
  end if;

  if (select kind from public.accounts where id = p_account_id) <> 'team' then
    return private.refusal('invalid_request', 'A personal account is not a team. Create a team first.');
  end if;

  return null;
end $$;

-- Returns why a team's name is not valid, or null if it is.
create function private.team_name_refusal(p_name text)
returns jsonb
language sql set search_path = ''
as $$
  select case
    when coalesce(length(trim(p_name)), 0) not between 1 and 80
      then private.invalid('name', 'A name has 1 to 80 characters.')
  end
$$;

-- Creates a team that the caller owns. A user can create 20 a day.
create function public.create_team(p_name text)
returns jsonb
language plpgsql security definer set search_path = ''
as $$
declare
  v_answer jsonb := coalesce(private.buyer_refusal(auth.uid(), auth.uid()), private.team_name_refusal(p_name));
  v_id uuid := gen_random_uuid();
begin
  if v_answer is not null then
    return v_answer;
  end if;

  v_answer := private.count_request(auth.uid(), 'new_teams', 20, 86400, private.now());
  if v_answer ? 'code' then
    return v_answer;
  end if;

  perform private.open_account(v_id, 'team', trim(p_name), 'active', auth.uid());
  return jsonb_build_object('ok', true, 'id', v_id);
end $$;
call private.allow('public.create_team', 'authenticated');

-- Changes a team's name.
create function public.rename_team(p_account_id uuid, p_name text)
returns jsonb
language plpgsql security definer set search_path = ''
as $$
declare
  v_answer jsonb := coalesce(private.team_refusal(p_account_id, 'admin'), private.team_name_refusal(p_name));
begin
  if v_answer is not null then
    return v_answer;
  end if;

  update public.accounts
  set name = trim(p_name)
  where id = p_account_id;

  return '{"ok": true}';
end $$;
call private.allow('public.rename_team', 'authenticated');

-- Marks a team as deleted, after which nothing more is charged for it. Its plan lasts to the end of the paid
-- period, so that a restored team can keep it.
create function public.delete_team(p_account_id uuid)
returns jsonb
language plpgsql security definer set search_path = ''
as $$
declare
  v_answer jsonb := private.team_refusal(p_account_id, 'owner');
begin
  if v_answer is not null then
    return v_answer;
  end if;

  update public.accounts
  set deleted_at = private.now()
  where id = p_account_id;

  delete from private.invitations where account_id = p_account_id;
  perform private.stop_top_up(p_account_id, false);
  perform private.end_subscription(p_account_id, 'period_end');

  return '{"ok": true}';
end $$;
call private.allow('public.delete_team', 'authenticated');

-- The teams that the caller owns and that were deleted in the last 30 days.
create function private.restorable_teams()
returns table (id uuid, name text, restorable_until timestamptz)
language sql stable set search_path = ''
as $$
  select a.id, a.name, a.deleted_at + interval '720 hours'
  from public.accounts a
  join public.memberships m on m.account_id = a.id
  where m.user_id = auth.uid()
    and m.role = 'owner'
    and a.kind = 'team'
    and a.deleted_at > private.now() - interval '720 hours'
$$;

-- Returns the teams that the caller can still restore.
create function public.list_deleted_teams()
returns jsonb
language sql security definer set search_path = ''
as $$
  select jsonb_build_object(
    'ok', true,
    'items', array(select to_jsonb(t) from private.restorable_teams() t order by name)
  )
$$;
call private.allow('public.list_deleted_teams', 'authenticated');

-- Restores a deleted team for one of its owners.
create function public.restore_team(p_account_id uuid)
returns jsonb
language plpgsql security definer set search_path = ''
as $$
begin
  perform private.lock_accounts(id)
  from private.restorable_teams()
  where id = p_account_id;

  update public.accounts
  set deleted_at = null
  where id = p_account_id
    and id in (select id from private.restorable_teams());

  return case
    when found then '{"ok": true}'
    else private.refusal('not_found', 'You own no such team that was deleted in the last 30 days.')
  end;
end $$;
call private.allow('public.restore_team', 'authenticated');
