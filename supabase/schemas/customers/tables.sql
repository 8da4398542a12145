-- An account's customer at the payment provider, and the cards that are saved on it.

-- An account's customer id at each payment provider.
create table private.customers (
  account_id uuid not null references public.accounts,
  provider text not null default 'stripe',
  customer_id text not null unique,
  -- Who last opened the provider's portal, and so is taken to have saved any card that appears from there.
  portal_user_id uuid,
  primary key (account_id, provider)
);
call private.protect('private.customers');

-- Who saved each card or bank account that auto top-up or a subscription has used.
create table private.saved_cards (
  payment_method_id text primary key,
  account_id uuid not null references public.accounts,
  saved_by uuid,
  -- It is detached at the provider, or a job is about to do so.
  is_removed boolean not null default false
);
create index on private.saved_cards (account_id);
call private.protect('private.saved_cards');
