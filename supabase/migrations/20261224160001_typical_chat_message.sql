-- What the pricing page counts as one message of the chat example.

update public.operations
set typical_usage = '{"input_tokens": 500, "output_tokens": 375}'
where key = 'chat.message'
  and private.quote(jsonb_build_object('rule', price), '{"input_tokens": 500, "output_tokens": 375}') ? 'total';
