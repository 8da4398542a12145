import type Stripe from 'stripe';
import { sql } from '../support/database.ts';
import { checkout, newCustomer } from './customer.ts';
import { stripe } from './shop.ts';

/** Changes a subscription's price as an operator does in Stripe's dashboard. The app has not heard of it yet. */
export async function changeInDashboard(
  subscription: string,
  price: { price_id: string },
  proration_behavior: Stripe.SubscriptionUpdateParams.ProrationBehavior = 'always_invoice',
  more: Stripe.SubscriptionUpdateParams = {},
): Promise<void> {
  const atStripe = async (): Promise<string> =>
    (await sql`select stripe_price_id from public.plan_prices where id = ${price.price_id}`)[0]
      .stripe_price_id;
  // A price reaches Stripe with its first checkout.
  if (!(await atStripe())) await checkout(await newCustomer(), price);

  const { items } = await stripe.subscriptions.retrieve(subscription);
  await stripe.subscriptions.update(subscription, {
    items: [{ id: items.data[0].id, price: await atStripe() }],
    proration_behavior,
    ...more,
  });
}
