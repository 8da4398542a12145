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
  return private.is_service() or private.has_role(p_account_id, auth.uid(), 'viewer') or private.is_admin();
end $$;
