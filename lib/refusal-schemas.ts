// Apart from refusal.ts, which the browser loads and which must not bring zod with it.
import { z } from 'zod';
import { errorCodes } from './refusal';

export const rateLimit = z.object({
  limit: z.number(),
  window: z.number(),
  remaining: z.number(),
  reset: z.number(),
});

export const errorBody = z.looseObject({
  code: z.enum(errorCodes),
  message: z.string(),
  fields: z.record(z.string(), z.string()).optional().describe('What is wrong with each field.'),
  required: z.number().optional(),
  available: z.number().optional(),
  shortfall: z.number().optional(),
  retry_after: z
    .number()
    .nullable()
    .optional()
    .describe('Seconds to wait, or null if waiting will not help.'),
  limit: z.string().optional().describe('The name of the limit that was reached.'),
  state: z
    .enum(['running', 'charged'])
    .optional()
    .describe('Of the first request with this idempotency key.'),
  hold_id: z.string().nullable().optional().describe('That request’s hold.'),
  rate_limit: rateLimit.optional(),
});
