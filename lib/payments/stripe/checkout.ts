import { z } from 'zod';
import type { Caller } from '@/lib/http/caller';
import { countLimit } from '@/lib/http/limit';
import { Refusal } from '@/lib/http/refusal';
import { authorizeBilling } from '@/lib/payments/authorize';
import { returnUrl } from '@/lib/payments/return-url';
import { buyer, order } from '@/lib/payments/schemas';
import { call } from '@/lib/supabase/call';
import { serviceClient } from '@/lib/supabase/clients';
import { stripe, unlessMissing } from './client';
import { ensureCustomer } from './customers';
import { ensurePrice, providerPrice } from './products';
import { atStripe } from './refusals';
import { createSaleSession, type ReturnUrls } from './sessions';
import { syncCheckout } from './sync-checkout';
import { syncSubscription } from './sync-subscription';

export interface Purchase {
  pack_id?: string;
  amount?: number;
  price_id?: string;
  success_url?: string;
  cancel_url?: string;
}

const newOrder = buyer.extend({
  order: order.extend({ pack_id: z.string().nullable(), plan_id: z.string().nullable() }),
  price: providerPrice.optional(),
  trial_days: z.number().optional(),
});

export async function startCheckout(
  caller: Caller,
  purchase: Purchase,
): Promise<{ order_id: string; url: string }> {
  const returnUrls = (query: Record<string, string>): ReturnUrls => ({
    success_url: returnUrl('success_url', purchase.success_url, '/dashboard/buy/return', query),
    cancel_url: returnUrl('cancel_url', purchase.cancel_url, '/dashboard/buy/return?cancelled=1', query),
  });
  // A URL that is not allowed, or a missing Stripe key, is refused here, before an order is recorded.
  returnUrls({});
  stripe();
  if (purchase.price_id) await atStripe(caller, () => syncPlan(caller));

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

  return atStripe({ accountId: caller.accountId, orderId: order_id }, async () => {
    const recurring = created.order.kind === 'plan' ? created.price : undefined;
    const sale = {
      ...created,
      customer: await ensureCustomer(created),
      price: recurring && (await ensurePrice(recurring, created)),
    };
    const session = await createSaleSession(created, sale, returnUrls({ order_id }));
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
  const closed = await sessions.expire(checkoutId).catch(async (error: unknown) => {
    const session = await unlessMissing(sessions.retrieve(checkoutId));
    if (session?.status === 'open') throw error;
    return session;
  });
  await syncCheckout(checkoutId);
  return closed?.status !== 'complete';
}
