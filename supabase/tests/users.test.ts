import { describe, expect, test } from 'vitest';
import { mailTo } from '../../tests/support/api.ts';
import {
  add,
  balance,
  buyPack,
  call,
  callAs,
  deduct,
  entries,
  hold,
  invalid,
  newAccount,
  setFreePlan,
  setSettings,
  sql,
  stack,
  tablesWith,
  travelTo,
  withDatabase,
} from '../../tests/support/database.ts';
import { ok, signUp, type TestUser } from '../../tests/support/users.ts';

withDatabase({ confirmEmail: true });

/** Follows the link in the confirmation mail, which also signs the user in. */
async function confirm(user: TestUser): Promise<TestUser> {
  const [message] = await mailTo(stack, user.email);
  const [, token_hash] = /token_hash=([\w-]+)/.exec(message.text);
  ok(await user.client.auth.verifyOtp({ token_hash, type: 'signup' }));
  return user;
}

const profile = async (id: string) => (await sql`select * from public.profiles where id = ${id}`)[0];

describe('signing up', () => {
  test('free credits come once, when the address is confirmed', async () => {
    await setSettings({ signup_credits: 25 });
    await setFreePlan({ daily_credits: 5, monthly_credits: 100 });
    const user = await signUp(stack);
    expect(await balance(user.id)).toMatchObject({ balance: 0 });

    await confirm(user);
    expect(await balance(user.id)).toMatchObject({ balance: 130 });
    await sql`update auth.users set email = 'moved@example.com', email_confirmed_at = null where id = ${user.id}`;
    await sql`update auth.users set email_confirmed_at = now() where id = ${user.id}`;
    expect(await entries(user.id)).toEqual([
      ['bonus', 25],
      ['plan', 100],
      ['daily', 5],
    ]);
    expect(await profile(user.id)).toMatchObject({ email: 'moved@example.com' });
  });

  test('metadata gives no credits and no rights', async () => {
    const data = { role: 'service_role', is_admin: true, signup_credits: 1000, balance: 1000 };
    const user = await confirm(await signUp(stack, { data }));
    ok(await user.client.auth.updateUser({ data }));
    expect(await callAs(user.client, 'get_user_status')).toMatchObject({
      is_admin: false,
      balance: { balance: 0 },
    });
    expect(await callAs(user.client, 'admin_get_settings')).toMatchObject({ http: 403 });
  });

  test.each([
    [{ name: ' Ada ', time_zone: 'America/Argentina/Buenos_Aires' }, 'Ada', 'America/Argentina/Buenos_Aires'],
    [{ full_name: 'Ada Lovelace' }, 'Ada Lovelace', 'UTC'],
    [{ name: '🙂'.repeat(500), time_zone: `Europe/${'x'.repeat(5000)}` }, '🙂'.repeat(80), 'UTC'],
    [{ name: "'); drop table x; --", time_zone: 'Mars/Olympus' }, "'); drop table x; --", 'UTC'],
    [{ name: null, time_zone: ['UTC'], referral_code: { a: 1 }, invite_code: 7 }, '', 'UTC'],
  ])('no metadata makes it fail (%#)', async (data, name, time_zone) => {
    expect(await profile((await signUp(stack, { data })).id)).toMatchObject({ name, time_zone });
  });

  test.each([[[1]], ['text'], [7]])('nor does metadata that is no object: %j', async (metadata) => {
    expect(await profile(await newAccount(0, metadata))).toMatchObject({ name: '', time_zone: 'UTC' });
  });
});

describe('a profile', () => {
  test('only zones that both Postgres and a browser know are taken', async () => {
    const user = await confirm(await signUp(stack));
    const update = (p_time_zone: string) => callAs(user.client, 'update_profile', { p_time_zone });
    for (const zone of [
      '',
      'UTC+3',
      'Europe/Nowhere',
      'Etc/GMT+13',
      'Etc/GMT-99',
      'Etc/GMT+05',
      'posix/Europe/London',
    ])
      expect(await update(zone), zone).toMatchObject(invalid('time_zone'));
    for (const zone of ['UTC', 'Etc/UTC', 'Etc/GMT-14', 'Etc/GMT+12', 'US/Eastern', 'America/Port-au-Prince'])
      expect(await update(zone), zone).toMatchObject({ ok: true });
  });

  test('a change leaves the other field alone', async () => {
    const user = await confirm(await signUp(stack, { data: { time_zone: 'Asia/Tokyo' } }));
    expect(await callAs(user.client, 'update_profile', { p_name: 'x'.repeat(81) })).toMatchObject(
      invalid('name'),
    );
    await callAs(user.client, 'update_profile', { p_name: ' Grace ' });
    expect(await profile(user.id)).toMatchObject({ name: 'Grace', time_zone: 'Asia/Tokyo' });
  });
});

describe('deleting a user', () => {
  test.each([
    ['by themselves', (user: TestUser) => callAs(user.client, 'delete_user')],
    ['in the database', async (user: TestUser) => sql`delete from auth.users where id = ${user.id}`],
  ])('%s keeps the books and drops what names them', async (_, remove) => {
    await setFreePlan({ daily_credits: 1 });
    const user = await confirm(await signUp(stack, { data: { name: 'Zebedee' } }));
    await buyPack(user.id, 'Plus');
    await callAs(user.client, 'create_api_key', {
      p_account_id: user.id,
      p_values: { name: "Zebedee's key" },
    });
    await callAs(user.client, 'create_team', { p_name: "Zebedee's team" });
    await callAs(user.client, 'get_referrals');
    await deduct(user.id, 295, { p_user_id: user.id });
    await hold(user.id, 2);
    expect(await tablesWith(user.email)).toEqual(expect.arrayContaining(['public.profiles', 'private.jobs']));

    await remove(user);
    await travelTo('2030-01-20T00:00:00Z');
    expect([await tablesWith(user.email), await tablesWith('Zebedee')]).toEqual([[], []]);
    expect(await balance(user.id)).toMatchObject({ balance: 6, held: 0 });
    expect(await entries(user.id)).toEqual([
      ['daily', 1],
      ['purchase', 300],
      ['usage', -295],
    ]);
    expect(await call('list_orders', { p_account_id: user.id })).toMatchObject({
      items: [{ amount_paid: 1200 }],
    });
  });

  test('their token opens nothing afterwards, and their account spends nothing', async () => {
    const user = await confirm(await signUp(stack));
    await add(user.id, 5);
    await callAs(user.client, 'delete_user');

    expect(await callAs(user.client, 'get_user_status')).toMatchObject({
      http: 401,
      code: 'unauthenticated',
    });
    expect(await callAs(user.client, 'get_credit_balance', { p_account_id: user.id })).toMatchObject({
      http: 403,
    });
    expect(ok(await user.client.from('credit_ledger').select())).toEqual([]);
    expect(await deduct(user.id, 1)).toMatchObject({ http: 404, code: 'not_found' });
  });
});
