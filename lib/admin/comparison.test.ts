import { expect, test } from 'vitest';
import { formatNumber, formatPercent } from '@/lib/format/numbers';
import { describeChange, periodBefore } from './comparison';

test('the period before has as many days, and ends the day before', () => {
  expect(periodBefore({ from: '2028-03-01', to: '2028-03-30' })).toEqual({
    from: '2028-01-31',
    to: '2028-02-29',
  });
  expect(periodBefore({ from: '2030-01-01', to: '2030-01-01' })).toEqual({
    from: '2029-12-31',
    to: '2029-12-31',
  });
});

test.each([
  [500, 400, 'Up 25% from 400'],
  [0, 400, 'Down 100% from 400'],
  [5, 0, 'Up from 0'],
  [5, -5, 'Up from -5'],
  [5, 5, 'No change'],
  [null, 5, undefined],
])('%s against %s', (now, before, words) => expect(describeChange(now, before, formatNumber)).toBe(words));

test('a rate’s change is not given in percent', () => {
  expect(describeChange(0.1, 0.2, formatPercent)).toBe('Down from 20%');
});
