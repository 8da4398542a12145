// The states and changes of a subscription that Stripe's dashboard and its billing rules bring about.
import { expect, test } from 'vitest';
import {
  ask,
  buy,
  buyer,
  changePlan,
  expectFunds,
  latestInvoice,
  newCustomer,
  notices,
  refusal,
  request,
  setCard,
  spend,
  status,
} from '../billing/customer.ts';
import {
  basic,
  deliverAll,
  happen,
  newPlan,
  now,
  pro,
  sandbox,
  stripe,
  wait,
  withShop,
} from '../billing/shop.ts';
import { api, withCookie } from '../support/api.ts';
import { setSettings, stack } from '../support/database.ts';
import { flagsOf } from './support.ts';

withShop();

/** Oldest first. */
async function paid({ subscription }: { subscription: string }): Promise<number[]> {
  const { data } = await stripe.invoices.list({ subscription, status: 'paid' });
  return data.map(({ amount_paid }) => amount_paid).reverse();
}

test('a scheduled move to a yearly plan bills the year when it starts', async () => {
  const bought = await buyer(pro.month, 5000);
  await changePlan(bought.user, basic.year);
  await wait(31);
  expect(await paid(bought)).toEqual([3000, 10_000]);
  await expectFunds(bought.user, 1000, 'Basic');
});

test.for(['a bank debit', 'invoices that are sent'])(
  'an upgrade that is paid by %s waits for the end of the period, and the preview says why',
  async (way) => {
    const user = await newCustomer();
    const bought = await buy(user, basic.month, way === 'a bank debit' ? { method: 'delayed' } : {});
    if (way === 'a bank debit')
      await happen(`/checkout/${bought.checkoutId}/resolve`, { outcome: 'succeeded' });
    else
      await stripe.subscriptions.update(bought.subscription, {
        collection_method: 'send_invoice',
        days_until_due: 7,
      });

    expect(await ask(user, '/billing/preview', pro.year)).toMatchObject({
      applies: 'period_end',
      reason: 'payment_method',
      amount_due: 0,
    });
    await changePlan(user, pro.year);
    expect((await ask(user, '/billing')).subscription.scheduled_price).toMatchObject({
      id: pro.year.price_id,
    });
    await expectFunds(user, 1000, 'Basic');

    await wait(31);
    if (way !== 'a bank debit') await happen(`/invoices/${await latestInvoice(bought)}/pay`);
    expect(await paid(bought)).toEqual([1000, 30_000]);
    await expectFunds(user, 5000, 'Pro');
  },
);

test('an upgrade that is paid through Link applies at once', async () => {
  const user = await newCustomer();
  await buy(user, basic.month, { method: 'link' });
  await changePlan(user, pro.month);
  await expectFunds(user, 5000, 'Pro');
});

test('an invoice that cannot be finalized is shown to the customer and the admin, and is issued once it can be', async () => {
  await setSettings({ automatic_tax: true });
  const { user, customer } = await buyer(basic.month, 1000);
  await stripe.customers.update(customer, { address: '' });
  await wait(31);
  await expectFunds(user, 0, 'Basic');
  expect(await notices(user)).toContain("Your plan's invoice could not be issued");
  expect(await flagsOf(user)).toEqual({ invoice_not_issued: expect.stringContaining('location') });
  expect((await status(user)).payment_problem).toBe('renewal');
  expect(await request(user, '/billing/change', pro.month)).toMatchObject(
    refusal(400, 'invalid_request', /billing address/),
  );

  await stripe.customers.update(customer, { address: { country: 'DE' } });
  await api(stack, await withCookie(stack, user), '/dashboard/billing/return');
  await wait(0.1);
  await expectFunds(user, 1000, 'Basic');
  expect((await status(user)).payment_problem).toBeNull();
});

test('a lasting coupon goes on through a scheduled change, and ends when it was going to', async () => {
  const bought = await buyer(pro.month);
  const coupon = await stripe.coupons.create({
    percent_off: 50,
    duration: 'repeating',
    duration_in_months: 2,
  });
  await wait(1);
  await stripe.subscriptions.update(bought.subscription, { discounts: [{ coupon: coupon.id }] });
  await changePlan(bought.user, basic.month);
  await wait(92);
  expect(await paid(bought)).toEqual([3000, 500, 500, 1000]);
  await expectFunds(bought.user, 1000, 'Basic');
});

test('an unpaid subscription grants nothing, and comes back when its invoice is paid', async () => {
  await sandbox('/account', { after_retries: 'unpaid' });
  const bought = await buyer(basic.month, 1000);
  await setCard(bought, 'decline');
  await wait(50);
  expect((await ask(bought.user, '/billing')).subscription).toMatchObject({ status: 'unpaid' });
  await expectFunds(bought.user, 0);
  await happen(`/invoices/${await latestInvoice(bought)}/pay`);
  await expectFunds(bought.user, 1000, 'Basic');
});

test('a paused subscription keeps what was paid for, grants nothing more, and can be resumed or cancelled', async () => {
  const [resumed, cancelled] = [await buyer(basic.month), await buyer(basic.month)];
  for (const { subscription } of [resumed, cancelled]) await happen(`/subscriptions/${subscription}/pause`);
  await expectFunds(resumed.user, 1000, 'Basic');
  expect(await request(resumed.user, '/billing/change', pro.month)).toMatchObject(
    refusal(400, 'invalid_request', /paused/),
  );
  await wait(40);
  await expectFunds(resumed.user, 0);

  await stripe.subscriptions.resume(resumed.subscription);
  await deliverAll();
  await expectFunds(resumed.user, 1000, 'Basic');
  await ask(cancelled.user, '/billing/cancel', {});
  await buy(cancelled.user, pro.month);
  await expectFunds(cancelled.user, 5000, 'Pro');
});

test.for(['none', 'create_prorations'] as const)(
  'a trial that is extended at Stripe, with prorations %s, keeps its plan and grants no second allowance',
  async (proration_behavior) => {
    const { user, subscription } = await buyer((await newPlan({ trial_days: 7 })).month);
    await spend(user, 400);
    await wait(5);
    const trial_end = now.getTime() / 1000 + 15 * 86_400;
    await stripe.subscriptions.update(subscription, { trial_end, proration_behavior });
    await deliverAll();
    await wait(12);
    await expectFunds(user, 600, 'Basic');
    await wait(4);
    await expectFunds(user, 1000, 'Basic');
  },
);

test('a credit note takes credits back for the part that it refunds, and none for the part that goes to the balance', async () => {
  const bought = await buyer(basic.month);
  const invoice = await latestInvoice(bought);
  await stripe.creditNotes.create({ invoice, amount: 500, refund_amount: 200, credit_amount: 300 });
  await deliverAll();
  await expectFunds(bought.user, 800, 'Basic');
  await wait(31);
  expect(await paid(bought)).toEqual([1000, 700]);
  await expectFunds(bought.user, 1000, 'Basic');
});
