import { z } from 'zod';
import { DAY } from '../calendar.ts';
import { type ApiError, invalid } from '../errors.ts';
import { assertTaxLocation, savedMethod } from '../model/customers.ts';
import { attemptPayment, cancelIntent, cardError, createIntent, savedAnswer } from '../model/payments.ts';
import { createRefund } from '../model/refunds.ts';
import { defaultTaxBehavior } from '../model/tax.ts';
import { assertChargeable, totalsOf } from '../money.ts';
import type { PaymentIntent } from '../objects.ts';
import { embeddedList } from '../view.ts';
import { newId, type World } from '../world.ts';
import { endpoint, list, matches, retrieve } from './endpoint.ts';
import {
  array,
  boolean,
  currency,
  integer,
  mergeMetadata,
  metadata,
  positive,
  taxBehavior,
  text,
  toggle,
  url,
} from './params.ts';

const confirmParams = z.strictObject({
  payment_method: text.optional(),
  off_session: boolean.optional(),
  return_url: url.optional(),
  allowed_payment_method_types: array(text).optional(),
});

const intentParams = confirmParams.extend({
  amount: integer,
  currency,
  customer: text.optional(),
  description: text.optional(),
  metadata,
  confirm: boolean.optional(),
  automatic_payment_methods: toggle
    .extend({ allow_redirects: z.enum(['always', 'never']).optional() })
    .optional(),
  hooks: z
    .strictObject({ inputs: z.strictObject({ tax: z.strictObject({ calculation: text }) }) })
    .optional(),
});

const byPayment = { payment_intent: text.optional(), charge: text.optional() };

export const paymentEndpoints = [
  endpoint('POST /payment_intents', intentParams.shape, (world, params) => {
    const { amount, currency, customer = null, payment_method = null, description = null, hooks } = params;
    assertChargeable(amount, currency, 'amount', world.settings.account?.minimum_charge);
    if (customer) world.store.get('customer', customer, 'customer');
    if (payment_method) savedMethod(world, customer, payment_method, 'payment_method');
    if (hooks)
      world.store.get('tax.calculation', hooks.inputs.tax.calculation, 'hooks[inputs][tax][calculation]');
    if (params.off_session !== undefined && !params.confirm) {
      throw invalid('off_session can only be used with confirm=true.', { param: 'off_session' });
    }
    const fields = { amount, currency, customer, payment_method, description, hooks };
    const intent = createIntent(world, 'api', { ...fields, metadata: mergeMetadata(null, params.metadata) });
    return params.confirm ? confirm(world, intent, params) : intent;
  }),
  endpoint('POST /payment_intents/:id/confirm', confirmParams.shape, (world, params, id) =>
    confirm(world, changeableIntent(world, id), params),
  ),
  endpoint(
    'POST /payment_intents/:id/cancel',
    {
      cancellation_reason: z
        .enum(['abandoned', 'duplicate', 'fraudulent', 'requested_by_customer'])
        .optional(),
    },
    (world, _params, id) => cancelIntent(world, changeableIntent(world, id)),
  ),
  retrieve('/payment_intents', 'payment_intent'),
  list('/payment_intents', 'payment_intent', { customer: text.optional() }, matches),

  retrieve('/charges', 'charge'),
  list('/charges', 'charge', { customer: text.optional(), payment_intent: text.optional() }, matches),

  endpoint(
    'POST /refunds',
    {
      payment_intent: text,
      amount: positive.optional(),
      reason: z.enum(['duplicate', 'fraudulent', 'requested_by_customer']).optional(),
      metadata,
    },
    (world, { payment_intent, ...params }) =>
      createRefund(world, world.store.get('payment_intent', payment_intent, 'payment_intent'), {
        ...params,
        metadata: mergeMetadata(null, params.metadata),
      }),
  ),
  retrieve('/refunds', 'refund'),
  list('/refunds', 'refund', byPayment, matches),

  retrieve('/disputes', 'dispute'),
  list('/disputes', 'dispute', byPayment, matches),

  // It taxes every sale all the same.
  endpoint('GET /tax/registrations', { status: text.optional(), limit: integer.optional() }, () =>
    embeddedList([], '/v1/tax/registrations'),
  ),
  endpoint('GET /tax/settings', {}, (world) => ({
    object: 'tax.settings',
    status: 'active',
    defaults: { tax_behavior: defaultTaxBehavior(world) },
  })),
  endpoint(
    'POST /tax/calculations',
    {
      customer: text,
      currency,
      line_items: array(z.strictObject({ amount: integer, reference: text, tax_behavior: taxBehavior })),
    },
    (world, { customer, currency, line_items }) => {
      assertTaxLocation(world.store.get('customer', customer, 'customer'));
      // Whatever the account's default is.
      const behavior = line_items[0]?.tax_behavior ?? 'exclusive';
      const { tax, total } = totalsOf(line_items, 0, behavior);
      return world.store.add({
        id: newId('taxcalc'),
        object: 'tax.calculation',
        livemode: false,
        customer,
        currency,
        amount_total: total,
        tax_amount_exclusive: behavior === 'exclusive' ? tax : 0,
        tax_amount_inclusive: behavior === 'inclusive' ? tax : 0,
        tax_date: world.now,
        expires_at: world.now + 90 * DAY,
      });
    },
  ),
];

function changeableIntent(world: World, id: string): PaymentIntent {
  const intent = world.store.get('payment_intent', id);
  if (intent.sandbox.owner !== 'api')
    throw invalid(`This PaymentIntent is managed by its ${intent.sandbox.owner}.`);
  if (!intent.status.startsWith('requires_')) {
    throw invalid(`This PaymentIntent cannot be changed, because its status is ${intent.status}.`, {
      code: 'payment_intent_unexpected_state',
    });
  }
  return intent;
}

function confirm(
  world: World,
  intent: PaymentIntent,
  params: z.output<typeof confirmParams>,
): PaymentIntent | ApiError {
  const methodId = params.payment_method ?? intent.payment_method;
  if (!methodId) {
    throw invalid('This PaymentIntent has no payment method to confirm with.', {
      code: 'payment_intent_unexpected_state',
    });
  }
  const method = savedMethod(world, intent.customer, methodId, 'payment_method');
  const answer = savedAnswer(world, method);
  // A customer who is present can be asked to authenticate, so that is not a failure yet.
  attemptPayment(
    world,
    intent,
    method,
    answer === 'authenticate' && !params.off_session ? 'challenge' : answer,
  );
  return intent.last_payment_error ? cardError(intent) : intent;
}
