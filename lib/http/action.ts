import 'server-only';
import { headers } from 'next/headers';
import { unstable_rethrow } from 'next/navigation';
import type { z } from 'zod';
import { inRequest } from '@/lib/monitoring';
import { authorize, type Access, type Credentials } from './caller';
import { runEndpoint, toRefusal, type Endpoint } from './endpoint';
import { fromEntries, isPlainObject, parseInput } from './input';
import type { ErrorBody } from './refusal';
import type { RouteSpec } from './route';

export type ActionResult<Output> = { ok: true; data: Output } | { ok: false; error: ErrorBody };
export type Action<Output> = (input: FormData | Record<string, unknown>) => Promise<ActionResult<Output>>;

/** Serves an endpoint as a server action. An `account_id` in its input chooses the account. */
export function action<Level extends Access, Input extends z.ZodType, Output>(
  endpoint: Endpoint<Level, Input, Output>,
): Action<Output> {
  return actionHandler(async (fields, credentials) => {
    const caller = await authorize(endpoint.access, credentials);
    return runEndpoint(endpoint, parseInput(endpoint.input, fields), caller, credentials.headers);
  }, endpoint);
}

/** The outermost layer of every action: errors come back as values, since Next hides thrown ones. */
export function actionHandler<Output>(
  respond: (fields: Record<string, unknown>, credentials: Credentials) => Promise<Output>,
  spec?: RouteSpec,
): Action<Output> {
  const answer: Action<Output> = async (input) => {
    try {
      const given = input instanceof FormData ? fromEntries(input) : input;
      const { account_id, ...fields } = isPlainObject(given) ? given : {};
      // Next has already compared the Origin with the Host.
      return {
        ok: true,
        data: await respond(fields, { headers: await headers(), accountId: account_id, checkOrigin: false }),
      };
    } catch (error) {
      unstable_rethrow(error);
      return { ok: false, error: toRefusal(error).body };
    }
  };
  const handle: Action<Output> = (input) =>
    inRequest('action', { operation: spec?.operation }, () => answer(input));
  // For the test that every action's input and rate are bounded.
  return Object.assign(handle, { spec });
}
