import { setTimeout as sleep } from 'node:timers/promises';
import type Stripe from 'stripe';
import { idOf, stripe } from '../../../lib/payments/stripe/client';
import { fetchInvoice, listInvoices } from '../../../lib/payments/stripe/invoices';
import {
  canUpgradeNow,
  dropScheduledChange,
  itemOf,
  previewUpgrade,
  scheduleChange,
  upgrade,
} from '../../../lib/payments/stripe/price-changes';
import { taxBehavior } from '../../../lib/payments/stripe/tax';
import { lazily, NAME, newPayer, newPrice, Surprise, type Stage, type Step } from './stage';

const CHANGES = 'lib/payments/stripe/price-changes.ts';

export function subscriptionSteps(stage: Stage): Step[] {
  const { buyer, cleanup } = stage;
  const { testClocks } = stripe().testHelpers;

  const started = lazily(async () => {
    const clock = await testClocks.create({ name: NAME, frozen_time: Math.floor(Date.now() / 1000) });
    cleanup.defer(async () => void (await testClocks.del(clock.id)));
    const { customer, card } = await newPayer(stage, clock.id);
    const { id } = await stripe().subscriptions.create({
      customer,
      items: [{ price: await newPrice(stage, 'month', 1) }],
      default_payment_method: card,
      automatic_tax: { enabled: buyer.automatic_tax },
    });
    return { id, clockId: clock.id };
  });

  const current = async (): Promise<Stripe.Subscription> =>
    stripe().subscriptions.retrieve((await started()).id, { expand: ['default_payment_method'] });

  const latestInvoice = async (): Promise<Stripe.Invoice> =>
    stripe().invoices.retrieve(idOf((await current()).latest_invoice) ?? '');

  async function advance(frozen_time: number): Promise<void> {
    const { clockId } = await started();
    await testClocks.advance(clockId, { frozen_time });
    for (let tries = 0; (await testClocks.retrieve(clockId)).status !== 'ready'; tries++) {
      if (tries === 60) throw new Surprise('The test clock did not move in two minutes.', 'Run this again.');
      await sleep(2000);
    }
  }

  async function subscribe(): Promise<void> {
    const subscription = await current();
    if (itemOf(subscription).price.tax_behavior !== (await taxBehavior(buyer, buyer.currency)))
      throw new Surprise(
        'The price does not say whether it includes tax.',
        'Send tax_behavior in createPrice.',
      );
    for (const invoice of await listInvoices(subscription.id)) await fetchInvoice(invoice);
  }

  async function upgradeNow(): Promise<void> {
    const change = {
      subscription: await current(),
      priceId: await newPrice(stage, 'month', 3),
      interval: 'month',
    };
    const { amount_due } = await previewUpgrade(change);
    if (await canUpgradeNow(change.subscription)) await upgrade(change);
    const latest = await latestInvoice();
    if (itemOf(await current()).price.id !== change.priceId || latest.amount_paid !== amount_due)
      throw new Surprise('It was not made at the price of its preview.', `Mend upgrade, in ${CHANGES}.`);
  }

  async function changeLater(): Promise<void> {
    const priceId = await newPrice(stage, 'year', 2);
    await scheduleChange({ subscription: await current(), priceId, interval: 'year' });
    // Stripe charges a renewal about an hour after the period ends.
    await advance(itemOf(await current()).current_period_end + 3 * 3600);
    const latest = await latestInvoice();
    const isBilled = latest.lines.data.some(
      ({ pricing, amount }) => pricing?.price_details?.price === priceId && amount >= stage.amount * 2,
    );
    if (!isBilled) {
      throw new Surprise(
        'The yearly plan began, and its year was not billed.',
        `Its phase needs billing_cycle_anchor: 'phase_start', in ${CHANGES}.`,
      );
    }
  }

  async function cancel(): Promise<void> {
    const subscription = await current();
    await dropScheduledChange(subscription);
    await stripe().subscriptions.update(subscription.id, { cancel_at_period_end: true });
    await stripe().subscriptions.cancel(subscription.id);
  }

  return [
    ['Subscription on a test clock', subscribe],
    ['Upgrade', upgradeNow],
    ['Scheduled change to a yearly plan', changeLater],
    ['Cancellation', cancel],
  ];
}
