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

-- Nobody recorded who saved a card for auto top-up, so it counts as the card of whoever agreed to the rule.
do $$
begin
  perform private.keep_card(account_id, payment_method_id, consented_by)
  from public.top_ups
  where payment_method_id is not null;
end $$;

-- An entry that restored expired plan credits had a negative draw, so the totals count it as a second expiry.
insert into private.pending_totals (day, metric, currency, value)
select private.utc_day(e.created_at), change.metric, change.currency, change.value
from public.credit_ledger e
join public.credit_grants g on g.id = (e.draws -> 0 ->> 0)::bigint
cross join lateral (
  values ('credits_expired', '', 2 * e.amount), ('value_expired', g.currency, 2 * e.amount * g.unit_value)
) change (metric, currency, value)
where e.type = 'expiry'
  and e.amount > 0
  and (e.draws -> 0 ->> 1)::numeric < 0
  and change.value <> 0;

-- Accounts that were deleted earlier stop as they would now.
do $$
begin
  perform private.stop_account(id, case when private.first_owner(id) is null then 'now' else 'period_end' end)
  from public.accounts a
  where deleted_at is not null
    and (
      exists (select from public.orders where account_id = a.id and status = 'open')
      or exists (select from public.subscriptions where account_id = a.id and is_live and status <> 'active')
    );
end $$;

-- There is a hold for every metered request, so spends must go on while this is built.
create index concurrently credit_holds_expires_at_idx on public.credit_holds (expires_at)
  where status in ('released', 'expired');
