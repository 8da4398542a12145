// Auth bans a user, or deletes one softly, by setting one column.
import { expect, test } from 'vitest';
import { api, withCookie } from '../support/api.ts';
import {
  add,
  balance,
  callAs,
  holdOperation,
  newOperation,
  sql,
  stack,
  tablesWith,
  withDatabase,
} from '../support/database.ts';
import { buyPlus, newKey, newTeam, outcome, v1 } from '../support/teams.ts';
import { signUp } from '../support/users.ts';

withDatabase({ app: true });

async function customer() {
  const user = await signUp(stack);
  await buyPlus(user);
  const operation = await newOperation({ base: 1 });
  const key = await newKey(user, user.id, { scopes: ['read', 'spend'] });
  const spend = (more: object) => holdOperation(user.id, operation, more);
  return { user, key, spend };
}

test('a banned user’s keys, token and cookie do nothing until the ban ends', async () => {
  const { user, key, spend } = await customer();
  const team = await newTeam(user);
  await add(team, 5);
  const [session] = await sql`select id from auth.sessions where user_id = ${user.id}`;
  const cookie = await withCookie(stack, user);
  const [pack] = await sql`select id from public.packs limit 1`;
  const tries = async () => [
    outcome(await v1(key.token, 'GET /credits/balance')),
    outcome(await v1(user, 'GET /credits/balance')),
    outcome(await v1(user, 'POST /credits/checkout', { pack_id: pack.id })),
    (await api(stack, cookie, '/dashboard')).status === 200,
    (await spend({ p_user_id: user.id, p_session_id: session.id })).ok === true,
    (await spend({ p_user_id: user.id, p_account_id: team })).ok === true,
    (await spend({ p_user_id: user.id, p_api_key_id: key.id })).ok === true,
    (await callAs(user.client, 'rename_team', { p_account_id: team, p_name: 'Ours' })).ok === true,
  ];

  await sql`update auth.users set banned_until = private.now() + interval '1 hour' where id = ${user.id}`;
  const before = await balance(user.id);
  const refused = expect.stringMatching(/^40[13]/);
  expect(await tries()).toEqual([refused, refused, refused, false, false, false, false, false]);
  expect(await balance(user.id)).toEqual(before);

  await sql`update auth.users set banned_until = null where id = ${user.id}`;
  expect(await tries()).toEqual(['200', '200', '200', true, true, true, true, true]);
});

test('a soft deletion is a deletion, and the real one can follow', async () => {
  const { user, key, spend } = await customer();
  await sql`update auth.users set deleted_at = now(), email = 'obfuscated' where id = ${user.id}`;
  expect(outcome(await v1(key.token, 'GET /credits/balance'))).toBe('401 unauthenticated');
  expect((await spend({ p_user_id: user.id })).ok).not.toBe(true);
  expect((await tablesWith(user.email)).filter((table) => !table.startsWith('auth.'))).toEqual([]);
  expect(await sql`delete from auth.users where id = ${user.id} returning id`).toHaveLength(1);
});
