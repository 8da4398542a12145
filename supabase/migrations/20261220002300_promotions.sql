-- Promo codes, invite codes and referrals.

-- Letter case and spaces do not matter, including the invisible ones that come along with a paste.
create function private.normal_code(p_code text) returns text language sql immutable set search_path = '' as $$
  select upper(regexp_replace(p_code, '[\s\u00a0\u200b-\u200d\u202f\u3000\ufeff]', '', 'g'))
$$;

create function private.random_code() returns text language sql set search_path = '' as $$
  select upper(left(encode(sha256(uuid_send(gen_random_uuid())), 'hex'), 12))
$$;

create function private.normalize_code() returns trigger language plpgsql security definer set search_path = '' as $$
begin
  new.code := coalesce(nullif(private.normal_code(new.code), ''), private.random_code());
  if new.code !~ '^[A-Z0-9_-]{4,40}$' then
    perform private.reject('code', 'A code has 4 to 40 letters, digits, dashes and underscores.');
  end if;
  return new;
end $$;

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
  created_at timestamptz not null default private.now()
);
comment on constraint promo_codes_code_key on private.promo_codes is 'That code exists already.';
comment on constraint promo_codes_check on private.promo_codes is 'The end must be after the start.';
call private.protect('private.promo_codes');
create trigger normalize before insert or update of code on private.promo_codes for each row execute function private.normalize_code();
create trigger audit after insert or update or delete on private.promo_codes
  for each row execute function private.audit_row('promo_code', 'code', 'uses');

create table private.redemptions (
  promo_code_id uuid not null references private.promo_codes,
  user_id uuid not null,
  primary key (promo_code_id, user_id)
);
call private.protect('private.redemptions');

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
create trigger normalize before insert or update of code on private.invite_codes for each row execute function private.normalize_code();
create trigger audit after insert or update or delete on private.invite_codes
  for each row execute function private.audit_row('invite_code', 'code', 'uses');

create table private.referral_codes (
  user_id uuid primary key references public.profiles on delete cascade,
  code text not null unique default private.random_code()
);
call private.protect('private.referral_codes');

create table private.referrals (
  account_id uuid primary key references public.accounts,
  referrer_id uuid not null references public.accounts check (referrer_id <> account_id),
  -- The first purchase, once there is one.
  order_id uuid references public.orders,
  created_at timestamptz not null default private.now()
);
create index on private.referrals (referrer_id);
call private.protect('private.referrals');

-- Ten wrong codes an hour. The caller holds the lock on the user's personal account, so guesses cannot race.
create function private.guess_refusal(p_user_id uuid) returns jsonb language sql set search_path = '' as $$
  select private.try_later('rate_limited', 'Too many wrong codes. Try again later.', resets_at)
  from private.counters where owner_id = p_user_id and name = 'wrong_codes' and used >= 10 and resets_at > private.now()
$$;

create function private.wrong_code(p_user_id uuid) returns jsonb language sql set search_path = '' as $$
  select private.count_use(p_user_id, 'wrong_codes', private.now(), private.now() + interval '1 hour');
  select private.refusal('not_found', 'That code is not valid.', '{"fields": {"code": "That code is not valid."}}')
$$;

create function private.has_bought(p_account_id uuid) returns boolean language sql stable set search_path = '' as $$
  select exists (
    select from public.credit_grants where account_id = p_account_id and source = 'purchase' and order_id is null
    union all
    select from public.orders where account_id = p_account_id and status = 'paid' and amount_paid > 0 and reversed_share < 1)
$$;

create function public.redeem_code(p_account_id uuid, p_user_id uuid, p_code text) returns jsonb
language plpgsql security definer set search_path = '' as $$
declare
  v_wallet private.wallet;
  v_answer jsonb;
  v_code private.promo_codes;
  v_problem text;
begin
  if not private.has_role(p_account_id, p_user_id, 'member') then return private.denied(); end if;
  perform private.lock_accounts(p_account_id, p_user_id);
  v_wallet := private.lock_wallet(p_account_id);
  v_answer := coalesce(private.standing_refusal(v_wallet), private.guess_refusal(p_user_id));
  if v_answer is not null then return v_answer; end if;

  select * into v_code from private.promo_codes where code = private.normal_code(p_code) and not archived for no key update;
  if not found then return private.wrong_code(p_user_id); end if;
  if exists (select from private.redemptions where promo_code_id = v_code.id and user_id = p_user_id) then
    return private.refusal('duplicate_request', 'You have used this code already.');
  end if;
  v_problem := case
    when v_code.starts_at > v_wallet.now then 'This code is not valid yet.'
    when v_code.ends_at <= v_wallet.now then 'This code has expired.'
    when v_code.uses >= v_code.max_uses then 'This code has been used up.'
    when (select welcomed_at is null from public.accounts where id = p_user_id) then 'Confirm your email first.'
    when (select created_at from public.accounts where id = p_user_id) > v_wallet.now - make_interval(hours => 24 * v_code.min_account_days)
      and v_code.min_account_days > 0 then format('This code is for accounts that are at least %s days old.', v_code.min_account_days)
    when v_code.buyers_only and not private.has_bought(p_account_id) then 'This code is for customers who have bought something.'
  end;
  if v_problem is not null then return private.invalid('code', v_problem); end if;

  insert into private.redemptions values (v_code.id, p_user_id);
  update private.promo_codes set uses = uses + 1 where id = v_code.id;
  return private.receipt_of(private.grant_credits(
    p_account_id, v_code.credits, 'promo', 'Promo code ' || v_code.code, format('system:promo:%s:%s', v_code.id, p_user_id),
    v_wallet.now + make_interval(hours => 24 * v_code.valid_days), p_user_id => p_user_id));
end $$;
call private.allow('public.redeem_code', 'service_role');

create function private.use_invite_code(p_code text) returns boolean language sql set search_path = '' as $$
  with used as (
    update private.invite_codes set uses = uses + 1
    where code = private.normal_code(p_code) and not archived and coalesce(uses < max_uses, true) and coalesce(ends_at > private.now(), true)
    returning id)
  select exists (select from used)
$$;

-- For a user who signed up without a code, which is the only way through Google or GitHub.
create function public.enter_invite_code(p_code text) returns jsonb language plpgsql security definer set search_path = '' as $$
declare
  v_wallet private.wallet;
begin
  perform private.wait_for_imports();
  v_wallet := private.lock_wallet(auth.uid());
  if v_wallet.id is null or v_wallet.is_deleted then return private.denied(); end if;
  if v_wallet.status <> 'waiting' then return '{"ok": true}'; end if;

  if (select invite_only from public.settings) then
    if private.guess_refusal(v_wallet.id) is not null then return private.guess_refusal(v_wallet.id); end if;
    if not private.use_invite_code(p_code) then return private.wrong_code(v_wallet.id); end if;
  end if;
  update public.accounts set status = 'active' where id = v_wallet.id;
  perform private.welcome(v_wallet.id);
  return '{"ok": true}';
end $$;
call private.allow('public.enter_invite_code', 'authenticated');

-- The mailbox behind an address: a +tag, or Gmail's dots, make no one a different person.
create function private.mailbox(p_email text) returns text language sql immutable set search_path = '' as $$
  select case when domain in ('gmail.com', 'googlemail.com') then replace(name, '.', '') || '@gmail.com' else name || '@' || domain end
  from (select split_part(split_part(lower(p_email), '@', 1), '+', 1) as name, split_part(lower(p_email), '@', 2) as domain) parts
$$;

-- Only a new user can be referred, and only by someone else who was there first. Anything else is passed over.
create function private.refer(p_user_id uuid, p_code text) returns void language sql set search_path = '' as $$
  insert into private.referrals (account_id, referrer_id)
  select p_user_id, referrer.id
  from private.referral_codes c
  join public.accounts referrer on referrer.id = c.user_id
  join public.accounts newcomer on newcomer.id = p_user_id
  where c.code = private.normal_code(p_code) and referrer.id <> p_user_id and referrer.created_at <= newcomer.created_at
    and newcomer.created_at > private.now() - interval '24 hours'
    and not exists (select from public.orders where account_id = p_user_id and status = 'paid')
    and (select count(distinct private.mailbox(email)) = 2 from public.profiles where id in (p_user_id, referrer.id))
  on conflict do nothing
$$;

create function public.claim_referral(p_code text) returns jsonb language sql security definer set search_path = '' as $$
  select private.refer(auth.uid(), p_code);
  select '{"ok": true}'::jsonb
$$;
call private.allow('public.claim_referral', 'authenticated');

-- Rewards both sides on the first purchase that brings in money. The grants name the order, so a full refund finds them.
create function private.reward_referral(p_order public.orders) returns void language plpgsql set search_path = '' as $$
declare
  v_referrer_id uuid;
  v_settings public.settings := (select s from public.settings s);
begin
  update private.referrals set order_id = p_order.id
  where account_id = p_order.account_id and order_id is null and p_order.amount_paid > 0 returning referrer_id into v_referrer_id;
  if not found then return; end if;

  if v_settings.referred_credits > 0 then
    perform private.grant_credits(
      p_order.account_id, v_settings.referred_credits, 'referral', 'Reward for joining through a referral',
      'system:referral:' || p_order.id, p_order_id => p_order.id);
  end if;
  if v_settings.referrer_credits > 0 and not (private.lock_wallet(v_referrer_id)).is_deleted then
    perform private.grant_credits(
      v_referrer_id, v_settings.referrer_credits, 'referral', 'Reward for referring a customer',
      'system:referral:' || p_order.id, p_order_id => p_order.id);
  end if;
end $$;

create function public.get_referrals() returns jsonb language plpgsql security definer set search_path = '' as $$
begin
  if not private.has_role(auth.uid(), auth.uid(), 'owner') then return private.denied(); end if;
  insert into private.referral_codes (user_id) values (auth.uid()) on conflict do nothing;
  return (
    select jsonb_build_object(
      'ok', true, 'code', c.code, 'referrer_credits', s.referrer_credits, 'referred_credits', s.referred_credits,
      'signed_up', r.signed_up, 'bought', r.bought)
    from private.referral_codes c, public.settings s,
      (select count(*) as signed_up, count(order_id) as bought from private.referrals where referrer_id = auth.uid()) r
    where c.user_id = auth.uid());
end $$;
call private.allow('public.get_referrals', 'authenticated');

create function public.admin_get_promotions() returns jsonb language plpgsql security definer set search_path = '' as $$
begin
  if not private.is_admin() then return private.denied(); end if;
  return jsonb_build_object(
    'ok', true,
    'promo_codes', array(select to_jsonb(c) from private.promo_codes c order by archived, created_at desc limit 500),
    'invite_codes', array(select to_jsonb(c) from private.invite_codes c order by archived, created_at desc limit 500),
    'waiting', (select count(*) from public.accounts where status = 'waiting' and deleted_at is null),
    'referrals', array(
      select jsonb_build_object(
        'account_id', r.account_id, 'account_name', private.account_label(r.account_id), 'referrer_id', r.referrer_id,
        'referrer_name', private.account_label(r.referrer_id), 'created_at', r.created_at,
        'status', case when o.id is null then 'signed_up' when o.reversed_share = 1 then 'reversed' else 'rewarded' end)
      from (select * from private.referrals order by created_at desc limit 100) r
      left join public.orders o on o.id = r.order_id order by r.created_at desc));
end $$;
call private.allow('public.admin_get_promotions', 'authenticated');

create function public.admin_save_promo_code(p_values jsonb, p_id uuid default null) returns jsonb
language plpgsql security definer set search_path = '' as $$
begin
  if not private.is_admin() then return private.denied(); end if;
  return private.save_row('private.promo_codes', p_id::text, p_values,
    array['code', 'credits', 'valid_days', 'starts_at', 'ends_at', 'max_uses', 'min_account_days', 'buyers_only', 'archived']);
end $$;
call private.allow('public.admin_save_promo_code', 'authenticated');

create function public.admin_save_invite_code(p_values jsonb, p_id uuid default null) returns jsonb
language plpgsql security definer set search_path = '' as $$
begin
  if not private.is_admin() then return private.denied(); end if;
  return private.save_row('private.invite_codes', p_id::text, p_values, array['code', 'note', 'ends_at', 'max_uses', 'archived']);
end $$;
call private.allow('public.admin_save_invite_code', 'authenticated');

revoke all on all routines in schema private from public;
