-- Alerts, in the app and by mail. Each has a key, and a key alerts a user once.

create type public.notification_kind as enum ('low_balance', 'expiry', 'allowance', 'billing', 'admin');

create table public.notifications (
  id bigint generated always as identity primary key,
  user_id uuid not null references public.profiles on delete cascade,
  account_id uuid references public.accounts,
  kind public.notification_kind not null,
  key text not null,
  title text not null,
  body text not null,
  path text not null,
  in_app boolean not null,
  created_at timestamptz not null default private.now(),
  read_at timestamptz,
  unique (user_id, key)
);
create index on public.notifications (account_id);
create index on public.notifications (user_id, id) where in_app;
call private.protect('public.notifications');
grant select on public.notifications to authenticated, service_role;
create policy "Users can read their own notifications" on public.notifications for select to authenticated
  using (user_id = (select auth.uid()));

-- The grants whose coming expiry has been announced.
create table private.expiry_warnings (grant_id bigint primary key);
call private.protect('private.expiry_warnings');

create function private.notify_users(
  p_user_ids uuid[], p_account_id uuid, p_kind public.notification_kind, p_key text, p_title text, p_body text, p_path text
) returns void language plpgsql set search_path = '' as $$
declare
  v_user public.profiles;
begin
  -- A user who is being deleted is skipped: waiting for them here, under an account's lock, could deadlock.
  for v_user in select * from public.profiles where id = any (p_user_ids) for key share skip locked loop
    insert into public.notifications (user_id, account_id, kind, key, title, body, path, in_app)
    values (v_user.id, p_account_id, p_kind, p_key, p_title, p_body, p_path, p_kind || ':app' <> all (v_user.muted))
    on conflict (user_id, key) do nothing;
    if found and v_user.email is not null and p_kind || ':mail' <> all (v_user.muted) then
      perform private.enqueue('mail', jsonb_build_object('to', v_user.email, 'subject', p_title, 'body', p_body, 'path', p_path));
    end if;
  end loop;
end $$;

-- Tells those who run an account.
create function private.notify(
  p_account_id uuid, p_kind public.notification_kind, p_key text, p_title text, p_body text, p_path text
) returns void language sql set search_path = '' as $$
  select private.notify_users(
    array(select user_id from private.access where account_id = p_account_id and role >= 'admin'),
    p_account_id, p_kind, p_account_id || ':' || p_key, concat(name || ': ', p_title), p_body, p_path)
  from public.accounts where id = p_account_id
$$;

create function private.notify_admins(p_key text, p_title text, p_body text, p_path text) returns void
language sql set search_path = '' as $$
  select private.notify_users(array(select user_id from private.admins), null, 'admin', p_key, p_title, p_body, p_path)
$$;

-- Acts on a balance that has just fallen from `p_before`. A clawback must not set off a top-up.
create function private.notice_drop(p_account_id uuid, p_before numeric, p_may_top_up boolean) returns void
language plpgsql set search_path = '' as $$
declare
  v_row public.credit_balances;
begin
  select * into v_row from public.credit_balances where account_id = p_account_id;
  if v_row.balance >= p_before then return; end if;

  if p_before >= v_row.low_balance_level and v_row.balance < v_row.low_balance_level then
    -- Between two crossings of one level there is always a rise, so the latest rise names this one.
    perform private.notify(
      p_account_id, 'low_balance',
      format('low:%s:%s', v_row.low_balance_level, (
        select max(id + 0) from public.credit_ledger where account_id = p_account_id and type <> 'usage' and amount > 0)),
      'Your credits are running low',
      format('Your balance is %s, below your alert level of %s.', private.spell(v_row.balance), private.spell(v_row.low_balance_level)),
      '/dashboard/buy');
  end if;
  if v_row.balance < v_row.top_up_level then
    update public.top_ups set armed = true where account_id = p_account_id and p_before >= v_row.top_up_level;
    if p_may_top_up then perform private.start_top_up(p_account_id); end if;
  end if;
end $$;

-- Announces the highest of 80, 90 and 100% that the month's allowance has reached. Held credits are not used yet.
create function private.notice_allowance(p_account_id uuid, p_grant_ids bigint[]) returns void
language plpgsql set search_path = '' as $$
declare
  v_total numeric;
  v_used numeric;
  v_percent integer;
begin
  select sum(amount), sum(amount - remaining - expired) into v_total, v_used from public.credit_grants where id = any (p_grant_ids);
  if v_used < v_total * 0.8 then return; end if;

  v_used := v_used - (
    select coalesce(sum(d.amount), 0) from public.credit_holds h, private.each_draw(h.draws) d
    where h.account_id = p_account_id and h.status = 'open' and d.grant_id = any (p_grant_ids));
  v_percent := floor(v_used / v_total * 10) * 10;
  if v_percent < 80 then return; end if;

  perform private.notify(
    p_account_id, 'allowance', format('allowance:%s:%s', p_grant_ids, v_percent),
    format('You have used %s%% of this month''s credits', v_percent),
    format('%s of your plan''s %s credits for this month are spent.', private.spell(v_used), private.spell(v_total)), '/dashboard/billing');
  if v_percent = 100 then update public.credit_balances set allowance_grants = null where account_id = p_account_id; end if;
end $$;

-- For cron. Daily credits are left out, and so are a plan's while more are coming.
create function public.warn_of_expiry(p_limit integer default 200) returns jsonb
language plpgsql security definer set search_path = '' as $$
declare
  v_now timestamptz := private.now();
  v_grant public.credit_grants;
  v_count integer := 0;
begin
  for v_grant in
    select g.* from public.credit_grants g
    where has_credits and source <> 'daily' and expires_at > v_now
      and expires_at <= v_now + (select make_interval(hours => 24 * expiry_warning_days) from public.settings)
      and not exists (select from private.expiry_warnings where grant_id = g.id)
      and (source <> 'plan' or exists (
        select from public.orders o join public.subscriptions s on s.id = o.subscription_id
        where o.id = g.order_id and coalesce(s.ended_at, s.cancel_at) <= g.expires_at))
    order by expires_at limit p_limit
  loop
    insert into private.expiry_warnings values (v_grant.id) on conflict do nothing;
    perform private.notify(
      v_grant.account_id, 'expiry', 'expiry:' || v_grant.id, format('%s credits expire soon', private.spell(v_grant.remaining)),
      format('Use them before %s (%s).',
        to_char(v_grant.expires_at at time zone private.time_zone_of(v_grant.account_id), 'FMDD FMMonth YYYY, HH24:MI'),
        private.time_zone_of(v_grant.account_id)),
      '/dashboard');
    v_count := v_count + 1;
  end loop;
  return jsonb_build_object('ok', true, 'count', v_count);
end $$;
call private.allow('public.warn_of_expiry', 'service_role');

create function public.list_notifications() returns jsonb language sql set search_path = '' as $$
  select jsonb_build_object('ok', true, 'items', array(
    select to_jsonb(n) - 'user_id' - 'key' - 'in_app' from public.notifications n
    where user_id = auth.uid() and in_app order by id desc limit 50))
$$;
call private.allow('public.list_notifications', 'authenticated');

create function public.mark_notifications_read(p_through bigint) returns jsonb language sql security definer set search_path = '' as $$
  update public.notifications set read_at = private.now() where user_id = auth.uid() and id <= p_through and read_at is null;
  select '{"ok": true}'::jsonb
$$;
call private.allow('public.mark_notifications_read', 'authenticated');

create function public.set_muted_alerts(p_muted text[]) returns jsonb language plpgsql security definer set search_path = '' as $$
begin
  if p_muted is null or exists (select from unnest(p_muted) m where m is null or m !~ '^(low_balance|expiry|allowance):(app|mail)$') then
    return private.invalid('muted', 'Only low_balance, expiry and allowance can be muted, each with :app or :mail.');
  end if;
  update public.profiles set muted = array(select distinct unnest(p_muted) order by 1) where id = auth.uid();
  return case when found then '{"ok": true}' else private.denied() end;
end $$;
call private.allow('public.set_muted_alerts', 'authenticated');

-- A level of 0 turns the alert off.
create function public.set_low_balance_level(p_account_id uuid, p_level numeric) returns jsonb
language plpgsql security definer set search_path = '' as $$
begin
  if not private.has_role(p_account_id, auth.uid(), 'admin') then return private.denied(); end if;
  if p_level is distinct from 0 and private.amount_refusal(p_level) is not null then return private.amount_refusal(p_level); end if;
  update public.credit_balances set low_balance_level = p_level where account_id = p_account_id;
  return '{"ok": true}';
end $$;
call private.allow('public.set_low_balance_level', 'authenticated');

revoke all on all routines in schema private from public;
