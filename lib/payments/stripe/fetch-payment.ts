import type Stripe from 'stripe';
import { all, expanded, isoTime, stripe } from './client';

/** Where a payment's money stands, as private.apply_payment reads it. */
export interface Payment {
  id: string;
  status: Stripe.PaymentIntent.Status;
  amount: number;
  metadata: Stripe.Metadata;
  failure_code: string | null;
  charged_at: string | null;
  receipt_url: string | null;
  refunded: number;
  disputed: number;
  dispute_status: string | null;
  reversals: Record<string, string | null>;
}

const CHARGED_BACK = [
  'needs_response',
  'under_review',
  'appeal_needs_response',
  'appeal_under_review',
  'lost',
];

function total(items: { amount: number }[]): number {
  return items.reduce((sum, { amount }) => sum + amount, 0);
}

/** An inquiry takes no money, and a win returns it. A prevented dispute may have been paid out to prevent it. */
function takesMoney(dispute: Stripe.Dispute): boolean {
  if (dispute.status !== 'prevented') return CHARGED_BACK.includes(dispute.status);
  return total(dispute.balance_transactions) < 0;
}

export async function fetchPayment(id: string): Promise<Payment> {
  const intent = await stripe().paymentIntents.retrieve(id, { expand: ['latest_charge'] });
  const charge = expanded(intent.latest_charge);
  // Summed from the lists, because a charge's own total may not fall when a refund fails.
  const [refunds, disputes] =
    intent.status === 'succeeded'
      ? await Promise.all([
          all(stripe().refunds.list({ payment_intent: id, limit: 100 })),
          all(stripe().disputes.list({ payment_intent: id, limit: 100 })),
        ])
      : [[], []];

  return {
    id,
    status: intent.status,
    amount: intent.amount,
    metadata: intent.metadata,
    failure_code: intent.last_payment_error?.code ?? null,
    charged_at: isoTime(charge?.created),
    receipt_url: charge?.receipt_url ?? null,
    refunded: total(refunds.filter(({ status }) => status !== 'failed' && status !== 'canceled')),
    disputed: total(disputes.filter(takesMoney)),
    dispute_status: (disputes.find(takesMoney) ?? disputes[0])?.status ?? null,
    reversals: Object.fromEntries([...refunds, ...disputes].map(({ id, status }) => [id, status])),
  };
}
