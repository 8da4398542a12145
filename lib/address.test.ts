import { expect, test, vi } from 'vitest';
import { clientAddress, visitorId } from './address';

vi.stubEnv('SITE_URL', 'http://localhost');
vi.stubEnv('NEXT_PUBLIC_SUPABASE_URL', 'http://localhost');
vi.stubEnv('NEXT_PUBLIC_SUPABASE_PUBLISHABLE_KEY', 'public');
vi.stubEnv('SUPABASE_SECRET_KEY', 'secret');

test.each([
  ['203.0.113.1', 0, null],
  ['198.51.100.9, 203.0.113.1', 1, '203.0.113.1'],
  ['198.51.100.9, 203.0.113.1, 192.0.2.1', 2, '203.0.113.1'],
  ['203.0.113.1', 2, null],
  ['203.0.113.1:4711', 1, '203.0.113.1'],
  ['::ffff:203.0.113.1', 1, '203.0.113.1'],
  ['[2001:db8::1]:4711', 1, '2001:db8::1'],
  ['203.0.113.1, unknown', 1, null],
])('“%s” behind %i proxies is %s', (forwarded, proxies, address) => {
  expect(clientAddress(new Headers({ 'x-forwarded-for': forwarded }), proxies)).toBe(address);
});

test('a visitor is an IPv4 address or an IPv6 /64', () => {
  expect(visitorId('203.0.113.1')).toMatch(/^[0-9a-f]{32}$/);
  expect(visitorId('203.0.113.1')).not.toBe(visitorId('203.0.113.2'));
  expect(visitorId('2001:db8::1')).toBe(visitorId('2001:0DB8:0:0:ffff::2'));
  expect(visitorId('2001:db8::1')).not.toBe(visitorId('2001:db8:0:1::1'));
});
