import type { Sql } from 'postgres';
import { serviceClient, ok, signUpAdmin, type TestUser } from '../tests/support/users.ts';
import type { TestStack } from '../tests/support/stack.ts';

/**
 * Gives a stack `entries` charges over 90 days, shared out among `accounts`, of which the user's is one. They are
 * written in bulk, since a million calls would take many minutes, and the audit then vouches for them.
 */
export async function fillHistory(stack: TestStack, entries: number, accounts: number): Promise<TestUser> {
  const { sql } = stack;
  await sql`update settings set signup_credits = 0`;
  const user = await signUpAdmin(stack);
  await sql`
    insert into auth.users (id, email, email_confirmed_at)
    select gen_random_uuid(), n || '@example.com', now() from generate_series(2, ${accounts}) n`;
  await writeEntries(sql, entries / accounts);
  await sql`analyze`;

  // Through the gateway, so that a batch which outran its time limit would fail here as it would in cron.
  const service = serviceClient(stack);
  for (const step of ['roll_up', 'audit_next_accounts']) {
    while (!ok<{ is_done: boolean } | null>(await service.rpc(step)).is_done);
  }
  const findings = await sql`select message from private.audit_findings`;
  if (findings.length > 0) throw new Error(`The history is not sound: ${JSON.stringify(findings[0])}`);
  await sql`vacuum analyze`;
  return user;
}

export async function writeEntries(sql: Sql, each: number): Promise<void> {
  await sql.unsafe(`
    insert into credit_grants (account_id, source, is_paid, amount, remaining, unit_value, currency, created_at)
    select id, 'purchase', true, 10000000, 10000000 - ${each}, 3.5, 'usd', now() - interval '91 days' from accounts;

    insert into credit_ledger (created_at, account_id, type, amount, balance_after, held_after, draws)
    select created_at, account_id, 'purchase', amount, amount, 0, private.one_draw(id, amount) from credit_grants;

    insert into credit_ledger (
      created_at, account_id, user_id, type, amount, balance_after, held_after, list_price, draws, idempotency_key, request_hash, operation)
    select now() - interval '90 days' * (1 - (n - random()) / ${each}), account_id, account_id, 'usage', -1, amount - n, 0, 1,
      jsonb_build_array(jsonb_build_array(id, 1)), gen_random_uuid(), n,
      (array['text.summarize', 'image.resize', 'chat.message', 'text.report'])[1 + n % 4]
    from generate_series(1, ${each}) n, credit_grants order by n, id;

    update credit_balances b set
      balance = g.remaining, lifetime_purchased = g.amount, lifetime_received = g.amount, last_entry_at = now(), unrolled_from = e.id
    from credit_grants g join credit_ledger e on e.account_id = g.account_id and e.type = 'purchase'
    where g.account_id = b.account_id`);
}
