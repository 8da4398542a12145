import { describe, expect, test } from 'vitest';
import { sql, times } from '../support/database.ts';
import {
  ask,
  buy,
  changePlan,
  expectFunds,
  history,
  latestInvoice,
  newCustomer,
  refusal,
  request,
  setCard,
  spend,
} from './customer.ts';
import { basic, deliverAll, happen, HOUR, newPlan, pro, wait, withShop, stripe } from './shop.ts';
import { changeInDashboard } from './dashboard.ts';

withShop();

async function subscriber(price: { price_id: string }, days = 15) {
  const user = await newCustomer();
  const bought = await buy(user, price);
  await wait(days);
  const paid = async () =>
    (await stripe.invoices.list({ subscription: bought.subscription, status: 'paid' })).data
      .map(({ total }) => total)
      .reverse();
  return { user, paid, ...bought };
}

describe('an upgrade', () => {
  test('with 1 day of 30 left adds 133, and going down and up again adds nothing', async () => {
    const { user, subscription, paid } = await subscriber(basic.month, 29);
    expect(await ask(user, '/billing/preview', pro.month)).toMatchObject({
      applies: 'now',
      amount_due: 67,
      credits: 133,
    });
    await expectFunds(user, 1000, 'Basic');

    expect(await changePlan(user, pro.month)).toEqual({ url: null });
    await expectFunds(user, 1133.333333, 'Pro');
    expect((await history(user)).at(-1)).toEqual([133.333333, 'Pro plan: extra credits for the upgrade']);

    await changePlan(user, basic.month);
    expect(await request(user, '/billing/change', pro.month)).toMatchObject(
      refusal(400, 'invalid_request', /on that plan already/),
    );
    await ask(user, '/billing/keep', {});
    await wait(HOUR);
    await changeInDashboard(subscription, basic.month);
    await deliverAll();
    await wait(HOUR);
    await changePlan(user, pro.month);
    await expectFunds(user, 1133.333333, 'Pro');

    await wait(1);
    await expectFunds(user, 5000, 'Pro');
    expect((await paid()).slice(0, 2)).toEqual([1000, 67]);
  });

  test.for(['decline', 'authenticate'])('on a card that would %s waits for its invoice', async (behavior) => {
    const bought = await subscriber(basic.month);
    await setCard(bought, behavior);
    const { url } = await changePlan(bought.user, pro.month);
    const invoice = await latestInvoice(bought);
    expect(url).toContain(invoice);
    expect((await ask(bought.user, '/billing')).subscription).toMatchObject({
      price: { plan_name: 'Basic' },
      pending_price: { plan_name: 'Pro' },
      payment_url: url,
    });
    await expectFunds(bought.user, 1000, 'Basic');

    await happen(`/invoices/${invoice}/pay`);
    await expectFunds(bought.user, 3000, 'Pro');
  });

  test('that is never paid lapses, and can be tried again', async () => {
    const bought = await subscriber(basic.month, 14);
    await setCard(bought, 'decline');
    await changePlan(bought.user, pro.month);
    await wait(1);
    expect((await ask(bought.user, '/billing')).subscription).toMatchObject({
      status: 'active',
      pending_price: null,
      payment_url: null,
    });
    await expectFunds(bought.user, 1000, 'Basic');

    await setCard(bought, 'succeed');
    await changePlan(bought.user, pro.month);
    await expectFunds(bought.user, 3000, 'Pro');
  });

  test('in the same second as the purchase gives the higher plan', async () => {
    const { user } = await subscriber(basic.month, 0);
    await changePlan(user, pro.month);
    await expectFunds(user, 5000, 'Pro');
  });

  test('is refused in the hour before a renewal is charged', async () => {
    const { user } = await subscriber(basic.month, 30 + HOUR / 2);
    expect(await request(user, '/billing/change', pro.month)).toMatchObject(
      refusal(400, 'invalid_request', /on its way/),
    );
  });

  test('ends a trial and starts a paid month', async () => {
    const { user, paid } = await subscriber((await newPlan({ trial_days: 14 })).month, 5);
    expect(await ask(user, '/billing/preview', pro.month)).toMatchObject({ amount_due: 3000, credits: 5000 });
    await changePlan(user, pro.month);
    await expectFunds(user, 5000, 'Pro');
    expect(await paid()).toEqual([0, 3000]);
  });

  test('of a yearly plan raises every month that is left', async () => {
    const { user } = await subscriber(basic.year);
    await changePlan(user, pro.year);
    await expectFunds(user, 3000, 'Pro');
    await wait(20);
    await expectFunds(user, 5000, 'Pro');
  });

  test('from monthly to yearly starts a new year, once for many clicks, and loses no rolled-over credits', async () => {
    const plan = await newPlan({ rollover: 'unlimited' });
    const { user, paid } = await subscriber(plan.month, 61 + 15);
    await expectFunds(user, 3000, 'Basic');
    expect(await ask(user, '/billing/preview', plan.year)).toMatchObject({ amount_due: 9500, credits: 500 });

    await times(4, () => request(user, '/billing/change', plan.year));
    await deliverAll();
    expect(await paid()).toEqual([1000, 1000, 1000, 9500]);
    await expectFunds(user, 3500, 'Basic');
    await wait(25);
    await expectFunds(user, 3500, 'Basic');
    await wait(10);
    await expectFunds(user, 4500, 'Basic');
  });
});

describe('at the end of the period', () => {
  const actions = {
    downgrade: () => ['/billing/change', basic.month] as const,
    cancellation: () => ['/billing/cancel', {}] as const,
  };

  test('a downgrade applies, and costs nothing before', async () => {
    const { user, paid } = await subscriber(pro.month);
    expect(await ask(user, '/billing/preview', basic.month)).toMatchObject({
      applies: 'period_end',
      amount_due: 0,
      effective_at: expect.stringContaining('-05-01T12:00'),
    });
    await changePlan(user, basic.month);
    expect((await ask(user, '/billing')).subscription.scheduled_price).toMatchObject({ plan_name: 'Basic' });
    await wait(15 - HOUR);
    await expectFunds(user, 5000, 'Pro');
    await wait(3 * HOUR);
    await expectFunds(user, 1000, 'Basic');
    await wait(62);
    expect(await paid()).toEqual([3000, 1000, 1000, 1000]);
  });

  test('yearly becomes monthly', async () => {
    const { user, paid } = await subscriber(basic.year);
    await changePlan(user, pro.month);
    await wait(340);
    await expectFunds(user, 1000, 'Basic');
    await wait(15);
    await expectFunds(user, 5000, 'Pro');
    expect(await paid()).toEqual([10_000, 3000]);
  });

  test('a cancellation applies, even over a downgrade, and the credits last 3 days more', async () => {
    const { user, paid } = await subscriber(pro.month);
    await changePlan(user, basic.month);
    await ask(user, '/billing/cancel', {});
    await wait(15 - HOUR);
    await expectFunds(user, 5000, 'Pro');
    await wait(2 * HOUR);
    await expectFunds(user, 5000);
    await wait(3);
    await expectFunds(user, 0);
    expect(await paid()).toEqual([3000]);
    expect((await ask(user, '/billing')).subscription).toBeNull();
  });

  test.for(['downgrade', 'cancellation'] as const)('a %s that was undone does not apply', async (name) => {
    const { user, paid } = await subscriber(pro.month);
    await ask(user, ...actions[name]());
    await ask(user, '/billing/keep', {});
    expect((await ask(user, '/billing')).subscription).toMatchObject({
      cancel_at: null,
      scheduled_price: null,
    });
    await wait(16);
    await expectFunds(user, 5000, 'Pro');
    expect(await paid()).toEqual([3000, 3000]);
  });
});

describe('at Stripe', () => {
  test('a cancellation in the portal arrives, and can be undone here', async () => {
    const { user, subscription } = await subscriber(basic.month);
    expect((await ask(user, '/billing/portal', {})).url).toContain('/portal/');
    await happen(`/subscriptions/${subscription}/portal`, { action: 'cancel' });
    expect((await ask(user, '/billing')).subscription.cancel_at).toContain('-05-01T12:00');
    await ask(user, '/billing/keep', {});
    await wait(16);
    await expectFunds(user, 1000, 'Basic');
  });

  test('cancelling at once ends the plan, but not the months that were paid for', async () => {
    const { user, subscription } = await subscriber(basic.year);
    await spend(user, 1000);
    await stripe.subscriptions.cancel(subscription);
    await deliverAll();
    await expectFunds(user, 0);
    await wait(20);
    await expectFunds(user, 1000);
  });

  test('an upgrade that is billed with the next renewal grants then', async () => {
    const { user, subscription, paid } = await subscriber(basic.month);
    await changeInDashboard(subscription, pro.month, 'create_prorations');
    await deliverAll();
    await expectFunds(user, 1000, 'Basic');
    await wait(16);
    expect(await paid()).toEqual([1000, 4000]);
    await expectFunds(user, 7000, 'Pro');
  });

  test('an upgrade over an unpaid renewal waits for it, and then adds only the difference', async () => {
    const bought = await subscriber(basic.month, 60);
    await setCard(bought, 'decline');
    await wait(1 + 6);
    const renewal = await latestInvoice(bought);
    await changeInDashboard(bought.subscription, pro.month);
    await happen(`/invoices/${await latestInvoice(bought)}/pay`);
    await expectFunds(bought.user, 0);

    await wait(HOUR);
    await happen(`/invoices/${renewal}/pay`);
    await expectFunds(bought.user, 1000 + 3200, 'Pro');
  });

  test('a yearly plan that is lowered at once gives the lower allowance from the next month', async () => {
    const { user, subscription } = await subscriber(pro.year);
    await changeInDashboard(subscription, basic.year);
    await wait(20);
    await expectFunds(user, 1000, 'Basic');
  });

  test('a price made in the dashboard for one of our plans renews like our own', async () => {
    const { user, subscription, paid } = await subscriber(basic.month);
    const [{ stripe_product_id: product }] =
      await sql`select stripe_product_id from public.plans where id = ${basic.id}`;
    const price = await stripe.prices.create({
      product,
      unit_amount: 700,
      currency: 'usd',
      recurring: { interval: 'month' },
    });
    const { items } = await stripe.subscriptions.retrieve(subscription);
    await stripe.subscriptions.update(subscription, {
      items: [{ id: items.data[0].id, price: price.id }],
      proration_behavior: 'none',
    });
    await spend(user, 1000);
    await wait(16);
    expect(await paid()).toEqual([1000, 700]);
    await expectFunds(user, 1000, 'Basic');
  });
});
