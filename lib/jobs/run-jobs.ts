import 'server-only';
import { z } from 'zod';
import { describe, log } from '@/lib/log';
import { sendMail } from '@/lib/notifications/mail';
import { endSubscription } from '@/lib/payments/stripe/end-subscription';
import { chargeTopUp, forgetCard } from '@/lib/payments/stripe/top-up';
import { processEvent } from '@/lib/payments/stripe/webhook';
import { call } from '@/lib/supabase/call';
import { serviceClient } from '@/lib/supabase/clients';

type Handler = (payload: unknown) => Promise<unknown>;

function job<Shape extends z.ZodRawShape>(
  shape: Shape,
  run: (payload: z.output<z.ZodObject<Shape>>) => Promise<unknown>,
): Handler {
  return (payload) => run(z.object(shape).parse(payload));
}

const text = z.string();

/** By the kind given to private.enqueue. A job can run more than once, so each must be safe to repeat. */
const handlers: Record<string, Handler> = {
  mail: job({ to: text, subject: text, body: text, path: text }, sendMail),
  webhook: job({ event_id: text, type: text, object_id: text }, processEvent),
  top_up: job({ order_id: text }, ({ order_id }) => chargeTopUp(order_id)),
  forget_card: job({ payment_method_id: text }, ({ payment_method_id }) => forgetCard(payment_method_id)),
  end_subscription: job(
    { subscription_id: text, when: z.enum(['now', 'period_end']), refund: z.boolean() },
    endSubscription,
  ),
  bulk_grant: job({ id: text }, ({ id }) => call(serviceClient(), 'continue_bulk_grant', { p_id: id })),
};

const claimed = z.object({
  job: z.object({ id: z.number(), kind: z.string(), payload: z.unknown(), attempts: z.number() }).nullable(),
});

/** Runs due jobs one at a time until there are none, or the time is up. Any number of instances can. */
export async function runJobs(deadline: number): Promise<void> {
  const db = serviceClient();
  while (Date.now() < deadline) {
    const { job } = await call(db, 'claim_job', {}, claimed);
    if (!job) return;

    let failure: string | null = null;
    try {
      const handle = handlers[job.kind];
      if (!handle) throw new Error(`There is no handler for jobs of the kind "${job.kind}".`);
      await handle(job.payload);
    } catch (error) {
      failure = describe(error);
      log.warn({ job_id: job.id, kind: job.kind, error }, 'job failed');
    }
    await call(db, 'finish_job', { p_job_id: job.id, p_attempt: job.attempts, p_error: failure });
  }
}

export async function runJobsQuietly(): Promise<void> {
  await runJobs(Date.now() + 20_000).catch((error: unknown) => log.warn({ error }, 'jobs left to cron'));
}
