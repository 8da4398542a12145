import { z } from 'zod';
import { errorCodes } from './refusal';

/** An instant in an answer, in ISO 8601. */
export const timestamp = z.string().meta({ format: 'date-time' });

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
  rate_limit: rateLimit.optional(),
});

export const link = z.object({ url: z.string().describe('Send the customer here.') });

export function page<Item extends z.ZodType>(
  item: Item,
): z.ZodObject<{ items: z.ZodArray<Item>; next_cursor: z.ZodNullable<z.ZodString> }> {
  return z.object({ items: z.array(item), next_cursor: z.string().nullable() });
}
