import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import postgres, { type Sql } from 'postgres';
import { undoDrafts } from '../database/drafts.ts';
import { migrationFiles } from '../database/files.ts';
import { readStatements, runStatement } from '../database/statements.ts';
import { StackError } from './stack-error.ts';
import { readState, writeState } from './state-file.ts';
import { runSupabaseCli } from './supabase-cli.ts';

type HashByFile = Record<string, string>;

export function hashMigrations(): HashByFile {
  const hash = (file: string): string => createHash('sha256').update(readFileSync(file)).digest('hex');
  return Object.fromEntries(migrationFiles().map((file) => [basename(file), hash(file)]));
}

/** Inside the data folder, so that the record is copied and deleted with what it describes. */
const recordFile = (dataDir: string): string => join(dataDir, 'applied-migrations.json');

/** The files that are still to be applied. Throws if one that has been applied is no longer what it was. */
export function pendingMigrations(dataDir: string): string[] {
  const applied = (readState(recordFile(dataDir)) ?? {}) as HashByFile;
  const current = hashMigrations();

  // The CLI goes by file names alone, and would skip an edited file without a word.
  const edited = Object.keys(applied).find((file) => applied[file] !== current[file]);
  if (edited) {
    throw new StackError(
      `supabase/migrations/${edited} was ${edited in current ? 'edited' : 'removed'} after it had been applied.\n` +
        'If it was applied only here, `npm run db:reset` rebuilds the local database, without its data.\n' +
        'Otherwise undo the change and add a new migration.',
    );
  }
  return migrationFiles().filter((file) => !(basename(file) in applied));
}

export async function applyMigrations(dataDir: string, url: string, onApply: () => void): Promise<void> {
  if (pendingMigrations(dataDir).length === 0) return;
  onApply();

  const current = hashMigrations();
  const sql = postgres(url, { max: 1, onnotice: () => undefined });
  try {
    await sql.begin(undoDrafts);
    const failure = await runSupabaseCli(
      ['db', 'push', `--remote=${url}`, '--include-all', '--skip-vault', '--yes'],
      'A migration failed.',
    ).then(
      () => undefined,
      (error: Error) => error,
    );

    // Those before a failed one stay applied.
    const versions = await appliedVersions(sql);
    const done = Object.entries(current).filter(([file]) => versions.includes(file.replace(/_.*/, '')));
    writeState(recordFile(dataDir), Object.fromEntries(done));
    if (failure) throw (await findMistake(sql, pendingMigrations(dataDir)[0])) ?? failure;
  } finally {
    await sql.end();
  }
}

/** The CLI names no line. So the file is run again to find it, and rolled back. */
async function findMistake(sql: Sql, file: string | undefined): Promise<StackError | undefined> {
  if (!file) return undefined;
  await sql`begin`;
  try {
    for (const statement of await readStatements(file)) {
      if (!/^(commit|end)\b/i.test(statement.text)) await runStatement(sql, statement);
    }
    return undefined;
  } catch (error) {
    if (!(error instanceof StackError)) throw error;
    return new StackError(`A migration failed.\n\n${error.message}`);
  } finally {
    await sql`rollback`;
  }
}

async function appliedVersions(sql: Sql): Promise<string[]> {
  const [history] =
    await sql`select 1 where to_regclass('supabase_migrations.schema_migrations') is not null`;
  if (!history) return [];
  const rows = await sql<{ version: string }[]>`select version from supabase_migrations.schema_migrations`;
  return rows.map((row) => row.version);
}
