// How the time of each parser grows when a hostile text gets 8 times as long: 8× if linear, 64× if quadratic.
import { toCsv } from '@/lib/format/csv.ts';
import { readNumber, readWithMark } from '@/lib/format/read-number.ts';
import { clientAddress } from '@/lib/address.ts';
import { email } from '@/lib/http/fields.ts';
import { localPath } from '@/lib/http/redirects.ts';
import { Refusal } from '@/lib/http/refusal.ts';
import { openBalances } from '@/lib/imports/read-balances.ts';
import { readDate } from '@/lib/imports/read-date.ts';
import { scrub } from '@/lib/log.ts';
import { startTestStack } from '@/tests/support/stack.ts';
import { report } from './report.ts';

const SHORT = 12_000;
const LONG = 8 * SHORT;

async function readCsv(text: string): Promise<void> {
  try {
    await Array.fromAsync((await openBalances(Buffer.from(text))).rows());
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
  }
}

const stack = await startTestStack();
const { sql } = stack;
const row = (cells: string): Promise<void> => readCsv(`email,credits,expiry,note\n${cells}`);
const account = crypto.randomUUID();

/** What to repeat, and what to do with the result. */
const cases: Record<string, [string, (text: string) => unknown]> = {
  'A typed number': ['0', (text) => readNumber(`1.${text}1`)],
  'A number, past its length check': ['0', (text) => readWithMark(`1.${text}1`, '.')],
  'A date': [' ', (text) => readDate(`1${text}x`, 'dmy')],
  'An email address': ['a.', (text) => email.safeParse(`a@${text}`)],
  'X-Forwarded-For': ['1,', (text) => clientAddress(new Headers({ 'x-forwarded-for': text }), 1)],
  'A redirect': ['é中', (text) => localPath(`//${text}`)],
  'A line of the log': ['a a@', scrub],
  'CSV: an exported cell': [' ', (text) => toCsv([[text]])],
  'CSV: a heading': ['(', readCsv],
  'CSV: an email address': ['@', (text) => row(`${text},1`)],
  'CSV: an amount': ['0', (text) => row(`a@b.co,1.${text}1`)],
  'CSV: spaces in a cell': [' ', (text) => row(`a@b.co,1,,a${text}a`)],
  'CSV: accents in a note': ['\u0301\u0316', (text) => row(`a@b.co,1,,a${text}`)],
  'CSV: lines in a note': ['a note, from a@b.co, that goes on\n', (text) => row(`a@b.co,1,,"${text}"`)],
  'SQL: a cursor': ['9', (text) => sql`select public.get_credit_history(${account}, p_cursor => ${text})`],
  'SQL: the tiers of a price rule': [
    'x'.repeat(40),
    (text) => {
      const tiers = Array.from({ length: text.length / 40 }, (_, index) => ({
        below: index + 1,
        credits: 1,
      }));
      return sql`select private.rule_problem(${sql.json({ meters: [{ name: 'n', tiers }] })})`;
    },
  ],
  'SQL: a code': [' a', (text) => sql`select private.normal_code(${text})`],
  'SQL: a time zone': ['a/', (text) => sql`select private.is_time_zone(${`${text}a`})`],
  'SQL: a search': ['%', (text) => sql`select private.containing(${text})`],
  'SQL: an id': ['a', (text) => sql`select private.as_uuid(${text})`],
  'SQL: the hash of metadata': [
    '0',
    (text) => sql`select private.json_hash(${sql.json({ a: `1.${text}1` })})`,
  ],
};

/** The best of seven, since other work on the machine only ever adds time. */
async function time([unit, run]: (typeof cases)[string], length: number): Promise<number> {
  const text = unit.repeat(length / unit.length);
  let best = Infinity;
  for (let round = 0; round < 7; round++) {
    const start = performance.now();
    await run(text);
    best = Math.min(best, performance.now() - start);
  }
  return best;
}

try {
  await sql`insert into auth.users (id, email) values (${account}, 'parsers@example.com')`;
  for (const [measure, hostile] of Object.entries(cases)) {
    const short = await time(hostile, SHORT);
    const long = await time(hostile, LONG);
    report({ measure, value: long / short, must: 20, aim: 10, unit: '×', detail: `${long.toFixed(2)} ms` });
  }
} finally {
  await stack.stop();
}
