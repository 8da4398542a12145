// One account is broken, by a trigger that refuses to write its rows, and cron must still serve the next.
import { expect, test } from 'vitest';
import { newCustomer, payUnheard, standing } from '../billing/customer.ts';
import { admin, cron, now, pack, skip, withShop } from '../billing/shop.ts';
import { api, runCron, withCookie } from '../support/api.ts';
import { add, callAs, deduct, newAccount, sql, stack, times } from '../support/database.ts';

withShop();

async function whileBroken(table: string, column: string, account: string, work: () => Promise<void>) {
  await sql.unsafe(`
    create trigger broken before insert or update on ${table}
    for each row when (new.${column} = '${account}') execute function private.refuse_change()`);
  await work().finally(() => sql.unsafe(`drop trigger broken on ${table}`));
}

async function failedSteps(account: string): Promise<string[]> {
  const { cron_failures } = await callAs(admin.client, 'admin_get_health');
  return cron_failures.filter(({ account_id }) => account_id === account).map(({ step }) => step);
}

const inDays = (days: number) => new Date(now.getTime() + days * 86_400_000).toISOString();
const has = async (rows) => (await rows).length > 0;

/** By step: the table and column to break, what makes an account due, and whether it has been served. */
const steps = {
  catch_up: [
    'public.credit_ledger account_id',
    (id) => add(id, 5, { p_expires_at: inDays(0.5) }),
    (id) => has(sql`select from public.credit_ledger where account_id = ${id} and type = 'expiry'`),
  ],
  expiry_warnings: [
    'public.notifications account_id',
    (id) => add(id, 5, { p_expires_at: inDays(3) }),
    (id) => has(sql`select from public.notifications where account_id = ${id} and kind = 'expiry'`),
  ],
  rollups: [
    'private.usage_totals account_id',
    (id) => add(id, 5).then(() => deduct(id, 1)),
    (id) => has(sql`select from private.usage_totals where account_id = ${id} and credits = 1`),
  ],
  top_ups: [
    'public.top_ups account_id',
    (id) => sql`insert into public.top_ups (account_id, waits_until) values (${id}, ${inDays(0.5)})`,
    (id) => has(sql`select from public.top_ups where account_id = ${id} and waits_until is null`),
  ],
  prune: [
    'public.accounts id',
    (id) =>
      sql`update public.accounts set kind = 'team', name = 'Gone', deleted_at = ${inDays(-31)} where id = ${id}`,
    (id) => has(sql`select from public.accounts where id = ${id} and name is null`),
  ],
  audit: [
    'private.audit_findings account_id',
    (id) =>
      sql`insert into private.audit_findings (account_id, code, message) values (${id}, 'mended', 'Mended')`,
    async (id) => !(await has(sql`select from private.audit_findings where account_id = ${id}`)),
  ],
};

test.for(Object.keys(steps))(
  '%s goes on past an account that fails, shows it, and tries it again',
  async (step) => {
    const [target, makeDue, isServed] = steps[step];
    const accounts = (await times(3, () => newAccount())).sort();
    for (const id of accounts) await makeDue(id);
    await skip(1);

    await whileBroken(...target.split(' '), accounts[1], cron);
    expect(await Promise.all(accounts.map(isServed))).toEqual([true, false, true]);
    expect(await Promise.all(accounts.map(failedSteps))).toEqual([[], [step], []]);
    expect((await api(stack, await withCookie(stack, admin), '/admin/health')).body).toContain(
      'is append-only',
    );

    await skip(3 / 24);
    await cron();
    expect([await isServed(accounts[1]), await failedSteps(accounts[1])]).toEqual([true, []]);
  },
);

test('the reconciler goes on to its next page after an order that fails', async () => {
  const [broken, other] = [await newCustomer(), await newCustomer()];
  await payUnheard(broken, pack);
  for (let order = 0; order < 11; order++) await payUnheard(other, pack);
  await sql`update public.orders set checked_at = created_at where account_id = ${other.id}`;
  await skip(1 / 24);

  await whileBroken('public.credit_ledger', 'account_id', broken.id, async () => {
    expect((await runCron(stack)).body.errors).toEqual({
      reconcile: expect.stringContaining('1 could not be'),
    });
  });
  expect((await standing(other)).balance).toBe(11_000);
  expect(await failedSteps(broken.id)).toEqual(['reconcile']);
});

test("the reconciler goes on after a whole page of one account's orders fails", async () => {
  await cron();
  const [broken, other] = [await newCustomer(), await newCustomer()];
  for (let order = 0; order < 10; order++) await payUnheard(broken, pack);
  await payUnheard(other, pack);
  await sql`update public.orders set checked_at = created_at where account_id = ${other.id}`;
  await skip(1 / 1440);

  await whileBroken('public.credit_ledger', 'account_id', broken.id, async () => void (await runCron(stack)));
  expect((await standing(other)).balance).toBe(1000);
});
