import Stripe from 'stripe';
import { env } from '@/lib/env';
import { Refusal } from '@/lib/http/refusal';
import type { Card } from '@/lib/payments/schemas';

export function paymentsAreSetUp(): boolean {
  return env().STRIPE_SECRET_KEY !== undefined;
}

export function isLiveMode(): boolean {
  return /^[sr]k_live_/.test(env().STRIPE_SECRET_KEY ?? '');
}

let client: Stripe | undefined;

export function stripe(): Stripe {
  const { STRIPE_SECRET_KEY, STRIPE_API_URL } = env();
  if (!STRIPE_SECRET_KEY) throw new Refusal('unavailable', 'Payments are not set up.');

  const url = STRIPE_API_URL && new URL(STRIPE_API_URL);
  return (client ??= new Stripe(STRIPE_SECRET_KEY, {
    timeout: 15_000,
    ...(url && {
      host: url.hostname,
      port: url.port || undefined,
      protocol: url.protocol === 'http:' ? 'http' : 'https',
    }),
  }));
}

/** For calls that a person is waiting on: trouble at Stripe becomes a message that they can act on. */
export async function atStripe<Result>(work: () => Promise<Result>): Promise<Result> {
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof Stripe.errors.StripeError)) throw error;
    const message =
      'Our payment provider cannot take this just now. Your credits still work; please try again in a few minutes.';
    throw new Refusal('unavailable', message, {}, { cause: error });
  }
}

export function hasStripeCode(error: unknown, ...codes: string[]): boolean {
  return error instanceof Stripe.errors.StripeError && codes.includes(error.code ?? '');
}

/** Null if Stripe has no such object, as when it belongs to another Stripe account. */
export function unlessMissing<Found>(request: Promise<Found>): Promise<Found | null> {
  return request.catch((error: unknown) => {
    if (hasStripeCode(error, 'resource_missing')) return null;
    throw error;
  });
}

/** Stripe gives a related object as its id, unless it was expanded. */
export function idOf(related: string | { id: string } | null | undefined): string | null {
  return typeof related === 'string' ? related : (related?.id ?? null);
}

export function expanded<Related extends object>(
  related: string | Related | null | undefined,
): Related | null {
  return typeof related === 'object' ? related : null;
}

export function isoTime(seconds: number | null | undefined): string | null {
  return typeof seconds === 'number' ? new Date(seconds * 1000).toISOString() : null;
}

export function cardOf({ brand, last4, exp_month, exp_year }: Stripe.PaymentMethod.Card): Card {
  return { brand, last4, exp_month, exp_year };
}

export function all<Item>(list: Stripe.ApiListPromise<Item>): Promise<Item[]> {
  return list.autoPagingToArray({ limit: 10_000 });
}
