// How many due accounts, and how many expiry warnings, one run of cron handles when it has both to do.
import { startTestStack } from '../tests/support/stack.ts';
import { report } from './report.ts';

const ACCOUNTS = 20_000;

export async function benchCron(): Promise<void> {
  await using cleanup = new AsyncDisposableStack();
  const stack = cleanup.adopt(await startTestStack({ app: true }), (started) => started.stop());
  const { sql } = stack;
  await sql`update settings set signup_credits = 0`;
  // Each account has a grant that has just expired, and one that is about to.
  for (let made = 0; made < ACCOUNTS; made += 500) {
    await sql.begin(async (transaction) => {
      const users = await transaction<{ id: string }[]>`
        insert into auth.users (id, email, email_confirmed_at)
        select id, id || '@example.com', now() from (select gen_random_uuid() as id from generate_series(1, 500)) ids
        returning id`;
      await transaction`
        select add_credits(id, 50, 'bonus', days::text, now() + days * interval '1 day')
        from unnest(${users.map(({ id }) => id)}::uuid[]) id, unnest('{1,3}'::integer[]) days`;
    });
    if (made === 0) await sql`analyze`;
  }
  await sql`update credit_grants set expires_at = now() where expires_at < now() + interval '2 days'`;
  await sql`update credit_balances set next_due_at = now()`;
  await sql`vacuum analyze`;

  const started = performance.now();
  const headers = { Authorization: `Bearer ${stack.env.CRON_SECRET}` };
  const response = await fetch(`${stack.app.url}/api/cron`, { headers });
  if (!response.ok) throw new Error(`Cron failed: ${await response.text()}`);
  const detail = `of ${ACCOUNTS}, in a run of ${Math.round((performance.now() - started) / 1000)} s`;
  const [done] = await sql<[{ accounts: number; warnings: number }]>`
    select
      (select count(*)::integer from credit_ledger where type = 'expiry') as accounts,
      (select count(*)::integer from notifications where kind = 'expiry') as warnings`;
  report({
    measure: 'due accounts in one run of cron',
    value: done.accounts,
    must: 5000,
    aim: 20_000,
    detail,
  });
  report({
    measure: 'expiry warnings in the same run',
    value: done.warnings,
    must: 5000,
    aim: 20_000,
    detail,
  });
}
