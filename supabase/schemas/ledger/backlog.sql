-- Catching up on thousands of grants or holds at once. Each step of private.catch_up updates the balance row, and
-- Postgres walks all of a transaction's earlier versions of a row to update it again. So step by step, the time would
-- grow with the square of their number.

-- How many grants, or holds, are ended one at a time before the rest are ended together.
create function private.one_by_one()
returns integer
language sql immutable set search_path = ''
as $$
  select 100
$$;

-- Expires every grant that is past its date and belongs to no order, with one entry for each source.
create function private.expire_together(p_account_id uuid, p_at timestamptz, p_parent_id bigint)
returns void
language plpgsql set search_path = ''
as $$
declare
  v_due record;
  v_drawn record;
begin
  for v_due in
    with due as (
      update public.credit_grants
      set lapsed = lapsed + remaining,
          expired = expired + remaining
      where account_id = p_account_id
        and has_credits
        and expires_at <= p_at
        and order_id is null
      returning id, source, remaining
    )
    select source, array_agg(id order by id) as ids, sum(remaining) as amount
    from due
    group by source
    order by source
  loop
    v_drawn := private.draw_from(v_due.ids, v_due.amount);
    perform private.append_entry(
      p_account_id, 'expiry', -v_drawn.taken, v_drawn.draws,
      p_description => initcap(v_due.source::text) || ' credits expired',
      p_parent_id => p_parent_id
    );
  end loop;
end $$;

-- Does what private.void_hold does, for every open hold that timed out by the given time.
create function private.time_out_together(p_account_id uuid, p_until timestamptz)
returns void
language plpgsql set search_path = ''
as $$
declare
  v_holds public.credit_holds[] := array(
    select h
    from public.credit_holds h
    where account_id = p_account_id
      and status = 'open'
      and expires_at <= p_until
  );
begin
  update public.credit_balances
  set held = held - (select sum(amount) from unnest(v_holds))
  where account_id = p_account_id;

  perform private.undraw(p_account_id, jsonb_agg(jsonb_build_array(grant_id, amount)))
  from (
    select d.grant_id, sum(d.amount) as amount
    from unnest(v_holds) h, private.each_draw(h.draws) d
    group by 1
  ) returned;
  perform private.tidy(p_account_id, (select max(expires_at) from unnest(v_holds)));

  perform private.lock_counters(id)
  from (select distinct coalesce(quota_owner_id, account_id) as id from unnest(v_holds) order by 1) owners;

  update private.counters c
  set used = greatest(used - h.uses, 0)
  from (
    select coalesce(quota_owner_id, account_id) as owner_id, quota_name, quota_resets_at, count(*) as uses
    from unnest(v_holds)
    group by 1, 2, 3
  ) h
  where (c.owner_id, c.name, c.resets_at) = (h.owner_id, h.quota_name, h.quota_resets_at);

  update public.credit_holds
  set status = 'expired',
      closed_with = (select array[balance, balance - held] from public.credit_balances where account_id = p_account_id)
  where id = any (array(select id from unnest(v_holds)));
end $$;
