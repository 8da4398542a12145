-- How each model's price was worked out from its provider's, so that it can be worked out again.

create table private.model_markups (
  operation text primary key references public.operations on update cascade on delete cascade,
  markup_percent numeric not null,
  -- What a credit is worth, in US dollars.
  credit_value numeric not null,
  -- What a US dollar costs in the store's currency.
  dollar_rate numeric not null,
  currency text not null
);
call private.protect('private.model_markups');

create trigger audit after insert or update or delete on private.model_markups
  for each row execute function private.audit_row('model_markup', 'operation');
