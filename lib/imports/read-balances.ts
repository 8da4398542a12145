import type { Unit } from '@/lib/credits/kinds';
import type { DecimalMark } from '@/lib/format/read-number';
import { Refusal } from '@/lib/http/refusal';
import { decode } from './decode';
import {
  BadCell,
  isPerson,
  readAmount,
  readCredits,
  readExpiry,
  readKind,
  readNote,
  readPerson,
} from './read-cells';
import { readDate, type DateOrder } from './read-date';
import { findTable, readRows, splitLine, type Column, type Row, type Table } from './table';

const MAX_ROWS = 200_000;

/** How the file writes numbers and dates, for values that could be read either way. */
export interface Conventions {
  decimal?: DecimalMark;
  dates?: DateOrder;
}

export interface Balance {
  line: number;
  email: string | null;
  user_id: string | null;
  /** Digits, so that nothing is rounded on the way to Postgres. */
  credits: string;
  /** A kind's key. Missing for general credits. */
  kind?: string;
  expires_at: string | null;
  note: string | null;
}

export interface Problem {
  line: number;
  message: string;
}

export interface BalanceFile {
  rowCount: number;
  /** What was assumed or passed over, for the preview to show. */
  notices: string[];
  rows(): AsyncGenerator<Balance | Problem>;
}

export async function openBalances(
  bytes: Uint8Array,
  given: Conventions = {},
  kinds: Unit[] = [],
): Promise<BalanceFile> {
  const text = decode(bytes);
  const table = findTable(text, kinds.length > 0);
  const { rowCount, marks, orders } = await survey(table);
  // The point is the usual mark where commas separate the cells, unless the file itself shows a decimal comma.
  const isPointLikely = table.delimiter === ',' && !marks.has(',');
  const reading = {
    decimal: given.decimal ?? only(marks),
    dates: given.dates ?? only(orders),
    isPointLikely,
    kinds,
  };

  const unused = table.header.filter((name, index) => name && !Object.values(table.columns).includes(index));
  const notices = [
    ...(text.isGuess
      ? [
          'Some of the file is not Unicode, and was read as Windows-1252. If its notes look wrong, save it as “CSV UTF-8”.',
        ]
      : []),
    ...(unused.length > 0 ? [`These columns are not used: ${unused.join(', ')}.`] : []),
  ];
  async function* rows(): AsyncGenerator<Balance | Problem> {
    for await (const row of readRows(table)) {
      try {
        yield readBalance(table, row, reading);
      } catch (error) {
        if (!(error instanceof BadCell)) throw error;
        yield { line: row.line, message: error.message };
      }
    }
  }
  return { rowCount, notices, rows };
}

function cell({ columns }: Table, { cells }: Row, column: Column): string {
  return cells[columns[column] ?? -1] ?? '';
}

function only<Way>(seen: Set<Way>): Way | undefined {
  return seen.size === 1 ? [...seen][0] : undefined;
}

/** Counts the rows, and learns the file's conventions from the values that can be read only one way. */
async function survey(
  table: Table,
): Promise<{ rowCount: number; marks: Set<DecimalMark>; orders: Set<DateOrder> }> {
  const marks = new Set<DecimalMark>();
  const orders = new Set<DateOrder>();
  const learn = <Way>(seen: Set<Way>, ways: Way[], read: (way: Way) => string | undefined): void => {
    const [way, other] = ways.filter(read);
    if (way && !other) seen.add(way);
  };

  let rowCount = 0;
  for await (const row of readRows(table)) {
    if (++rowCount > MAX_ROWS)
      throw new Refusal(
        'too_large',
        'The file has more than 200,000 rows. Split it, and import the parts one by one.',
      );
    learn<DecimalMark>(marks, ['.', ','], (mark) => readAmount(cell(table, row, 'credits'), mark));
    // Dates are slow to read, and one that starts with its year shows nothing.
    const expiry = cell(table, row, 'expiry');
    if (/^\d\d?\D/.test(expiry)) learn<DateOrder>(orders, ['dmy', 'mdy'], (order) => readDate(expiry, order));
  }
  if (rowCount === 0) throw new Refusal('invalid_request', 'The file has a header, but no rows.');
  return { rowCount, marks, orders };
}

function readBalance(
  table: Table,
  row: Row,
  { decimal, dates, isPointLikely, kinds }: Conventions & { isPointLikely: boolean; kinds: Unit[] },
): Balance {
  checkShape(table, row);
  checkQuotes(table, row);
  return {
    line: row.line,
    ...readPerson([cell(table, row, 'email'), cell(table, row, 'user_id')].filter(Boolean)),
    credits: readCredits(cell(table, row, 'credits'), decimal, isPointLikely),
    ...readKind(cell(table, row, 'kind'), kinds),
    expires_at: readExpiry(cell(table, row, 'expiry'), dates),
    note: readNote(cell(table, row, 'note')),
  };
}

/** An unquoted 1,000 in a comma-separated file is two cells, and must never be taken for 1. */
function checkShape({ header, width, columns, delimiter }: Table, { cells }: Row): void {
  const nextIndex = (columns.credits ?? 0) + 1;
  const next = cells[nextIndex] ?? '';
  const isSplit =
    delimiter === ',' &&
    (cells.length > header.length
      ? /^[\d.]+$/.test(next)
      : nextIndex === columns.note && /^\d{3}(\.\d+)?$/.test(next));
  if (isSplit || cells.slice(width).some(Boolean)) {
    const mark = delimiter === '\t' ? 'a tab' : `“${delimiter}”`;
    throw new BadCell(
      `A value seems to be split over two cells. Put quotation marks around any value that contains ${mark}.`,
    );
  }
}

/** A quotation mark that is closed only some rows later would hide those rows inside one cell. */
function checkQuotes(table: Table, { cells }: Row): void {
  for (const line of cells.flatMap((text) => text.split(/[\r\n]+/).slice(1))) {
    // Splitting is slow, and a line without these names nobody.
    if (!/[@-]/.test(line) || !line.includes(table.delimiter)) continue;
    const hidden = { line: 0, cells: splitLine(line, table.delimiter) };
    const names = [cell(table, hidden, 'email'), cell(table, hidden, 'user_id')];
    if (names.some(isPerson) && /\d/.test(cell(table, hidden, 'credits')))
      throw new BadCell(
        'A quotation mark is not closed, and so takes in the rows below. Close it, or remove it.',
      );
  }
}
