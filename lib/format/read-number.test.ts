import { expect, test } from 'vitest';
import { readNumber } from './read-number';

test.each([
  ['1,000', '1000'],
  [' 5 ', '5'],
  ['12,50', '12.5'],
  ['12.50', '12.5'],
  ['1.125', '1.125'],
  ['0,500', '0.5'],
  ['.5', '0.5'],
  ['007', '7'],
  ['1,234.56', '1234.56'],
  ['1.234,56', '1234.56'],
  ['1 000 000', '1000000'],
  ['1\u202f234,5', '1234.5'],
  ['1 000,500', '1000.5'],
  ["1'000", '1000'],
  ['12,34,567', '1234567'],
  ['１，０００', '1000'],
])('“%s” is %s', (typed, digits) => {
  expect(readNumber(typed)).toEqual({ digits });
});

test.each([
  ['1.000', '“1.000” could mean 1000 or 1. Type one of those.'],
  ['1,125', '“1,125” could mean 1125 or 1.125. Type one of those.'],
  ['-5', 'Enter a number that is not negative.'],
])('“%s” is refused with the reason', (typed, problem) => {
  expect(readNumber(typed)).toEqual({ problem });
});

test.each(['', '.', '1e3', '0x10', 'NaN', '5 5', '1,2,3', '1.2.3', '$5', '5k', '10²', '½'])(
  '“%s” is no number',
  (typed) => {
    expect(readNumber(typed)).toEqual({ problem: 'Enter a number, such as 1000 or 12.50.' });
  },
);
