import { z } from 'zod';

/** An instant in an answer, in ISO 8601. */
export const timestamp = z.string().meta({ format: 'date-time' });

export const link = z.object({ url: z.string().describe('Send the customer here.') });

export function page<Item extends z.ZodType>(
  item: Item,
): z.ZodObject<{ items: z.ZodArray<Item>; next_cursor: z.ZodNullable<z.ZodString> }> {
  return z.object({ items: z.array(item), next_cursor: z.string().nullable() });
}
