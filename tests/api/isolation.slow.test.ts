// A customer of their own account, with every kind of credential, asks for another account's things.
import { beforeAll, expect, test } from 'vitest';
import { withCookie, type Who } from '../support/api.ts';
import { hold, sql, stack } from '../support/database.ts';
import { buyPlus, newKey, outcome, v1 } from '../support/teams.ts';
import { ok, signUp, type TestUser } from '../support/users.ts';
import { holdToken, inputFor, routes } from './routes.ts';
import { request, resetTeam, withWorld, world } from './world.ts';

withWorld();

let outsider: TestUser;
let credentials: Record<string, Who>;

beforeAll(async () => {
  outsider = await signUp(stack);
  await buyPlus(outsider);
  credentials = { token: outsider, cookie: await withCookie(stack, outsider), key: await newKey(outsider) };
});

function expectNothingOfTheTeam(answer: unknown): void {
  const { team, orderId, users, keys } = world;
  const secrets = ['Confidential', team, orderId, users.owner.id, users.owner.email, keys.read.id];
  expect(secrets.filter((secret) => JSON.stringify(answer).includes(secret))).toEqual([]);
}

const forAccounts = Object.entries(routes).filter(([, { by }]) => by !== 'anyone' && by !== 'user');

test.each(forAccounts)('%s is refused for another account', async (route, rule) => {
  await resetTeam();
  const input = await inputFor(rule);
  // With the team's things in the path, naming one's own account must not help either.
  const accounts = route.includes('{') ? [world.team, outsider.id] : [world.team];
  for (const [kind, who] of Object.entries(credentials)) {
    for (const account of accounts) {
      const reply = await request(who, route, input, { account });
      expect(outcome(reply), kind).toMatch(
        rule.by === 'worker' ? /^401 unauthenticated/ : /^(403 forbidden|404 not_found)/,
      );
      expectNothingOfTheTeam(reply.body);
    }
  }
});

test.each(Object.keys(routes).filter((route) => /^GET [^{]+$/.test(route)))(
  '%s shows nothing of another account, whatever the query says',
  async (route) => {
    await resetTeam();
    const filters = { user_id: world.users.owner.id, api_key_id: world.keys.spend.id, group_by: 'key' };
    for (const who of Object.values(credentials)) {
      for (const query of [filters, { account_id: world.team }, { account_id: world.team, format: 'csv' }]) {
        const reply = await request(who, route, query);
        expect(reply.status).toBeLessThan(500);
        expectNothingOfTheTeam(reply.body);
      }
    }
  },
);

test("another account's cursor is refused", async () => {
  const [entry] = await sql`select id from public.credit_ledger where account_id = ${world.team}`;
  for (const who of Object.values(credentials)) {
    expect(outcome(await v1(who, `GET /credits/transactions?cursor=${entry.id}`))).toBe(
      '400 invalid_request',
    );
    expect(outcome(await v1(who, `GET /orders?cursor=${world.orderId}`))).toBe('400 invalid_request');
  }
});

test("a key does not reach its maker's other accounts, even if the maker is an admin of the store", async () => {
  const { owner } = world.users;
  const ownOrder = await buyPlus(owner);
  const { hold_id } = await hold(owner.id, 1);
  await sql`insert into private.admins values (${owner.id})`;
  const { read, buy } = world.keys;

  expect(outcome(await v1(read, 'GET /credits/balance', undefined, owner.id))).toBe('403 forbidden');
  expect(outcome(await v1(read, `GET /orders/${ownOrder}`))).toBe('404 not_found');
  expect(outcome(await v1(buy, `POST /orders/${ownOrder}/cancel`))).toBe('404 not_found');
  expect(outcome(await v1(read, `GET /holds/${hold_id}`))).toBe('404 not_found');
  expect((await v1(read, 'GET /credits/balance')).body.account_id).toBe(world.team);
});

test("a hold's token opens no other hold, and no other route", async () => {
  const [first, second] = [await hold(world.team, 1), await hold(world.team, 1)];
  const token = holdToken(first.hold_id);
  expect(outcome(await v1(token, `POST /holds/${second.hold_id}/release`))).toBe('401 unauthenticated');
  expect(outcome(await v1(token, 'GET /credits/balance', undefined, world.team))).toBe('401 unauthenticated');
});

test("no table shows another account's rows", async () => {
  const tables = await sql`
    select tablename from pg_tables
    where schemaname = 'public' and has_table_privilege('authenticated', format('%I.%I', schemaname, tablename), 'select')`;
  expect(tables.map(({ tablename }) => tablename)).toContain('credit_ledger');
  for (const { tablename } of tables)
    expectNothingOfTheTeam(ok(await outsider.client.from(tablename).select()));
});
