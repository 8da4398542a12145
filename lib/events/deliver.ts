import 'server-only';
import { setTimeout as sleep } from 'node:timers/promises';
import { Webhook } from 'standardwebhooks';
import { z } from 'zod';
import { site } from '@/lib/site';
import { call } from '@/lib/supabase/call';
import { serviceClient } from '@/lib/supabase/clients';
import { discordMessage, slackMessage } from './chat';
import { post, type Outcome } from './post';
import { event, format } from './schemas';

const delivery = z.object({
  id: z.number(),
  endpoint_id: z.string(),
  url: z.string(),
  format,
  secrets: z.array(z.string()),
  event,
});
type Delivery = z.output<typeof delivery>;

const BUSY = [429, 502, 503, 504];

async function claim(endpointId?: string): Promise<Delivery[]> {
  const args = { p_endpoint_id: endpointId };
  return (await call(serviceClient(), 'claim_deliveries', args, z.object({ items: z.array(delivery) })))
    .items;
}

/** Sends what is due until there is no more, or the time is up. Endpoints run side by side, each at its own pace. */
export async function deliverEvents(deadline: number): Promise<void> {
  const lanes = [...Map.groupBy(await claim(), ({ endpoint_id }) => endpoint_id)].map(
    async ([endpointId, due]) => {
      while (due.length > 0) {
        const outcomes = await Promise.all(due.map(attempt));
        // One that does not answer at all, or is overloaded, waits for the next run.
        if (Date.now() >= deadline || outcomes.every(({ status }) => !status || BUSY.includes(status)))
          return;
        due = await claim(endpointId);
      }
    },
  );
  await Promise.allSettled(lanes);
  await Promise.all(lanes);
}

async function attempt({ id, url, format, secrets, event }: Delivery): Promise<Outcome> {
  const body = JSON.stringify(
    { standard: (whole: object) => whole, slack: slackMessage, discord: discordMessage }[format](event),
  );
  const now = new Date();
  const target = new URL(url);
  // Otherwise Discord answers before it has saved the message.
  if (format === 'discord') target.searchParams.set('wait', 'true');

  const outcome = await post(
    target.href,
    {
      'Content-Type': 'application/json',
      'User-Agent': `${encodeURIComponent(site.name)}-Events`,
      'webhook-id': event.id,
      'webhook-timestamp': String(Math.floor(now.getTime() / 1000)),
      'webhook-signature': secrets.map((secret) => new Webhook(secret).sign(event.id, now, body)).join(' '),
    },
    body,
  );
  const ms = Date.now() - now.getTime();
  // Slack takes a message a second. The delivery is still leased, so this paces every instance.
  if (format !== 'standard') await sleep(Math.max(1000 - ms, 0));
  await call(serviceClient(), 'finish_delivery', {
    p_id: id,
    p_ms: ms,
    p_status: outcome.status,
    p_error: outcome.error,
    p_response: outcome.response,
    p_retry_seconds: outcome.retrySeconds,
  });
  return outcome;
}
