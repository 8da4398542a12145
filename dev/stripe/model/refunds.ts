import { MINUTE } from '../calendar.ts';
import { invalid } from '../errors.ts';
import { emit } from '../events.ts';
import { formatMoney } from '../money.ts';
import type { Charge, PaymentIntent, Refund } from '../objects.ts';
import { newId, type World } from '../world.ts';
import { isWallet } from './method-types.ts';
import { successfulCharge } from './payments.ts';

export const REFUND_OUTCOMES = ['succeeded', 'failed', 'canceled'] as const;

type RefundOptions = Partial<Pick<Refund, 'amount' | 'reason' | 'metadata'>> & {
  status?: 'succeeded' | 'pending';
};

export function createRefund(world: World, intent: PaymentIntent, options: RefundOptions): Refund {
  const charge = successfulCharge(world, intent);
  const left = charge.amount - charge.amount_refunded;
  const { amount = left, reason = null, metadata = {} } = options;
  const dispute = world.store
    .all('dispute')
    .find((one) => one.charge === charge.id && !one.is_charge_refundable);
  if (dispute) {
    throw invalid(`The charge ${charge.id} has been charged back, so it cannot be refunded.`, {
      code: dispute.status === 'lost' ? 'charge_disputed' : 'refund_disputed_payment',
    });
  }
  if (left === 0)
    throw invalid(`The charge ${charge.id} has already been refunded.`, { code: 'charge_already_refunded' });
  if (amount > left) {
    throw invalid(`Only ${formatMoney(left, charge.currency)} of this charge is left to refund.`, {
      param: 'amount',
    });
  }

  const succeedsLater = !options.status && isWallet(charge.payment_method_details.type);
  const refund = world.store.add<Refund>({
    id: newId('re'),
    object: 'refund',
    created: world.now,
    amount,
    reason,
    metadata,
    currency: charge.currency,
    customer: charge.customer,
    charge: charge.id,
    payment_intent: intent.id,
    status: options.status ?? (succeedsLater ? 'pending' : 'succeeded'),
    sandbox: { succeedsAt: succeedsLater ? world.now + MINUTE : null },
  });
  const previous = { amount_refunded: charge.amount_refunded };
  addRefunded(charge, amount);
  emit(world, 'refund.created', refund);
  emit(world, 'charge.refunded', charge, previous);
  return refund;
}

/** A refund can fail even after it has succeeded. Nothing follows a failure or a cancellation. */
export function settleRefund(world: World, refund: Refund, status: (typeof REFUND_OUTCOMES)[number]): Refund {
  if (refund.status === status) return refund;
  if (refund.status !== 'pending' && !(refund.status === 'succeeded' && status === 'failed')) {
    throw invalid(`A refund cannot go from ${refund.status} to ${status}.`);
  }
  const previous = { status: refund.status };
  refund.status = status;
  refund.sandbox.succeedsAt = null;
  if (status === 'failed') refund.failure_reason = 'expired_or_canceled_card';
  if (status !== 'succeeded') addRefunded(world.store.get('charge', refund.charge), -refund.amount);
  emit(world, 'refund.updated', refund, previous);
  emit(world, 'charge.refund.updated', refund, previous);
  if (status === 'failed') emit(world, 'refund.failed', refund);
  return refund;
}

function addRefunded(charge: Charge, amount: number): void {
  charge.amount_refunded += amount;
  charge.refunded = charge.amount_refunded === charge.amount;
}
