// Charging a saved card. Nothing here reads the database, so the doctor can rehearse it.
import Stripe from 'stripe';
import type { Order } from '@/lib/payments/schemas';
import { hasStripeCode, idOf, stripe } from './client';
import { taxBehavior, type TaxSettings } from './tax';

/** Makes a payment, unconfirmed. Null if the card has been detached. */
export async function createPayment(
  store: TaxSettings,
  order: Pick<Order, 'id' | 'name' | 'price' | 'currency'>,
  paymentMethodId: string,
): Promise<string | null> {
  const customer = idOf((await stripe().paymentMethods.retrieve(paymentMethodId)).customer);
  if (!customer) return null;
  const common = { currency: order.currency, customer };
  const line = { amount: order.price, reference: order.id };
  const tax = store.automatic_tax
    ? await stripe().tax.calculations.create({
        ...common,
        line_items: [{ ...line, tax_behavior: await taxBehavior(store, order.currency) }],
      })
    : null;
  const intent = await stripe().paymentIntents.create({
    ...common,
    amount: tax?.amount_total ?? order.price,
    payment_method: paymentMethodId,
    automatic_payment_methods: { enabled: true, allow_redirects: 'never' },
    description: `Auto top-up: ${order.name}`,
    metadata: { order_id: order.id, tax: tax ? tax.tax_amount_exclusive + tax.tax_amount_inclusive : 0 },
    ...(tax?.id && { hooks: { inputs: { tax: { calculation: tax.id } } } }),
  });
  return intent.id;
}

/** False if Stripe would not even try, as with a card that has been detached. */
export async function confirmPayment(paymentId: string): Promise<boolean> {
  try {
    await stripe().paymentIntents.confirm(paymentId, { off_session: true });
    return true;
  } catch (error) {
    // A decline is an answer, and so is another worker having got there first. The sync reads which.
    if (
      error instanceof Stripe.errors.StripeCardError ||
      hasStripeCode(error, 'payment_intent_unexpected_state')
    )
      return true;
    if (error instanceof Stripe.errors.StripeInvalidRequestError) return false;
    throw error;
  }
}
