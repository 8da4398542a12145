/** Ways to break the product, each of which the checks must notice. */
export const sabotages = {
  async 'the lock removed'(sql) {
    const [{ source }] = await sql`select pg_get_functiondef('private.lock_wallet'::regproc) as source`;
    if (!source.includes('for no key update'))
      throw new Error('private.lock_wallet no longer locks as this test expects.');
    await sql.unsafe(source.replace(/for no key update( of \w+)?/, ''));
  },

  // With its unique index, which would otherwise turn each double charge into an error.
  'the replay check removed': (sql) =>
    sql.unsafe(`
      create or replace function private.replay(p_account_id uuid, p_key text, p_request_hash bigint) returns jsonb
        language sql as 'select null::jsonb';
      drop index public.credit_ledger_by_key`),
};
