import { isIP } from 'node:net';
import { parse } from 'csv-parse/sync';
import { stringify } from 'csv-stringify/sync';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { toCsv } from '@/lib/format/csv.ts';
import { readNumber } from '@/lib/format/read-number.ts';
import { clientAddress } from '@/lib/address.ts';
import * as field from '@/lib/http/fields.ts';
import { parseInput } from '@/lib/http/input.ts';
import { isAllowedReturnUrl, localPath } from '@/lib/http/redirects.ts';
import { Refusal } from '@/lib/http/refusal.ts';
import { openBalances } from '@/lib/imports/read-balances.ts';
import { isPerson, readAmount, readNote } from '@/lib/imports/read-cells.ts';
import { readDate } from '@/lib/imports/read-date.ts';
import { scrub } from '@/lib/log.ts';
import { fuzz } from './support/fuzz.ts';

const madeOf = (...parts: string[]) => fc.string({ unit: fc.constantFrom(...parts), maxLength: 12 });
const forwarded = (value: string) => clientAddress(new Headers({ 'x-forwarded-for': value }), 1);

async function rowsOf(bytes: Uint8Array) {
  const file = await openBalances(bytes);
  const rows = [];
  for await (const row of file.rows()) rows.push(row);
  expect(rows).toHaveLength(file.rowCount);
  return rows;
}

describe('what is too long is refused unread', () => {
  const long = '0'.repeat(120_000);

  test('a number', () => {
    expect(readNumber(`1.${long}1`)).toEqual({ problem: 'Use at most 100 characters.' });
    expect(readAmount(`1.${long}`, '.')).toBeUndefined();
  });

  test('an email address', () => {
    expect(field.email.safeParse(long).error?.issues).toMatchObject([{ code: 'too_big' }]);
    expect(isPerson(`${long}@example.com`)).toBe(false);
  });

  test('a date, which is not cut down to one that fits', () => {
    expect(readDate(`2030-01-31${' '.repeat(45)}10:00 pm`, 'dmy')).toBeUndefined();
  });

  test('an address and a redirect', () => {
    expect(forwarded(`192.0.2.1:${long}`)).toBeNull();
    expect(localPath(`/${long}`)).toBe('/dashboard');
    expect(isAllowedReturnUrl(`myapp://billing/${long}`, ['myapp://billing'])).toBe(false);
  });

  test('a list', () => {
    expect(() => parseInput(field.nothing, { a: Array(101).fill(Array(100).fill(0)) })).toThrow(
      '10,000 values',
    );
    expect(field.lines(field.id, 3).safeParse('x\n'.repeat(9000)).error?.issues).toMatchObject([
      { code: 'too_big' },
    ]);
  });

  test('a heading, and a pile of accents', async () => {
    await expect(rowsOf(Buffer.from(`email,credits${long}\na@example.com,1`))).rejects.toThrow('No header');
    await expect(rowsOf(Buffer.from(`email,credits${'('.repeat(300)}\na@example.com,1`))).rejects.toThrow(
      'No header',
    );
    expect(() => readNote(`a${'\u0301\u0316'.repeat(16)}`)).toThrow('more than 30 accents');
  });

  test('a line of the log is cut, but not inside an address', () => {
    const start = `${'x'.repeat(9990)} `;
    expect(scrub(`${start}someone@example.com`)).toBe(`${start}[cut]`);
  });
});

test('a time zone is less than a day from UTC', () => {
  expect(readDate('2030-01-31 10:00 +99:99', 'dmy')).toBeUndefined();
});

describe('fuzz: numbers', () => {
  test('a number as a locale writes it is read exactly, or refused as ambiguous', () =>
    fuzz(
      fc.property(
        fc.nat(999_999_999),
        fc.nat(999_999),
        fc.nat(6),
        fc.constantFrom('en-US', 'de-DE', 'fr-FR', 'de-CH', 'en-IN'),
        (whole, fraction, places, locale) => {
          const value = Number(`${whole}.${String(fraction).slice(0, places)}`);
          const typed = value.toLocaleString(locale, { maximumFractionDigits: 6 });
          const reading = readNumber(typed);
          // With one mark before three digits, the English reading wins where it looks English.
          if (!/^[1-9]\d{0,2}[.,]\d{3}$/.test(typed)) expect(reading).toEqual({ digits: String(value) });
          else if ('problem' in reading) expect(reading.problem).toContain('could mean');
          else expect(Number(reading.digits)).toBe(Number(typed.replace(',', '')));
        },
      ),
    ));

  test('what is read has the digits that were typed, and no others', () =>
    fuzz(
      fc.property(madeOf(...'0015９.,  -e', '000'), (typed) => {
        const reading = readNumber(typed);
        if ('problem' in reading) return;
        const significant = (text: string) =>
          text
            .normalize('NFKC')
            .replace(/\D/g, '')
            .replace(/^0+|0+$/g, '');
        expect(reading.digits).toMatch(/^(0|[1-9]\d*)(\.\d*[1-9])?$/);
        expect(significant(reading.digits)).toBe(significant(typed));
        expect(typed).not.toMatch(/[-e]/);
      }),
      1000,
    ));
});

describe('fuzz: dates', () => {
  test('an instant is read back from each way of writing it', () =>
    fuzz(
      fc.property(
        fc.integer({ min: 86_400, max: 4e9 }),
        fc.integer({ min: -12, max: 14 }),
        (seconds, offset) => {
          const local = new Date((seconds + offset * 3600) * 1000);
          const [year, month, day, time] = local.toISOString().slice(0, 19).split(/[-T]/);
          const zone = `${offset < 0 ? '-' : '+'}${String(Math.abs(offset)).padStart(2, '0')}:00`;
          const name = local.toUTCString().slice(8, 11);
          const read = [
            readDate(`${year}-${month}-${day}T${time}${zone}`, 'mdy'),
            readDate(`${day}/${month}/${year} ${time} ${zone}`, 'dmy'),
            readDate(`${month}/${day}/${year} ${time} ${zone}`, 'mdy'),
            readDate(`${day}.${month}.${year}, ${time}${zone}`, 'mdy'),
            readDate(`${name} ${day}, ${year} ${time} ${zone}`, 'dmy'),
          ];
          expect(new Set(read)).toEqual(new Set([new Date(seconds * 1000).toISOString()]));
        },
      ),
    ));

  test('a day is read only if the calendar has it', () =>
    fuzz(
      fc.property(fc.integer({ min: 1970, max: 2400 }), fc.nat(14), fc.nat(33), (year, month, day) => {
        const iso = [year, month, day].map((part) => String(part).padStart(2, '0')).join('-');
        const expected = field.day.safeParse(iso).success ? `${iso}T00:00:00.000Z` : undefined;
        expect(readDate(`${day}/${month}/${year}`, 'dmy')).toBe(expected);
      }),
      1000,
    ));
});

describe('fuzz: CSV', () => {
  const note = madeOf(...'aé€,;|"\n\t =');

  test('balances are read back under any delimiter, line ending and encoding', () =>
    fuzz(
      fc.asyncProperty(
        fc.array(fc.tuple(fc.integer({ min: 1 }), note), { minLength: 1 }),
        fc.constantFrom(...',;\t|'),
        fc.constantFrom('\n', '\r\n', '\r'),
        fc.constantFrom('utf8', 'utf16le'),
        async (given, delimiter, record_delimiter, encoding) => {
          const rows = given.map(([credits, text], index) => [
            `u${index}@example.com`,
            String(credits),
            `<${text}>`,
          ]);
          const csv = stringify([['email', 'credits', 'note'], ...rows], {
            delimiter,
            record_delimiter,
            quoted_match: /\n/,
            bom: true,
          });
          expect(await rowsOf(Buffer.from(csv, encoding))).toMatchObject(
            rows.map(([email, credits, note]) => ({ email, credits, note })),
          );
        },
      ),
      100,
    ));

  test('any bytes give a refusal, or for each row a problem or a positive balance', () =>
    fuzz(
      fc.asyncProperty(fc.array(madeOf('a@b.co,', 'a@b.co,1', ...'10.,"\n\r\0\xff')), async (lines) => {
        const rows = await rowsOf(Buffer.from(['email,credits', ...lines].join('\n'), 'latin1')).catch(
          (error) => {
            if (error instanceof Refusal) return [];
            throw error;
          },
        );
        for (const row of rows) if ('credits' in row) expect(Number(row.credits)).toBeGreaterThan(0);
      }),
      200,
    ));

  test('an exported text comes back whole, and is never a formula', () =>
    fuzz(
      fc.property(note, (text) => {
        const [[, cell]] = parse(toCsv([[1, text]]));
        expect([text, `'${text}`]).toContain(cell);
        expect(cell).not.toMatch(/^\s*=/);
      }),
    ));
});

describe('fuzz: addresses', () => {
  const junk = madeOf(...'[]:.,%1f ', '::', '192.0.2.1');

  test('the last hop counts, whatever the caller wrote before it', () =>
    fuzz(
      fc.property(junk, fc.ipV4(), fc.ipV6(), (before, v4, v6) => {
        for (const hop of [v4, `${v4}:443`, `::ffff:${v4}`]) expect(forwarded(`${before}, ${hop}`)).toBe(v4);
        for (const hop of [v6, `[${v6}]:443`])
          expect(forwarded(`${before}, ${hop}`)).toBe(v6.replace(/^::ffff:(?=\d+\.)/, ''));
      }),
    ));

  test('any header gives an address or nothing', () =>
    fuzz(
      fc.property(junk, (header) => {
        const address = forwarded(header);
        return address === null || isIP(address) > 0;
      }),
      1000,
    ));

  test('no redirect leaves the site', () =>
    fuzz(
      fc.property(madeOf(...'/\\.\t@:?#', '%2f', '..', 'other.test'), (target) => {
        expect(new URL(localPath(`/${target}`), 'https://site.test').host).toBe('site.test');
      }),
      1000,
    ));
});
