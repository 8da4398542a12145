// Cookies, headers and return URLs.
import { describe, expect, test } from 'vitest';
import { api, withCookie } from '../support/api.ts';
import { sql, stack } from '../support/database.ts';
import { pay, startCheckout } from '../support/stripe.ts';
import { outcome, v1 } from '../support/teams.ts';
import { routes } from './routes.ts';
import { documented, withWorld, world } from './world.ts';

withWorld({ RETURN_URLS: 'myapp://billing, https://app.example.com/shop' });

test('every route is classified, but for groups and metered routes of your own', () => {
  const groups = new Set(Object.keys(routes).map((route) => route.split('/')[1]));
  const listed = Object.entries(world.document.paths)
    .flatMap(([path, methods]) =>
      Object.keys(methods).map((method) => `${method.toUpperCase()} ${path.slice(7)}`),
    )
    .filter((route) => groups.has(route.split('/')[1]))
    .filter((route) => !documented(route).responses[200].headers['X-Credits-Charged']);
  expect(listed.sort()).toEqual(Object.keys(routes).sort());
});

describe('the login cookie', () => {
  test.each([
    [{ origin: 'own' }, '200'],
    [{ 'sec-fetch-site': 'same-origin' }, '200'],
    [{}, '403 forbidden'],
    [{ origin: 'https://other.example.com' }, '403 forbidden'],
    [{ origin: 'http://localhost:1' }, '403 forbidden'],
    [{ origin: 'null', 'sec-fetch-site': 'cross-site' }, '403 forbidden'],
    [{ 'sec-fetch-site': 'same-site' }, '403 forbidden'],
  ])('reads from anywhere, and writes with %j get %s', async (given, expected) => {
    const headers = { ...(await withCookie(stack, world.users.stranger)), ...given };
    if (headers.origin === 'own') headers.origin = stack.app.url;
    const read = await api(stack, null, '/api/v1/me', { headers });
    expect([read.status, read.headers.get('access-control-allow-origin')]).toEqual([200, null]);
    expect(outcome(await api(stack, null, '/api/v1/me', { method: 'PATCH', body: {}, headers }))).toBe(
      expected,
    );
  });

  test('no route takes a write with it from another site', async () => {
    const cookie = await withCookie(stack, world.users.owner);
    for (const [route, { by }] of Object.entries(routes)) {
      const [method, path] = route.replace(/\{\w+\}/g, world.team).split(' ');
      if (method === 'GET' || by === 'worker') continue;
      const headers = { origin: 'https://other.example.com' };
      const { body } = await api(stack, cookie, `/api/v1${path}`, { method, headers });
      expect(body.error, route).toMatchObject({
        code: 'forbidden',
        message: expect.stringContaining('cookie'),
      });
    }
  });

  test('it does not rescue a bad bearer token', async () => {
    const headers = await withCookie(stack, world.users.owner);
    expect(outcome(await api(stack, 'wrong', '/api/v1/me', { headers }))).toBe('401 unauthenticated');
  });
});

test.each([
  ['/credits/packs', 200],
  ['/credits/balance', 401],
  ['/nothing', 404],
])('the answer of %s has a request id that is in the log, and is not cached', async (path, status) => {
  const { headers } = await v1(null, `GET ${path}`);
  const id = headers.get('x-request-id');
  expect(id).toMatch(/^[0-9a-f-]{36}$/);
  expect(headers.get('cache-control')).toBe('no-store');
  await expect
    .poll(() => stack.app.logs())
    .toContain(`"request_id":"${id}","method":"GET","path":"/api/v1${path}","status":${status}`);
});

describe('return URLs', () => {
  test.each(['myapp://billing', 'myapp://billing/done?from=app', 'https://app.example.com/shop/thanks'])(
    'a paid checkout goes back to %s, with the order',
    async (success_url) => {
      const checkout = await startCheckout(stack, world.keys.buy, { pack: 'Starter', success_url });
      const expected = `${success_url}${success_url.includes('?') ? '&' : '?'}order_id=${checkout.orderId}`;
      let target = (await pay(stack, checkout)).success_url;
      if (success_url.startsWith('myapp:')) {
        expect(target).toContain(`${stack.app.url}/api/return?`);
        target = (await fetch(target, { redirect: 'manual' })).headers.get('location');
      }
      expect(target).toBe(expected);
    },
  );

  test.each([
    'myapp://other',
    'myapp://billing.example.com',
    'otherapp://billing',
    'https://app.example.com',
    'https://app.example.com/shopping',
    'https://app.example.com/shop/../admin',
    'http://app.example.com/shop',
    'https://app.example.com.example.net/shop',
    'https://app.example.com@example.net/shop',
    '//example.net',
    'javascript:void(0)',
  ])('%s is refused wherever one is taken, and no order is made', async (url) => {
    const countOrders = async () => (await sql`select from public.orders`).length;
    const before = await countOrders();
    for (const [route, name] of [
      ['POST /credits/checkout', 'success_url'],
      ['POST /credits/checkout', 'cancel_url'],
      ['POST /billing/portal', 'return_url'],
      ['POST /billing/card', 'return_url'],
    ]) {
      const { body } = await v1(world.users.owner, route, { pack_id: world.packId, [name]: url }, world.team);
      expect(body.error, route).toMatchObject({
        code: 'invalid_request',
        fields: { [name]: expect.any(String) },
      });
    }
    expect(await countOrders()).toBe(before);
    expect(outcome(await api(stack, null, `/api/return?to=${encodeURIComponent(url)}`))).toBe(
      '400 invalid_request',
    );
  });
});
