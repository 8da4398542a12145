// Runs SQL files a statement at a time, so that a mistake can be reported with its file and line.
import { readFileSync } from 'node:fs';
import { relative } from 'node:path';
import { hasSqlDetails, parse, type ParseResult, type RawStmt } from 'libpg-query';
import postgres, { type Sql, type TransactionSql } from 'postgres';
import { projectRoot } from '../stack/project.ts';
import { StackError } from '../stack/stack-error.ts';

export interface Statement {
  file: string;
  line: number;
  text: string;
  /** With its schema, if the statement defines a function or a procedure. */
  routine?: string;
}

const LEADING_COMMENTS = /^(\s+|--.*|\/\*[^]*?\*\/)*/;

export async function readStatements(file: string): Promise<Statement[]> {
  const source = readFileSync(file, 'utf8').replace(/^\uFEFF|\r(?=\n)/g, '');
  // The parser counts in bytes.
  const bytes = Buffer.from(source);
  let line = 1;
  let counted = 0;

  return (await parseFile(file, source)).map(({ stmt, stmt_location: from = 0, stmt_len: length }) => {
    const text = bytes.toString('utf8', from, length ? from + length : undefined);
    const [comments = ''] = LEADING_COMMENTS.exec(text) ?? [];
    const start = from + Buffer.byteLength(comments);
    line += countLines(bytes.toString('utf8', counted, start));
    counted = start;
    const names = stmt && 'CreateFunctionStmt' in stmt ? stmt.CreateFunctionStmt.funcname : undefined;
    const parts = names?.map((name) => ('String' in name ? name.String.sval : ''));
    return {
      file,
      line,
      text: text.slice(comments.length),
      routine: parts && ['public', ...parts].slice(-2).join('.'),
    };
  });
}

async function parseFile(file: string, source: string): Promise<RawStmt[]> {
  try {
    return source.trim() ? (((await parse(source)) as ParseResult).stmts ?? []) : [];
  } catch (error) {
    if (!hasSqlDetails(error)) throw error;
    throw mistake({ file, line: 1, text: source }, error.sqlDetails.cursorPosition, error.message);
  }
}

export async function runStatement(sql: Sql | TransactionSql, statement: Statement): Promise<void> {
  try {
    await sql.unsafe(statement.text);
  } catch (error) {
    if (!(error instanceof postgres.PostgresError)) throw error;
    const message = [error.message, error.detail, error.hint].filter(Boolean).join('\n');
    throw mistake(statement, Number(error.position ?? 1) - 1, message);
  }
}

/** The same definition, in the form that may find its function there already. */
export function orReplace(statement: Statement): Statement {
  return { ...statement, text: statement.text.replace(/^create(?!\s+or\b)/i, 'create or replace') };
}

/** `position` counts characters from the start of the statement. */
export function mistake({ file, line, text }: Statement, position: number, message: string): StackError {
  const linesIn = countLines([...text].slice(0, position).join(''));
  const shown = text.split('\n')[linesIn]?.trim();
  return new StackError(`${relative(projectRoot, file)}:${line + linesIn}: ${message}\n    ${shown}`);
}

function countLines(text: string): number {
  return text.split('\n').length - 1;
}
