import { expect, test, vi } from 'vitest';
import { returnUrl } from './return-url';

vi.stubEnv('SITE_URL', 'http://localhost');
vi.stubEnv('NEXT_PUBLIC_SUPABASE_URL', 'http://localhost');
vi.stubEnv('NEXT_PUBLIC_SUPABASE_PUBLISHABLE_KEY', 'public');
vi.stubEnv('SUPABASE_SECRET_KEY', 'secret');

test.each([undefined, ''])('a return URL of %j leads to our own page', (given) => {
  expect(returnUrl('success_url', given, '/back', { order_id: '1' })).toBe(
    'http://localhost/back?order_id=1',
  );
});
