import { once } from 'node:events';
import { createServer, type IncomingHttpHeaders, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished } from 'vitest';
import { api, type CallOptions, type Reply, type Who } from '../support/api.ts';
import { call, stack, type Answer } from '../support/database.ts';

export async function newServerKey(settings: object = {}): Promise<{ id: string; token: string }> {
  const { id, secret } = await call('admin_create_server_key', { p_values: { name: 'Worker', ...settings } });
  return { id, token: secret };
}

/** Calls a route of the server API: `server(key, 'POST /charges', body)`. */
export function server(who: Who, route: string, body?: object, more?: CallOptions): Promise<Reply> {
  const [method, path] = route.split(' ');
  return api(stack, who, `/api/v1/server${path}`, { method, body, ...more });
}

export const withKey = (body: object): object => ({ idempotency_key: crypto.randomUUID(), ...body });

export interface Receiver {
  url: string;
  id: string;
  secret: string;
  got: { path: string; headers: IncomingHttpHeaders; raw: string; body: Answer }[];
  answer: (response: ServerResponse, raw: string) => unknown;
}

/** An endpoint on loopback, until the test ends. */
export async function newReceiver(settings: object = {}): Promise<Receiver> {
  const receiver = { got: [], answer: (response) => response.end() } as Receiver;
  const listener = createServer(async (request, response) => {
    const raw = await text(request);
    receiver.got.push({ path: request.url, headers: request.headers, raw, body: JSON.parse(raw) });
    receiver.answer(response, raw);
  }).listen(0, '127.0.0.1');
  await once(listener, 'listening');

  const key = await newServerKey();
  const url = `http://127.0.0.1:${(listener.address() as AddressInfo).port}/events`;
  const { status, body } = await server(key, 'POST /webhooks', { url, ...settings });
  expect(status, JSON.stringify(body)).toBe(200);
  onTestFinished(async () => {
    await server(key, `DELETE /webhooks/${body.id}`);
    listener.close().closeAllConnections();
  });
  return Object.assign(receiver, { url, id: body.id, secret: body.secret });
}

/** The feed from a cursor to its end. */
export async function readFeed(after = '0'): Promise<{ items: Answer[]; cursor: string }> {
  const items = [];
  for (;;) {
    const page = await call('list_events', { p_after: after });
    if (page.items.length === 0) return { items, cursor: page.next_cursor };
    items.push(...page.items);
    after = page.next_cursor;
  }
}
