import { expect, test } from 'vitest';
import { startRig } from './test-rig.ts';

const submit = (url, fields) =>
  fetch(url, { method: 'POST', body: new URLSearchParams(fields), redirect: 'manual' });
const eventTypes = async (control, prefix) =>
  (await control('/events')).map(({ type }) => type).filter((type) => type.startsWith(prefix));

async function withPayment() {
  const rig = await startRig();
  const { payment_intent } = await rig.control(`/checkout/${(await rig.checkout()).id}/pay`, {});
  return { ...rig, payment_intent };
}

async function withSavedCard() {
  const rig = await startRig();
  const customer = (await rig.stripe.customers.create({})).id;
  const { id } = await rig.checkout({
    mode: 'setup',
    line_items: undefined,
    currency: 'usd',
    customer,
    billing_address_collection: 'required',
    customer_update: { address: 'auto' },
  });
  await rig.control(`/checkout/${id}/pay`, {});
  const session = await rig.stripe.checkout.sessions.retrieve(id, {
    expand: ['setup_intent.payment_method'],
  });
  const card = session.setup_intent.payment_method;
  return { ...rig, card, charge: { amount: 500, currency: 'usd', customer, payment_method: card.id } };
}

test('the page declines, then pays, and redirects only after the webhook', async () => {
  const { stripe, checkout, app, url } = await startRig();
  const session = await checkout({
    metadata: { on: 'session' },
    payment_intent_data: { metadata: { order: '7' } },
  });
  expect(await (await submit(session.url, { method: 'declined' })).text()).toContain(
    'Your card was declined.',
  );
  expect((await stripe.checkout.sessions.retrieve(session.id)).status).toBe('open');

  const response = await submit(session.url, { method: 'card' });
  expect(response.headers.get('location')).toBe(`${url}/done?session=${session.id}`);
  const paid = app.events.find(({ type }) => type === 'checkout.session.completed').data.object;
  expect(paid).toMatchObject({ status: 'complete', payment_status: 'paid', amount_total: 1000, url: null });
  const { latest_charge } = await stripe.paymentIntents.retrieve(paid.payment_intent, {
    expand: ['latest_charge'],
  });
  expect(latest_charge.metadata).toEqual({ order: '7' });
  expect(await (await fetch(latest_charge.receipt_url)).text()).toContain('$10.00');
});

test('the page keeps a product name as text', async () => {
  const { checkout } = await startRig();
  const price_data = { currency: 'jpy', unit_amount: 1200, product_data: { name: '<b>Big</b>' } };
  const page = await (
    await fetch((await checkout({ line_items: [{ quantity: 1, price_data }] })).url)
  ).text();
  expect(page).toContain('&lt;b&gt;Big');
  expect(page).toContain('¥1,200');
});

test('WeChat Pay needs its web client, and a wallet refund takes time', async () => {
  const { stripe, control, checkout } = await startRig();
  expect((await checkout()).payment_method_types).toEqual(['card', 'us_bank_account', 'alipay']);
  const { id } = await checkout({ payment_method_options: { wechat_pay: { client: 'web' } } });
  const { payment_intent } = await control(`/checkout/${id}/pay`, { method: 'wechat_pay' });
  const refund = await stripe.refunds.create({ payment_intent });
  expect(refund.status).toBe('pending');
  await control('/clock', { advance_seconds: 60 });
  expect((await stripe.refunds.retrieve(refund.id)).status).toBe('succeeded');
});

test.each([
  ['succeeded', 'paid'],
  ['failed', 'unpaid'],
])('a bank debit completes unpaid, and is %s later', async (outcome, payment_status) => {
  const { control, checkout } = await startRig();
  const { id } = await checkout();
  expect(await control(`/checkout/${id}/pay`, { method: 'delayed' })).toMatchObject({
    status: 'complete',
    payment_status: 'unpaid',
  });
  expect(await control(`/checkout/${id}/resolve`, { outcome })).toMatchObject({ payment_status });
  expect(await eventTypes(control, 'checkout')).toEqual([
    'checkout.session.completed',
    `checkout.session.async_payment_${outcome}`,
  ]);
});

test('a free order has no PaymentIntent', async () => {
  const { control, checkout } = await startRig();
  const { id } = await checkout({ allow_promotion_codes: true });
  await expect(control(`/checkout/${id}/pay`, { promotion_code: 'NOPE' })).rejects.toThrow('not valid');
  expect(await control(`/checkout/${id}/pay`, { promotion_code: 'FREE100' })).toMatchObject({
    payment_status: 'no_payment_required',
    amount_total: 0,
    payment_intent: null,
  });
});

test('tax comes after the discount, and the invoice agrees with the session', async () => {
  const { stripe, control, checkout } = await startRig();
  const customer = (await stripe.customers.create({})).id;
  const params = {
    customer,
    allow_promotion_codes: true,
    automatic_tax: { enabled: true },
    invoice_creation: { enabled: true },
  };
  await expect(checkout(params)).rejects.toMatchObject({ code: 'customer_tax_location_invalid' });
  const { id } = await checkout({ ...params, customer_update: { address: 'auto' } });
  await control(`/checkout/${id}/pay`, { promotion_code: 'HALF' });
  const session = await stripe.checkout.sessions.retrieve(id, { expand: ['invoice.payments'] });
  expect(session).toMatchObject({
    amount_subtotal: 1000,
    amount_total: 600,
    total_details: { amount_tax: 100 },
  });
  expect(session.invoice).toMatchObject({
    status: 'paid',
    amount_paid: 600,
    total_excluding_tax: 500,
    parent: null,
  });
  expect(session.invoice.payments.data).toMatchObject([
    { payment: { payment_intent: session.payment_intent } },
  ]);
});

test('an abandoned session expires at its own time', async () => {
  const { stripe, control, checkout } = await startRig();
  const { id, expires_at } = await checkout();
  await control('/clock', { advance_seconds: 3 * 86_400 });
  expect((await stripe.events.list({ types: ['checkout.session.expired'] })).data).toMatchObject([
    { created: expires_at },
  ]);
  await expect(control(`/checkout/${id}/pay`, {})).rejects.toThrow('expired');
});

test('refunds add up to the charge at most, and a failed one is taken off', async () => {
  const { stripe, control, payment_intent } = await withPayment();
  const first = await stripe.refunds.create({ payment_intent, amount: 300 });
  await expect(stripe.refunds.create({ payment_intent, amount: 701 })).rejects.toThrow('$7.00');
  expect(await control(`/payments/${payment_intent}/refund`, {})).toMatchObject({ amount: 700 });
  await expect(stripe.refunds.create({ payment_intent })).rejects.toMatchObject({
    code: 'charge_already_refunded',
  });
  await control(`/refunds/${first.id}`, { status: 'failed' });
  expect(await stripe.charges.retrieve(first.charge)).toMatchObject({
    amount_refunded: 700,
    refunded: false,
  });
});

test('an inquiry moves no money; a chargeback does, and blocks refunds until it is won', async () => {
  const { stripe, control, payment_intent } = await withPayment();
  const { id } = await control(`/payments/${payment_intent}/dispute`, { status: 'warning_needs_response' });
  await control(`/disputes/${id}`, { status: 'needs_response' });
  await expect(stripe.refunds.create({ payment_intent })).rejects.toMatchObject({
    code: 'refund_disputed_payment',
  });
  await control(`/disputes/${id}`, { status: 'won' });
  expect((await stripe.disputes.list({ payment_intent })).data).toMatchObject([
    { amount: 1000, status: 'won' },
  ]);
  expect(await eventTypes(control, 'charge.dispute')).toEqual(
    ['created', 'updated', 'funds_withdrawn', 'closed', 'funds_reinstated'].map(
      (name) => `charge.dispute.${name}`,
    ),
  );
});

test('a saved card is charged off session, with tax, until it is detached', async () => {
  const { stripe, card, charge } = await withSavedCard();
  expect(card.card).toMatchObject({ brand: 'visa', last4: '4242' });
  const tax = await stripe.tax.calculations.create({
    customer: charge.customer,
    currency: 'usd',
    line_items: [{ amount: 500, reference: 'pack' }],
  });
  const { id } = await stripe.paymentIntents.create({
    ...charge,
    amount: tax.amount_total,
    hooks: { inputs: { tax: { calculation: tax.id } } },
  });
  expect(await stripe.paymentIntents.confirm(id, { off_session: true })).toMatchObject({
    status: 'succeeded',
    amount_received: 600,
  });
  await expect(stripe.paymentIntents.confirm(id)).rejects.toMatchObject({
    code: 'payment_intent_unexpected_state',
  });
  await stripe.paymentMethods.detach(card.id);
  await expect(stripe.paymentIntents.create(charge)).rejects.toThrow('not attached');
});

test.each([
  ['decline', 'card_declined'],
  ['authenticate', 'authentication_required'],
])('a card told to %s gives %s, which its key replays', async (behavior, code) => {
  const { stripe, control, charge } = await withSavedCard();
  const pay = () =>
    stripe.paymentIntents.create({ ...charge, confirm: true, off_session: true }, { idempotencyKey: 'k' });
  const failure = { type: 'StripeCardError', code, payment_intent: { status: 'requires_payment_method' } };
  await control(`/customers/${charge.customer}/card`, { behavior });
  await expect(pay()).rejects.toMatchObject(failure);
  await control(`/customers/${charge.customer}/card`, { behavior: 'succeed' });
  await expect(pay()).rejects.toMatchObject(failure);
  expect((await stripe.paymentIntents.list({ customer: charge.customer })).data).toHaveLength(1);
});
