import { emit } from '../events.ts';
import type { Customer } from '../objects.ts';
import type { World } from '../world.ts';
import { cancelSubscription } from './collection.ts';
import { detachMethod } from './customers.ts';
import { hasEnded } from './subscriptions.ts';

/** Cancels the customer's subscriptions and detaches their cards. Their payments and invoices stay. */
export function deleteCustomer(world: World, customer: Customer): Customer {
  const { store } = world;
  for (const subscription of store.where(
    'subscription',
    (row) => row.customer === customer.id && !hasEnded(row),
  ))
    cancelSubscription(world, subscription);
  for (const method of store.where('payment_method', (row) => row.customer === customer.id))
    detachMethod(world, method);
  emit(world, 'customer.deleted', customer);
  customer.sandbox.isDeleted = true;
  return customer;
}
