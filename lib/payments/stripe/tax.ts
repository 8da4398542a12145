import type { Buyer } from '@/lib/payments/schemas';
import { stripe } from './client';

export type TaxSettings = Pick<Buyer, 'automatic_tax' | 'tax_behavior'>;

/**
 * Whether an amount includes tax. Every price and calculation says so, because their defaults differ: Checkout
 * follows the account's, and a calculation always adds tax. A store that has not chosen gets Checkout's.
 */
export async function taxBehavior(store: TaxSettings, currency: string): Promise<'exclusive' | 'inclusive'> {
  if (store.tax_behavior || !store.automatic_tax) return store.tax_behavior ?? 'exclusive';
  const { tax_behavior } = (await stripe().tax.settings.retrieve()).defaults;
  const isInferred = tax_behavior === 'inferred_by_currency' && currency !== 'usd' && currency !== 'cad';
  return tax_behavior === 'inclusive' || isInferred ? 'inclusive' : 'exclusive';
}
