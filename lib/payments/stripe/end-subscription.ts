import { endAtPeriodEnd } from './change-plan';
import { all, hasStripeCode, stripe, unlessMissing } from './client';
import { syncPayment } from './sync-payment';
import { paymentOfInvoice, syncSubscription } from './sync-subscription';

interface Ending {
  subscription_id: string;
  when: 'now' | 'period_end';
  refund: boolean;
}

/** Ends the subscription of a deleted account, or ends and refunds a duplicate. */
export async function endSubscription({ subscription_id: id, when, refund }: Ending): Promise<void> {
  const subscription = await unlessMissing(stripe().subscriptions.retrieve(id));
  if (!subscription) return;
  if (!subscription.ended_at)
    await (when === 'now' ? stripe().subscriptions.cancel(id) : endAtPeriodEnd(subscription));
  await syncSubscription(id);
  if (!refund) return;

  for (const invoice of await all(stripe().invoices.list({ subscription: id, status: 'paid', limit: 100 }))) {
    const paymentId = await paymentOfInvoice(invoice.id);
    if (!paymentId) continue;
    await stripe()
      .refunds.create({ payment_intent: paymentId, reason: 'duplicate' })
      .catch((error: unknown) => {
        if (!hasStripeCode(error, 'charge_already_refunded', 'charge_disputed')) throw error;
      });
    await syncPayment(paymentId);
  }
}
