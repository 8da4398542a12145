import type { ReactNode } from 'react';
import { env } from '@/lib/env';
import { Turnstile } from './turnstile';

/** For each form that Supabase Auth guards with a CAPTCHA. Nothing, unless TURNSTILE_SITE_KEY is set. */
export function Captcha(): ReactNode {
  const siteKey = env().TURNSTILE_SITE_KEY;
  return siteKey && <Turnstile siteKey={siteKey} />;
}
