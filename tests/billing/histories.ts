// Random things that happen to a customer. The same seed makes the same choices from the same state at Stripe.
import type Stripe from 'stripe';
import { send, withCookie } from '../support/api.ts';
import { stack } from '../support/database.ts';
import type { TestUser } from '../support/users.ts';
import { ask, payUnheard, request, setCard, type Bought } from './customer.ts';
import { changeInDashboard } from './dashboard.ts';
import { jobsDone, pack, sandbox, stripe, type Plan } from './shop.ts';

export type Random = () => number;

/** Numbers from 0 up to 1, by xorshift. */
export function seeded(seed: number): Random {
  let state = Math.imul(seed + 1, 0x9e3779b1);
  const next = (): number => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) / 2 ** 32;
  };
  for (let warmUp = 0; warmUp < 8; warmUp += 1) next();
  return next;
}

export const pick = <T>(random: Random, items: T[]): T => items[Math.floor(random() * items.length)];

export function shuffled<T>(random: Random, items: T[]): T[] {
  return items
    .map((item) => ({ item, place: random() }))
    .sort((a, b) => a.place - b.place)
    .map(({ item }) => item);
}

export interface Customer {
  user: TestUser;
  random: Random;
  plans: Plan[];
  /** Stripe's id, from the first checkout on. */
  customer?: string;
  planOrder?: Bought;
  hasLifetime?: boolean;
  declines?: boolean;
  debits: Bought[];
  refunds: Stripe.Refund[];
  disputes: Stripe.Dispute[];
}

interface Scene extends Customer {
  self: Customer;
  subscription?: Stripe.Subscription;
  charges: Stripe.Charge[];
  openInvoice?: Stripe.Invoice;
  now: number;
}

/** Does it and says what it did, or answers with nothing if it cannot happen now. */
type Action = (scene: Scene) => Promise<string | undefined>;

async function pay(
  { self }: Scene,
  ...purchase: [object, Parameters<typeof payUnheard>[2]?]
): Promise<Bought> {
  const bought = await payUnheard(self.user, { ...purchase[0] }, purchase[1]);
  self.customer = bought.customer;
  return bought;
}

/** The billing page offers nothing until the app knows of the subscription, which the return page sees to. */
async function inApp(
  { user, planOrder, subscription }: Scene,
  path: string,
  body = {},
): Promise<string | undefined> {
  if (!subscription) return;
  await ask(user, `/orders/${planOrder?.orderId}`);
  return `${path} ${(await request(user, `/billing/${path}`, body)).status}`;
}

const actions: Record<string, [weight: number, Action]> = {
  pack: [
    3,
    async (scene) => {
      const promotion_code = pick(scene.random, [undefined, undefined, 'HALF', 'FREE100']);
      await pay(scene, pack, { promotion_code });
      return promotion_code ?? '';
    },
  ],
  'bank debit': [
    1,
    async (scene) => {
      scene.debits.push(await pay(scene, pack, { method: 'delayed' }));
      return '';
    },
  ],
  'debit settles': [
    4,
    async ({ debits, random }) => {
      const debit = debits.shift();
      const outcome = pick(random, ['succeeded', 'succeeded', 'failed']);
      return debit && (await sandbox(`/checkout/${debit.checkoutId}/resolve`, { outcome })) && outcome;
    },
  ],
  subscribe: [
    14,
    async (scene) => {
      if (scene.subscription || scene.hasLifetime) return;
      const interval =
        scene.random() < 0.08 ? 'lifetime' : pick(scene.random, ['month', 'month', 'year'] as const);
      const tier = pick(scene.random, [0, 0, 1]);
      scene.self.planOrder = await pay(scene, scene.plans[tier][interval]);
      scene.self.hasLifetime = interval === 'lifetime';
      return `${tier} ${interval}`;
    },
  ],
  'change plan': [
    6,
    async (scene) => {
      const [tier, interval] = [
        pick(scene.random, [0, 1, 1]),
        pick(scene.random, ['month', 'month', 'year'] as const),
      ];
      const answer = await inApp(scene, 'change', scene.plans[tier][interval]);
      return answer && `${tier} ${interval} ${answer}`;
    },
  ],
  'upgrade in the dashboard': [
    2,
    async ({ subscription, plans }) => {
      const price = subscription?.items.data[0].price;
      if (!subscription || subscription.schedule || ![1000, 10_000].includes(price?.unit_amount ?? 0)) return;
      await changeInDashboard(subscription.id, plans[1][price?.recurring?.interval as 'month' | 'year']);
      return '';
    },
  ],
  cancel: [1, (scene) => inApp(scene, 'cancel')],
  undo: [
    3,
    async (scene) =>
      scene.subscription?.cancel_at || scene.subscription?.schedule ? inApp(scene, 'keep') : undefined,
  ],
  'cancel in the portal': [
    1,
    async ({ subscription, user, planOrder }) => {
      if (!subscription || subscription.schedule || subscription.cancel_at) return;
      await ask(user, `/orders/${planOrder?.orderId}`);
      await sandbox(`/subscriptions/${subscription.id}/portal`, { action: 'cancel' });
      // Coming back from the portal. Otherwise Stripe goes on retrying an unpaid renewal until the app hears of it.
      await send(stack, await withCookie(stack, user), '/dashboard/billing/return');
      await jobsDone();
      return '';
    },
  ],
  'cancel what is unpaid': [4, async (scene) => (scene.openInvoice ? inApp(scene, 'cancel') : undefined)],
  'credit at Stripe': [
    2,
    async ({ subscription, customer }) =>
      subscription && (await stripe.customers.update(customer, { balance: -600 })) && '',
  ],
  'cancel at once': [
    0.5,
    async ({ subscription }) => subscription && (await stripe.subscriptions.cancel(subscription.id)) && '',
  ],
  card: [
    3,
    async ({ self, subscription, customer }) => {
      if (!customer || !(subscription || self.declines)) return;
      self.declines = !self.declines;
      const behavior = self.declines ? 'decline' : 'succeed';
      return (await setCard({ customer }, behavior)) && behavior;
    },
  ],
  'pay late': [
    10,
    async ({ openInvoice }) => openInvoice && (await sandbox(`/invoices/${openInvoice.id}/pay`, {})) && '',
  ],
  refund: [
    4,
    async ({ charges, random, refunds }) => {
      const charge = pick(
        random,
        charges.filter(({ refunded, disputed }) => !refunded && !disputed),
      );
      if (!charge) return;
      const amount = Math.ceil(
        (charge.amount - charge.amount_refunded) * pick(random, [0.2, 0.5, 0.9, 1, 1]),
      );
      refunds.push(await sandbox(`/payments/${charge.payment_intent}/refund`, { amount }));
      return `${amount} of payment ${charges.indexOf(charge)}, ${charge.amount}`;
    },
  ],
  'refund fails': [
    3,
    async ({ refunds, now }) => {
      const refund = refunds.pop();
      if (!refund || refund.created < now - 30 * 86_400) return;
      return (await sandbox(`/refunds/${refund.id}`, { status: 'failed' })) && `${refund.amount}`;
    },
  ],
  dispute: [
    3,
    async ({ charges, random, disputes }) => {
      const charge = pick(
        random,
        charges.filter(({ disputed }) => !disputed),
      );
      if (!charge) return;
      const status = pick(random, [
        'needs_response',
        'needs_response',
        'needs_response',
        'warning_needs_response',
      ]);
      disputes.push(await sandbox(`/payments/${charge.payment_intent}/dispute`, { status }));
      return `${status} on payment ${charges.indexOf(charge)}, ${charge.amount}`;
    },
  ],
  'dispute closes': [
    4,
    async ({ disputes, random }) => {
      const dispute = disputes.shift();
      const status = pick(random, ['won', 'won', 'lost']);
      return dispute && (await sandbox(`/disputes/${dispute.id}`, { status })) && status;
    },
  ],
};

/** Makes one thing happen, and answers with a line for the history's story. */
export async function happenTo(self: Customer, now: Date): Promise<string> {
  const { customer, random } = self;
  const scene: Scene = { ...self, self, charges: [], now: now.getTime() / 1000 };
  if (customer) {
    scene.subscription = (await stripe.subscriptions.list({ customer })).data[0];
    scene.charges = (await stripe.charges.list({ customer, limit: 100 })).data
      .filter(({ status }) => status === 'succeeded')
      .reverse();
    // The app voids an unpaid invoice once it knows of a lifetime plan, so only some of the twins could still pay it.
    if (!self.hasLifetime)
      scene.openInvoice = (await stripe.invoices.list({ customer, status: 'open' })).data[0];
  }

  const byChance = Object.entries(actions)
    .map(([name, [weight, action]]) => ({ name, action, rank: random() ** (1 / weight) }))
    .sort((a, b) => b.rank - a.rank);
  for (const { name, action } of byChance) {
    const detail = await action(scene);
    if (detail !== undefined) return `${name} ${detail}`.trim();
  }
  throw new Error('A pack can always be bought.');
}
