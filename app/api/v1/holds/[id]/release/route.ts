import { z } from 'zod';
import { holdRoute } from '@/lib/credits/hold-route';
import { releaseHold } from '@/lib/credits/holds';
import { release } from '@/lib/credits/schemas';
import { id } from '@/lib/http/fields';

export const POST = holdRoute(
  { summary: 'End background work at no cost', input: z.object({ id }), output: release },
  ({ id }) => releaseHold(id),
);
export * from '@/lib/http/other-methods';
