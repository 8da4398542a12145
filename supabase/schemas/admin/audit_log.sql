-- Reading the audit log of the admins' actions.

-- Returns a page of the log, newest first.
-- `p_subject` is the start of an action, such as `pack` or `account.suspend`. Days are UTC.
create function public.admin_list_audit_log(
  p_subject text default null,
  p_search text default null,
  p_from date default null,
  p_to date default null,
  p_cursor bigint default null
)
returns jsonb
language plpgsql security definer set search_path = '' set plan_cache_mode = force_custom_plan
as $$
declare
  v_pattern text := private.containing(nullif(trim(p_search), ''));
begin
  if not private.is_admin() then
    return private.denied();
  end if;

  return private.page(50, array(
    select to_jsonb(l) || jsonb_build_object(
      'actor_name', private.user_label(actor_id),
      'target_name', private.account_label(private.as_uuid(target))
    )
    from private.audit_log l
    where (p_cursor is null or id < p_cursor)
      and (p_subject is null or starts_with(action, p_subject))
      and (p_from is null or private.utc_day(created_at) >= p_from)
      and (p_to is null or private.utc_day(created_at) <= p_to)
      and (
        v_pattern is null
        or target ilike v_pattern
        or reason ilike v_pattern
        or actor_id in (select id from public.profiles where email ilike v_pattern or name ilike v_pattern)
        or target in (
          select id::text from public.profiles where email ilike v_pattern or name ilike v_pattern
          union all
          select id::text from public.accounts where name ilike v_pattern
        )
      )
    order by id desc
    limit 51
  ));
end $$;
call private.allow('public.admin_list_audit_log', 'authenticated');
