-- Promo codes, invite codes and referrals.

-- A code in upper case and without spaces, including the invisible ones that come along with a paste.
create function private.normal_code(p_code text)
returns text
language sql immutable set search_path = ''
as $$
  select upper(regexp_replace(left(p_code, 200), '[\s\u00a0\u200b-\u200d\u202f\u3000\ufeff]', '', 'g'))
$$;

-- A random code of 12 hexadecimal digits.
create function private.random_code()
returns text
language sql set search_path = ''
as $$
  select upper(left(encode(sha256(uuid_send(gen_random_uuid())), 'hex'), 12))
$$;

-- Trigger: normalizes and validates a code, and generates one if it is blank.
create function private.normalize_code()
returns trigger
language plpgsql security definer set search_path = ''
as $$
begin
  new.code := coalesce(nullif(private.normal_code(new.code), ''), private.random_code());
  if new.code !~ '^[A-Z0-9_-]{4,40}$' then
    perform private.reject('code', 'A code has 4 to 40 letters, digits, dashes and underscores.');
  end if;

  return new;
end $$;

-- Codes that users redeem for credits.
create table private.promo_codes (
  id uuid primary key default gen_random_uuid(),
  code text not null unique,
  credits public.credit_amount not null check (credits > 0),
  -- How long the credits last once redeemed; null is for ever.
  valid_days integer check (valid_days between 1 and 3650),
  starts_at timestamptz,
  ends_at timestamptz check (ends_at > starts_at),
  max_uses integer check (max_uses > 0),
  uses integer not null default 0,
  min_account_days integer not null default 0 check (min_account_days between 0 and 3650),
  buyers_only boolean not null default false,
  archived boolean not null default false,
  created_at timestamptz not null default private.now(),
  kind text references public.credit_kinds
);
comment on constraint promo_codes_kind_fkey on private.promo_codes is 'There is no such kind of credits.';
comment on constraint promo_codes_code_key on private.promo_codes is 'That code exists already.';
comment on constraint promo_codes_check on private.promo_codes is 'The end must be after the start.';
call private.protect('private.promo_codes');

create trigger normalize before insert or update of code on private.promo_codes
  for each row execute function private.normalize_code();

create trigger audit after insert or update or delete on private.promo_codes
  for each row execute function private.audit_row('promo_code', 'code', 'uses');

-- Which user has redeemed which promo code.
create table private.redemptions (
  promo_code_id uuid not null references private.promo_codes,
  user_id uuid not null,
  primary key (promo_code_id, user_id)
);
call private.protect('private.redemptions');

-- Codes that admit a new user while sign-up is by invitation only.
create table private.invite_codes (
  id uuid primary key default gen_random_uuid(),
  code text not null unique,
  note text not null default '' check (length(note) <= 200),
  ends_at timestamptz,
  max_uses integer check (max_uses > 0),
  uses integer not null default 0,
  archived boolean not null default false,
  created_at timestamptz not null default private.now()
);
comment on constraint invite_codes_code_key on private.invite_codes is 'That code exists already.';
call private.protect('private.invite_codes');

create trigger normalize before insert or update of code on private.invite_codes
  for each row execute function private.normalize_code();

create trigger audit after insert or update or delete on private.invite_codes
  for each row execute function private.audit_row('invite_code', 'code', 'uses');

-- The code that each user shares to refer others.
create table private.referral_codes (
  user_id uuid primary key references public.profiles on delete cascade,
  code text not null unique default private.random_code()
);
call private.protect('private.referral_codes');

-- Who referred each referred account.
create table private.referrals (
  account_id uuid primary key references public.accounts,
  referrer_id uuid not null references public.accounts check (referrer_id <> account_id),
  -- The first purchase, once there is one.
  order_id uuid references public.orders,
  created_at timestamptz not null default private.now()
);
create index on private.referrals (referrer_id);
call private.protect('private.referrals');
