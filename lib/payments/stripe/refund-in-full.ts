import type Stripe from 'stripe';
import { hasStripeCode, stripe } from './client';
import { syncPayment } from './sync-payment';

/** Refunds whatever is left of a payment, so it is safe to repeat. */
export async function refundInFull(
  paymentId: string,
  reason?: Stripe.RefundCreateParams.Reason,
): Promise<void> {
  await stripe()
    .refunds.create({ payment_intent: paymentId, reason })
    .catch((error: unknown) => {
      if (!hasStripeCode(error, 'charge_already_refunded', 'charge_disputed')) throw error;
    });
  await syncPayment(paymentId);
}
