import type { Caller } from '@/lib/http/caller';
import { call } from '@/lib/supabase/call';
import { apiKeys, type ApiKey } from './schemas';

export function getKeys({ db, accountId }: Caller): Promise<{ items: ApiKey[] }> {
  return call(db, 'list_api_keys', { p_account_id: accountId }, apiKeys);
}
