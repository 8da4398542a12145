// Two months of a small shop. The comments work out, in cents, the values that overview.test.ts expects.
import { randomUUID } from 'node:crypto';
import {
  add,
  balance,
  charge,
  newAccount,
  refund,
  setFreePlan,
  setSettings,
  sql,
  stack,
  travelTo,
} from '../support/database.ts';
import { signUp, signUpAdmin, type TestUser } from '../support/users.ts';
import { buy, reverse, succeed, ticket } from './support.ts';

async function openShop(): Promise<TestUser> {
  await travelTo('2029-12-01T12:00:00Z');
  await setSettings({ signup_credits: 0 });
  const admin = await signUpAdmin(stack);
  const price = { meters: [{ name: 'units', rate: 1 }] };
  // Each "draw" costs the shop 5 cents. A "sort" costs it nothing.
  const draw = { p_values: { key: 'draw', name: '=Draw', price }, p_provider_price: { base: 0.05 } };
  await succeed('admin_save_operation', draw, admin);
  await succeed('admin_save_operation', { p_values: { key: 'sort', name: 'Sort', price } }, admin);
  const pro = { p_values: { name: 'Pro', monthly_credits: 300 }, p_prices: { month: 2000 } };
  await succeed('admin_save_plan', pro, admin);
  await sql`update public.plan_prices set stripe_price_id = 'price_pro'`;
  return admin;
}

async function payMonth(account: string, starts_at: string, ends_at: string): Promise<void> {
  const price = { id: 'price_pro' };
  await succeed('set_customer', { p_account_id: account, p_customer_id: 'cus_di' });
  await succeed('sync_subscription', {
    p_ticket: await ticket(),
    p_subscription: {
      provider_id: 'sub_di',
      customer_id: 'cus_di',
      status: 'active',
      period_end: ends_at,
      price,
    },
    p_invoices: [
      {
        id: `in_${starts_at}`,
        paid_at: starts_at,
        total: 2000,
        amount_paid: 2000,
        tax: 0,
        currency: 'usd',
        lines: [{ price, starts_at, ends_at, is_proration: false }],
      },
    ],
  });
}

/** `between` runs after each charge and before each day. Answers with the admin. */
export async function playHistory(between: () => Promise<void>): Promise<TestUser> {
  const admin = await openShop();
  async function on(day: string): Promise<void> {
    await between();
    await travelTo(`2030-${day}T12:00:00Z`);
  }
  async function spend(account: string, operation: string, units: number): Promise<number> {
    const { entry_id } = await charge(account, operation, { p_usage: { units } });
    await between();
    return entry_id;
  }

  await on('01-10');
  const ada = await signUp(stack);
  const [bo, cy, di] = [await newAccount(), await newAccount(), await newAccount()];
  const adaPayment = await buy(ada.id, 'Plus', { amount_paid: 1320, tax: 120 }); // 300 credits at 4
  const boPayment = await buy(bo, 'Starter'); // 100 credits at 5
  await add(cy, 30, { p_expires_at: '2030-01-20T00:00:00Z' });

  await on('01-12');
  const adaCharge = await spend(ada.id, 'draw', 50); // 200
  await spend(bo, 'draw', 80); // 400
  await spend(cy, 'draw', 10); // free credits: 0

  await on('01-15');
  await refund(adaCharge, { p_amount: 10 }); // -40
  const { id: team } = await succeed('create_team', { p_name: 'Team' }, ada);
  await succeed('transfer_credits', {
    p_from_id: ada.id,
    p_to_id: team,
    p_user_id: ada.id,
    p_amount: 100,
    p_idempotency_key: 'move',
  });
  await spend(team, 'sort', 25); // still at 4: 100

  await on('01-20');
  await payMonth(di, '2030-01-20T12:00:00Z', '2030-02-20T12:00:00Z'); // 300 credits at 6⅔
  await spend(di, 'sort', 100); // 666⅔
  await balance(cy); // 20 free credits expire

  await on('02-03');
  await reverse(adaPayment, { refunded: 330 }); // a quarter: 300 without its tax, and 75 credits

  await on('02-05');
  await reverse(boPayment, { disputed: 500 }); // 20 credits are taken, worth 100, and 80 are owed

  await on('02-10');
  await setSettings({ currency: 'eur' });
  const eve = await newAccount();
  await buy(eve, 'Max', { amount_paid: 4165, tax: 665 }); // 1,000 credits at 3.5 euro cents
  await spend(eve, 'draw', 33); // 115.5 euro cents
  await spend(ada.id, 'draw', 5); // 20 dollar cents, for work that now costs euros

  await on('02-20');
  await payMonth(di, '2030-02-20T12:00:00Z', '2030-03-20T12:00:00Z'); // 200 credits expire: 1,333⅓

  await on('02-22');
  await buy(bo, 'Starter'); // 100 credits at 5 euro cents, and 80 of them repay the debt: 400
  const removal = { p_account_id: team, p_amount: 10, p_reason: 'Asked for', p_request_id: randomUUID() };
  await succeed('admin_remove_credits', removal, admin); // 40

  await on('02-25');
  await setFreePlan({ daily_credits: 5 });
  const [fay, gus] = [await newAccount(), await newAccount()];
  await spend(fay, 'sort', 2);
  await spend(fay, 'sort', 3); // used up
  await refund(await spend(gus, 'sort', 5), { p_amount: 1 }); // used up, and then not

  await on('02-26');
  await spend(fay, 'sort', 1);
  await between();
  return admin;
}
