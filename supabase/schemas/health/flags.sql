-- Raising and reviewing abuse flags.

-- Marks an account for an admin to look at. A flag blocks nothing.
create function private.flag(p_account_id uuid, p_kind text, p_detail text)
returns void
language sql set search_path = ''
as $$
  insert into private.flags (account_id, kind, detail)
  values (p_account_id, p_kind, p_detail)
  on conflict do nothing
$$;

-- Flags spending spikes: at least 500 credits in 24 hours, and over ten times the daily average of the
-- 30 days before. An account is flagged for this at most once in 24 hours.
create function private.flag_spikes(p_account_ids uuid[])
returns void
language sql set search_path = ''
as $$
  select private.flag(
    account_id,
    'spending_spike',
    format(
      '%s credits were spent in 24 hours, against %s a day before.',
      private.spell(recent), private.spell(round(earlier / 30, 1))
    )
  )
  from (
    select
      account_id,
      sum(credits) filter (where slot > now - interval '24 hours') as recent,
      coalesce(sum(credits) filter (where slot <= now - interval '24 hours'), 0) as earlier
    -- `offset 0` has the clock read once, and not for every row.
    from (select private.now() as now offset 0) clock,
      private.usage_totals
    where account_id = any (p_account_ids)
      and slot > now - interval '744 hours'
    group by 1
  ) spent
  where recent >= 500
    and recent > earlier / 3
    and not exists (
      select
      from private.flags
      where account_id = spent.account_id
        and kind = 'spending_spike'
        and created_at > private.now() - interval '24 hours'
    )
$$;

-- Counts a new user, once, against the hashed IP address that they came from.
-- The fifth and later sign-ups from one address in a day are flagged.
create function public.note_sign_up(p_user_id uuid, p_visitor_id uuid)
returns jsonb
language plpgsql security definer set search_path = ''
as $$
declare
  v_now timestamptz := private.now();
  v_count integer;
begin
  if exists (select from public.accounts where id = p_user_id and created_at > v_now - interval '1 hour')
    and (private.count_use(p_user_id, 'sign_up_noted', v_now, v_now + interval '2 hours')).used = 1
  then
    v_count := (private.count_use(p_visitor_id, 'sign_ups', v_now, v_now + interval '24 hours')).used;
    if v_count >= 5 then
      perform private.flag(
        p_user_id,
        'many_sign_ups',
        format('%s sign-ups came from this address within a day.', v_count)
      );
    end if;
  end if;

  return '{"ok": true}';
end $$;
call private.allow('public.note_sign_up', 'service_role');

-- Marks a flag as reviewed.
create function public.admin_review_flag(p_id bigint)
returns jsonb
language plpgsql security definer set search_path = ''
as $$
declare
  v_flag private.flags;
begin
  if not private.is_admin() then
    return private.denied();
  end if;

  update private.flags
  set reviewed_at = private.now()
  where id = p_id
    and reviewed_at is null
  returning * into v_flag;
  if found then
    perform private.audit('flag.review', v_flag.account_id::text, jsonb_build_object(v_flag.kind, v_flag.detail));
  end if;

  return '{"ok": true}';
end $$;
call private.allow('public.admin_review_flag', 'authenticated');
