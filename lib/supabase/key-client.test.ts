import { createClient } from '@supabase/supabase-js';
import { expect, test } from 'vitest';
import { keyClient } from './key-client';

test("a key's client calls functions for its own account, and does nothing else", () => {
  // No request is sent: supabase-js waits until a call is awaited.
  const db = keyClient(createClient('http://localhost', 'key'), 'mine');
  expect(() => db.rpc('get_credit_balance', { p_account_id: 'mine' })).not.toThrow();
  expect(() => db.rpc('get_credit_balance', { p_account_id: 'theirs' })).toThrow('p_account_id');
  expect(() => db.rpc('get_order', { p_order_id: 'theirs' })).toThrow('p_account_id');
  expect(() => db.from('credit_ledger')).toThrow('p_account_id');
  expect(() => db.schema('public')).toThrow('p_account_id');
});
