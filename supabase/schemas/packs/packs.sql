-- Editing credit packs.

-- Rejects a pack on sale whose price Stripe would not charge.
create function private.check_pack()
returns trigger
language plpgsql security definer set search_path = ''
as $$
declare
  v_problem text := private.unchargeable(new.price, (select currency from public.settings));
begin
  if v_problem is not null and not new.archived then
    perform private.reject('price', v_problem);
  end if;

  return new;
end $$;

create trigger check_price before insert or update on public.packs
  for each row execute function private.check_pack();

-- Creates or updates a pack.
create function public.admin_save_pack(p_values jsonb, p_id uuid default null)
returns jsonb
language plpgsql security definer set search_path = ''
as $$
begin
  if not private.is_admin() then
    return private.denied();
  end if;

  return private.save_row('public.packs', p_id::text, p_values, array[
    'name', 'credits', 'bonus_credits', 'price', 'badge', 'features', 'entitlements', 'archived', 'kind'
  ]);
end $$;
call private.allow('public.admin_save_pack', 'authenticated');

-- Sets the order in which packs are shown.
create function public.admin_order_packs(p_ids uuid[])
returns jsonb
language plpgsql security definer set search_path = ''
as $$
begin
  if not private.is_admin() then
    return private.denied();
  end if;

  update public.packs
  set position = array_position(p_ids, id)
  where id = any (p_ids);

  return '{"ok": true}';
end $$;
call private.allow('public.admin_order_packs', 'authenticated');
