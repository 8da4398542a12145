-- Works out which orders paid for the credits that were moved before private.moved_grants existed. Those transfers
-- made one grant for each price, so a grant can have several orders. This writes no table that a spend uses.
do $$
declare
  v_moved record;
begin
  for v_moved in
    select *
    from (
      select
        id, account_id, amount,
        (draws -> 0 ->> 0)::bigint as grant_id,
        -- The sender stays locked until its credits have arrived, so its latest outgoing entry is this transfer's.
        max(id) filter (where amount < 0) over (
          partition by coalesce(metadata ->> 'from_account_id', account_id::text) order by id
        ) as sent_id
      from public.credit_ledger
      where type = 'transfer'
    ) transfers
    where amount > 0
    order by id
  loop
    insert into private.moved_grants (grant_id, account_id, order_ids)
    values (v_moved.grant_id, v_moved.account_id, array(
      select distinct unnest(lot.order_ids)
      from public.credit_grants g,
        private.lots_of((select draws from public.credit_ledger where id = v_moved.sent_id)) lot
      where g.id = v_moved.grant_id
        and (lot.unit_value, lot.currency) is not distinct from (g.unit_value, g.currency)
      order by 1
    ))
    on conflict do nothing;
  end loop;
end $$;
