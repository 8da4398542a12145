-- The audit that cron runs. A round goes through every account, in batches, and records what it finds.

-- Records a problem. The admins are notified when it is new, and not at every round.
create function private.record_finding(p_problem private.problem)
returns void
language plpgsql set search_path = ''
as $$
declare
  v_id bigint;
begin
  update private.audit_findings
  set entry_id = p_problem.entry_id,
      message = p_problem.message,
      is_confirmed = true
  where (account_id, code) = (p_problem.account_id, p_problem.code)
    and not is_confirmed;

  insert into private.audit_findings (account_id, entry_id, code, message)
  values (p_problem.account_id, p_problem.entry_id, p_problem.code, p_problem.message)
  on conflict do nothing
  returning id into v_id;
  if not found then
    return;
  end if;

  perform private.notify_admins(
    'audit:' || v_id,
    'The ledger audit found a problem',
    format(
      'Account %s, entry %s: %s',
      p_problem.account_id, coalesce(p_problem.entry_id::text, 'none'), p_problem.message
    ),
    '/admin/health'
  );
end $$;

-- Audits the next 500 accounts or `p_max_entries` entries, whichever ends first.
-- The cursor names the account to go on with and, if that was too long for one call, its next entry.
-- A round that has reached the end starts again an hour later.
create function public.audit_next_accounts(p_max_entries integer default 100000)
returns jsonb
language plpgsql security definer set search_path = '' set jit = off
as $$
declare
  v_state private.cron_state;
  v_next jsonb;
  v_ids uuid[];
  v_id uuid;
  v_from_at timestamptz;
  v_from_id bigint;
  v_left integer := greatest(p_max_entries, 1);
begin
  insert into private.cron_state (name)
  values ('audit')
  on conflict do nothing;

  select * into v_state from private.cron_state where name = 'audit' for update;
  if v_state.cursor is null and v_state.ran_at > private.now() - interval '1 hour' then
    return '{"ok": true, "is_done": true}';
  end if;

  v_next := v_state.cursor::jsonb;
  v_ids := array(
    select id
    from public.accounts
    where id >= coalesce((v_next ->> 'account_id')::uuid, '00000000-0000-0000-0000-000000000000')
    order by id
    limit 501
  );

  foreach v_id in array v_ids[:500] loop
    if v_left = 0 then
      v_next := jsonb_build_object('account_id', v_id);
      exit;
    end if;

    v_from_at := coalesce((v_next ->> 'created_at')::timestamptz, '-infinity');
    v_from_id := coalesce((v_next ->> 'id')::bigint, 0);

    begin
      update private.audit_findings
      set is_confirmed = false
      where account_id = v_id
        and v_from_id = 0;

      perform private.record_finding(p)
      from (
        select distinct on (code) p
        from private.chain_problems(v_id, v_from_at, v_from_id, v_left) p
        order by code, entry_id
      ) firsts;

      -- Counts the entries just checked. If the account has one more, the next call starts there.
      select
        v_left - count(*),
        jsonb_agg(jsonb_build_object('account_id', v_id, 'created_at', created_at, 'id', id))
          filter (where place > v_left) -> 0
      into v_left, v_next
      from (
        select created_at, id, row_number() over (order by created_at, id) as place
        from public.credit_ledger
        where account_id = v_id
          and (created_at, id) >= (v_from_at, v_from_id)
        order by created_at, id
        limit v_left + 1
      ) entries;
      exit when v_next is not null;

      perform private.record_finding(p)
      from (
        select distinct on (code) p
        from private.account_problems(v_id) p
        order by code, entry_id
      ) firsts;

      delete from private.audit_findings
      where account_id = v_id
        and not is_confirmed;
    exception when others or query_canceled then
      perform private.note_cron_failure(v_id, 'audit', sqlerrm);
      v_next := null;
    end;
  end loop;

  if v_next is null and v_ids[501] is not null then
    v_next := jsonb_build_object('account_id', v_ids[501]);
  end if;

  update private.cron_state
  set cursor = v_next::text,
      ran_at = private.now()
  where name = 'audit';

  return jsonb_build_object('ok', true, 'is_done', v_next is null);
end $$;
call private.allow('public.audit_next_accounts', 'service_role');

-- Starts a new round now; the app then runs its batches.
create function public.admin_restart_audit()
returns jsonb
language plpgsql security definer set search_path = ''
as $$
begin
  if not private.is_admin() then
    return private.denied();
  end if;

  update private.cron_state
  set cursor = null,
      ran_at = null
  where name = 'audit';

  return '{"ok": true}';
end $$;
call private.allow('public.admin_restart_audit', 'authenticated');
