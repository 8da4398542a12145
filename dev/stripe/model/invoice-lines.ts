import { billingCycle, formatDate } from '../calendar.ts';
import type { Billed, InvoiceLine, Period, Price, Subscription } from '../objects.ts';
import { newId, type World } from '../world.ts';

export function currentPeriod(subscription: Subscription): Period {
  const [item] = subscription.items.data;
  return { start: item.current_period_start, end: item.current_period_end };
}

export function periodLine(
  world: World,
  subscription: Subscription,
  price: Price,
  period: Period,
): InvoiceLine {
  return {
    id: newId('il'),
    object: 'line_item',
    invoice: null,
    amount: price.unit_amount,
    currency: price.currency,
    quantity: 1,
    description: world.store.get('product', price.product).name,
    period,
    pricing: { type: 'price_details', price_details: { price: price.id, product: price.product } },
    parent: lineParent(subscription, false, null),
  };
}

/** The charge from a time to the price's next billing date, which is prorated unless that is a whole period. */
export function anchoredLine(
  world: World,
  subscription: Subscription,
  price: Price,
  anchor: number,
  start: number,
): InvoiceLine {
  const cycle = billingCycle(anchor, price.recurring?.interval ?? 'month', start);
  const line = periodLine(world, subscription, price, { start, end: cycle.end });
  if (cycle.start === start) return line;
  const amount = Math.round((line.amount * (cycle.end - start)) / (cycle.end - cycle.start));
  return { ...line, amount, parent: lineParent(subscription, true, null) };
}

/** The charge for the rest of the current period at a new price. */
export function remainingTimeLine(
  world: World,
  subscription: Subscription,
  price: Price,
  from: number,
): InvoiceLine {
  const line = periodLine(world, subscription, price, { start: from, end: currentPeriod(subscription).end });
  return {
    ...line,
    amount: prorate(subscription, price.unit_amount, from),
    description: `Remaining time on ${line.description} after ${formatDate(from)}`,
    parent: lineParent(subscription, true, null),
  };
}

/** The credit for the rest of the current period, at what it was billed. */
export function unusedTimeLine(
  world: World,
  subscription: Subscription,
  billed: Billed,
  from: number,
): InvoiceLine {
  const price = world.store.get('price', billed.price);
  const line = periodLine(world, subscription, price, { start: from, end: currentPeriod(subscription).end });
  const original = world.store
    .all('invoice')
    .findLast(({ lines }) => lines.data.some(({ id }) => id === billed.line));
  const credited = original ? { invoice: original.id, invoice_line_items: [billed.line] } : null;
  return {
    ...line,
    amount: -prorate(subscription, billed.amount, from),
    description: `Unused time on ${line.description} after ${formatDate(from)}`,
    parent: lineParent(subscription, true, credited),
  };
}

function prorate(subscription: Subscription, amount: number, from: number): number {
  const { start, end } = currentPeriod(subscription);
  return Math.round((amount * (end - from)) / (end - start));
}

function lineParent(
  subscription: Subscription,
  proration: boolean,
  credited_items: { invoice: string; invoice_line_items: string[] } | null,
): InvoiceLine['parent'] {
  return {
    type: 'subscription_item_details',
    invoice_item_details: null,
    subscription_item_details: {
      subscription: subscription.id,
      subscription_item: subscription.items.data[0].id,
      invoice_item: proration ? newId('ii') : null,
      proration,
      proration_details: { credited_items },
    },
  };
}
