import { call } from '@/lib/supabase/call';
import { serviceClient } from '@/lib/supabase/clients';

/** Counts one use of a rate in private.limits for a user, and throws a 429 if it is one too many. */
export function countLimit(name: string, { userId }: { userId: string }): Promise<void> {
  return call(serviceClient(), 'use_limit', { p_name: name, p_owner_id: userId });
}
