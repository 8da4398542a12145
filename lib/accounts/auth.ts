import 'server-only';
import { isAuthRetryableFetchError, type AuthError } from '@supabase/supabase-js';
import { z } from 'zod';
import { env } from '@/lib/env';
import { clientAddress, visitorId } from '@/lib/http/address';
import { withQuery } from '@/lib/http/query';
import { localPath, siteUrl } from '@/lib/http/redirects';
import { Refusal } from '@/lib/http/refusal';
import { log } from '@/lib/log';
import { call, unreachable } from '@/lib/supabase/call';
import { serviceClient } from '@/lib/supabase/clients';

export const providers = ['google', 'github'] as const;

/** Where mail links and OAuth come back to. The mail templates need it to have a query string. */
export function callbackUrl(next: unknown): string {
  return siteUrl(withQuery('/auth/callback', { next: localPath(next) }));
}

const refusals: Record<string, [field: string, message: string]> = {
  invalid_credentials: ['password', 'That email and password do not match.'],
  email_not_confirmed: [
    'email',
    'Confirm your address first, with the link that we sent. To get a new link, sign up again.',
  ],
  user_already_exists: ['email', 'This address has an account already. Sign in instead.'],
  email_exists: ['email', 'This address has an account already.'],
  email_address_invalid: ['email', 'Enter a valid email address.'],
  weak_password: ['password', 'Choose a stronger password.'],
  same_password: ['password', 'Choose a password that differs from your current one.'],
  reauthentication_needed: ['password', 'Sign out and in again, then change your password.'],
  signup_disabled: ['email', 'Signing up is closed.'],
};

/** Throws Supabase Auth's error, if there is one, in words for the person at the form. */
export function checkAuth({ error }: { error: AuthError | null }): void {
  if (!error) return;
  const known = refusals[error.code ?? ''];
  if (known) throw Refusal.field(...known);
  if (error.status === 429)
    throw new Refusal('rate_limited', 'Too many tries. Wait a minute, then try again.');
  if (isAuthRetryableFetchError(error) || (error.status ?? 500) >= 500) throw unreachable(error);
  throw new Refusal('invalid_request', error.message);
}

/** The providers that are turned on in Supabase, so that there is nothing to configure twice. */
export async function enabledProviders(): Promise<(typeof providers)[number][]> {
  try {
    const response = await fetch(`${env().NEXT_PUBLIC_SUPABASE_URL}/auth/v1/settings`, {
      headers: { apikey: env().NEXT_PUBLIC_SUPABASE_PUBLISHABLE_KEY },
      signal: AbortSignal.timeout(3000),
    });
    const { external } = z
      .object({ external: z.record(z.string(), z.unknown()) })
      .parse(await response.json());
    return providers.filter((name) => external[name] === true);
  } catch (error) {
    log.warn({ error }, 'sign-in providers not read');
    return [];
  }
}

/** Counts a new user against their address, for the abuse flags. It never stands in a sign-up's way. */
export async function noteSignUp(userId: string, headers: Headers): Promise<void> {
  const address = clientAddress(headers);
  if (!address) return;
  await call(serviceClient(), 'note_sign_up', { p_user_id: userId, p_visitor_id: visitorId(address) }).catch(
    (error: unknown) => log.warn({ error }, 'sign-up not noted'),
  );
}
