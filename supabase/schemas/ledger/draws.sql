-- Taking credits out of grants and putting them back. A draw is a pair: [grant_id, amount].
-- Whatever writes here expects its caller to hold the account's lock (private.lock_wallet).
--
-- A list can have many thousands of draws. Build one in an array, which grows in place: `||` on jsonb copies the
-- whole list each time.

-- A list of draws as rows, numbered in the order taken.
create function private.each_draw(p_draws jsonb)
returns table (place bigint, grant_id bigint, amount numeric)
language sql immutable set search_path = ''
as $$
  select place, (draw ->> 0)::bigint, (draw ->> 1)::numeric
  from jsonb_array_elements(p_draws) with ordinality d (draw, place)
$$;

-- A list that holds a single draw.
create function private.one_draw(p_grant_id bigint, p_amount numeric)
returns jsonb
language plpgsql immutable set search_path = ''
as $$
begin
  return jsonb_build_array(jsonb_build_array(p_grant_id, trim_scale(p_amount)));
end $$;

-- The part of a list of draws between two running totals. Taking from the end gives "last drawn first".
create function private.slice_draws(p_draws jsonb, p_from numeric, p_to numeric)
returns jsonb
language plpgsql immutable set search_path = ''
as $$
declare
  -- A copy in memory. A long list is stored compressed, and would be unpacked again for each draw.
  v_draws jsonb := p_draws || '[]';
  v_slice jsonb[] := '{}';
  v_start numeric := 0;
  v_end numeric;
begin
  for i in 0 .. jsonb_array_length(v_draws) - 1 loop
    exit when v_start >= p_to;
    v_end := v_start + (v_draws -> i ->> 1)::numeric;
    if least(v_end, p_to) > greatest(v_start, p_from) then
      v_slice := array_append(
        v_slice, jsonb_build_array(v_draws -> i -> 0, trim_scale(least(v_end, p_to) - greatest(v_start, p_from)))
      );
    end if;
    v_start := v_end;
  end loop;

  return to_jsonb(v_slice);
end $$;

-- Adds to what is left of a grant, or takes from it.
create function private.change_grant(p_grant_id bigint, p_change numeric)
returns void
language plpgsql set search_path = ''
as $$
begin
  update public.credit_grants
  set remaining = remaining + p_change,
      has_credits = remaining + p_change > 0
  where id = p_grant_id;
end $$;

-- Takes credits out of grants in spend order: soonest expiry first, then a kind before general credits, then free
-- before paid, then oldest. The caller has checked that the credits are there. It passes the wallet's `kinds`, and its
-- `first_grant_id` only if it has added no grant since it took the lock.
create function private.draw(
  p_account_id uuid,
  p_amount numeric,
  p_first_grant_id bigint default null,
  p_kinds text[] default null
)
returns jsonb
language plpgsql set search_path = ''
as $$
begin
  if p_amount = 0 then
    return '[]';
  end if;

  -- Nearly always the first grant has more than enough, and then this one statement does the whole job.
  update public.credit_grants
  set remaining = remaining - p_amount
  where id = p_first_grant_id
    and remaining > p_amount;
  if found then
    -- The same as private.one_draw, written out to save a call.
    return jsonb_build_array(jsonb_build_array(p_first_grant_id, trim_scale(p_amount)));
  end if;

  return private.draw_in_order(p_account_id, p_amount, p_kinds);
end $$;

-- Does what private.draw does, when no single grant is known to be enough.
create function private.draw_in_order(p_account_id uuid, p_amount numeric, p_kinds text[])
returns jsonb
language plpgsql set search_path = ''
as $$
declare
  v_grant_ids bigint[];
  v_drawn record;
  v_draws jsonb := '[]';
  v_limit integer;
begin
  -- The first few grants, and all the others only if those fall short.
  foreach v_limit in array array[20, null] loop
    -- Without kinds, the order is that of an index.
    if p_kinds is null then
      v_grant_ids := array(
        select id
        from public.credit_grants
        where account_id = p_account_id
          and has_credits
        order by expires_at, is_paid, id
        limit v_limit
      );
    else
      v_grant_ids := array(
        select id
        from public.credit_grants
        where account_id = p_account_id
          and has_credits
          and coalesce(kind, '') = any (p_kinds)
        order by expires_at, kind is null, is_paid, id
        limit v_limit
      );
    end if;

    v_drawn := private.draw_from(v_grant_ids, p_amount);
    v_draws := v_draws || v_drawn.draws;
    p_amount := p_amount - v_drawn.taken;
    exit when p_amount = 0;
  end loop;
  if p_amount > 0 then
    raise exception 'The grants of account % hold less than its balance says', p_account_id;
  end if;

  update public.credit_balances
  set first_grant_id = (v_draws -> -1 ->> 0)::bigint
  where account_id = p_account_id
    and p_kinds is null;

  return v_draws;
end $$;

-- Takes up to an amount out of the listed grants, in the order listed.
create function private.draw_from(p_grant_ids bigint[], p_amount numeric, out draws jsonb, out taken numeric)
language plpgsql set search_path = ''
as $$
declare
  v_grant_id bigint;
  v_part numeric;
  v_draws jsonb[] := '{}';
begin
  taken := 0;

  foreach v_grant_id in array p_grant_ids loop
    exit when taken = p_amount;

    select least(remaining, p_amount - taken) into v_part from public.credit_grants where id = v_grant_id;
    continue when v_part <= 0;

    perform private.change_grant(v_grant_id, -v_part);
    v_draws := array_append(v_draws, jsonb_build_array(v_grant_id, trim_scale(v_part)));
    taken := taken + v_part;
  end loop;

  draws := to_jsonb(v_draws);
end $$;

-- Puts credits back into the grants that they came from. Follow it with private.tidy, since a grant may have
-- expired meanwhile.
create function private.undraw(p_account_id uuid, p_draws jsonb)
returns void
language sql set search_path = ''
as $$
  select private.change_grant(grant_id, amount) from private.each_draw(p_draws);

  update public.credit_balances
  set first_grant_id = null,
      next_due_at = least(next_due_at, (
        select min(g.expires_at)
        from private.each_draw(p_draws) d,
          -- `limit 1` keeps this an index lookup for each draw, where a join might scan every grant.
          lateral (select * from public.credit_grants where id = d.grant_id limit 1) g
      ))
  where account_id = p_account_id
$$;
