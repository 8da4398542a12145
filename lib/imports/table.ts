import { Readable } from 'node:stream';
import { CsvError, parse, type Options } from 'csv-parse';
import { parse as parseAll } from 'csv-parse/sync';
import { Refusal } from '@/lib/http/refusal';
import type { Text } from './decode';

/** What each column may be called, once case, spaces and punctuation are gone. */
const headings = {
  email: /^(user|customer|account)?e?mail(address)?$/,
  user_id: /^((user|account)(uu)?id|uu?id|user|emailoruserid|emailorid)$/,
  credits: /^((opening|remaining)?credits?(balance|amount)?|(opening)?balance|amount)$/,
  kind: /^(creditkind|kindofcredits?)$/,
  expiry: /^(credits?)?(expir|valid(until|to|through))/,
  note: /^(notes?|description|comments?|memo)$/,
};
export type Column = keyof typeof headings;

export interface Table {
  text: Text;
  delimiter: string;
  /** The header's place among the lines, from 1, and where it starts in the text. */
  headerLine: number;
  start: number;
  header: string[];
  /** The number of columns, up to the last that has a name. */
  width: number;
  columns: Partial<Record<Column, number>>;
}

export interface Row {
  /** As a spreadsheet numbers it. */
  line: number;
  cells: string[];
}

function csvOptions(delimiter: string): Options {
  return {
    delimiter,
    record_delimiter: ['\r\r\n', '\r\n', '\n', '\r'],
    relax_column_count: true,
    relax_quotes: true,
    ltrim: delimiter !== '\t',
  };
}

function clean(cell: string): string {
  return cell.replace(/^[\s\u200b]+/, '').replace(/(?<![\s\u200b])[\s\u200b]+$/, '');
}

function columnOf(heading: string, hasKinds: boolean): Column | undefined {
  if (heading.length > 200) return undefined;
  const plain = heading
    .normalize('NFKC')
    .toLowerCase()
    .replace(/\(.*?\)|[^a-z]/g, '');
  // In a store with no kinds, a bare "kind" is one of the old system's columns.
  if (plain === 'kind' && hasKinds) return 'kind';
  return (Object.keys(headings) as Column[]).find((column) => headings[column].test(plain));
}

export function splitLine(line: string, delimiter: string): string[] {
  try {
    return (parseAll(line, csvOptions(delimiter))[0] ?? []).map(clean);
  } catch {
    return [];
  }
}

function beginning(text: Text): string {
  let head = '';
  for (const piece of text.pieces()) if ((head += piece).length > 100_000) break;
  return head.slice(0, 100_000);
}

/** Finds the header, below any title, and with it the delimiter. */
export function findTable(text: Text, hasKinds = false): Table {
  let headerLine = 0;
  for (const { 0: line, index: start } of beginning(text).matchAll(/[^\r\n]*(?:\r*\n|\r|$)/g)) {
    if (++headerLine > 100) break;
    for (const delimiter of [',', ';', '\t', '|']) {
      const header = splitLine(line, delimiter);
      const found = header.map((heading) => columnOf(heading, hasKinds));
      if (!found.includes('credits')) continue;
      if (!found.includes('email') && !found.includes('user_id')) {
        // A bare "id" is the old system's, unless nothing else names the person.
        const bareId = header.findIndex((name) => /^id$/i.test(name));
        if (bareId < 0) continue;
        found[bareId] = 'user_id';
      }

      const twice = found.findIndex((column, index) => column && found.indexOf(column) < index);
      if (twice >= 0) {
        const first = header[found.indexOf(found[twice])];
        throw new Refusal(
          'invalid_request',
          `The columns “${first}” and “${header[twice]}” mean the same. Remove or rename one.`,
        );
      }
      const columns = Object.fromEntries(
        found.flatMap((column, index) => (column ? [[column, index] as const] : [])),
      );
      return {
        text,
        delimiter,
        headerLine,
        start,
        header,
        width: header.findLastIndex(Boolean) + 1,
        columns,
      };
    }
  }
  throw new Refusal(
    'invalid_request',
    'No header was found. One row must name the columns: “email” or “user id”, “credits”, and optionally “expiry” and “note”.',
  );
}

function* chunks(text: Text, start: number): Generator<string> {
  let left = start;
  for (const piece of text.pieces()) {
    if (piece.length > left) yield piece.slice(left);
    left = Math.max(left - piece.length, 0);
  }
}

/** The rows under the header, without the empty ones and repeats of the header. */
export async function* readRows({ text, start, delimiter, headerLine, header }: Table): AsyncGenerator<Row> {
  let line = headerLine - 1;
  try {
    for await (const record of Readable.from(chunks(text, start)).pipe(parse(csvOptions(delimiter)))) {
      const cells = (record as string[]).map(clean);
      line += 1;
      if (cells.some(Boolean) && !header.every((name, index) => name === cells[index])) yield { line, cells };
    }
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    throw new Refusal(
      'invalid_request',
      `Row ${headerLine + Number(error.records)} has a quotation mark that is never closed.`,
    );
  }
}
