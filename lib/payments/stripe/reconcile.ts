import Stripe from 'stripe';
import { z } from 'zod';
import { findOrder } from '@/lib/payments/queries';
import { call } from '@/lib/supabase/call';
import { serviceClient } from '@/lib/supabase/clients';
import { recordCronFailure } from '@/lib/supabase/cron-failure';
import { idOf, paymentsAreSetUp, stripe, unlessMissing } from './client';
import { isHandled } from './events';
import { syncOrder, syncPayment } from './sync-payment';
import { syncSubscription } from './sync-subscription';

/** The id of what is compared, and how. */
type Task = [id: string, run: () => Promise<unknown>];

const PAGE = 10;
/** How far back each scan looks from its last run. A refund can fail after 30 days, and a dispute can be open for months. */
const SCAN_DAYS = { refunds: 35, disputes: 240, subscriptions: 35 };

/** For clocks that differ, and for an event that is listed a little after it happened. */
const EVENT_OVERLAP_SECONDS = 600;

const progress = z.object({ cursor: z.string().nullable(), since: z.string() });
const scan = progress.extend({ name: z.enum(['refunds', 'disputes', 'subscriptions']) });
const claim = z.object({
  order_ids: z.array(z.string()),
  subscription_ids: z.array(z.string()),
  scans: z.array(scan),
  event_scan: progress.nullable(),
});
const differences = z.object({ payment_ids: z.array(z.string()), subscription_ids: z.array(z.string()) });

/** Compares what is due with Stripe, a page at a time, and runs the syncs that a lost webhook would have. */
export async function reconcile(deadline: number): Promise<void> {
  if (!paymentsAreSetUp()) return;
  const failures: unknown[] = [];

  while (Date.now() < deadline) {
    const due = await call(serviceClient(), 'claim_reconciliation', { p_limit: PAGE }, claim);
    const tasks = [
      ...due.order_ids.map((id): Task => [
        id,
        () => findOrder(id).then((order) => order && syncOrder(order)),
      ]),
      ...due.subscription_ids.map((id): Task => [id, () => syncSubscription(id)]),
      ...due.scans.map((page): Task => [page.name, async () => attempt(await compare(page), failures)]),
    ];
    const { event_scan } = due;
    if (event_scan) tasks.push(['events', () => compareEvents(event_scan)]);
    const hasWorked = (await attempt(tasks, failures)) > 0;
    // Orders and subscriptions that fail go to the back of the line, but a scan would be claimed again at once.
    const hasOnlyScans = due.order_ids.length + due.subscription_ids.length === 0;
    if (!hasWorked && (hasOnlyScans || isOutage(failures.at(-1)))) break;
  }
  if (failures.length > 0)
    throw new Error(`${failures.length} could not be compared with Stripe.`, { cause: failures[0] });
}

/** Whether the trouble is Stripe's, and not one account's. */
function isOutage(error: unknown): boolean {
  return (
    error instanceof Stripe.errors.StripeError && !(error instanceof Stripe.errors.StripeInvalidRequestError)
  );
}

/** One object that fails must not hold up the rest. Returns how many did not fail. */
async function attempt(tasks: Task[], failures: unknown[]): Promise<number> {
  let succeeded = 0;
  for (const [id, run] of tasks) {
    try {
      await run();
      succeeded++;
    } catch (error) {
      failures.push(error);
      await recordCronFailure('reconcile', id, error);
    }
  }
  return succeeded;
}

function pageParams({ cursor, since }: z.output<typeof progress>, overlapSeconds: number): object {
  const created = { gte: Math.floor(Date.parse(since) / 1000) - overlapSeconds };
  return { created, limit: 100, starting_after: cursor ?? undefined };
}

/** Queues the events that the webhook has missed. The list takes too few types to be filtered at Stripe. */
async function compareEvents(position: z.output<typeof progress>): Promise<void> {
  const page = await unlessMissing(stripe().events.list(pageParams(position, EVENT_OVERLAP_SECONDS)));
  // A cursor that is missing has aged out of the list, or belongs to another Stripe account.
  await call(serviceClient(), 'compare_events', {
    p_events: page?.data.filter(isHandled).reverse() ?? [],
    p_next_cursor: page?.has_more ? page.data.at(-1)?.id : null,
  });
}

/** Answers with the syncs that one page of a scan calls for. */
async function compare({ name, ...position }: z.output<typeof scan>): Promise<Task[]> {
  const params = pageParams(position, SCAN_DAYS[name] * 86_400);
  const page = await unlessMissing<Stripe.ApiList<Stripe.Refund | Stripe.Dispute | Stripe.Subscription>>(
    name === 'subscriptions'
      ? stripe().subscriptions.list({ ...params, status: 'all' })
      : stripe()[name].list(params),
  );
  const items = (page?.data ?? []).map((item) => ({
    id: item.id,
    status: item.status,
    owner_id: idOf(item.object === 'subscription' ? item.customer : item.payment_intent),
  }));
  const args = { p_name: name, p_items: items, p_next_cursor: page?.has_more ? items.at(-1)?.id : null };
  const changed = await call(serviceClient(), 'compare_scan', args, differences);
  return [
    ...changed.subscription_ids.reverse().map((id): Task => [id, () => syncSubscription(id)]),
    ...changed.payment_ids.map((id): Task => [id, () => syncPayment(id)]),
  ];
}
