// Stripe allots 500 reads for each payment, and at least 10,000 a month. `READ_DAYS=30` lives the whole month.
import { expect, test } from 'vitest';
import { buy, buyer, checkout, newCustomer } from '../billing/customer.ts';
import { basic, deliverAll, newPlan, pack, sandbox, skip, withShop } from '../billing/shop.ts';
import { customerWithRule, spendAndRun } from '../billing/top-ups.ts';
import { runCron } from '../support/api.ts';
import { stack } from '../support/database.ts';

const DAYS = Number(process.env.READ_DAYS ?? 1);
/** Nothing is compared more often than this, but for a new order, which the first minutes below cover. */
const STEP_MINUTES = 10;

withShop();

async function readsDuring(work: () => Promise<unknown>): Promise<number> {
  const before = (await sandbox('/reads')).reads;
  await work();
  return (await sandbox('/reads')).reads - before;
}

async function live(days: number, stepMinutes = STEP_MINUTES): Promise<void> {
  for (let minute = 0; minute < days * 1440; minute += stepMinutes) {
    await skip(stepMinutes / 1440);
    await deliverAll();
    expect((await runCron(stack)).status).toBe(200);
  }
}

test('an idle store makes under 3,000 reads a month', { timeout: DAYS * 300_000 }, async () => {
  await live(1 / 24);
  const month = ((await readsDuring(() => live(DAYS))) / DAYS) * 30;
  console.info(`Idle: ${month} reads a month`);
  expect(month).toBeLessThan(3000);
});

const payments: [name: string, days: number, pay: () => Promise<unknown>][] = [
  ['a pack', 30, () => buyer(pack)],
  [
    'a pack after an abandoned checkout',
    30,
    async () => {
      const user = await newCustomer();
      await checkout(user, pack);
      await buy(user, pack);
    },
  ],
  ['a top-up with its card', 30, async () => spendAndRun((await customerWithRule()).user, 100)],
  ['a monthly plan', 29, () => buyer(basic.month)],
  ['a monthly plan with a trial', 40, async () => buyer((await newPlan({ trial_days: 14 })).month)],
  ['a yearly plan', 360, () => buyer(basic.year)],
];

test.for(payments)('%s costs under 100 reads', { timeout: 600_000 }, async ([name, days, pay]) => {
  const schedule = async (): Promise<void> => {
    await live(10 / 1440, 1);
    await live(1, 120);
    await live(days - 1, (days * 1440) / (DAYS > 1 ? 360 : 20));
  };
  // What earlier tests left is watched for 35 days more.
  await live(40, 10 * 1440);
  await live(1, 1440);
  const idle = await readsDuring(schedule);
  await live(1, 1440);
  const reads = (await readsDuring(() => pay().then(schedule))) - idle;
  console.info(`${name}: ${reads} reads in ${days} days`);
  expect(reads).toBeGreaterThan(0);
  expect(reads).toBeLessThan(100);
});
