import { z } from 'zod';
import { DAY } from '../calendar.ts';
import { invalid } from '../errors.ts';
import { BUILT_IN_ENDPOINT } from '../events.ts';
import { newId } from '../world.ts';
import { endpoint, list, retrieve } from './endpoint.ts';
import { array, boolean, emptyable, mergeMetadata, metadata, text, url } from './params.ts';

const enabledEvents = array(z.string().regex(/^(\*|\w+(\.\w+)+)$/, 'is not an event type'));
const description = emptyable(text).optional();

export const webhookEndpoints = [
  // These are records only, for setup scripts. Events go to the built-in endpoint and nowhere else.
  endpoint(
    'POST /webhook_endpoints',
    { url, enabled_events: enabledEvents, api_version: text.optional(), description, metadata },
    (world, params) => {
      const created = world.store.add({
        ...world.stamp('webhook_endpoint', 'we'),
        api_version: null,
        description: null,
        status: 'enabled',
        ...params,
        metadata: mergeMetadata(null, params.metadata),
      });
      return { ...created, secret: newId('whsec') };
    },
  ),
  endpoint(
    'POST /webhook_endpoints/:id',
    {
      url: url.optional(),
      enabled_events: enabledEvents.optional(),
      disabled: boolean.optional(),
      description,
      metadata,
    },
    (world, { disabled, ...params }, id) => {
      const target = world.store.get('webhook_endpoint', id);
      if (id === BUILT_IN_ENDPOINT && params.url && params.url !== target.url) {
        throw invalid("The sandbox's built-in endpoint keeps its URL.", { param: 'url' });
      }
      if (disabled !== undefined) target.status = disabled ? 'disabled' : 'enabled';
      return Object.assign(target, params, { metadata: mergeMetadata(target.metadata, params.metadata) });
    },
  ),
  retrieve('/webhook_endpoints', 'webhook_endpoint'),
  list('/webhook_endpoints', 'webhook_endpoint', {}, () => true),

  retrieve('/events', 'event'),
  list(
    '/events',
    'event',
    {
      type: text.optional(),
      types: array(text)
        .refine((types) => types.length <= 20, 'can have at most 20 names')
        .optional(),
    },
    (event, { type, types }, world) =>
      event.created > world.now - 30 * DAY && (types ?? [type ?? event.type]).includes(event.type),
  ),
];
