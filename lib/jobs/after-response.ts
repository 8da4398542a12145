import { after } from 'next/server';
import { onJobsQueued } from '@/lib/supabase/jobs-queued';

/** From now on, a request that queues jobs also runs them. */
export function listenForJobs(): void {
  onJobsQueued(runJobsAfterResponse);
}

/** Runs due jobs once the response has gone. Outside a request there is no response, and cron runs them. */
function runJobsAfterResponse(): void {
  try {
    // Imported late, so that the server starts without loading what only jobs need.
    after(async () => (await import('./run-jobs')).runJobsQuietly());
  } catch {
    // Not in a request.
  }
}
