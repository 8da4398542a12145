import type Stripe from 'stripe';
import { z } from 'zod';
import { formatCredits } from '@/lib/format/numbers';
import type { Caller } from '@/lib/http/caller';
import { countLimit } from '@/lib/http/limit';
import { Refusal } from '@/lib/http/refusal';
import { authorizeBilling } from '@/lib/payments/authorize';
import { returnUrl } from '@/lib/payments/return-url';
import { buyer, order } from '@/lib/payments/schemas';
import { call } from '@/lib/supabase/call';
import { serviceClient } from '@/lib/supabase/clients';
import { atStripe, stripe } from './client';
import { ensureCustomer, ensurePrice, providerPrice } from './objects';
import { syncCheckout } from './sync-checkout';
import { syncSubscription } from './sync-subscription';

export interface Purchase {
  pack_id?: string;
  amount?: number;
  price_id?: string;
  success_url?: string;
  cancel_url?: string;
}

const newOrder = buyer.extend({ order, price: providerPrice.optional(), trial_days: z.number().optional() });
type NewOrder = z.output<typeof newOrder>;

export async function startCheckout(
  caller: Caller,
  purchase: Purchase,
): Promise<{ order_id: string; url: string }> {
  const returnUrls = (query: Record<string, string>): Stripe.Checkout.SessionCreateParams => ({
    success_url: returnUrl('success_url', purchase.success_url, '/dashboard/buy/return', query),
    cancel_url: returnUrl('cancel_url', purchase.cancel_url, '/dashboard/buy/return?cancelled=1', query),
  });
  // A URL that is not allowed, or a missing Stripe key, is refused here, before an order is recorded.
  returnUrls({});
  const { sessions } = stripe().checkout;

  if (purchase.price_id) await atStripe(() => syncPlan(caller));

  const db = serviceClient();
  const created = await call(
    db,
    'create_order',
    {
      p_account_id: caller.accountId,
      p_user_id: caller.userId,
      p_pack_id: purchase.pack_id,
      p_amount: purchase.amount,
      p_price_id: purchase.price_id,
    },
    newOrder,
  );
  const order_id = created.order.id;

  return atStripe(async () => {
    const params = {
      ...(await commonParams(created)),
      ...(await purchaseParams(created)),
      ...returnUrls({ order_id }),
    };
    const session = await sessions.create(params, { idempotencyKey: `checkout:${order_id}` });
    const { rivals, has_plan } = await call(
      db,
      'attach_checkout',
      { p_order_id: order_id, p_checkout_id: session.id },
      z.object({ rivals: z.array(z.string()), has_plan: z.boolean() }),
    );

    // Only one checkout for a plan is ever open. If another was finished first, this one is never shown.
    const closed = await Promise.all(rivals.map(closeCheckout));
    if (has_plan || closed.includes(false) || !session.url) {
      await closeCheckout(session.id);
      throw new Refusal(
        'invalid_request',
        'This account has just bought a plan, or its payment is still on its way.',
      );
    }
    return { order_id, url: session.url };
  });
}

/** Whether a plan or a trial may be had must not hang on a webhook that is late. */
async function syncPlan(caller: Caller): Promise<void> {
  const { subscription_id, plan_checkout_ids } = await authorizeBilling(caller);
  if (subscription_id || plan_checkout_ids.length > 0) await countLimit('billing_requests', caller);
  if (subscription_id) await syncSubscription(subscription_id);
  for (const id of plan_checkout_ids) await syncCheckout(id);
}

/** Ends a checkout early. False if it was finished before that. */
export async function closeCheckout(checkoutId: string): Promise<boolean> {
  const { sessions } = stripe().checkout;
  const { status } = await sessions.expire(checkoutId).catch(async (error: unknown) => {
    const session = await sessions.retrieve(checkoutId);
    if (session.status === 'open') throw error;
    return session;
  });
  await syncCheckout(checkoutId);
  return status === 'expired';
}

async function commonParams(created: NewOrder): Promise<Stripe.Checkout.SessionCreateParams> {
  const { automatic_tax, collect_tax_ids } = created;
  return {
    customer: await ensureCustomer(created),
    client_reference_id: created.order.id,
    metadata: { order_id: created.order.id },
    allow_promotion_codes: created.allow_promotion_codes,
    automatic_tax: { enabled: automatic_tax },
    tax_id_collection: { enabled: collect_tax_ids },
    ...((automatic_tax || collect_tax_ids) && { customer_update: { address: 'auto', name: 'auto' } }),
  };
}

async function purchaseParams({
  order,
  price,
  trial_days,
  invoice_packs,
}: NewOrder): Promise<Stripe.Checkout.SessionCreateParams> {
  // A session's metadata reaches neither its payment nor its subscription.
  const metadata = { order_id: order.id };
  if (order.kind === 'plan' && price) {
    return {
      mode: 'subscription',
      line_items: [{ price: await ensurePrice(price), quantity: 1 }],
      subscription_data: { metadata, trial_period_days: trial_days || undefined },
    };
  }

  const name = order.kind === 'lifetime' ? order.name : `${order.name}: ${formatCredits(order.credits)}`;
  return {
    mode: 'payment',
    line_items: [
      {
        price_data: { currency: order.currency, unit_amount: order.price, product_data: { name } },
        quantity: 1,
      },
    ],
    payment_intent_data: { metadata, description: name },
    ...(invoice_packs && { invoice_creation: { enabled: true, invoice_data: { metadata } } }),
    // Which methods are offered is chosen in Stripe's dashboard. WeChat Pay also needs this.
    payment_method_options: { wechat_pay: { client: 'web' } },
  };
}
