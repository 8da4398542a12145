import { z } from 'zod';
import * as field from '@/lib/http/fields';
import { page, timestamp } from '@/lib/http/schemas';
import { eventTypes, formats, type Format } from './types';

export const format = z.enum(Object.keys(formats) as Format[]);

export const event = z.object({
  id: z.string(),
  type: z.string(),
  timestamp,
  data: z.looseObject({
    account_id: z.string().nullable(),
    account_name: z.string().nullable(),
    account_email: z.string().nullable(),
  }),
});
export type Event = z.output<typeof event>;

export const feed = z.object({
  items: z.array(event),
  next_cursor: z.string().describe('Send it as `after`. You have caught up when there are no items.'),
});

export const endpointInput = z.object({
  url: field.requiredText(2000),
  events: field
    .lines(z.enum(eventTypes), 20)
    .nullish()
    .describe('By default every type, later ones included.'),
  format: format.nullish(),
});

const endpoint = z.object({
  id: z.string(),
  url: z.string(),
  events: z.array(z.string()).describe('Empty for every type.'),
  format,
  created_at: timestamp,
  failing_since: timestamp.nullable(),
  disabled_at: timestamp.nullable(),
  previous_secret_ends_at: timestamp.nullable(),
});
export type Endpoint = z.output<typeof endpoint>;

export const endpoints = z.object({ items: z.array(endpoint) });
export const savedEndpoint = endpoint.extend({ secret: z.string().optional().describe('Shown this once.') });

export const deliveries = page(
  z.object({
    id: z.number(),
    event,
    status: z.enum(['pending', 'delivered', 'failed']),
    run_at: timestamp,
    is_due: z.boolean(),
    response: z.string().nullable(),
    attempts: z.array(
      z.object({
        at: timestamp,
        status: z.number().nullable(),
        error: z.string().nullable(),
        ms: z.number(),
      }),
    ),
  }),
);
