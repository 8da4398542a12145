// Setting auto top-up up, as a customer does.
import { add } from '../support/database.ts';
import type { TestUser } from '../support/users.ts';
import { ask, newCustomer, spend } from './customer.ts';
import { cron, deliverAll, happen, jobsDone, pack, stripe } from './shop.ts';

export const rule = (more: object = {}) => ({
  ...pack,
  level: 100,
  monthly_limit: 2,
  consent: true,
  ...more,
});

export async function save(user: TestUser, more?: object, account = user.id) {
  const answer = await ask(user, `/billing/top-up?account_id=${account}`, rule(more), 'PUT');
  await jobsDone();
  return answer;
}

export async function saveCard({ url }: { url: string }) {
  const session = await happen(`/checkout/${url.split('/').at(-1)}/pay`);
  await jobsDone();
  return session;
}

/** 150 credits, and "below 100, buy 1,000, at most twice a month". */
export async function customerWithRule(more?: object) {
  const user = await newCustomer();
  await add(user.id, 150);
  const { customer } = await saveCard(await save(user, more));
  const charges = async () =>
    (await stripe.charges.list({ customer })).data
      .filter((charge) => charge.status === 'succeeded')
      .map(({ amount }) => amount);
  const topUp = async () => (await ask(user, '/billing')).top_up;
  return { user, customer, charges, topUp };
}

export async function spendAndRun(user: TestUser, amount: number) {
  await spend(user, amount);
  await cron();
  await deliverAll();
}
