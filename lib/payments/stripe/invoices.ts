// Reading a subscription's invoices.
import type Stripe from 'stripe';
import { all, idOf, isoTime, stripe } from './client';
import { fetchPayment } from './fetch-payment';

/** Newest first. */
export function listInvoices(subscriptionId: string): Promise<Stripe.Invoice[]> {
  return all(stripe().invoices.list({ subscription: subscriptionId, limit: 100 }));
}

/** Whether a renewal has failed, or is in the hour before Stripe first charges it. */
export function owesRenewal({ status }: Stripe.Subscription, invoices: Stripe.Invoice[]): boolean {
  const hasFailed = status === 'past_due' || status === 'unpaid';
  return invoices.some(
    (invoice) =>
      invoice.billing_reason === 'subscription_cycle' &&
      (invoice.status === 'draft' || (invoice.status === 'open' && hasFailed)),
  );
}

/** The paid invoices, oldest first. One that credits the unused time of an unpaid invoice waits for that one. */
export function readyToRecord(newestFirst: Stripe.Invoice[]): Stripe.Invoice[] {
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

/** Plans are told apart by their product and price, never by metadata, which the portal leaves as it was. */
export async function fetchPrice(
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

/** The payment that paid an invoice. There is none for a trial, or when it was paid from a balance. */
export async function paymentOfInvoice(invoiceId: string): Promise<string | null> {
  const { data } = await stripe().invoicePayments.list({ invoice: invoiceId, limit: 100 });
  return idOf(data.find(({ status }) => status === 'paid')?.payment.payment_intent);
}

/** A paid invoice as private.record_invoice reads it. */
export async function fetchInvoice(invoice: Stripe.Invoice): Promise<object> {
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

/** Stripe can extend a trial without an invoice. Paid time comes only from invoices, so this stands in for one. */
export async function trialExtension(
  { id, status, trial_end, currency, items }: Stripe.Subscription,
  invoices: Stripe.Invoice[],
): Promise<object | null> {
  const invoicedUntil = Math.max(
    ...invoices.flatMap(({ lines }) => lines.data.map(({ period }) => period.end)),
  );
  if (status !== 'trialing' || !trial_end || invoices.length === 0 || invoicedUntil >= trial_end) return null;
  const period = { starts_at: isoTime(invoicedUntil), ends_at: isoTime(trial_end), is_proration: false };
  const lines = [{ ...period, price: await fetchPrice(items.data[0]?.price) }];
  return { id: `trial:${id}:${trial_end}`, total: 0, amount_paid: 0, tax: 0, currency, lines };
}
