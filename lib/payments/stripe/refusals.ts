// What a buyer and the admins are told when Stripe says no.
import Stripe from 'stripe';
import { Refusal } from '@/lib/http/refusal';
import { call } from '@/lib/supabase/call';
import { serviceClient } from '@/lib/supabase/clients';
import { hasStripeCode } from './client';

interface Subject {
  accountId: string;
  orderId?: string;
}

/** Whether the same request would be refused again. A conflict, a rate limit and an outage all pass. */
export function isPermanent(error: unknown): error is Stripe.errors.StripeError {
  return (
    error instanceof Stripe.errors.StripeError &&
    [400, 401, 402, 403, 404].includes(error.statusCode ?? 0) &&
    !hasStripeCode(error, 'rate_limit', 'lock_timeout')
  );
}

/** Stripe gives one code while a dispute is open, and the other once it is lost. */
export function isDisputed(error: unknown): boolean {
  return hasStripeCode(error, 'refund_disputed_payment', 'charge_disputed');
}

/** Fails the order, if there is one, and gives the admins Stripe's reason. */
export function reportRefusal({ accountId, orderId }: Subject, { message }: Error): Promise<void> {
  const args = { p_account_id: accountId, p_order_id: orderId, p_reason: message };
  return call(serviceClient(), 'report_provider_refusal', args);
}

/** For calls that a person is waiting on. Only an admin is shown Stripe's own words, which can name a key. */
export async function atStripe<Result>(
  subject: Subject | 'admin',
  work: () => Promise<Result>,
): Promise<Result> {
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof Stripe.errors.StripeError)) throw error;
    if (!isPermanent(error)) {
      const message =
        'Our payment provider cannot take this just now. Your credits still work; please try again in a few minutes.';
      throw new Refusal('unavailable', message, {}, { cause: error });
    }
    if (subject === 'admin') throw new Refusal('invalid_request', `Stripe refused this. ${error.message}`);
    await reportRefusal(subject, error);
    const message = hasStripeCode(error, 'amount_too_small')
      ? 'That amount is below the least that our payment provider can charge.'
      : 'Our payment provider refused this request. Your credits still work, and we have been told the reason.';
    throw new Refusal('invalid_request', message, {}, { cause: error });
  }
}
