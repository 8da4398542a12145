import 'server-only';
import { z } from 'zod';
import { bearerToken } from '@/lib/http/caller';
import { Refusal } from '@/lib/http/refusal';
import { handler, readInput, type RouteHandler, type RouteSpec } from '@/lib/http/route';
import { isSameSecret } from '@/lib/signing';
import { holdToken } from './holds';

/** A route for workers. Only the token of the hold in its path opens it: no login and no API key does. */
export function holdRoute<Input extends z.ZodType>(
  spec: Omit<RouteSpec, 'access'> & { input: Input },
  run: (input: z.output<Input>) => Promise<object>,
): RouteHandler {
  return handler(
    async (request, context) => {
      const { id } = z.object({ id: z.string() }).parse(await context.params);
      if (!isSameSecret(bearerToken(request.headers) ?? '', holdToken(id))) {
        throw new Refusal('unauthenticated', 'This needs the token of this hold.');
      }
      return Response.json(await run(await readInput(request, context, spec.input)));
    },
    { ...spec, access: 'hold' },
  );
}
