import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import type { Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { serve } from '@hono/node-server';
import Stripe from 'stripe';
import { onTestFinished } from 'vitest';
import { createStripeSandbox, type StripeSandbox } from './sandbox.ts';

const SECRET_KEY = 'sk_test_sandbox';
const WEBHOOK_SECRET = 'whsec_sandbox';

export interface Rig {
  stripe: Stripe;
  url: string;
  stateFile: string;
  /** The app's side: the events whose signatures the SDK accepted, its clock offset, and how it answers. */
  app: { events: Stripe.Event[]; offsetMs: number | null; status: number };
  /** Posts the body to the control API, or without one reads from it. A refusal throws. */
  control<T = { id: string }>(path: string, body?: object): Promise<T>;
  checkout(params?: Stripe.Checkout.SessionCreateParams): Promise<Stripe.Checkout.Session>;
  /** Replaces the sandbox with a new one that has only the state file to go on. */
  restart(): Promise<void>;
}

/** A sandbox and a webhook receiver on a loopback port, for the length of one test. */
export async function startRig(): Promise<Rig> {
  const folder = mkdtempSync(join(tmpdir(), 'stripe-sandbox-'));
  const stateFile = join(folder, 'state.json');
  const app: Rig['app'] = { events: [], offsetMs: null, status: 200 };
  let sandbox: StripeSandbox | undefined;

  async function route(request: Request): Promise<Response> {
    if (sandbox && !request.url.endsWith('/webhook')) return sandbox.fetch(request);
    const signature = request.headers.get('stripe-signature') ?? '';
    app.events.push(Stripe.webhooks.constructEvent(await request.text(), signature, WEBHOOK_SECRET));
    return new Response(null, { status: app.status, headers: { location: '/control' } });
  }
  const server = serve({
    fetch: route,
    hostname: '127.0.0.1',
    port: 0,
    overrideGlobalObjects: false,
  }) as Server;
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  const url = `http://127.0.0.1:${port}`;
  const stripe = new Stripe(SECRET_KEY, { host: '127.0.0.1', port, protocol: 'http' });

  async function restart(): Promise<void> {
    await sandbox?.stop();
    sandbox = createStripeSandbox({
      stateFile,
      url,
      secretKey: SECRET_KEY,
      webhookUrl: `${url}/webhook`,
      webhookSecret: WEBHOOK_SECRET,
      onClockChange(offsetMs) {
        app.offsetMs = offsetMs;
        return Promise.resolve();
      },
    });
    await sandbox.start();
  }

  async function control<T>(path: string, body?: object): Promise<T> {
    const response = await fetch(
      `${url}/control${path}`,
      body && { method: 'POST', body: JSON.stringify(body) },
    );
    if (!response.ok) throw new Error(await response.text());
    return (await response.json()) as T;
  }

  function checkout(params?: Stripe.Checkout.SessionCreateParams): Promise<Stripe.Checkout.Session> {
    const price_data = { currency: 'usd', unit_amount: 1000, product_data: { name: '1,000 credits' } };
    return stripe.checkout.sessions.create({
      mode: 'payment',
      managed_payments: { enabled: false },
      success_url: `${url}/done?session={CHECKOUT_SESSION_ID}`,
      line_items: [{ quantity: 1, price_data }],
      ...params,
    });
  }

  onTestFinished(async () => {
    await sandbox?.stop();
    server.closeAllConnections();
    server.close();
    rmSync(folder, { recursive: true });
  });
  await restart();
  return { stripe, url, stateFile, app, control, checkout, restart };
}
