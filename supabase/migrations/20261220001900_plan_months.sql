-- Plan credits follow paid time. A paid order is laid out as months, and each month grants once when it starts.

create table private.plan_months (
  id bigint generated always as identity primary key,
  account_id uuid not null references public.accounts,
  order_id uuid not null references public.orders,
  -- The subscription, or the lifetime order. Credits roll over within a series.
  series_id uuid not null,
  plan_id uuid not null references public.plans,
  starts_at timestamptz not null,
  ends_at timestamptz not null,
  -- The month's allowance, and the part of it that this row grants: an upgrade's rows add only the difference.
  allowance numeric(21, 6) not null,
  credits numeric(21, 6) not null,
  unit_value numeric not null default 0,
  -- False for a row that adds to a month in progress, and so replaces no earlier credits.
  rolls boolean not null,
  due_at timestamptz not null,
  expires_at timestamptz not null,
  granted boolean not null default false,
  grant_id bigint,
  -- What was granted beyond `credits`, before we heard that the plan had been lowered.
  withdrawn numeric(21, 6) not null default 0,
  -- Whether the earlier months' credits have been carried into this one.
  has_rolled boolean not null default false
);
create index on private.plan_months (account_id, due_at) where not granted;
create index on private.plan_months (series_id, starts_at);
create index on private.plan_months (order_id);
call private.protect('private.plan_months');

-- Renewals are charged up to 72 hours late, so the last month that is paid for outlives its period by that long.
create function private.renewal_grace() returns interval language sql immutable set search_path = '' as $$
  select interval '72 hours'
$$;

create function private.add_plan_month(
  p_order public.orders, p_starts_at timestamptz, p_ends_at timestamptz, p_allowance numeric, p_credits numeric, p_rolls boolean
) returns void language sql set search_path = '' as $$
  insert into private.plan_months (account_id, order_id, series_id, plan_id, starts_at, ends_at, allowance, credits, rolls, due_at, expires_at)
  values (
    p_order.account_id, p_order.id, coalesce(p_order.subscription_id, p_order.id), p_order.plan_id, p_starts_at, p_ends_at,
    p_allowance, greatest(trunc(p_credits, 6), 0), p_rolls,
    -- The first month is due on payment, even if the provider's clock runs a little ahead of ours.
    case when p_starts_at <= p_order.period_start then p_order.paid_at else greatest(p_starts_at, p_order.paid_at) end,
    case
      when p_order.paid_at >= p_ends_at then private.add_months(p_order.paid_at, 1)
      when p_ends_at = p_order.period_end then p_ends_at + private.renewal_grace()
      else p_ends_at
    end)
$$;

-- Spreads an order's money over its months' credits, which are now its total.
create function private.value_months(p_order public.orders) returns void language sql set search_path = '' as $$
  with total as (
    update public.orders set credits = (select coalesce(sum(credits), 0) from private.plan_months where order_id = p_order.id)
    where id = p_order.id returning credits
  )
  update private.plan_months m set unit_value = (p_order.amount_paid - p_order.tax)::numeric(40, 20) / total.credits
  from total where m.order_id = p_order.id and total.credits > 0
$$;

-- The months of a series that a stretch of time reaches into, with their allowance so far and the share left of each.
create function private.months_reached(p_series_id uuid, p_from timestamptz, p_until timestamptz)
returns table (starts_at timestamptz, ends_at timestamptz, allowance numeric, share_left numeric, is_paid boolean)
language sql stable set search_path = '' as $$
  select m.starts_at, m.ends_at, max(m.allowance),
    extract(epoch from m.ends_at - greatest(m.starts_at, p_from)) / extract(epoch from m.ends_at - m.starts_at),
    bool_or(o.price > 0)
  from private.plan_months m join public.orders o on o.id = m.order_id
  where m.series_id = p_series_id and m.ends_at > p_from and m.starts_at < p_until
    and o.period_start <= p_from and o.period_end > p_from
  group by m.starts_at, m.ends_at
$$;

-- Lowers a month from one allowance to another. If it was granted before we heard, what is unspent of the difference
-- expires, and the rest is an overdraft.
create function private.lower_month(p_month private.plan_months, p_from numeric, p_to numeric) returns void
language plpgsql set search_path = '' as $$
declare
  v_grant public.credit_grants := (select g from public.credit_grants g where id = p_month.grant_id);
  v_cut numeric := p_month.credits - trunc(p_month.credits * p_to / p_from, 6);
  v_lapsed numeric := least(v_cut, v_grant.lapsed);
  v_unspent numeric := least(v_cut - v_lapsed, v_grant.remaining);
  v_taken numeric := least(v_cut - v_lapsed - v_unspent, private.taken_from(v_grant));
begin
  update private.plan_months set
    credits = credits - v_cut, allowance = trunc(allowance * p_to / p_from, 6), withdrawn = withdrawn + case when granted then v_cut else 0 end
  where id = p_month.id;
  if v_grant.id is null then return; end if;

  update public.credit_grants set lapsed = lapsed - v_lapsed where id = v_grant.id;
  if v_unspent > 0 then
    perform private.expire_credits(v_grant, v_unspent, 'Plan credits withdrawn: the plan was changed before this month began', null);
  end if;
  perform private.forfeit(v_grant, v_taken);
  perform private.overdraw(p_month, v_grant.id, v_cut - v_lapsed - v_unspent - v_taken);
  perform private.claw_back(p_month.order_id, p_month.account_id, p_month.due_at);
end $$;

-- A change of plan within a period: each month that is left gets the difference, for the part of it that is left.
-- A month is never topped up past the most that it has had, so going down and up again adds nothing.
create function private.change_months(p_order public.orders, p_allowance numeric) returns void
language plpgsql set search_path = '' as $$
declare
  v_month record;
begin
  -- The difference never comes before what it adds to, even if it was paid for first.
  select max(paid_at) into p_order.paid_at from public.orders
  where subscription_id = p_order.subscription_id and period_end = p_order.period_end and period_start <= p_order.period_start;
  perform private.undo_rollovers(p_order.subscription_id, greatest(p_order.period_start, p_order.paid_at));
  for v_month in select * from private.months_reached(p_order.subscription_id, p_order.period_start, p_order.period_end) order by 1 loop
    if p_allowance < v_month.allowance and v_month.starts_at > p_order.period_start then
      perform private.lower_month(m, v_month.allowance, p_allowance)
      from private.plan_months m where series_id = p_order.subscription_id and starts_at = v_month.starts_at;
    end if;
    perform private.add_plan_month(
      p_order, v_month.starts_at, v_month.ends_at, p_allowance, (p_allowance - v_month.allowance) * v_month.share_left,
      v_month.starts_at > p_order.period_start);
  end loop;
end $$;

-- A new period. If it cuts the last one short (monthly to yearly), the old one ends here, and what it has
-- already granted for the time that overlaps counts towards the first month.
create function private.start_months(p_order public.orders, p_allowance numeric, p_first_credits numeric) returns void
language plpgsql set search_path = '' as $$
declare
  v_count integer := greatest(round(extract(epoch from p_order.period_end - p_order.period_start) / 86400 / 30.44), 1);
  v_overlap record;
  v_cut_short uuid[];
begin
  select coalesce(max(allowance * share_left) filter (where is_paid), 0) as granted into v_overlap
  from private.months_reached(p_order.subscription_id, p_order.period_start, p_order.period_start + interval '1 second');

  with cut_short as (
    update public.orders set period_end = p_order.period_start
    where subscription_id = p_order.subscription_id and id <> p_order.id
      and period_start <= p_order.period_start and period_end > p_order.period_start
    returning id
  )
  select array_agg(id) into v_cut_short from cut_short;
  if v_cut_short is not null then
    perform private.undo_rollovers(p_order.subscription_id, p_order.period_start);
    delete from private.plan_months where order_id = any (v_cut_short) and starts_at > p_order.period_start and not granted;
    perform private.lower_month(m, 1, 0) from private.plan_months m where order_id = any (v_cut_short) and starts_at > p_order.period_start;
  end if;

  for i in 0 .. v_count - 1 loop
    perform private.add_plan_month(
      p_order, private.add_months(p_order.period_start, i),
      case when i = v_count - 1 then p_order.period_end else private.add_months(p_order.period_start, i + 1) end,
      p_allowance, case when i = 0 then p_first_credits - v_overlap.granted else p_allowance end, i > 0 or v_overlap.granted = 0);
  end loop;
end $$;

-- Once per account. A team gets them only with money paid, so that making teams earns nothing.
create function private.grant_welcome(p_order public.orders) returns void language sql set search_path = '' as $$
  select private.grant_credits(
    a.id, p.welcome_credits, 'welcome', format('Welcome to the %s plan', p.name), 'system:welcome', p_order_id => p_order.id)
  from public.plans p, public.accounts a
  where p.id = p_order.plan_id and p.welcome_credits > 0 and a.id = p_order.account_id
    and (a.kind = 'personal' or p_order.amount_paid > 0)
    and not exists (select from public.credit_grants where account_id = a.id and source = 'welcome')
$$;

-- A lifetime order records its first year's credits, which carry its price. Later months are added as it runs.
create function private.start_lifetime(p_order public.orders) returns void language plpgsql set search_path = '' as $$
begin
  update public.orders set period_start = paid_at where id = p_order.id returning * into p_order;
  for i in 0 .. 11 loop
    perform private.add_plan_month(
      p_order, private.add_months(p_order.paid_at, i), private.add_months(p_order.paid_at, i + 1), p_order.credits / 12, p_order.credits / 12, true);
  end loop;
  perform private.value_months(p_order);
  perform private.grant_welcome(p_order);
  perform private.end_subscription(p_order.account_id, 'period_end');
end $$;

-- A fully reversed order's later months wait, in case the dispute is won. Months roll over in order, so they cannot once
-- the series has gone on without them, or while they carry another order's credits: then they are granted and taken back.
create function private.next_plan_month(p_account_id uuid) returns setof private.plan_months
language plpgsql stable set search_path = '' as $$
begin
  return query
  select m.* from private.plan_months m join public.orders o on o.id = m.order_id
  where m.account_id = p_account_id and not m.granted and (o.reversed_share < 1 or m.starts_at <= o.period_start or exists (
    select from private.plan_months later join public.orders its on its.id = later.order_id
    where later.series_id = m.series_id and later.starts_at >= m.starts_at
      and (its.reversed_share < 1 or later.granted or later.starts_at <= its.period_start)
  ) or exists (
    select from private.leftovers(m) g where g.order_id <> m.order_id and g.remaining + g.lapsed + private.taken_from(g) > 0))
  order by m.due_at, m.id limit 1;
end $$;

create function private.grant_plan_month(p_month_id bigint) returns void language plpgsql set search_path = '' as $$
declare
  v_month private.plan_months := (select m from private.plan_months m where id = p_month_id);
  v_order public.orders := (select o from public.orders o where id = v_month.order_id);
  v_months integer := (select count(*) from private.plan_months where order_id = v_order.id);
  v_entry_id bigint;
begin
  perform private.tidy(v_month.account_id, v_month.due_at - interval '1 microsecond');
  if not exists (
    select from private.plan_months where series_id = v_month.series_id and starts_at = v_month.starts_at and has_rolled
  ) then
    perform private.roll_over(v_month);
  end if;

  if v_month.credits > 0 then
    v_entry_id := private.grant_credits(
      v_month.account_id, v_month.credits, 'plan',
      (select name from public.plans where id = v_month.plan_id)
        || case when v_month.credits < v_month.allowance then ' plan: extra credits for the upgrade' else ' plan: monthly credits' end,
      'system:month:' || v_month.id, v_month.expires_at, v_order.price > 0, v_order.id, v_month.unit_value, v_order.currency);
  end if;
  update private.plan_months set granted = true, has_rolled = true, grant_id = private.grant_of(v_entry_id) where id = p_month_id;
  update public.credit_balances set allowance_grants = (
    select array_agg(grant_id order by id) from private.plan_months
    where series_id = v_month.series_id and starts_at = v_month.starts_at and grant_id is not null)
  where account_id = v_month.account_id;

  if v_order.kind = 'lifetime' and v_month.ends_at = private.add_months(v_order.period_start, v_months) then
    perform private.add_plan_month(
      v_order, v_month.ends_at, private.add_months(v_order.period_start, v_months + 1), v_month.allowance, v_month.allowance, true);
  end if;
  perform private.claw_back(v_order.id, v_month.account_id, v_month.due_at);
  perform private.tidy(v_month.account_id, v_month.due_at);
end $$;

-- For cron: accounts with a timed-out hold, an expired grant or a paid month due. Balances are right without
-- this; it keeps alerts and the books on time for accounts that nobody is using.
create function public.list_due_accounts(p_limit integer default 200) returns jsonb
language sql security definer set search_path = '' as $$
  select jsonb_build_object('ok', true, 'account_ids', array(
    select account_id from public.credit_holds where status = 'open' and expires_at <= (select private.now())
    union
    select account_id from public.credit_grants
    where has_credits and expires_at <= (select private.now()) and source <> 'daily'
      and (is_paid or source <> 'plan' or order_id is not null)
    union
    select account_id from public.credit_balances where next_due_at <= (select private.now()) and account_id in (
      select account_id from private.plan_months where not granted and due_at <= (select private.now()))
    limit p_limit))
$$;
call private.allow('public.list_due_accounts', 'service_role');

revoke all on all routines in schema private from public;
