-- Permission checks on an account, for functions to call.

-- Whether a user has at least this role in an account.
create function private.has_role(p_account_id uuid, p_user_id uuid, p_role public.account_role)
returns boolean
language plpgsql stable set search_path = ''
as $$
begin
  return exists (
    select
    from private.access
    where account_id = p_account_id
      and user_id = p_user_id
      and role >= p_role
  );
end $$;

-- Whether the caller may read an account: the service, one of its members, or an admin.
create function private.can_read(p_account_id uuid)
returns boolean
language plpgsql stable set search_path = ''
as $$
begin
  return private.is_service() or private.has_role(p_account_id, private.caller(), 'viewer') or private.is_admin();
end $$;

-- Locks an account for a user with at least this role. Returns a refusal if they lack it, or else null.
-- The role is checked before the lock so that a stranger never takes it, and again after it because the role may
-- have changed during the wait.
create function private.role_refusal(p_account_id uuid, p_user_id uuid, p_role public.account_role)
returns jsonb
language plpgsql set search_path = ''
as $$
begin
  if private.has_role(p_account_id, p_user_id, p_role) then
    perform private.lock_accounts(p_account_id);
  end if;

  return case
    when not private.has_role(p_account_id, p_user_id, p_role) or private.is_banned(p_user_id) then private.denied()
  end;
end $$;

-- The owner who has been a member for longest. Receipts go to their address.
create function private.first_owner(p_account_id uuid)
returns uuid
language sql stable set search_path = ''
as $$
  select user_id
  from public.memberships
  where account_id = p_account_id
    and role = 'owner'
  order by created_at, user_id
  limit 1
$$;
