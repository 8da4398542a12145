import { randomUUID } from 'node:crypto';
import type { TransactionSql } from 'postgres';
import { beforeEach, expect, test } from 'vitest';
import { npmRun } from '../support/commands.ts';
import {
  callAs,
  callSql,
  invalid,
  newAccount,
  setSettings,
  sql,
  stack,
  withDatabase,
} from '../support/database.ts';
import { signUp, signUpAdmin } from '../support/users.ts';
import { succeed } from './support.ts';

withDatabase();

beforeEach(async () => {
  await sql`delete from private.admins`;
});

const admins = async () => (await sql`select user_id from private.admins`).map(({ user_id }) => user_id);
const logOf = (id: string) =>
  sql`select actor_id, action from private.audit_log where target = ${id} order by id`;

test('the command makes the first admin, and lets them in to an invite-only site', async () => {
  await setSettings({ invite_only: true });
  const user = await signUp(stack, { email: 'first@example.com' });
  expect(await npmRun(stack.env, 'admin:grant', '--', 'First@Example.com')).toMatchObject({
    code: 0,
    out: 'First@Example.com is an admin.\n',
  });
  expect(await succeed('get_user_status', {}, user)).toMatchObject({
    is_admin: true,
    account: { status: 'active' },
  });
  expect(await logOf(user.id)).toEqual([{ actor_id: null, action: 'admin.add' }]);
});

test.each([
  [['nobody@example.com'], 'No one has signed up with that address and confirmed it.\n'],
  [[], 'Usage: npm run admin:grant -- EMAIL\n'],
])('the command with %j fails with one line', async (args, err) => {
  expect(await npmRun(stack.env, 'admin:grant', '--', ...args)).toEqual({ code: 1, out: '', err });
});

test('an admin adds and removes others, but no unconfirmed address and never the last admin', async () => {
  const [admin, other] = [await signUpAdmin(stack), await signUp(stack)];
  await sql`insert into auth.users (id, email) values (${randomUUID()}, 'unconfirmed@example.com')`;
  expect(await callAs(admin.client, 'admin_add_admin', { p_email: 'unconfirmed@example.com' })).toMatchObject(
    invalid('email'),
  );
  expect(await callAs(admin.client, 'admin_remove_admin', { p_user_id: admin.id })).toMatchObject({
    http: 400,
    message: 'The last admin cannot be removed.',
  });

  await succeed('admin_add_admin', { p_email: other.email }, admin);
  await succeed('admin_add_admin', { p_email: other.email }, admin);
  await succeed('admin_remove_admin', { p_user_id: admin.id }, other);
  expect((await succeed('admin_list_admins', {}, other)).items).toMatchObject([{ email: other.email }]);
  expect([...(await logOf(other.id)), ...(await logOf(admin.id))]).toEqual([
    { actor_id: admin.id, action: 'admin.add' },
    { actor_id: other.id, action: 'admin.remove' },
  ]);
});

async function step(open: TransactionSql, move: string, self: string, other: string) {
  await open`select set_config('request.jwt.claims', ${JSON.stringify({ sub: self })}, true)`;
  await open`set local role authenticated`;
  return move === 'deletes their user'
    ? callSql('delete_user', {}, open)
    : callSql('admin_remove_admin', { p_user_id: move === 'steps down' ? self : other }, open);
}

test.each([
  ['removes the other', 'removes the other', 'forbidden'],
  ['steps down', 'steps down', 'invalid_request'],
  ['deletes their user', 'steps down', 'invalid_request'],
  ['steps down', 'deletes their user', 'invalid_request'],
  ['deletes their user', 'deletes their user', 'invalid_request'],
])('when one of two admins %s while the second %s, one is left', async (first, second, code) => {
  const [one, two] = [await newAccount(), await newAccount()];
  await sql`insert into private.admins (user_id) values (${one}), (${two})`;

  let racing: Promise<unknown> = Promise.resolve();
  await sql.begin(async (open) => {
    expect(await step(open, first, one, two)).toMatchObject({ ok: true });
    racing = sql.begin((other) => step(other, second, two, one));
    await expect.poll(() => sql`select from pg_locks where not granted`).toHaveLength(1);
  });
  expect(await racing).toMatchObject({ ok: false, code });
  expect(await admins()).toHaveLength(1);
});
