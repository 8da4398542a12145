// Saved payment methods.
import type Stripe from 'stripe';
import type { Card } from '@/lib/payments/schemas';
import { expanded, idOf, stripe } from './client';

/** Checkout offers Link wherever it offers cards, and Link does not say which card it holds. */
export function cardOf(method: Stripe.PaymentMethod | null): Card | null {
  if (method?.type === 'link') return { brand: 'link', last4: '', exp_month: 0, exp_year: 0 };
  if (!method?.card) return null;
  const { brand, last4, exp_month, exp_year } = method.card;
  return { brand, last4, exp_month, exp_year };
}

/** What a subscription is paid with: its own default, which must be expanded, or else the customer's. */
export async function fetchMethod(subscription: Stripe.Subscription): Promise<Stripe.PaymentMethod | null> {
  const own = expanded(subscription.default_payment_method);
  if (own) return own;
  // Not expanded, since a deleted customer has no such field.
  const customer = await stripe().customers.retrieve(idOf(subscription.customer) ?? '');
  const id = customer.deleted ? null : idOf(customer.invoice_settings.default_payment_method);
  return id ? stripe().paymentMethods.retrieve(id) : null;
}
