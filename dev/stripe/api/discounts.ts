import { z } from 'zod';
import { invalid } from '../errors.ts';
import { emit } from '../events.ts';
import { updateCustomer } from '../model/customers.ts';
import { invoiceIntent } from '../model/invoices.ts';
import { createRefund } from '../model/refunds.ts';
import { endpoint } from './endpoint.ts';
import { array, integer, positive, text } from './params.ts';

export const discountEndpoints = [
  endpoint(
    'POST /coupons',
    {
      percent_off: positive.pipe(z.number().max(100)),
      duration: z.enum(['once', 'repeating', 'forever']).default('once'),
      duration_in_months: positive.optional(),
      applies_to: z.strictObject({ products: array(text) }).optional(),
    },
    (world, params) => {
      if ((params.duration === 'repeating') !== (params.duration_in_months !== undefined))
        throw invalid('duration_in_months goes with a repeating coupon.', { param: 'duration_in_months' });
      for (const id of params.applies_to?.products ?? []) world.store.get('product', id, 'applies_to');
      return world.store.add({ ...world.stamp('coupon', 'co'), duration_in_months: null, ...params });
    },
  ),
  endpoint(
    'POST /promotion_codes',
    { code: text, promotion: z.strictObject({ type: z.literal('coupon'), coupon: text }) },
    (world, params) => {
      world.store.get('coupon', params.promotion.coupon, 'promotion[coupon]');
      return world.store.add({ ...world.stamp('promotion_code', 'promo'), ...params });
    },
  ),

  // For a paid invoice only. The part that goes to the balance leaves the payment as it is.
  endpoint(
    'POST /credit_notes',
    { invoice: text, amount: positive, credit_amount: integer.default(0), refund_amount: integer.default(0) },
    (world, { amount, credit_amount, refund_amount, ...params }) => {
      const invoice = world.store.get('invoice', params.invoice, 'invoice');
      const { id, customer, currency } = invoice;
      const intent = invoiceIntent(world, invoice);
      if (
        invoice.status !== 'paid' ||
        amount > invoice.amount_paid ||
        credit_amount + refund_amount !== amount
      )
        throw invalid('The credit and the refund must add up to the amount, of at most what was paid.', {
          param: 'amount',
        });
      if (refund_amount > 0 && intent) createRefund(world, intent, { amount: refund_amount });
      updateCustomer(world, customer, {
        balance: world.store.get('customer', customer).balance - credit_amount,
      });
      const note = world.store.add({
        ...world.stamp('credit_note', 'cn'),
        amount,
        currency,
        customer,
        invoice: id,
      });
      emit(world, 'credit_note.created', note);
      return note;
    },
  ),
];
