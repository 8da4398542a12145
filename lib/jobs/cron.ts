import 'server-only';
import { z } from 'zod';
import { deliverEvents } from '@/lib/events/deliver';
import { describe } from '@/lib/log';
import { reportError } from '@/lib/monitoring';
import { reconcile } from '@/lib/payments/stripe/reconcile';
import { call } from '@/lib/supabase/call';
import { serviceClient } from '@/lib/supabase/clients';
import { recordCronFailure } from '@/lib/supabase/cron-failure';
import { runJobs } from './run-jobs';

type Step = (deadline: number) => Promise<void>;

/** Calls a function that works in batches, until it is done or the time is up. */
export async function inBatches(name: 'roll_up' | 'audit_next_accounts', deadline: number): Promise<void> {
  let isDone = false;
  while (!isDone && Date.now() < deadline) {
    isDone = (await call(serviceClient(), name, {}, z.object({ is_done: z.boolean() }))).is_done;
  }
}

async function catchUp(deadline: number): Promise<void> {
  const db = serviceClient();
  const { account_ids } = await call(
    db,
    'list_due_accounts',
    {},
    z.object({ account_ids: z.array(z.string()) }),
  );
  // Reading a balance applies what is due. One call each, so that no account's lock waits for another's work.
  for (const accountId of account_ids) {
    if (Date.now() >= deadline) return;
    await call(db, 'get_credit_balance', { p_account_id: accountId }).catch((error: unknown) =>
      recordCronFailure('catch_up', accountId, error),
    );
  }
}

/** Each step with its share of the minute, in seconds. Whatever is left over waits for the next run. */
const steps: [name: string, seconds: number, run: Step][] = [
  ['reconcile', 15, reconcile],
  ['catch_up', 5, catchUp],
  ['expiry_warnings', 1, () => call(serviceClient(), 'warn_of_expiry', {})],
  ['rollups', 10, (deadline) => inBatches('roll_up', deadline)],
  ['audit', 3, (deadline) => inBatches('audit_next_accounts', deadline)],
  ['prune', 1, () => call(serviceClient(), 'prune', {})],
  ['jobs', 15, runJobs],
];

/** Runs every step, even if one fails, and answers with the failures. Overlapping runs are safe. */
export async function runCron(): Promise<Record<string, string>> {
  const errors: Record<string, string> = {};
  const attempt = ([name, seconds, run]: (typeof steps)[number]): Promise<void> =>
    run(Date.now() + seconds * 1000).catch((error: unknown) => {
      errors[name] = describe(error);
      reportError(error, 'cron step failed', { source: 'cron', step: name });
    });

  // Beside the other steps, so that a slow endpoint delays none of them.
  const delivering = attempt(['events', 40, deliverEvents]);
  for (const step of steps) await attempt(step);
  await delivering;
  await call(serviceClient(), 'record_cron_run', { p_errors: errors });
  return errors;
}
