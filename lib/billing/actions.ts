'use server';

import { z } from 'zod';
import { action } from '@/lib/http/action';
import { text, toMinor } from '@/lib/http/fields';
import { startCheckout } from '@/lib/payments/stripe/checkout';
import * as orders from './order-endpoints';
import * as plans from './plan-endpoints';
import * as topUps from './top-up-endpoints';

export const checkout = action(orders.checkout);
export const requestRefund = action(orders.requestRefund);
export const changePlan = action(plans.changePlan);
export const cancelPlan = action(plans.cancelPlan);
export const keepPlan = action(plans.keepPlan);
export const openPortal = action(plans.openPortal);
export const saveTopUp = action(topUps.saveTopUp);
export const disableTopUp = action(topUps.disableTopUp);
export const saveCard = action(topUps.saveCard);

/** A person types major units, where the API takes minor ones. */
export const buyAmount = action({
  access: 'user',
  input: z.object({ amount: text(100), currency: text(3) }),
  run: ({ amount, currency }, caller) =>
    startCheckout(caller, { amount: toMinor('amount', amount, currency) }),
});
