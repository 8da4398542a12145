import type { Caller } from '@/lib/http/caller';
import { returnUrl } from '@/lib/payments/return-url';
import { buyer as buyerSchema } from '@/lib/payments/schemas';
import { call } from '@/lib/supabase/call';
import { serviceClient } from '@/lib/supabase/clients';
import { atStripe, stripe } from './client';
import { ensureCustomer } from './objects';

export async function startCardSetup(caller: Caller, returnTo?: string): Promise<{ url: string | null }> {
  const back = returnUrl('return_url', returnTo, '/dashboard/billing/return');
  const args = { p_account_id: caller.accountId, p_user_id: caller.userId };
  const buyer = await call(serviceClient(), 'start_card_setup', args, buyerSchema);
  return atStripe(async () => {
    const { url } = await stripe().checkout.sessions.create({
      mode: 'setup',
      customer: await ensureCustomer(buyer),
      currency: buyer.currency,
      allowed_payment_method_types: ['card'],
      metadata: { purpose: 'top_up', user_id: caller.userId },
      ...(buyer.automatic_tax && {
        billing_address_collection: 'required',
        customer_update: { address: 'auto' },
      }),
      success_url: returnTo ? back : `${back}?checkout_id={CHECKOUT_SESSION_ID}`,
      cancel_url: back,
    });
    return { url };
  });
}
