-- Who is calling: the service or a user, and whether that user is still signed in.

-- True for the secret key, and for a SQL session in the owner's role, however it took that role.
-- A missing user id proves nothing: anonymous callers have none either.
create function private.is_service()
returns boolean
language plpgsql stable set search_path = ''
as $$
begin
  return current_setting('role') = 'service_role'
    or pg_has_role(coalesce(nullif(current_setting('role'), 'none'), session_user), current_user, 'member');
end $$;

-- The acting user: the one who is signed in, or the one whom the service says that it acts for.
create function private.actor(p_user_id uuid)
returns uuid
language sql stable set search_path = ''
as $$
  select coalesce(auth.uid(), case when private.is_service() then p_user_id end)
$$;

-- Returns a refusal if the caller's session has ended, or else null.
-- An access token stays valid until it expires, even once its user has signed out. So an action whose effect
-- could outlast the token (a new key, a new member, a deletion, a charge) checks that the session still exists.
create function private.session_refusal(
  p_session_id uuid default private.as_uuid(auth.jwt() ->> 'session_id')
)
returns jsonb
language plpgsql set search_path = ''
as $$
begin
  if p_session_id is null or exists (select from auth.sessions where id = p_session_id) then
    return null;
  end if;

  return private.refusal('unauthenticated', 'You have been signed out. Sign in again.');
end $$;
