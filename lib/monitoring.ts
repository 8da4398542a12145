// Routes, actions, jobs and cron catch their own errors, so Next's `onRequestError` never sees them. `onError` does.
import { AsyncLocalStorage } from 'node:async_hooks';
import { after } from 'next/server';
import { log } from '@/lib/log';

export interface ErrorContext {
  source: 'route' | 'action' | 'job' | 'cron';
  /** The same as the response's X-Request-Id and the log's `request_id`. A job has that of the request that ran it. */
  requestId: string;
  /** As in the log, such as a route's `path`, a job's `kind` or cron's `step`. */
  details: Record<string, unknown>;
}

type Listener = (error: unknown, context: ErrorContext) => unknown;

// On the global object, because Next gives the start-up code, routes and pages each a copy of a module.
const KEY = Symbol.for('tillbook.monitoring');
const shared = ((
  globalThis as { [KEY]?: { listener?: Listener; requests: AsyncLocalStorage<ErrorContext> } }
)[KEY] ??= {
  requests: new AsyncLocalStorage(),
});

/** Sets the one listener for errors. Call it in instrumentation.ts. */
export function onError(listener: Listener): void {
  shared.listener = listener;
}

/** Runs a request under a new id, which every error inside it is reported with. */
export function inRequest<Result>(
  source: ErrorContext['source'],
  details: ErrorContext['details'],
  run: (requestId: string) => Result,
): Result {
  const requestId = crypto.randomUUID();
  return shared.requests.run({ source, requestId, details }, run, requestId);
}

/** Logs an error, and tells the listener. It answers with the request's id. */
export function reportError(
  error: unknown,
  message: string,
  { source, ...more }: Partial<Pick<ErrorContext, 'source'>> & ErrorContext['details'] = {},
): string {
  const request = shared.requests.getStore();
  const requestId = request?.requestId ?? crypto.randomUUID();
  const details = { ...request?.details, ...more };
  log.error({ request_id: requestId, ...details, error }, message);

  const told = Promise.resolve()
    .then(() => shared.listener?.(error, { source: source ?? request?.source ?? 'job', requestId, details }))
    .catch((error: unknown) => log.warn({ error }, 'the error listener failed'));
  try {
    // A serverless function stays alive until the report has been sent.
    after(told);
  } catch {
    // Not in a request.
  }
  return requestId;
}
