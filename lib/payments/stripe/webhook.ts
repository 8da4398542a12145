import type Stripe from 'stripe';
import { z } from 'zod';
import { env } from '@/lib/env';
import { readBytes } from '@/lib/http/input';
import { Refusal } from '@/lib/http/refusal';
import { describe } from '@/lib/log';
import { findOrder } from '@/lib/payments/queries';
import { call } from '@/lib/supabase/call';
import { serviceClient } from '@/lib/supabase/clients';
import { idOf, isLiveMode, stripe, unlessMissing } from './client';
import { isHandled } from './events';
import { syncCheckout } from './sync-checkout';
import { syncInvoice } from './sync-invoice';
import { syncPayment } from './sync-payment';
import { syncSubscription } from './sync-subscription';

/** All that is ever read from an event. The rest is fetched, so neither its age nor its API version matters. */
export const eventHint = z.object({ event_id: z.string(), type: z.string(), object_id: z.string() });
type EventHint = z.output<typeof eventHint>;

/** Returns once the work is done or the event is not ours. Anything else throws, and Stripe sends it again. */
export async function receiveEvent(request: Request): Promise<void> {
  const event = verify(await readBytes(request), request.headers.get('stripe-signature') ?? '');
  if (event.livemode !== isLiveMode() || !isHandled(event)) return;

  try {
    const { id } = z.object({ id: z.string() }).parse(event.data.object);
    const { is_done } = await call(
      serviceClient(),
      'record_webhook_event',
      { p_event: event },
      z.object({ is_done: z.boolean() }),
    );
    if (!is_done) await processEvent({ event_id: event.id, type: event.type, object_id: id });
  } catch (error) {
    // Whatever went wrong, it was not the request's fault, so it must not be answered with a 4xx.
    throw new Error(`The event ${event.id} was not processed.`, { cause: error });
  }
}

function verify(body: Buffer, signature: string): Stripe.Event {
  const { webhooks } = stripe();
  const secret = env().STRIPE_WEBHOOK_SECRET;
  if (!secret) throw new Refusal('unavailable', 'The webhook is not set up.');
  try {
    return webhooks.constructEvent(body, signature, secret);
  } catch {
    throw new Refusal('invalid_request', 'The signature does not match, or this is not a snapshot event.');
  }
}

export async function processEvent({ event_id, type, object_id }: EventHint): Promise<void> {
  const finish = (status: string, error?: string): Promise<void> =>
    call(serviceClient(), 'finish_webhook_event', { p_event_id: event_id, p_status: status, p_error: error });
  try {
    await finish((await sync(type, object_id)) ? 'processed' : 'ignored');
  } catch (error) {
    await finish('failed', describe(error)).catch(() => undefined);
    throw error;
  }
}

async function sync(type: string, id: string): Promise<boolean> {
  if (type.startsWith('checkout.session.')) {
    const isOurs = await syncCheckout(id);
    // To ignore it would lose a payment.
    if (!isOurs && (await findOrder(id)))
      throw new Error(`Stripe sent an event about ${id}, but does not have it. Check STRIPE_SECRET_KEY.`);
    return isOurs;
  }
  if (type.startsWith('customer.subscription.')) return syncSubscription(id);
  if (type.startsWith('invoice.')) return syncInvoice(id);
  if (type.startsWith('payment_intent.')) return syncPayment(id);
  if (type.startsWith('subscription_schedule.')) {
    const schedule = await unlessMissing(stripe().subscriptionSchedules.retrieve(id));
    const subscriptionId = idOf(schedule?.subscription ?? schedule?.released_subscription);
    return subscriptionId ? syncSubscription(subscriptionId) : false;
  }

  const reversal = await unlessMissing(fetchReversal(type, id));
  const paymentId = idOf(reversal?.payment_intent);
  return paymentId ? syncPayment(paymentId) : false;
}

function fetchReversal(type: string, id: string): Promise<Stripe.Dispute | Stripe.Refund | Stripe.Charge> {
  if (type.startsWith('charge.dispute.')) return stripe().disputes.retrieve(id);
  return type.startsWith('refund.') ? stripe().refunds.retrieve(id) : stripe().charges.retrieve(id);
}
