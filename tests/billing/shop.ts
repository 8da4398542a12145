// A shop whose clock stands still, and whose webhooks arrive only when a test delivers them.
import Stripe from 'stripe';
import { beforeAll, beforeEach, expect } from 'vitest';
import type { EventSummary } from '../../dev/stripe/control/routes.ts';
import { handledEvents } from '../../lib/payments/stripe/events.ts';
import { succeed } from '../admin/support.ts';
import { runCron } from '../support/api.ts';
import { setSettings, sql, stack, START, travelTo, withDatabase, type Answer } from '../support/database.ts';
import type { TestStackOptions } from '../support/stack.ts';
import { control } from '../support/stripe.ts';
import { signUpAdmin, type TestUser } from '../support/users.ts';

export const HOUR = 1 / 24;

export let admin: TestUser;
/** Stripe's API, for what an operator does in its dashboard. */
export let stripe: Stripe;
export let now: Date;
/** $10 for 1,000 credits. */
export let pack: { pack_id: string };
/** $10 a month for 1,000 credits, or $100 a year. */
export let basic: Plan;
/** $30 a month for 5,000 credits, or $300 a year. */
export let pro: Plan;
let eventsTaken: number;

export type Plan = { id: string } & Record<'month' | 'year' | 'lifetime', { price_id: string }>;

/** Each test starts on 1 April, a month of 30 days, in a year of its own and with a catalogue of its own. */
export function withShop(options?: TestStackOptions): void {
  withDatabase({ app: true, ...options });

  beforeAll(async () => {
    admin = await signUpAdmin(stack);
    const { hostname: host, port } = new URL(stack.env.STRIPE_API_URL);
    stripe = new Stripe(stack.env.STRIPE_SECRET_KEY, { host, port, protocol: 'http' });
    await sandbox('/delivery', { mode: 'drop' });
    now = new Date(START);
    eventsTaken = 0;
  });

  beforeEach(async () => {
    await sandbox('/faults', {});
    await sandbox('/account', {});
    for await (const { id } of stripe.subscriptions.list()) await stripe.subscriptions.cancel(id);
    await moveTo(`${now.getUTCFullYear() + 1}-04-01T12:00:00Z`);
    await takeEvents();
    await setSettings({
      automatic_tax: false,
      collect_tax_ids: false,
      allow_promotion_codes: true,
      invoice_packs: false,
      custom_minimum: null,
      custom_maximum: null,
      custom_rate: null,
      low_balance_level: 0,
    });
    pack = await newPack();
    basic = await newPlan();
    pro = await newPlan({ name: 'Pro', monthly_credits: 5000 }, { month: 3000, year: 30_000 });
  });
}

export const sandbox = (path: string, body?: object): Promise<Answer> => control(stack, path, body);

export async function newPack(values: object = {}): Promise<{ pack_id: string }> {
  const p_values = { name: 'Thousand', credits: 1000, price: 1000, ...values };
  return { pack_id: (await succeed('admin_save_pack', { p_values }, admin)).id };
}

export async function editPack({ pack_id }: { pack_id: string }, p_values: object): Promise<void> {
  await succeed('admin_save_pack', { p_id: pack_id, p_values }, admin);
}

export async function newPlan(values: object = {}, prices: object = {}, p_id?: string): Promise<Plan> {
  const p_values = { name: 'Basic', monthly_credits: 1000, ...values };
  const p_prices = { month: 1000, year: 10_000, lifetime: 50_000, ...prices };
  const { id } = await succeed('admin_save_plan', { p_id, p_values, p_prices }, admin);
  const rows = await sql`select id, interval from public.plan_prices where plan_id = ${id} and active`;
  return { id, ...Object.fromEntries(rows.map((row) => [row.interval, { price_id: row.id }])) };
}

/** Moves Stripe and the database together. No event is delivered. */
export async function moveTo(instant: string | number): Promise<void> {
  now = new Date(instant);
  await sandbox('/clock', { to: now.toISOString(), frozen: true });
  await travelTo(now.toISOString());
}

export const skip = (days: number): Promise<void> => moveTo(now.getTime() + Math.round(days * 86_400) * 1000);

/** Lets time pass, then delivers what happened in it. */
export async function wait(days: number): Promise<void> {
  await skip(days);
  await deliverAll();
}

/** The events since the last call that the webhook subscribes to, oldest first. Left alone, they are lost. */
export async function takeEvents(): Promise<EventSummary[]> {
  const events: EventSummary[] = (await sandbox('/events')).slice(eventsTaken);
  eventsTaken += events.length;
  return events.filter((event) => handledEvents.some((type) => type === event.type));
}

/** Answers with the app's status. */
export async function send({ id }: { id: string }, new_id = false): Promise<number> {
  return (await sandbox(`/events/${id}/deliver`, { new_id })).status;
}

export async function deliver(events: EventSummary[]): Promise<void> {
  for (const event of events) expect(await send(event), event.type).toBe(200);
}

export const deliverAll = async (): Promise<void> => deliver(await takeEvents());

/** Something happens at Stripe, and the app is told. */
export async function happen(path: string, body: object = {}): Promise<Answer> {
  const object = await sandbox(path, body);
  await deliverAll();
  return object;
}

export const failNext = (method: string, path: string, effect = 'error', more = {}): Promise<Answer> =>
  sandbox('/faults', { next: { method, path, effect, ...more } });

/** Runs cron, and waits for any job that an earlier response has started. */
export async function cron(): Promise<void> {
  const waiting = () => sql`
    select from private.jobs where finished_at is null and attempts = 0 and run_at <= private.now() and kind <> 'mail'`;
  // One run has a time limit, so on a slow machine it can leave jobs for the next.
  do expect((await runCron(stack)).body).toEqual({ ok: true, errors: {} });
  while ((await waiting()).length > 0);
  await jobsDone();
}

export async function jobsDone(): Promise<void> {
  const running = () => sql`
    select kind from private.jobs where finished_at is null and kind <> 'mail' and last_error is null
      and (attempts > 0 or run_at <= private.now())`;
  await expect.poll(running).toEqual([]);
}
