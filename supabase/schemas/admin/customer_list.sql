-- The admin's list of customers.

-- What an account has paid in a currency, before tax and less what went back.
create function private.revenue_of(p_account_id uuid, p_currency text)
returns numeric
language sql stable set search_path = ''
as $$
  select coalesce(sum(round((amount_paid - tax)::numeric * private.refundable(o) / amount_paid)), 0)
  from public.orders o
  where account_id = p_account_id
    and currency = p_currency
    and amount_paid > 0
$$;

-- Returns a page of accounts. It searches by part of an email or a name, or by the whole id of an account, an order
-- or anything at Stripe. `p_sort` is `newest`, or puts the highest `balance`, `spent` or `revenue` first. Revenue is
-- that in the store's currency.
create function public.admin_search_accounts(
  p_search text default null,
  p_cursor uuid default null,
  p_sort text default null,
  p_plan_id uuid default null,
  p_standing text default null
)
returns jsonb
language plpgsql security definer set search_path = '' set plan_cache_mode = force_custom_plan set jit = off
as $$
declare
  v_search text := nullif(trim(p_search), '');
  v_pattern text := private.containing(v_search);
  v_id uuid := private.as_uuid(v_search);
  v_sort text := coalesce(p_sort, 'newest');
  v_currency text := (select currency from public.settings);
  v_after record;
begin
  if not private.is_admin() then
    return private.denied();
  elsif length(v_search) > 300 then
    return private.invalid('search', 'Use at most 300 characters.');
  elsif v_sort not in ('newest', 'balance', 'spent', 'revenue') then
    return private.invalid('sort', 'Sort by newest, balance, spent or revenue.');
  elsif p_standing not in ('active', 'in_debt', 'suspended', 'waiting', 'deleted') then
    return private.invalid('standing', 'The standing is one of active, in_debt, suspended, waiting and deleted.');
  end if;

  select
    a.created_at,
    case v_sort
      when 'newest' then 0
      when 'balance' then b.balance
      when 'spent' then b.lifetime_received - b.balance
      else private.revenue_of(a.id, v_currency)
    end as figure
  into v_after
  from public.accounts a
  join public.credit_balances b on b.account_id = a.id
  where a.id = p_cursor;

  return jsonb_build_object('currency', v_currency) || private.page(50, array(
    select to_jsonb(a) || jsonb_build_object(
      'name', private.account_label(a.id),
      'email', (select email from public.profiles where id = a.id),
      'balance', b.balance,
      'debt', b.debt,
      'lifetime_purchased', b.lifetime_purchased,
      'lifetime_spent', b.lifetime_received - b.balance,
      'revenue', private.revenue_of(a.id, v_currency),
      'last_entry_at', b.last_entry_at,
      'plan_name', (
        select p.name
        from private.account_terms t
        join public.plans p on p.id = t.plan_id
        where t.account_id = a.id
      )
    )
    from (
      select a.id, figure
      from public.accounts a
      join public.credit_balances b on b.account_id = a.id
      -- The plan is made for each call, so that `newest` has a constant here and walks its index.
      cross join lateral (
        select case v_sort
          when 'newest' then 0
          when 'balance' then b.balance
          when 'spent' then b.lifetime_received - b.balance
          when 'revenue' then case
            when a.id in (select account_id from public.orders where amount_paid > 0)
              then private.revenue_of(a.id, v_currency)
            else 0
          end
        end
      ) sorted (figure)
      where (
          p_cursor is null
          or figure < v_after.figure
          or (figure = v_after.figure and (a.created_at, a.id) < (v_after.created_at, p_cursor))
        )
        and (p_plan_id is null or a.id in (select account_id from private.account_terms where plan_id = p_plan_id))
        and case p_standing
          when 'deleted' then a.deleted_at is not null
          when 'in_debt' then b.debt > 0
          else p_standing is null or (a.status::text = p_standing and a.deleted_at is null)
        end
        and (
          v_search is null
          or a.id = v_id
          or a.name ilike v_pattern
          or a.id in (
            select id from public.profiles where email ilike v_pattern or name ilike v_pattern
            union all
            select account_id from private.customers where customer_id = v_search
            union all
            select account_id from public.subscriptions where provider_id = v_search
            union all
            select account_id
            from public.orders
            where id = v_id
              or checkout_id = v_search
              or payment_id = v_search
              or invoice_id = v_search
          )
        )
      order by figure desc, a.created_at desc, a.id desc
      limit 51
    ) page
    join public.accounts a on a.id = page.id
    join public.credit_balances b on b.account_id = a.id
    order by page.figure desc, a.created_at desc, a.id desc
  ));
end $$;
call private.allow('public.admin_search_accounts', 'authenticated');
