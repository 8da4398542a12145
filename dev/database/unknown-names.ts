// Postgres looks up the names in a PL/pgSQL body only when it runs that line. This finds the commonest typos sooner.
import type { Sql } from 'postgres';
import { mistake, type Statement } from './statements.ts';

const COMMENT_OR_TEXT = /--.*|\/\*[^]*?\*\/|'[^']*'/g;
/** A parameter or a variable, by the project's convention; or a name with its schema. */
const NAME = /(?<![\w.])(?:[pv]_\w+\b(?!\s*=>)|(?:public|private)\.\w+)/g;

/** A warning, with its file and line, for each such name that is neither declared nor in the database. */
export async function findUnknownNames(sql: Sql, statements: Statement[]): Promise<string[]> {
  const rows = await sql<{ name: string }[]>`
    select concat(pronamespace::regnamespace, '.', proname) as name from pg_proc
    union select concat(relnamespace::regnamespace, '.', relname) from pg_class
    union select concat(typnamespace::regnamespace, '.', typname) from pg_type
    union select attname from pg_attribute`;
  const known = new Set(rows.map(({ name }) => name));

  return statements.flatMap((statement) => {
    const code = statement.text.replace(COMMENT_OR_TEXT, (text) => ' '.repeat(text.length)).toLowerCase();
    const bodyStart = code.search(/\bbegin\b/);
    if (!statement.routine || bodyStart < 0) return [];
    // The parameters, and the variables of every block.
    const declarations = [code.slice(0, bodyStart), ...(code.match(/\bdeclare\b[^]*?\bbegin\b/g) ?? [])];
    const declared = new Set(
      declarations.join(' ').match(/(?<=(?:[(,;]|\b(?:declare|out|inout|in|variadic))\s*)[pv]_\w+(?=\s+\w)/g),
    );
    return [...code.matchAll(NAME)]
      .filter(([name]) => !declared.has(name) && !known.has(name))
      .map(({ 0: name, index }) => mistake(statement, index, `warning: nothing is called ${name}`).message);
  });
}
