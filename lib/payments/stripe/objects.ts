// Stripe's customers, products and prices are made when they are first needed. Requests that race send the
// same idempotency key, and Postgres keeps the first id that it is told.
import { z } from 'zod';
import { namedPrice, type Buyer } from '@/lib/payments/schemas';
import { sha256 } from '@/lib/signing';
import { call } from '@/lib/supabase/call';
import { serviceClient } from '@/lib/supabase/clients';
import { stripe } from './client';

export const providerPrice = namedPrice.extend({
  stripe_price_id: z.string().nullable(),
  stripe_product_id: z.string().nullable(),
});
type ProviderPrice = z.output<typeof providerPrice>;

/** Stripe refuses a key that comes back with other parameters, as it would after a rename. */
function once(what: string, params: object): { idempotencyKey: string } {
  return { idempotencyKey: `${what}:${sha256(JSON.stringify(params))}` };
}

export async function ensureCustomer({ account_id, customer_id, name, email }: Buyer): Promise<string> {
  if (customer_id) return customer_id;
  const params = { name, email: email ?? undefined, metadata: { account_id } };
  const { id } = await stripe().customers.create(params, once('customer', params));
  const args = { p_account_id: account_id, p_customer_id: id };
  return (await call(serviceClient(), 'set_customer', args, z.object({ customer_id: z.string() })))
    .customer_id;
}

export async function ensurePrice(price: ProviderPrice): Promise<string> {
  if (price.stripe_price_id) return price.stripe_price_id;
  if (!price.stripe_product_id) {
    const params = { name: `${price.plan_name} plan`, metadata: { plan_id: price.plan_id } };
    const product = await stripe().products.create(params, once('product', params));
    return ensurePrice(await remember(price, product.id));
  }

  const params = {
    product: price.stripe_product_id,
    unit_amount: price.amount,
    currency: price.currency,
    recurring: { interval: price.interval === 'year' ? 'year' : 'month' } as const,
    metadata: { price_id: price.id },
  };
  const created = await stripe().prices.create(params, once('price', params));
  return ensurePrice(await remember(price, price.stripe_product_id, created.id));
}

async function remember(price: ProviderPrice, productId: string, priceId?: string): Promise<ProviderPrice> {
  const args = { p_price_id: price.id, p_product_id: productId, p_provider_price_id: priceId };
  return (await call(serviceClient(), 'set_provider_price', args, z.object({ price: providerPrice }))).price;
}
