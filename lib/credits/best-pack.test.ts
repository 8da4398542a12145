import { expect, test } from 'vitest';
import { bestPack } from './best-pack';

const packs = [
  { name: 'Small', kind: null, total_credits: 100, price: 500 },
  { name: 'Large', kind: null, total_credits: 1000, price: 4000 },
  { name: 'Images', kind: 'images', total_credits: 100, price: 200 },
  { name: 'Gems', kind: 'gems', total_credits: 100, price: 100 },
];
const images = { kinds: [{ key: 'images' }] };
const sound = { debt: 0, kinds: [] };
const owesImages = { debt: 80, kinds: [{ key: 'images', debt: 80 }] };

test.each([
  ['general credits, where only they pay', 50, {}, sound, 'Small'],
  ['a cheaper kind that pays too', 50, images, sound, 'Images'],
  [
    'the only kind that pays, even if it is too small',
    500,
    { takes_general: false, kinds: [{ key: 'gems' }] },
    sound,
    'Gems',
  ],
  ['the largest, if none is enough', 5000, images, sound, 'Large'],
  ['one that is enough once the debt of its kind is repaid', 50, {}, { debt: 80, kinds: [] }, 'Large'],
  ['another kind than the one that is owed', 50, images, owesImages, 'Small'],
  ['nothing, if nothing on sale pays', 50, { takes_general: false, kinds: [] }, sound, undefined],
])('a shortfall is offered %s', (_, shortfall, payment, balance, name) => {
  expect(bestPack(packs, shortfall, payment, balance)?.name).toBe(name);
});
