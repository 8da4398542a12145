import { holdRoute } from '@/lib/credits/hold-route';
import { settleHold } from '@/lib/credits/holds';
import { outcome, settlement } from '@/lib/credits/schemas';
import { id } from '@/lib/http/fields';

export const POST = holdRoute(
  { summary: 'Charge for background work', input: outcome.extend({ id }), output: settlement },
  ({ id, ...outcome }) => settleHold(id, outcome),
);
export * from '@/lib/http/other-methods';
