// Time that a subscription is given, or in which it stands still.
import { invalid } from '../errors.ts';
import { emit } from '../events.ts';
import type { Subscription } from '../objects.ts';
import type { World } from '../world.ts';
import { makeChange, planChange } from './changes.ts';
import { collectInvoice } from './collection.ts';
import { periodLine } from './invoice-lines.ts';
import { draftSubscriptionInvoice, saveDraft } from './invoices.ts';
import { editSubscription, setStatus } from './subscriptions.ts';

/** Moves the end of a trial. Unless prorations are off, the new period gets an invoice for nothing. */
export function extendTrial(world: World, subscription: Subscription, end: number, proration: string): void {
  if (subscription.status !== 'trialing' || end <= world.now)
    throw invalid('The sandbox moves only the end of a running trial, to a later time.', {
      param: 'trial_end',
    });
  const [item] = subscription.items.data;
  editSubscription(world, subscription, () => {
    item.current_period_end = subscription.trial_end = subscription.billing_cycle_anchor = end;
  });
  if (proration === 'none') return;
  const line = { ...periodLine(world, subscription, item.price, { start: world.now, end }), amount: 0 };
  const invoice = saveDraft(
    world,
    draftSubscriptionInvoice(world, subscription, 'subscription_update', [line]),
  );
  subscription.latest_invoice = invoice.id;
  collectInvoice(world, invoice);
}

export function pause(world: World, subscription: Subscription): Subscription {
  if (subscription.status !== 'active') throw invalid('Only an active subscription can be paused.');
  setStatus(world, subscription, 'paused');
  emit(world, 'customer.subscription.paused', subscription);
  return subscription;
}

/** Starts a new period, and bills it at once. */
export function resume(world: World, subscription: Subscription): Subscription {
  if (subscription.status !== 'paused') throw invalid('This subscription is not paused.');
  const { price, current_period_end: end } = subscription.items.data[0];
  const change = planChange(world, subscription, {
    price,
    proration: 'none',
    anchor: 'now',
    prorationDate: Math.min(end, world.now),
  });
  makeChange(world, subscription, change, () => (subscription.status = 'active'));
  emit(world, 'customer.subscription.resumed', subscription);
  return subscription;
}
