import { expect, test } from 'vitest';
import { setSandboxClock } from '../../tests/support/clock.ts';
import { startRig } from './test-rig.ts';

test('signatures still verify after the clock has moved', async () => {
  const { stripe, control, app } = await startRig();
  await setSandboxClock(control, '2020-03-01T00:00:00Z');
  await stripe.customers.create({});
  await control('/flush', {});
  expect(app.events).toMatchObject([{ type: 'customer.created', livemode: false }]);
  expect(new Date(app.events[0].created * 1000).toISOString()).toMatch(/^2020-03-01/);
});

test.each([
  ['normal', 'aaa'],
  ['delay', 'aaa'],
  ['duplicate', 'aaaaaa'],
  ['hold', ''],
  ['drop', ''],
])('in %s mode three events arrive as "%s"', async (mode, expected) => {
  const { stripe, control, app } = await startRig();
  await control('/delivery', { mode });
  for (const name of 'aaa') await stripe.customers.create({ name });
  await control('/flush', {});
  expect(app.events.map(({ data }) => data.object.name).join('')).toBe(expected);
});

test('in reorder mode events arrive newest first', async () => {
  const { control, checkout, app } = await startRig();
  await control('/delivery', { mode: 'reorder' });
  await control(`/checkout/${(await checkout()).id}/pay`, {});
  await control('/flush', {});
  expect(app.events.map(({ type }) => type)).toEqual([
    'checkout.session.completed',
    'payment_intent.succeeded',
    'charge.succeeded',
    'payment_intent.created',
  ]);
});

test('a held event can be sent in parallel, and again under a new id', async () => {
  const { stripe, control, app } = await startRig();
  await control('/delivery', { mode: 'hold' });
  await stripe.customers.create({});
  const customer = (await stripe.customers.create({})).id;
  const held = await control(`/events?customer=${customer}&status=held`);
  expect(held).toMatchObject([{ type: 'customer.created', object_id: customer, attempts: 0 }]);
  const send = (body) => control(`/events/${held[0].id}/deliver`, body);
  expect(await Promise.all([send({}), send({}), send({ new_id: true })])).toEqual(
    Array(3).fill({ status: 200 }),
  );
  expect(new Set(app.events.map(({ id }) => id)).size).toBe(2);
  expect(await control('/events?status=delivered')).toMatchObject([{ attempts: 2 }, { attempts: 1 }]);
});

test('a redirect is a failure, and flush retries it', async () => {
  const { stripe, control, app } = await startRig();
  app.status = 307;
  await stripe.customers.create({});
  expect(await control('/flush', {})).toEqual({ failed: 1 });
  app.status = 200;
  expect(await control('/flush', {})).toEqual({ failed: 0 });
});

test('a failed event is retried without being asked', async () => {
  const { stripe, control, app } = await startRig();
  app.status = 500;
  await stripe.customers.create({});
  await expect.poll(() => control('/events?status=failed')).toHaveLength(1);
  app.status = 200;
  await expect.poll(() => control('/events?status=delivered')).toHaveLength(1);
});

test('a registered endpoint shows its secret once, and receives nothing', async () => {
  const { stripe, control, app, url } = await startRig();
  const created = await stripe.webhookEndpoints.create({
    url: `${url}/other/webhook`,
    enabled_events: ['*'],
  });
  expect(created.secret).toMatch(/^whsec_/);
  const { data } = await stripe.webhookEndpoints.list();
  expect(data.map((endpoint) => [endpoint.url, endpoint.secret])).toEqual([
    [created.url, undefined],
    [`${url}/webhook`, undefined],
  ]);
  await stripe.customers.create({});
  await control('/flush', {});
  expect(app.events).toHaveLength(1);
});
