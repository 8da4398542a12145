// The app on a gateway that has hosted Auth's limits, behind a proxy that names each visitor.
import { randomUUID } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { findAction, resultOf, sendAction } from '../support/actions.ts';
import { api, mailTo } from '../support/api.ts';
import { anon, setSettings, sql, stack, times, withDatabase, type Answer } from '../support/database.ts';
import { anonClient } from '../support/users.ts';

withDatabase({ app: true, confirmEmail: true, authLimits: true, env: { TRUSTED_PROXIES: '1' } });

const password = 'correct horse battery';
const newEmail = (): string => `${randomUUID()}@example.com`;
let visitors = 0;

/** A visitor with an address and a cookie jar of their own. */
function newBrowser() {
  const headers = { 'x-forwarded-for': `10.0.${Math.floor(++visitors / 250)}.${visitors % 250}` };
  const jar = new Map<string, string>();
  const who = () => ({ cookie: [...jar].map((pair) => pair.join('=')).join('; ') });
  function keep<Reply extends { headers: Headers }>(reply: Reply): Reply {
    for (const cookie of reply.headers.getSetCookie()) {
      const [, name, value] = /^([^=]+)=([^;]*)/.exec(cookie);
      if (value) jar.set(name, value);
      else jar.delete(name);
    }
    return reply;
  }

  const get = async (path: string) => keep(await api(stack, who(), path, { headers }));
  /** Answers with the action's result, or with where it leads. */
  async function submit(name: string, input: object): Promise<Answer> {
    const response = keep(await sendAction(who(), findAction(name, 'lib/accounts/'), input, headers));
    const to = response.headers.get('x-action-redirect');
    return to ? to.split(';')[0] : resultOf(response);
  }
  async function follow(link: string, more = {}): Promise<Answer> {
    const page = (await get(link.replace(stack.app.url, ''))).headers.get('location');
    return submit('followLink', { ...Object.fromEntries(new URL(page).searchParams), ...more });
  }
  function expireSession(): void {
    const [name, value] = [...jar].find(([name]) => name.endsWith('auth-token'));
    const session = { ...JSON.parse(Buffer.from(value.slice(7), 'base64url').toString()), expires_at: 1 };
    jar.set(name, `base64-${Buffer.from(JSON.stringify(session)).toString('base64url')}`);
  }
  return { headers, jar, get, submit, follow, expireSession };
}

async function linkTo(email: string): Promise<string> {
  const [{ html }] = await mailTo(stack, email);
  return /href="([^"]+)"/.exec(html)[1].replaceAll('&amp;', '&');
}

async function member() {
  const [browser, email] = [newBrowser(), newEmail()];
  expect(await browser.submit('signUp', { email, password })).toMatchObject({ ok: true });
  expect(await browser.follow(await linkTo(email))).toBe('/dashboard');
  return { ...browser, email };
}

/** Uses up Auth's tokens for a visitor's address, as another server of the same project could. */
async function exhaust(headers: Record<string, string>): Promise<void> {
  const statuses = await times(35, async () => {
    const response = await fetch(`${stack.env.NEXT_PUBLIC_SUPABASE_URL}/auth/v1/token?grant_type=password`, {
      method: 'POST',
      headers: { 'content-type': 'application/json', ...headers },
      body: JSON.stringify({ email: newEmail(), password }),
    });
    return response.status;
  });
  expect(statuses).toContain(429);
}

describe('limits', () => {
  test('wrong passwords from others sign nobody out, and keep nobody from signing in', async () => {
    const owner = await member();
    for (const guesser of [newBrowser(), newBrowser(), newBrowser()])
      await times(15, () => guesser.submit('signIn', { email: newEmail(), password }));
    owner.expireSession();
    expect((await owner.get('/dashboard')).status).toBe(200);
    expect(await newBrowser().submit('signIn', { email: owner.email, password })).toBe('/dashboard');
  });

  test.for(['/dashboard', '/api/v1/credits/balance'])(
    '%s keeps the login cookie when Auth is too busy to refresh it',
    async (path) => {
      const owner = await member();
      owner.expireSession();
      await exhaust({ apikey: stack.env.NEXT_PUBLIC_SUPABASE_PUBLISHABLE_KEY });
      await exhaust({
        apikey: stack.env.SUPABASE_SECRET_KEY,
        'sb-forwarded-for': owner.headers['x-forwarded-for'],
      });
      const refused = await owner.get(path);
      expect([refused.headers.get('location'), refused.headers.getSetCookie()]).toEqual([null, []]);
      expect(refused.status).not.toBe(401);

      owner.headers['x-forwarded-for'] = newBrowser().headers['x-forwarded-for'];
      expect((await owner.get(path)).status).toBe(200);
    },
  );

  test('guessing one password is limited, and strangers cannot lock its owner out', async () => {
    const owner = await member();
    const guess = { email: owner.email, password: 'not the password' };
    const codes = async (browser, count: number) =>
      (await times(count, () => browser.submit('signIn', guess))).map(({ error }) => error.code).sort();
    expect(await codes(newBrowser(), 11)).toEqual([...Array(10).fill('invalid_request'), 'rate_limited']);
    for (let stranger = 0; stranger < 9; stranger++) await codes(newBrowser(), 10);
    expect(await codes(newBrowser(), 1)).toEqual(['rate_limited']);

    await owner.submit('signOut', {});
    expect(await owner.submit('signIn', { email: owner.email, password })).toBe('/dashboard');
    const phone = newBrowser();
    await phone.submit('sendMagicLink', { email: owner.email });
    expect(await phone.follow(await linkTo(owner.email))).toBe('/dashboard');
  });

  test('changing a password is limited, and uses up nobody else’s tries at Auth', async () => {
    const others = [await member(), await member(), await member()];
    for (const other of others) {
      const answers = await times(11, () => other.submit('changePassword', { password }));
      expect(answers.filter(({ error }) => error?.limit === 'password_changes')).toHaveLength(1);
    }
    const owner = await member();
    for (const suffix of [1, 2, 3])
      expect(await owner.submit('changePassword', { password: password + suffix })).toMatchObject({
        ok: true,
      });
  });

  test('one address gets five mails an hour, whoever asks', async () => {
    const email = newEmail();
    const answers = [];
    for (let count = 0; count < 6; count++)
      answers.push(await newBrowser().submit('sendMagicLink', { email }));
    expect(answers.at(-1)).toMatchObject({ error: { code: 'rate_limited' } });
    expect(await mailTo(stack, email)).toHaveLength(5);
  });
});

describe('an address that a stranger signed up with first', () => {
  test.for(['signUp', 'sendMagicLink', 'resendConfirmation', 'sendPasswordReset'])(
    'no longer takes their password once its owner has come by %s',
    async (form) => {
      const [stranger, owner, email] = [newBrowser(), newBrowser(), newEmail()];
      await stranger.submit('signUp', { email, password });
      expect(await owner.submit(form, { email, password: 'the owner’s own' })).toMatchObject({ ok: true });
      expect(await owner.follow(await linkTo(email))).toMatch(
        form === 'sendMagicLink' ? /^\/dashboard/ : /^\/reset-password/,
      );
      expect((await owner.get('/dashboard')).status).toBe(200);
      expect(await stranger.submit('signIn', { email, password })).toMatchObject({
        error: { fields: { password: 'That email and password do not match.' } },
      });
    },
  );

  test('nor once its owner has replaced it from the stranger’s own mail', async () => {
    const [stranger, email] = [newBrowser(), newEmail()];
    await stranger.submit('signUp', { email, password });
    expect(await newBrowser().follow(await linkTo(email), { replace_password: true })).toMatch(
      /^\/reset-password/,
    );
    expect(await stranger.submit('signIn', { email, password })).toMatchObject({ ok: false });
  });
});

describe('a mail link', () => {
  test('still works after a scanner has opened it, and so does one in the released form', async () => {
    const [browser, email] = [newBrowser(), newEmail()];
    await browser.submit('signUp', { email, password, next: '/dashboard/buy' });
    const link = await linkTo(email);
    expect((await fetch(link)).status).toBe(200);
    expect(await sql`select email_confirmed_at from auth.users where email = ${email}`).toEqual([
      { email_confirmed_at: null },
    ]);

    const token = new URL(link).searchParams.get('token_hash');
    const released = `/auth/callback?next=%2Fdashboard%2Forders&token_hash=${token}&type=signup`;
    expect(await browser.follow(released)).toBe('/dashboard/orders');
    expect(await newBrowser().follow(link)).toBe('/sign-in?error=link');
  });

  test('works when it was asked for with no redirect, as by Supabase’s dashboard', async () => {
    const { email } = await member();
    expect((await anon.auth.resetPasswordForEmail(email)).error).toBeNull();
    const link = await linkTo(email);
    expect(link).toMatch(`${stack.app.url}/auth/callback?token_hash=`);
    expect(await newBrowser().follow(link)).toBe('/reset-password');
  });

  test('hands its token to no site that is not allowed', async () => {
    const query = new URLSearchParams({ token_hash: 'x', type: 'email', redirect_to: stack.env.MAILBOX_URL });
    const { headers } = await newBrowser().get(`/auth/callback?${query}`);
    expect(headers.get('location')).toMatch(`${stack.app.url}/auth/confirm?`);
  });
});

test('a sign-up that is still sending its mail holds up no other with the same invite code', async () => {
  await setSettings({ invite_only: true });
  await sql`insert into private.invite_codes (code, max_uses) values ('SHARED', 1)`;
  const signUp = (on) => on`
    insert into auth.users (id, email, raw_user_meta_data)
    values (${randomUUID()}, ${newEmail()}, '{"invite_code": "SHARED"}') returning id`;
  const [[slow], [quick]] = await sql.begin(async (first) => [
    await signUp(first),
    await sql.begin(async (second) => (await second`set local lock_timeout = '2s'`, signUp(second))),
  ]);
  const statusOf = async ({ id }) =>
    (await sql`select status from public.accounts where id = ${id}`)[0].status;
  expect([await statusOf(quick), await statusOf(slow)]).toEqual(['active', 'waiting']);
});

test('the Data API refuses an update or a delete without a filter', async () => {
  for (const query of [anon.from('packs').update({ name: 'All' }), anon.from('packs').delete()])
    expect((await query).error).toMatchObject({ code: '21000' });
});

// Last, since it uses up the project's mail.
test('when the project may send no more mail, the form says so', async () => {
  let answer;
  for (let count = 0; count < 31 && answer?.ok !== false; count++)
    answer = await newBrowser().submit('sendMagicLink', { email: newEmail() });
  expect(answer).toMatchObject({ error: { message: expect.stringMatching(/^No more mail can be sent/) } });
  expect((await anonClient(stack).auth.signInWithOtp({ email: newEmail() })).error.status).toBe(429);
});
