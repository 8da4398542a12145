// Jobs that pass a change in our database on to Stripe's customers and products.
import { buyer } from '@/lib/payments/schemas';
import { sha256 } from '@/lib/signing';
import { call } from '@/lib/supabase/call';
import { serviceClient } from '@/lib/supabase/clients';
import { stripe, unlessMissing } from './client';
import { findCustomer } from './customers';

/** Sends the owner's address. Given the hash of the account's former name, it replaces that name instead. */
export async function updateCustomer(accountId: string, formerName: string | null): Promise<void> {
  const field = formerName === null ? 'email' : 'name';
  let sent: string | null = null;
  // Read again after sending, in case this job has overwritten a later one's change.
  for (let round = 0; round < 3; round++) {
    const details = await call(serviceClient(), 'get_buyer', { p_account_id: accountId }, buyer);
    if (!details.customer_id || !details.email || details[field] === sent) return;
    const customer = await findCustomer(details.customer_id);
    if (!customer) return;
    if (field === 'name' && round === 0 && sha256(customer.name ?? '') !== formerName) return;

    sent = details[field];
    await stripe().customers.update(customer.id, { [field]: sent });
  }
}

export async function renameProduct(productId: string, name: string): Promise<void> {
  await unlessMissing(stripe().products.update(productId, { name }));
}
