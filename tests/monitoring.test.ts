import { beforeAll, beforeEach, expect, test, vi } from 'vitest';
import { actionHandler } from '@/lib/http/action';
import { Refusal } from '@/lib/http/refusal';
import { handler } from '@/lib/http/route';
import { runCron } from '@/lib/jobs/cron';
import { log } from '@/lib/log';
import { onError } from '@/lib/monitoring';
import { sql, stack, withDatabase } from './support/database.ts';

withDatabase();

const listener = vi.fn();
beforeAll(() => {
  for (const [name, value] of Object.entries(stack.env)) vi.stubEnv(name, value);
  log.level = 'silent';
  onError(listener);
  return () => onError(() => undefined);
});
beforeEach(() => void listener.mockReset());

const serve = (work: () => Promise<Response>) =>
  handler(work)(new Request('http://localhost/api/thing?secret=1'), { params: Promise.resolve({}) });

test('a route’s error reaches the listener with the request’s id, and a refusal of the caller does not', async () => {
  const error = new Error('broken');
  await serve(() => Promise.reject(new Refusal('not_found', 'No such thing.')));
  const response = await serve(() => Promise.reject(error));
  expect(listener).toHaveBeenCalledExactlyOnceWith(error, {
    source: 'route',
    requestId: response.headers.get('x-request-id'),
    details: { method: 'GET', path: '/api/thing' },
  });
});

test('an action’s error has the id that its caller is given', async () => {
  // Outside Next there are no headers, which is as good an error as any.
  const { error } = await actionHandler(async () => 1)({});
  expect(listener).toHaveBeenCalledExactlyOnceWith(
    expect.any(Error),
    expect.objectContaining({ source: 'action', requestId: error.request_id }),
  );
});

test('a job’s and a cron step’s errors have the id of the request that ran them', async () => {
  await sql`select private.enqueue('unheard_of', '{}')`;
  await sql`revoke execute on function public.prune from service_role`;
  const response = await serve(async () => Response.json(await runCron()));
  const requestId = response.headers.get('x-request-id');
  expect(listener.mock.calls.map(([, context]) => context)).toMatchObject([
    { source: 'cron', requestId, details: { step: 'prune' } },
    { source: 'job', requestId, details: { kind: 'unheard_of', attempt: 1 } },
  ]);
});

test('a listener that throws changes nothing for the caller', async () => {
  listener.mockImplementation(() => Promise.reject(new Error('The monitor is down.')));
  const response = await serve(() => Promise.reject(new Error('broken')));
  expect([response.status, (await response.json()).error.code]).toEqual([500, 'internal_error']);
});
