import type Stripe from 'stripe';
import { hasStripeCode, stripe } from './client';
import { isDisputed } from './refusals';
import { syncPayment } from './sync-payment';

/** Refunds whatever is left of a payment, so it is safe to repeat. */
export async function refundWhatIsLeft(
  paymentId: string,
  reason?: Stripe.RefundCreateParams.Reason,
): Promise<void> {
  await stripe()
    .refunds.create({ payment_intent: paymentId, reason })
    .catch((error: unknown) => {
      if (!hasStripeCode(error, 'charge_already_refunded') && !isDisputed(error)) throw error;
    });
}

export async function refundInFull(
  paymentId: string,
  reason?: Stripe.RefundCreateParams.Reason,
): Promise<void> {
  await refundWhatIsLeft(paymentId, reason);
  await syncPayment(paymentId);
}
