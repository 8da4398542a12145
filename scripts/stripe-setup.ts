import Stripe from 'stripe';
import { handledEvents, WEBHOOK_PATH } from '../lib/payments/stripe/events';
import { findPortalConfiguration } from '../lib/payments/stripe/portal';
import { isLiveMode, stripe } from '../lib/payments/stripe/client';
import { env, isLoopback } from '../lib/env';
import { siteUrl } from '../lib/http/redirects';
import { site } from '../lib/site';
import { command } from './command';
import { findEndpoints } from './doctor/stripe';

async function setUpWebhook(): Promise<void> {
  const url = siteUrl(WEBHOOK_PATH);
  if (isLoopback(url) && !env().STRIPE_API_URL) {
    return console.log(
      `Stripe cannot reach ${url}. Run \`stripe listen --forward-to ${url}\`, and use the secret that it prints.`,
    );
  }

  const enabled_events = [...handledEvents];
  const existing = await findEndpoints();
  const current = existing.find(({ api_version }) => api_version === Stripe.API_VERSION);
  if (current) {
    await stripe().webhookEndpoints.update(current.id, { enabled_events, disabled: false });
    console.log(`The webhook endpoint ${current.id} is up to date. Its secret has not changed.`);
  } else {
    const { id, secret } = await stripe().webhookEndpoints.create({
      url,
      enabled_events,
      api_version: Stripe.API_VERSION,
      description: site.name,
    });
    console.log(
      `Made the webhook endpoint ${id}. Give the app its secret, and deploy again:\n\n  STRIPE_WEBHOOK_SECRET=${secret}\n`,
    );
  }

  // An endpoint's version cannot change. Stripe retries the new one's events until the app has the new secret.
  for (const { id } of existing.filter((endpoint) => endpoint !== current && endpoint.status === 'enabled')) {
    await stripe().webhookEndpoints.update(id, { disabled: true });
    console.log(`Disabled the endpoint ${id}, which this one replaces.`);
  }
}

async function setUpPortal(): Promise<void> {
  const params = {
    default_return_url: siteUrl('/dashboard/billing/return'),
    metadata: { site_url: env().SITE_URL },
    features: {
      invoice_history: { enabled: true },
      payment_method_update: { enabled: true },
      customer_update: { enabled: true, allowed_updates: ['name', 'email', 'address', 'tax_id'] },
      subscription_cancel: { enabled: true, mode: 'at_period_end', proration_behavior: 'none' },
      // Plans are changed on the billing page, which shows the credits as well as the money.
      subscription_update: { enabled: false },
    },
  } satisfies Stripe.BillingPortal.ConfigurationCreateParams;

  const { configurations } = stripe().billingPortal;
  const existing = await findPortalConfiguration();
  const { id } = await (existing
    ? configurations.update(existing.id, params)
    : configurations.create(params));
  console.log(
    existing ? `The portal configuration ${id} is up to date.` : `Made the portal configuration ${id}.`,
  );
}

await command(async () => {
  console.log(`Setting up ${isLiveMode() ? 'live' : 'test'} mode for ${env().SITE_URL}.`);
  await setUpWebhook();
  await setUpPortal();
});
