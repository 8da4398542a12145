// Jobs use the database clients, so the clients cannot import the jobs: lib/jobs sets a listener instead.
// It is kept on the global object because Next gives the start-up code, routes and pages each a copy of a module.
const LISTENER = Symbol.for('tillbook.jobsQueued');
const shared = globalThis as { [LISTENER]?: () => void };

export function onJobsQueued(listener: () => void): void {
  shared[LISTENER] = listener;
}

/** A script has no listener, and leaves its jobs to cron. */
export function announceJobsQueued(): void {
  shared[LISTENER]?.();
}
