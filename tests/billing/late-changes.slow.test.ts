// A yearly plan grants its months without asking Stripe, so one may begin before we hear of a change or a refund.
import { describe, test } from 'vitest';
import { hold, release } from '../support/database.ts';
import {
  buy,
  changePlan,
  expectFunds,
  latestInvoice,
  newCustomer,
  paymentOf,
  refund,
  spend,
  standing,
} from './customer.ts';
import { changeInDashboard } from './dashboard.ts';
import { deliverAll, HOUR, newPlan, pack, sandbox, skip, wait, withShop } from './shop.ts';

withShop();

const NEW_PERIOD = { billing_cycle_anchor: { type: 'now' } } as const;

/** Basic carries up to 1,500 credits into a month, and Pro up to 2,500. */
async function cappedPlans() {
  const pro = { name: 'Pro', monthly_credits: 5000, rollover: 'capped', rollover_months: 0.5 };
  return {
    basic: await newPlan({ rollover: 'capped', rollover_months: 1.5 }),
    pro: await newPlan(pro, { month: 3000, year: 30_000 }),
  };
}

describe.for(['on time', 'late'])('heard of %s', (delivery) => {
  /** On 16 June, half way through the year's third month. */
  async function subscriber(price: { price_id: string }) {
    const user = await newCustomer();
    const bought = await buy(user, price);
    await wait(76);
    const pass = async (days: number): Promise<void> => {
      if (delivery === 'on time') await deliverAll();
      await skip(days);
      await standing(user);
    };
    return { user, pass, ...bought };
  }

  test.for([
    [16, 7500],
    [80, 7500],
  ])('an upgrade rolls over up to the new cap, %i days on', async ([days, balance]) => {
    const { basic, pro } = await cappedPlans();
    const { user, subscription, pass } = await subscriber(basic.year);
    await changeInDashboard(subscription, pro.year);
    await pass(days);
    await deliverAll();
    await expectFunds(user, balance, 'Pro');
  });

  test('an upgrade carries no more because carried credits were spent meanwhile', async () => {
    const { basic, pro } = await cappedPlans();
    const { user, subscription, pass } = await subscriber(basic.year);
    await changeInDashboard(subscription, pro.year);
    await pass(16);
    await spend(user, 1200);
    await deliverAll();
    await expectFunds(user, 6300, 'Pro');
  });

  test('an upgrade of a year that was charged back rolls over, and a win returns what would have', async () => {
    const { basic, pro } = await cappedPlans();
    const { user, subscription, payment, pass } = await subscriber(basic.year);
    const { id } = await sandbox(`/payments/${payment}/dispute`, {});
    await changeInDashboard(subscription, pro.year);
    await pass(16);
    await deliverAll();
    await expectFunds(user, 2000 + 4000, 'Pro');

    await sandbox(`/disputes/${id}`, { status: 'won' });
    await deliverAll();
    await expectFunds(user, 7500, 'Pro');
  });

  test('two upgrades in a row roll over once', async () => {
    const { basic, pro } = await cappedPlans();
    const top = { name: 'Max', monthly_credits: 8000, rollover: 'capped', rollover_months: 0.5 };
    const max = await newPlan(top, { month: 6000, year: 60_000 });
    const { user, subscription, pass } = await subscriber(basic.year);
    await changeInDashboard(subscription, pro.year);
    await pass(HOUR);
    await changeInDashboard(subscription, max.year);
    await pass(16);
    await spend(user, 1200);
    await deliverAll();
    await expectFunds(user, 4000 - 1200 + 8000, 'Max');
  });

  test('a downgrade lowers the next month, and its cap', async () => {
    const { basic, pro } = await cappedPlans();
    const { user, subscription, pass } = await subscriber(pro.year);
    await changeInDashboard(subscription, basic.year);
    await pass(16);
    await deliverAll();
    await expectFunds(user, 1500 + 1000, 'Basic');
  });

  test('a switch to monthly billing ends the year’s later months', async () => {
    const basic = await newPlan({ rollover: 'unlimited' });
    const { user, subscription, pass } = await subscriber(basic.year);
    await changeInDashboard(subscription, basic.month, 'always_invoice', NEW_PERIOD);
    await pass(16);
    await deliverAll();
    await expectFunds(user, 3000 + 500, 'Basic');
  });

  test('a switch to monthly billing that keeps its billing day grants each month once', async () => {
    const basic = await newPlan({ rollover: 'unlimited' });
    const { user, subscription, pass } = await subscriber(basic.year);
    await changeInDashboard(subscription, basic.month);
    await pass(16);
    await deliverAll();
    await expectFunds(user, 4000, 'Basic');
  });

  test('an upgrade keeps the carried credits that were held meanwhile', async () => {
    const { basic, pro } = await cappedPlans();
    const { user, subscription, pass } = await subscriber(basic.year);
    await changeInDashboard(subscription, pro.year);
    await pass(16);
    const { hold_id } = await hold(user.id, 2500);
    await deliverAll();
    await release(hold_id);
    await expectFunds(user, 7500, 'Pro');
  });

  test.for([16, 50])('a downgrade counts what was spent beyond its cap, %i days on', async (days) => {
    const { basic, pro } = await cappedPlans();
    const { user, subscription, pass } = await subscriber(pro.year);
    await changeInDashboard(subscription, basic.year);
    await pass(days);
    await spend(user, 2200);
    await deliverAll();
    await expectFunds(user, 1500 + 1000 - 2200, 'Basic');
  });

  test.for([16, 50])('a downgrade is not escaped by holding every credit, %i days on', async (days) => {
    const { basic, pro } = await cappedPlans();
    const { user, subscription, pass } = await subscriber(pro.year);
    await changeInDashboard(subscription, basic.year);
    await pass(days);
    const { hold_id } = await hold(user.id, (await standing(user)).balance);
    await deliverAll();
    await release(hold_id);
    await expectFunds(user, 1500 + 1000, 'Basic');
  });

  test('a switch to monthly billing counts what was spent of a month that it ended, in a refund too', async () => {
    const basic = await newPlan();
    const { user, subscription, payment, pass } = await subscriber(basic.year);
    await changeInDashboard(subscription, basic.month, 'always_invoice', NEW_PERIOD);
    await pass(16);
    await spend(user, 800);
    await deliverAll();
    await expectFunds(user, 1000 + 500 - 800, 'Basic');

    await refund({ payment });
    await expectFunds(user, 0, 'Basic', 800 - 500);
  });

  test('a refunded year goes on carrying the credits that earlier invoices paid for', async () => {
    const plan = await newPlan({ rollover: 'unlimited' });
    const user = await newCustomer();
    const bought = await buy(user, plan.month);
    await wait(15);
    await changePlan(user, plan.year);
    await sandbox(`/payments/${await paymentOf(await latestInvoice(bought))}/refund`, {});
    if (delivery === 'on time') await deliverAll();
    await skip(70);
    await standing(user);
    await deliverAll();
    await expectFunds(user, 1000);
  });
});

test('what was spent beyond a downgrade’s credits takes no purchased ones, and is not owed', async () => {
  const { basic, pro } = await cappedPlans();
  const user = await newCustomer();
  const { subscription } = await buy(user, pro.year);
  await buy(user, pack);
  await wait(15);
  await changeInDashboard(subscription, basic.year);
  await skip(16);
  await spend(user, 7000);
  await deliverAll();
  await expectFunds(user, 1000, 'Basic');

  await wait(31);
  await expectFunds(user, 1000 + 1000, 'Basic');
});
