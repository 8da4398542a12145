-- Who the store's admins are.

-- The users who may use the admin pages and functions.
create table private.admins (
  user_id uuid primary key references auth.users on delete cascade,
  created_at timestamptz not null default private.now()
);
call private.protect('private.admins');

-- Whether the caller is an admin who is still signed in.
-- An access token stays valid after a sign-out until it expires, and an admin's rights must not.
create function private.is_admin()
returns boolean
language sql stable security definer set search_path = ''
as $$
  select exists (select from private.admins where user_id = auth.uid())
    and (
      auth.jwt() ->> 'session_id' is null
      or exists (select from auth.sessions where id = private.as_uuid(auth.jwt() ->> 'session_id'))
    )
$$;
call private.allow('private.is_admin', 'authenticated');
