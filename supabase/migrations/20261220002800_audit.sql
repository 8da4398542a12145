-- The audit of the ledger's invariants: on demand, and in batches from cron.

create type private.problem as (account_id uuid, entry_id bigint, code text, message text);

-- The entries, from a given one on, that do not follow from the one before them.
create function private.chain_problems(
  p_account_id uuid, p_from_at timestamptz default '-infinity', p_from_id bigint default 0, p_limit integer default null
) returns setof private.problem language plpgsql stable set search_path = '' set enable_sort = off set jit = off as $$
declare
  v_opening numeric := coalesce((
    select balance_after from public.credit_ledger where account_id = p_account_id and (created_at, id) < (p_from_at, p_from_id)
    order by created_at desc, id desc limit 1), 0);
begin
  return query
  select p_account_id, id, 'broken_chain', format(
    'The entry leaves %s, but the one before it and its amount make %s.', private.spell(balance_after), private.spell(expected))
  from (
    select id, balance_after, lag(balance_after, 1, v_opening) over (order by created_at, id) + amount as expected
    from public.credit_ledger where account_id = p_account_id and (created_at, id) >= (p_from_at, p_from_id) order by created_at, id limit p_limit
  ) entries
  where balance_after <> expected;
end $$;

-- Every other way in which an account breaks an invariant. One statement, so it needs no lock to be right.
-- While the chain is whole, the last entry's `balance_after` is the sum of them all, so no charge is read here.
create function private.account_problems(p_account_id uuid) returns setof private.problem
language plpgsql stable set search_path = '' set jit = off as $$
begin
  return query
  select p_account_id, last_entry_id, code, format(template, private.spell(one), private.spell(other))
  from (
    select b.balance, b.held, b.debt, e.id as last_entry_id, coalesce(e.balance_after, 0) as ledger,
      coalesce(g.total, 0) as grants, coalesce(g.paid, 0) as paid, coalesce(g.stranded, 0) as stranded,
      coalesce(h.total, 0) as holds, coalesce(c.total, 0) as owed
    from public.credit_balances b
    left join (select * from public.credit_ledger where account_id = p_account_id order by created_at desc, id desc limit 1) e on true,
      (select sum(remaining) as total, sum(remaining) filter (where is_paid) as paid, sum(remaining) filter (where not has_credits) as stranded
       from public.credit_grants where account_id = p_account_id) g,
      (select sum(amount) as total from public.credit_holds where account_id = p_account_id and status = 'open') h,
      (select sum(debt) as total from private.clawbacks where account_id = p_account_id) c
    where b.account_id = p_account_id
  ) totals, lateral (values
    (balance <> ledger, 'balance_mismatch', 'The balance is %s, but the last entry leaves %s.', balance, ledger),
    (balance <> grants + holds, 'grants_mismatch', 'The balance is %s, but grants and open holds have %s.', balance, grants + holds),
    (stranded > 0, 'stranded_credits', '%s credits, of %s in all, are in grants that are marked as empty.', stranded, grants),
    (held <> holds, 'holds_mismatch', '%s credits are marked as held, but open holds have %s.', held, holds),
    (balance < held, 'overdrawn', 'The balance of %s is less than the %s held.', balance, held),
    (debt <> owed, 'debt_mismatch', 'The debt is %s, but its payments owe %s.', debt, owed),
    (debt > 0 and paid > 0, 'debt_with_paid_credits', 'The account owes %s, yet has %s unspent paid credits.', debt, paid)
  ) checks (is_broken, code, template, one, other)
  where is_broken
  union all
  select p_account_id, r.parent_id, 'over_refunded', format('The charge took %s, and %s was refunded.', private.spell(c.took), private.spell(r.total))
  from (select parent_id, sum(amount) as total from public.credit_ledger where account_id = p_account_id and type = 'refund' group by 1) r,
    lateral (select coalesce(-sum(amount), 0) as took from public.credit_ledger where id = r.parent_id and type = 'usage') c
  where r.total > c.took
  union all
  select p_account_id, (select max(id + 0) from public.credit_ledger where account_id = p_account_id and order_id = o.id and type <> 'usage'),
    'order_mismatch', format('Order %s should have granted %s, and granted %s.', o.id, private.spell(due), private.spell(granted))
  from public.orders o,
    lateral (select coalesce(sum(amount), 0) as granted from public.credit_grants where order_id = o.id and source in ('purchase', 'plan')) g,
    lateral (select case
      when o.plan_id is not null then (select coalesce(sum(credits + withdrawn), 0) from private.plan_months m where m.order_id = o.id and m.granted)
      when o.status = 'paid' then o.credits else 0 end as due) d
  where o.account_id = p_account_id and granted <> due;
end $$;

create function public.audit_ledger(p_account_id uuid default null) returns jsonb
language plpgsql security definer set search_path = '' as $$
declare
  v_ids uuid[];
begin
  if not (private.is_admin() or private.is_service()) then return private.denied(); end if;
  v_ids := array(select id from public.accounts where p_account_id is null or id = p_account_id);
  if p_account_id is not null and v_ids = '{}' then return private.no_account(); end if;
  return jsonb_build_object('ok', true, 'problems', array(
    select to_jsonb(p) from unnest(v_ids) a (id),
      lateral (select * from private.account_problems(a.id) union all select * from private.chain_problems(a.id)) p
    limit 1000));
end $$;
call private.allow('public.audit_ledger', 'authenticated, service_role');

-- What the audit has found: one problem of each kind for an account, for as long as it lasts.
create table private.audit_findings (
  id bigint generated always as identity primary key,
  account_id uuid not null,
  entry_id bigint,
  code text not null,
  message text not null,
  found_at timestamptz not null default private.now(),
  -- False from the start of the account's next audit until that finds it again.
  is_confirmed boolean not null default true,
  unique (account_id, code)
);
call private.protect('private.audit_findings');

-- The admins hear of a problem when it is new, and not at every round.
create function private.record_finding(p_problem private.problem) returns void language plpgsql set search_path = '' as $$
declare
  v_id bigint;
begin
  update private.audit_findings set entry_id = p_problem.entry_id, message = p_problem.message, is_confirmed = true
  where (account_id, code) = (p_problem.account_id, p_problem.code) and not is_confirmed;
  insert into private.audit_findings (account_id, entry_id, code, message) values (p_problem.*) on conflict do nothing returning id into v_id;
  if not found then return; end if;
  perform private.notify_admins('audit:' || v_id, 'The ledger audit found a problem',
    format('Account %s, entry %s: %s', p_problem.account_id, coalesce(p_problem.entry_id::text, 'none'), p_problem.message), '/admin/health');
end $$;

-- Audits the next 500 accounts or `p_max_entries` entries, whichever ends first. The cursor names the account to go on
-- with and, if that was too long for one call, its next entry. A round that has reached the end starts again an hour later.
create function public.audit_next_accounts(p_max_entries integer default 100000) returns jsonb
language plpgsql security definer set search_path = '' set jit = off as $$
declare
  v_state private.cron_state;
  v_next jsonb;
  v_ids uuid[];
  v_id uuid;
  v_from_at timestamptz;
  v_from_id bigint;
  v_left integer := greatest(p_max_entries, 1);
begin
  insert into private.cron_state (name) values ('audit') on conflict do nothing;
  select * into v_state from private.cron_state where name = 'audit' for update;
  if v_state.cursor is null and v_state.ran_at > private.now() - interval '1 hour' then return '{"ok": true, "is_done": true}'; end if;

  v_next := v_state.cursor::jsonb;
  v_ids := array(
    select id from public.accounts where id >= coalesce((v_next ->> 'account_id')::uuid, '00000000-0000-0000-0000-000000000000') order by id limit 501);
  foreach v_id in array v_ids[:500] loop
    if v_left = 0 then
      v_next := jsonb_build_object('account_id', v_id);
      exit;
    end if;
    v_from_at := coalesce((v_next ->> 'created_at')::timestamptz, '-infinity');
    v_from_id := coalesce((v_next ->> 'id')::bigint, 0);
    update private.audit_findings set is_confirmed = false where account_id = v_id and v_from_id = 0;
    perform private.record_finding(p) from (select distinct on (code) p from private.chain_problems(v_id, v_from_at, v_from_id, v_left) p order by code, entry_id) firsts;

    select v_left - count(*), jsonb_agg(jsonb_build_object('account_id', v_id, 'created_at', created_at, 'id', id)) filter (where place > v_left) -> 0
    into v_left, v_next from (
      select created_at, id, row_number() over (order by created_at, id) as place from public.credit_ledger
      where account_id = v_id and (created_at, id) >= (v_from_at, v_from_id) order by created_at, id limit v_left + 1) entries;
    exit when v_next is not null;

    perform private.record_finding(p) from (select distinct on (code) p from private.account_problems(v_id) p order by code, entry_id) firsts;
    delete from private.audit_findings where account_id = v_id and not is_confirmed;
  end loop;

  if v_next is null and v_ids[501] is not null then v_next := jsonb_build_object('account_id', v_ids[501]); end if;
  update private.cron_state set cursor = v_next::text, ran_at = private.now() where name = 'audit';
  return jsonb_build_object('ok', true, 'is_done', v_next is null);
end $$;
call private.allow('public.audit_next_accounts', 'service_role');

-- Starts a new round now; the app then runs its batches.
create function public.admin_restart_audit() returns jsonb language plpgsql security definer set search_path = '' as $$
begin
  if not private.is_admin() then return private.denied(); end if;
  update private.cron_state set cursor = null, ran_at = null where name = 'audit';
  return '{"ok": true}';
end $$;
call private.allow('public.admin_restart_audit', 'authenticated');

revoke all on all routines in schema private from public;
