import type Stripe from 'stripe';
import { z } from 'zod';
import { isRefusal } from '@/lib/http/refusal';
import { log } from '@/lib/log';
import { takeTicket } from '@/lib/payments/order-state';
import type { FoundOrder } from '@/lib/payments/queries';
import type { Card } from '@/lib/payments/schemas';
import { call } from '@/lib/supabase/call';
import { serviceClient } from '@/lib/supabase/clients';
import { all, cardOf, expanded, idOf, isoTime, stripe, unlessMissing } from './client';
import { fetchPayment } from './fetch-payment';

const syncStart = z.object({
  is_ours: z.boolean(),
  known_invoices: z.array(z.string()),
  rival_id: z.string().nullable(),
});

export async function syncSubscription(id: string): Promise<boolean> {
  const db = serviceClient();
  const ticket = await takeTicket();
  const subscription = await unlessMissing(
    stripe().subscriptions.retrieve(id, { expand: ['default_payment_method', 'schedule'] }),
  );
  const item = subscription?.items.data[0];
  const customerId = idOf(subscription?.customer);
  if (!subscription || !item || !customerId) return false;

  const known = await call(
    db,
    'start_subscription_sync',
    { p_subscription_id: id, p_customer_id: customerId },
    syncStart,
  );
  if (!known.is_ours) return false;
  // This one is a duplicate only if the account's other subscription really is still running.
  if (known.rival_id) await syncSubscription(known.rival_id);

  const invoices = await all(stripe().invoices.list({ subscription: id, limit: 100 }));
  const newlyPaid = readyToRecord(invoices).filter(({ id }) => !known.known_invoices.includes(id));
  const paidInvoices: object[] = [];
  for (const invoice of newlyPaid) paidInvoices.push(await fetchInvoice(invoice));

  const state = {
    provider_id: id,
    customer_id: customerId,
    order_id: subscription.metadata.order_id,
    status: subscription.status,
    period_end: isoTime(item.current_period_end),
    trial_end: isoTime(subscription.trial_end),
    // The portal sets only the first of these.
    cancel_at: isoTime(
      subscription.cancel_at ?? (subscription.cancel_at_period_end ? item.current_period_end : null),
    ),
    ended_at: isoTime(subscription.ended_at),
    price: await fetchPrice(item.price),
    scheduled_price: await fetchPrice(nextPhase(subscription)?.items[0]?.price),
    pending_price: await fetchPrice(subscription.pending_update?.subscription_items?.[0]?.price),
    payment_url: invoices.find((invoice) => invoice.status === 'open')?.hosted_invoice_url,
    card: await fetchCard(subscription, customerId),
  };
  try {
    await call(db, 'sync_subscription', {
      p_ticket: ticket,
      p_subscription: state,
      p_invoices: paidInvoices,
    });
    return true;
  } catch (error) {
    if (isRefusal(error, 'not_found')) return false;
    throw error;
  }
}

/**
 * Syncs a renewal that is due before another payment of the account. Which credits a refund takes, and which
 * repay a debt, then does not depend on whose event came first. The payment goes ahead if this fails.
 */
export async function syncRenewal({ renewing_id }: FoundOrder): Promise<void> {
  if (!renewing_id) return;
  await syncSubscription(renewing_id).catch((error: unknown) => log.warn({ error }, 'renewal not synced'));
}

/** The paid invoices, oldest first. One that credits the unused time of an unpaid invoice waits for that one. */
function readyToRecord(newestFirst: Stripe.Invoice[]): Stripe.Invoice[] {
  const waiting = new Set<string | null | undefined>();
  return newestFirst.toReversed().filter(({ id, status, lines }) => {
    const waits =
      status === 'draft' ||
      status === 'open' ||
      lines.data.some((line) => waiting.has(detailsOf(line)?.proration_details?.credited_items?.invoice));
    if (waits) waiting.add(id);
    return status === 'paid' && !waits;
  });
}

type LineDetails =
  Stripe.InvoiceLineItem.Parent.SubscriptionItemDetails | Stripe.InvoiceLineItem.Parent.InvoiceItemDetails;

function detailsOf({ parent }: Stripe.InvoiceLineItem): LineDetails | null | undefined {
  return parent?.subscription_item_details ?? parent?.invoice_item_details;
}

function nextPhase(subscription: Stripe.Subscription): Stripe.SubscriptionSchedule.Phase | undefined {
  const schedule = expanded(subscription.schedule);
  const end = schedule?.current_phase?.end_date;
  return end ? schedule.phases.find((phase) => phase.start_date >= end) : undefined;
}

/** Plans are told apart by their product and price, never by metadata, which the portal leaves as it was. */
async function fetchPrice(
  related: string | Stripe.Price | Stripe.DeletedPrice | undefined,
): Promise<object | null> {
  const price = typeof related === 'string' ? await stripe().prices.retrieve(related) : related;
  if (!price || price.deleted || !price.recurring) return null;
  return {
    id: price.id,
    product: idOf(price.product),
    interval: price.recurring.interval === 'year' ? 'year' : 'month',
    amount: price.unit_amount ?? 0,
    currency: price.currency,
  };
}

async function fetchCard(subscription: Stripe.Subscription, customerId: string): Promise<Card | null> {
  let method = expanded(subscription.default_payment_method);
  if (!method) {
    const customer = await stripe().customers.retrieve(customerId, {
      expand: ['invoice_settings.default_payment_method'],
    });
    method = customer.deleted ? null : expanded(customer.invoice_settings.default_payment_method);
  }
  return method?.card ? cardOf(method.card) : null;
}

/** The payment that paid an invoice. There is none for a trial, or when it was paid from a balance. */
export async function paymentOfInvoice(invoiceId: string): Promise<string | null> {
  const { data } = await stripe().invoicePayments.list({ invoice: invoiceId, limit: 100 });
  return idOf(data.find(({ status }) => status === 'paid')?.payment.payment_intent);
}

/** A paid invoice as private.record_invoice reads it. */
async function fetchInvoice(invoice: Stripe.Invoice): Promise<object> {
  const allLines = invoice.lines.has_more
    ? await all(stripe().invoices.listLineItems(invoice.id, { limit: 100 }))
    : invoice.lines.data;
  const lines: object[] = [];
  for (const line of allLines) {
    const details = detailsOf(line);
    if (line.amount < 0 || details?.proration_details?.credited_items) continue;
    lines.push({
      price: await fetchPrice(line.pricing?.price_details?.price),
      // The line has the period that is paid for. On a renewal, the invoice's own is the one just ended.
      starts_at: isoTime(line.period.start),
      ends_at: isoTime(line.period.end),
      is_proration: details?.proration ?? false,
    });
  }

  const paymentId = invoice.amount_paid > 0 ? await paymentOfInvoice(invoice.id) : null;
  const tax = invoice.total - (invoice.total_excluding_tax ?? invoice.total);
  return {
    id: invoice.id,
    paid_at: isoTime(invoice.status_transitions.paid_at),
    total: invoice.total,
    amount_paid: invoice.amount_paid,
    tax: Math.max(0, Math.min(tax, invoice.amount_paid)),
    currency: invoice.currency,
    url: invoice.hosted_invoice_url,
    payment: paymentId && (await fetchPayment(paymentId)),
    lines,
  };
}
