import { randomUUID } from 'node:crypto';
import { beforeAll, expect } from 'vitest';
import { withCookie, type Who } from '../support/api.ts';
import { buyPack, call, callAs, sql, stack, START, travelTo, type Answer } from '../support/database.ts';
import { signUpAdmin, type TestUser } from '../support/users.ts';

export let admin: TestUser;
/** The admin's browser. */
export let cookie: Who;

/** Signs an admin in for the file. It follows `withDatabase`. */
export function withAdmin(): void {
  beforeAll(async () => {
    // On the tests' clock, so that the account is never from their future.
    await travelTo(START);
    admin = await signUpAdmin(stack);
    cookie = await withCookie(stack, admin);
  });
}

/** Calls a function as a user, or as the service without one, and expects it to succeed. */
export async function succeed(name: string, args?: object, user?: TestUser): Promise<Answer> {
  const answer = await (user ? callAs(user.client, name, args) : call(name, args));
  expect(answer, name).toMatchObject({ ok: true });
  return answer;
}

export async function rollUp(): Promise<void> {
  while (!(await succeed('roll_up')).is_done);
}

export const ticket = async (): Promise<number> => (await succeed('take_sync_ticket')).ticket;

/** Buys a pack, by default at its list price. Answers with the payment's id. */
export async function buy(account: string, pack: string, paid: object = {}): Promise<string> {
  const payment = { id: `pi_${randomUUID()}`, refunded: 0, disputed: 0 };
  await buyPack(account, pack, { payment, ...paid });
  return payment.id;
}

export async function reverse(id: string, money: { refunded?: number; disputed?: number }): Promise<void> {
  await succeed('sync_payment', {
    p_ticket: await ticket(),
    p_payment: { id, refunded: 0, disputed: 0, ...money },
  });
}

/** Confirmed users in bulk. Answers with their ids. */
export async function newAccounts(count: number): Promise<string[]> {
  const rows = await sql`
    insert into auth.users (id, email, email_confirmed_at)
    select id, id || '@example.com', now() from (select gen_random_uuid() as id from generate_series(1, ${count})) ids
    returning id`;
  return rows.map(({ id }) => id);
}
