import { z } from 'zod';
import type { Caller } from '@/lib/http/caller';
import { page } from '@/lib/http/schemas';
import { call } from '@/lib/supabase/call';
import { serviceClient } from '@/lib/supabase/clients';
import { billing, order, type Billing } from './schemas';

export const orders = page(order);

export function listOrders(
  { db, accountId }: Caller,
  cursor?: string | null,
  limit?: number,
): Promise<z.output<typeof orders>> {
  return call(db, 'list_orders', { p_account_id: accountId, p_cursor: cursor, p_limit: limit }, orders);
}

export function getBilling({ db, accountId }: Caller): Promise<Billing> {
  return call(db, 'get_billing', { p_account_id: accountId }, billing);
}

const foundOrder = order.extend({ renewing_id: z.string().nullable() });
export type FoundOrder = z.output<typeof foundOrder>;

/** By its own id, its checkout's or its payment's. Null if it is not ours. */
export async function findOrder(id: string): Promise<FoundOrder | null> {
  return (await call(serviceClient(), 'find_order', { p_id: id }, z.object({ order: foundOrder.nullable() })))
    .order;
}
