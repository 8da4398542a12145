// Teams, members and API keys, for tests that use `withDatabase`.
import { expect } from 'vitest';
import { api, type Reply, type Who } from './api.ts';
import { buyPack, callAs, sql, stack } from './database.ts';
import { signUp, type TestUser } from './users.ts';

/** Calls a route of /api/v1: `v1(user, 'PATCH /keys/…', { name }, teamId)`. */
export function v1(who: Who, route: string, body?: object, account?: string): Promise<Reply> {
  const [method, path] = route.split(' ');
  return api(stack, who, `/api/v1${path}`, { method, body, account });
}

/** `200`, or a refusal as `403 forbidden`. */
export const outcome = ({ status, body }: Reply): string => `${status} ${body.error?.code ?? ''}`.trim();

export async function newTeam(owner: TestUser, name = 'Crew'): Promise<string> {
  const answer = await callAs(owner.client, 'create_team', { p_name: name });
  expect(answer).toMatchObject({ ok: true });
  return answer.id;
}

export async function newMember(team: string, role: string, cap: number | null = null): Promise<TestUser> {
  const user = await signUp(stack);
  await sql`insert into public.memberships values (${team}, ${user.id}, ${role}, ${cap})`;
  return user;
}

/** The Plus pack, without Stripe: 300 purchased credits and API access. Answers with the order's id. */
export const buyPlus = (user: TestUser, account = user.id): Promise<string> =>
  buyPack(account, 'Plus', {}, user.id);

export interface TestKey {
  id: string;
  token: string;
}

/** A key with every scope, unless the settings say otherwise. */
export async function newKey(user: TestUser, account = user.id, settings: object = {}): Promise<TestKey> {
  const p_values = { name: 'Key', scopes: ['read', 'spend', 'buy'], ...settings };
  const answer = await callAs(user.client, 'create_api_key', { p_account_id: account, p_values });
  expect(answer).toMatchObject({ ok: true });
  return { id: answer.id, token: answer.secret };
}

/** A plan on sale by the month. Answers with its price's id. */
export async function newPlanPrice(name: string, amount: number): Promise<string> {
  const [price] = await sql`
    with plan as (insert into public.plans (name, monthly_credits) values (${name}, ${amount / 10}) returning id)
    insert into public.plan_prices (plan_id, interval, amount, currency)
    select id, 'month', ${amount}, 'usd' from plan returning id`;
  return price.id;
}
