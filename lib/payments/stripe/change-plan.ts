import type Stripe from 'stripe';
import { z } from 'zod';
import type { Caller } from '@/lib/http/caller';
import { Refusal } from '@/lib/http/refusal';
import { authorizeBilling } from '@/lib/payments/authorize';
import type { ChangePreview } from '@/lib/payments/schemas';
import { call } from '@/lib/supabase/call';
import { serviceClient } from '@/lib/supabase/clients';
import { expanded, idOf, stripe } from './client';
import { ensurePrice, providerPrice } from './objects';
import { syncPayment } from './sync-payment';
import { syncSubscription } from './sync-subscription';

const change = z.object({
  subscription_id: z.string(),
  price: providerPrice,
  is_upgrade: z.boolean(),
  credits_now: z.number(),
  now: z.string(),
});

export async function currentSubscription(caller: Caller): Promise<Stripe.Subscription> {
  const { subscription_id } = await authorizeBilling(caller);
  if (!subscription_id) throw new Refusal('invalid_request', 'There is no subscription to change.');
  return stripe().subscriptions.retrieve(subscription_id);
}

type Prepared = z.output<typeof change> & {
  subscription: Stripe.Subscription;
  item: Stripe.SubscriptionItem;
  priceId: string;
};

async function prepare(caller: Caller, ourPriceId: string): Promise<Prepared> {
  const subscription = await currentSubscription(caller);
  // Postgres decides which way the change goes, so it must know where the subscription stands now.
  await syncSubscription(subscription.id);
  for (const id of (await authorizeBilling(caller)).period_payment_ids) await syncPayment(id);
  const args = { p_account_id: caller.accountId, p_user_id: caller.userId, p_price_id: ourPriceId };
  const decided = await call(serviceClient(), 'authorize_billing', args, change);
  const item = subscription.items.data[0];
  if (!item) throw new Error(`The subscription ${subscription.id} has no item.`);
  return { ...decided, subscription, item, priceId: await ensurePrice(decided.price) };
}

/** What both the upgrade and its preview take. */
type UpgradeParams = Stripe.SubscriptionUpdateParams & Stripe.InvoiceCreatePreviewParams.SubscriptionDetails;

/** Billed at once. An upgrade ends a trial, and a new interval starts a new period. */
function upgradeParams({ subscription, item, price, priceId }: Prepared): UpgradeParams {
  const isTrial = subscription.status === 'trialing';
  const isNewInterval = item.price.recurring?.interval !== price.interval;
  return {
    items: [{ id: item.id, price: priceId }],
    proration_behavior: 'always_invoice',
    ...(isTrial && { trial_end: 'now' }),
    ...(!isTrial && isNewInterval && { billing_cycle_anchor: { type: 'now' } }),
  };
}

export async function previewChange(caller: Caller, priceId: string): Promise<ChangePreview> {
  const prepared = await prepare(caller, priceId);
  const { stripe_price_id, stripe_product_id, ...price } = prepared.price;
  const common = { price, currency: price.currency };
  if (!prepared.is_upgrade) {
    const effective_at = new Date(prepared.item.current_period_end * 1000).toISOString();
    return { ...common, applies: 'period_end', effective_at, amount_due: 0, amount_deferred: 0, credits: 0 };
  }
  const { amount_due, total, starting_balance } = await stripe().invoices.createPreview({
    subscription: prepared.subscription.id,
    subscription_details: upgradeParams(prepared),
  });
  return {
    ...common,
    applies: 'now',
    effective_at: prepared.now,
    amount_due,
    // Stripe charges nothing below its minimum, and adds the amount to the next invoice.
    amount_deferred: Math.max(total + starting_balance - amount_due, 0),
    credits: prepared.credits_now,
  };
}

/** Answers with a page to pay on, if the saved card did not pay for an upgrade. */
export async function changePlan(caller: Caller, priceId: string): Promise<{ url: string | null }> {
  const prepared = await prepare(caller, priceId);
  await dropScheduledChange(prepared.subscription);
  const url = await (prepared.is_upgrade ? upgrade(prepared) : scheduleDowngrade(prepared));
  await syncSubscription(prepared.subscription.id);
  return { url };
}

async function upgrade(prepared: Prepared): Promise<string | null> {
  const { subscription, priceId } = prepared;
  // Two clicks at once are one request, or a change of interval would restart the period twice.
  const idempotencyKey = `upgrade:${idOf(subscription.latest_invoice)}:${subscription.id}:${priceId}`;
  const updated = await stripe().subscriptions.update(
    subscription.id,
    {
      ...upgradeParams(prepared),
      // Without this, Stripe changes the plan even if the payment fails.
      payment_behavior: 'pending_if_incomplete',
      expand: ['latest_invoice'],
    },
    { idempotencyKey },
  );
  return (updated.pending_update && expanded(updated.latest_invoice)?.hosted_invoice_url) ?? null;
}

async function scheduleDowngrade({ subscription, item, price, priceId }: Prepared): Promise<null> {
  const schedule = await stripe().subscriptionSchedules.create({ from_subscription: subscription.id });
  const current = schedule.phases[0];
  if (!current) throw new Error(`The schedule ${schedule.id} has no phase.`);

  // Whatever a phase leaves out is unset, so the trial and the discounts are written again.
  const discounts = subscription.discounts.map((discount) => ({ discount: idOf(discount) ?? undefined }));
  const kept = {
    automatic_tax: { enabled: subscription.automatic_tax.enabled },
    ...(discounts.length > 0 && { discounts }),
  };
  await stripe().subscriptionSchedules.update(schedule.id, {
    proration_behavior: 'none',
    phases: [
      {
        ...kept,
        items: [{ price: item.price.id, quantity: 1 }],
        start_date: current.start_date,
        end_date: current.end_date,
        trial_end: current.trial_end ?? undefined,
      },
      {
        ...kept,
        items: [{ price: priceId, quantity: 1 }],
        duration: { interval: price.interval === 'year' ? 'year' : 'month', interval_count: 1 },
        proration_behavior: 'none',
      },
    ],
  });
  return null;
}

/** Releasing a schedule leaves the subscription as it is. Cancelling one would end it. */
export async function dropScheduledChange(subscription: Stripe.Subscription): Promise<void> {
  const scheduleId = idOf(subscription.schedule);
  if (scheduleId) await stripe().subscriptionSchedules.release(scheduleId);
}
