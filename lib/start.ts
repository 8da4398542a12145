import { env } from '@/lib/env';
import { runJobsAfterResponse } from '@/lib/jobs/after-response';
import { onJobsQueued } from '@/lib/supabase/jobs-queued';

/** Runs once before the server takes requests: bad settings stop it here, with the reason. */
export function start(): void {
  try {
    env();
  } catch (error) {
    console.error(error instanceof Error ? error.message : error);
    process.exit(1);
  }
  onJobsQueued(runJobsAfterResponse);
}
