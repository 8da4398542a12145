// What Auth and the Stripe sync would tell the database, in the shapes of the released app.
import { randomUUID } from 'node:crypto';
import type { Sql } from 'postgres';
import { SERVICE, succeed } from './calls.ts';

export async function signUp(sql: Sql, name: string, metadata = {}, isConfirmed = true): Promise<string> {
  const id = randomUUID();
  await sql`
    insert into auth.users (id, email, email_confirmed_at, raw_user_meta_data)
    values (${id}, ${`${name}@example.com`}, case when ${isConfirmed} then private.now() end,
      ${sql.json({ name, ...metadata })})`;
  return id;
}

async function ticket(sql: Sql): Promise<number> {
  return (await succeed(sql, SERVICE, 'take_sync_ticket')).ticket;
}

export async function openCheckout(sql: Sql, account: string, item: object, buyer = account) {
  await succeed(sql, SERVICE, 'set_customer', { p_account_id: account, p_customer_id: `cus_${account}` });
  const { order } = await succeed(sql, SERVICE, 'create_order', {
    p_account_id: account,
    p_user_id: buyer,
    ...item,
  });
  await succeed(sql, SERVICE, 'attach_checkout', { p_order_id: order.id, p_checkout_id: `cs_${order.id}` });
  return order;
}

export async function pay(sql: Sql, order: { id: string; price: number }): Promise<string> {
  await succeed(sql, SERVICE, 'sync_order', {
    p_order_id: order.id,
    p_ticket: await ticket(sql),
    p_state: {
      status: 'paid',
      amount_paid: order.price,
      payment: { id: `pi_${order.id}`, refunded: 0, disputed: 0 },
    },
  });
  return order.id;
}

export async function buy(...checkout: Parameters<typeof openCheckout>): Promise<string> {
  return pay(checkout[0], await openCheckout(...checkout));
}

export async function reverse(sql: Sql, order: string, money: object): Promise<void> {
  await succeed(sql, SERVICE, 'sync_payment', {
    p_ticket: await ticket(sql),
    p_payment: { id: `pi_${order}`, refunded: 0, disputed: 0, ...money },
  });
}

/** Pays for one period of the account's subscription, which starts if there is none. */
export async function payInvoice(
  sql: Sql,
  account: string,
  { id, amount }: { id: string; amount: number },
  [starts_at, ends_at]: string[],
): Promise<void> {
  const customer_id = `cus_${account}`;
  const price = { id: `price_${id}` };
  const invoice = `${account}_${starts_at}`;
  await succeed(sql, SERVICE, 'set_customer', { p_account_id: account, p_customer_id: customer_id });
  await succeed(sql, SERVICE, 'sync_subscription', {
    p_ticket: await ticket(sql),
    p_subscription: {
      provider_id: `sub_${account}`,
      customer_id,
      price,
      status: 'active',
      period_end: ends_at,
    },
    p_invoices: sql.json([
      {
        id: `in_${invoice}`,
        paid_at: starts_at,
        total: amount,
        amount_paid: amount,
        tax: 0,
        currency: 'usd',
        payment: { id: `pi_${invoice}`, refunded: 0, disputed: 0 },
        lines: [{ price, starts_at, ends_at, is_proration: false }],
      },
    ]),
  });
}
