import { beforeAll, expect, test } from 'vitest';
import {
  add,
  buyPack,
  callAs,
  deduct,
  invalid,
  newAccount,
  sql,
  stack,
  times,
  withDatabase,
} from '../support/database.ts';
import { signUpAdmin, type TestUser } from '../support/users.ts';

withDatabase();

let admin: TestUser;
beforeAll(async () => void (admin = await signUpAdmin(stack)));

async function list(args: object) {
  const items = [];
  for (let p_cursor = null; ;) {
    const page = await callAs(admin.client, 'admin_search_accounts', { ...args, p_cursor });
    items.push(...page.items);
    if (!(p_cursor = page.next_cursor)) return items;
  }
}

test('it sorts by balance, spend and revenue, over pages and through ties', async () => {
  await times(70, (index) => newAccount(index % 3));
  const [rich, spender, payer, refunded] = await times(4, () => newAccount());
  await add(rich, 5000);
  await add(spender, 900).then(() => deduct(spender, 900));
  await buyPack(payer, 'Plus');
  await sql`update orders set amount_refunded = 3000 where id = ${await buyPack(refunded, 'Max')}`;

  for (const [p_sort, figure, first] of [
    ['balance', 'balance', rich],
    ['spent', 'lifetime_spent', spender],
    ['revenue', 'revenue', payer],
  ]) {
    const items = await list({ p_sort });
    const figures = items.map((item) => item[figure]);
    expect([items[0].id, items.length, new Set(items.map(({ id }) => id)).size]).toEqual([first, 75, 75]);
    expect(figures).toEqual(figures.toSorted((a, b) => b - a));
  }
  expect((await list({ p_sort: 'revenue' })).slice(0, 3).map(({ revenue }) => revenue)).toEqual([
    1200, 500, 0,
  ]);
});

test('it filters by plan and standing, together with a search', async () => {
  const [subscriber, suspended, deleted] = await times(3, () => newAccount(0, { name: 'Filtered' }));
  const [plan] = await sql`insert into plans (name) values ('Gold') returning id`;
  await sql`update private.account_terms set plan_id = ${plan.id} where account_id = ${subscriber}`;
  await sql`update accounts set status = 'suspended' where id = ${suspended}`;
  await sql`delete from auth.users where id = ${deleted}`;
  const ids = async (args: object) => (await list(args)).map(({ id }) => id);

  expect(await ids({ p_plan_id: plan.id })).toEqual([subscriber]);
  expect(await ids({ p_standing: 'suspended' })).toEqual([suspended]);
  expect(await ids({ p_standing: 'deleted' })).toEqual([deleted]);
  expect(await ids({ p_standing: 'active', p_search: 'filtered', p_sort: 'spent' })).toEqual([subscriber]);
  expect(await ids({ p_standing: 'in_debt' })).toEqual([]);
  expect(await callAs(admin.client, 'admin_search_accounts', { p_sort: 'name' })).toMatchObject(
    invalid('sort'),
  );
});
