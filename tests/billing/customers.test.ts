// What changes here reaches Stripe, and asking Stripe has a limit.
import { expect, test } from 'vitest';
import { succeed } from '../admin/support.ts';
import { sql, stack } from '../support/database.ts';
import { startCheckout } from '../support/stripe.ts';
import { buyPlus, newKey, newMember, newTeam, v1 } from '../support/teams.ts';
import { ask, buyer, checkout, newCustomer, payUnheard, request } from './customer.ts';
import { admin, basic, cron, happen, pack, pro, stripe, withShop } from './shop.ts';

withShop();

async function atStripe({ customer }: { customer: string }) {
  await cron();
  return stripe.customers.retrieve(customer);
}

test("a new address reaches the user's customer, and those of the teams that they own", async () => {
  const own = await buyer();
  const team = await newTeam(own.user);
  const teams = await happen(
    `/checkout/${(await startCheckout(stack, own.user, pack, team)).checkoutId}/pay`,
  );
  await sql`update auth.users set email = 'moved@example.com' where id = ${own.user.id}`;
  for (const one of [own, teams]) expect(await atStripe(one)).toMatchObject({ email: 'moved@example.com' });

  const [heir, next] = [await newMember(team, 'admin'), await newMember(team, 'admin')];
  await ask(own.user, `/teams/${team}/owner`, { user_id: heir.id }, 'PUT');
  expect(await atStripe(teams)).toMatchObject({ email: heir.email });

  await ask(heir, `/teams/${team}/members/${own.user.id}`, {}, 'DELETE');
  await ask(heir, '/me', { confirm: 'delete' }, 'DELETE');
  expect(await atStripe(teams)).toMatchObject({ email: next.email });
});

test('a new name reaches the customer, unless they gave Stripe another', async () => {
  const bought = await buyer();
  await ask(bought.user, '/me', { name: 'Ada' }, 'PATCH');
  expect(await atStripe(bought)).toMatchObject({ name: 'Ada' });

  await stripe.customers.update(bought.customer, { name: 'Ada Ltd' });
  await ask(bought.user, '/me', { name: 'Grace' }, 'PATCH');
  expect(await atStripe(bought)).toMatchObject({ name: 'Ada Ltd' });
});

test("a plan's new name reaches its product", async () => {
  await buyer(basic.month);
  await succeed('admin_save_plan', { p_id: basic.id, p_values: { name: 'Solo' } }, admin);
  await cron();
  const [plan] = await sql`select stripe_product_id from public.plans where id = ${basic.id}`;
  expect((await stripe.products.retrieve(plan.stripe_product_id)).name).toBe('Solo plan');
});

const exhaust = (owner: string, name: string) => sql`
  select private.count_limit(name, ${owner}) from private.find_limit(${name}), generate_series(1, most)`;

test('each route that asks Stripe, moves credits or exports stops at its limit', async () => {
  const { user } = await buyer(basic.month);
  const { orderId } = await checkout(user, pack);
  const limited = {
    billing_requests: [
      ['/billing/preview', pro.month],

      ['/billing/keep', {}],
      ['/billing/portal', {}],
      ['/credits/checkout', pro.month],
    ],
    cancellations: [['/billing/cancel', {}]],
    plan_changes: [['/billing/change', pro.month]],
    order_checks: [[`/orders/${orderId}/cancel`, {}]],
    checkouts_in_a_day: [['/credits/checkout', pack]],
    transfers: [['/credits/transfer', { to_account_id: await newTeam(user), amount: 1 }]],
    exports: [['/credits/transactions?format=csv'], ['/me/export']],
  } as const;
  for (const [limit, calls] of Object.entries(limited)) {
    await exhaust(user.id, limit);
    for (const [path, body] of calls)
      expect(await request(user, path, body), path).toMatchObject({
        status: 429,
        body: { error: { limit } },
      });
  }
});

test('past its limit, reading an order answers without asking Stripe', async () => {
  const user = await newCustomer();
  const { orderId } = await payUnheard(user, pack);
  await exhaust(user.id, 'order_checks');
  expect((await ask(user, `/orders/${orderId}`)).order.status).toBe('open');
});

test('a key without the read scope learns neither the balance nor an order from what it may do', async () => {
  const user = await newCustomer();
  await buyPlus(user);
  const [buyOnly, full] = [await newKey(user, user.id, { scopes: ['buy'] }), await newKey(user)];
  const redeem = async (key) =>
    v1(
      key,
      'POST /credits/redeem',
      (await sql`insert into private.promo_codes (code, credits) values ('', 1) returning code`)[0],
    );
  const { orderId } = await checkout(user, pack);

  expect((await redeem(buyOnly)).body).toEqual({ entry_id: expect.any(Number), amount: 1, replayed: false });
  expect((await v1(buyOnly, `POST /orders/${orderId}/cancel`, {})).body).toEqual({
    order: { id: orderId, status: 'cancelled' },
  });
  expect((await redeem(full)).body).toMatchObject({ balance: 302 });
  expect((await v1(full, `POST /orders/${orderId}/cancel`, {})).body).toMatchObject({
    balance: { balance: 302 },
  });
});
