// What the steps of a rehearsal share: the store's settings, and objects at Stripe that are removed at the end.
import { randomUUID } from 'node:crypto';
import { buyer as buyerSchema, type Buyer } from '../../../lib/payments/schemas';
import { stripe, unlessMissing } from '../../../lib/payments/stripe/client';
import { createCustomer } from '../../../lib/payments/stripe/customers';
import { createPlanProduct, createPrice } from '../../../lib/payments/stripe/products';
import { serviceClient } from '../../../lib/supabase/clients';

export type Step = [name: string, run: () => Promise<void>];

export interface Stage {
  buyer: Buyer;
  /** A price that can be charged in the store's currency, whatever the account settles in. */
  amount: number;
  cleanup: AsyncDisposableStack;
}

export const NAME = 'Rehearsal';

/** Stripe took the call, and the result is not what the app relies on. */
export class Surprise extends Error {
  readonly fix: string;

  constructor(problem: string, fix: string) {
    super(problem);
    this.fix = fix;
  }
}

/** The only use of the database, and it only reads. */
export async function openStage(): Promise<Stage> {
  const db = serviceClient();
  const { data: settings } = await db.from('settings').select().single().throwOnError();
  const { data: currency } = await db
    .from('currencies')
    .select()
    .eq('code', settings.currency)
    .single()
    .throwOnError();
  const account = { account_id: '', customer_id: null, former_customer_ids: [], name: NAME };
  return {
    buyer: buyerSchema.parse({ ...settings, ...account, email: 'rehearsal@example.com' }),
    amount: currency.minimum * 200,
    cleanup: new AsyncDisposableStack(),
  };
}

/** Makes something once, however many steps need it. If that fails, each of them does. */
export function lazily<Made>(make: () => Promise<Made>): () => Promise<Made> {
  let made: Promise<Made> | undefined;
  return () => (made ??= make());
}

export async function newCustomer({ buyer, cleanup }: Stage, testClock?: string): Promise<string> {
  const id = await createCustomer({ ...buyer, account_id: randomUUID() }, testClock);
  cleanup.defer(async () => void (await unlessMissing(stripe().customers.del(id))));
  return id;
}

/** A customer as Checkout leaves one: with a card, and an address to work tax out from. */
export async function newPayer(
  stage: Stage,
  testClock?: string,
): Promise<{ customer: string; card: string }> {
  const customer = await newCustomer(stage, testClock);
  await stripe().customers.update(customer, { address: { country: 'DE', postal_code: '10115' } });
  return { customer, card: (await stripe().paymentMethods.attach('pm_card_visa', { customer })).id };
}

/** Stripe deletes no price, nor a product that has had one. They can only be archived. */
export function archiveProduct({ cleanup }: Stage, id: string): void {
  cleanup.defer(async () => void (await unlessMissing(stripe().products.update(id, { active: false }))));
}

export async function newPrice(stage: Stage, interval: 'month' | 'year', multiple: number): Promise<string> {
  const price = {
    id: randomUUID(),
    plan_id: randomUUID(),
    plan_name: NAME,
    interval,
    amount: stage.amount * multiple,
    currency: stage.buyer.currency,
    stripe_price_id: null,
    stripe_product_id: null,
  };
  const product = await createPlanProduct(price);
  archiveProduct(stage, product);
  const id = await createPrice(price, product, stage.buyer);
  stage.cleanup.defer(async () => void (await stripe().prices.update(id, { active: false })));
  return id;
}
