import { call } from '@/lib/supabase/call';
import { serviceClient } from '@/lib/supabase/clients';
import { takeTicket } from './stripe';

/** A state that was fetched from Stripe comes with the ticket that was taken before the fetch. */
export async function setOrderState(orderId: string, state: object, ticket?: number): Promise<void> {
  await call(serviceClient(), 'sync_order', {
    p_order_id: orderId,
    p_ticket: ticket ?? (await takeTicket()),
    p_state: state,
  });
}
