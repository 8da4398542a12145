import Stripe from 'stripe';
import { env } from '@/lib/env';
import { Refusal } from '@/lib/http/refusal';
import { sha256 } from '@/lib/signing';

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

export function all<Item>(list: Stripe.ApiListPromise<Item>): Promise<Item[]> {
  return list.autoPagingToArray({ limit: 10_000 });
}

/** Makes requests that race create one object. Stripe refuses a key that comes back with other parameters. */
export function once(what: string, params: object): { idempotencyKey: string } {
  return { idempotencyKey: `${what}:${sha256(JSON.stringify(params))}` };
}
