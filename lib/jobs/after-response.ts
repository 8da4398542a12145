import { after } from 'next/server';

/** Runs due jobs once the response has gone. Outside a request there is no response, and cron runs them. */
export function runJobsAfterResponse(): void {
  try {
    // Imported late, so that the server starts without loading what only jobs need.
    after(async () => (await import('./run-jobs')).runJobsQuietly());
  } catch {
    // Not in a request.
  }
}
