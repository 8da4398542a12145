import { describe } from '@/lib/log';
import { reportError } from '@/lib/monitoring';
import { call } from './call';
import { serviceClient } from './clients';

/** Puts one account's failure on the health page. `id` is its own, or that of its order, payment or subscription. */
export async function recordCronFailure(step: string, id: string, error: unknown): Promise<void> {
  reportError(error, 'cron failed on an account', { source: 'cron', step, id });
  await call(serviceClient(), 'record_cron_failure', { p_step: step, p_id: id, p_error: describe(error) });
}
