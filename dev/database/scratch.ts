// Throwaway databases. The running stack's will not do for a comparison: it has replaced private.now().
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import postgres, { type Sql, type TransactionSql } from 'postgres';
import { bootstrapDatabase } from '../stack/bootstrap.ts';
import { claimPort } from '../stack/ports.ts';
import { createDataFolder, createPostgres, databaseUrl, SUPERUSER } from '../stack/postgres.ts';
import { loadSecrets } from '../stack/secrets.ts';
import { migrationFiles, schemaFiles } from './files.ts';
import { mistake, orReplace, readStatements, runStatement } from './statements.ts';

export interface Database {
  name: string;
  url: string;
  /** One connection, as the owner. */
  sql: Sql;
  superuser: Sql;
}

export interface Scratch extends AsyncDisposable {
  /** What a new Supabase project has. */
  empty(): Promise<Database>;
  /** Closes the original's connections. */
  copy(original: Database): Promise<Database>;
  fromMigrations(files?: string[]): Promise<Database>;
  fromSchemas(files?: string[]): Promise<Database>;
}

export async function openScratch(): Promise<Scratch> {
  await using starting = new AsyncDisposableStack();
  const dir = mkdtempSync(join(tmpdir(), 'tillbook-scratch-'));
  starting.defer(() => rmSync(dir, { recursive: true, force: true }));
  const secrets = loadSecrets(dir);
  const port = await claimPort(starting);
  createDataFolder(join(dir, 'postgres'), secrets.superuserPassword);
  await starting.adopt(createPostgres(join(dir, 'postgres'), port), (server) => server.stop()).start();
  await bootstrapDatabase(port, secrets);
  const cleanup = starting.move();

  function connect(name: string): Database {
    const urlFor = (role: string, password: string): string =>
      databaseUrl(role, password, port).replace('/postgres?', `/${name}?`);
    const open = (url: string): Sql =>
      cleanup.adopt(postgres(url, { max: 1, onnotice: () => undefined }), (sql) => sql.end({ timeout: 0 }));
    const url = urlFor('postgres', secrets.ownerPassword);
    return { name, url, sql: open(url), superuser: open(urlFor(SUPERUSER, secrets.superuserPassword)) };
  }

  // A database cannot be copied while anyone is connected to it.
  const outside = connect('template1').sql;
  let count = 0;

  async function build(fill?: (sql: Sql) => Promise<void>, template = 'postgres'): Promise<Database> {
    const name = `scratch_${++count}`;
    await outside.unsafe(`create database ${name} template ${template}`);
    const database = connect(name);
    await database.sql`set synchronous_commit = off`;
    await fill?.(database.sql);
    return database;
  }

  return {
    empty: () => build(),
    async copy({ name, sql, superuser }) {
      await Promise.all([sql.end(), superuser.end()]);
      return build(undefined, name);
    },
    fromMigrations: (files = migrationFiles()) => build((sql) => runMigrations(sql, files)),
    fromSchemas: (files = schemaFiles()) => build((sql) => loadSchemas(sql, files)),
    [Symbol.asyncDispose]: () => cleanup.disposeAsync(),
  };
}

/** Each file in a transaction, as `supabase db push` runs it, unless it has a statement that cannot be in one. */
export async function runMigrations(sql: Sql, files: string[]): Promise<void> {
  for (const file of files) {
    const statements = await readStatements(file);
    const run = async (on: Sql | TransactionSql): Promise<void> => {
      for (const statement of statements) await runStatement(on, statement);
    };
    const isConcurrent = statements.some(({ text }) => /^(\w+\s+){2,3}concurrently\b/i.test(text));
    await (isConcurrent ? run(sql) : sql.begin(run));
  }
}

async function loadSchemas(sql: Sql, files: string[]): Promise<void> {
  const statements = (await Promise.all(files.map(readStatements))).flat();
  const rows = statements.find(({ text }) => /^(insert|update|delete|merge|copy)\b/i.test(text));
  if (rows)
    throw mistake(rows, 0, 'Rows are not compared, so this would reach no database. Put it in a migration.');
  // A function may call one that is defined after it, so bodies are checked in a second pass.
  await sql`set check_function_bodies = off`;
  for (const statement of statements) await runStatement(sql, statement);
  await sql`reset check_function_bodies`;
  for (const statement of statements) if (statement.routine) await runStatement(sql, orReplace(statement));
  // Postgres opens every new function to everyone. This reaches no real database: a migration names them one by one.
  await sql`revoke all on all routines in schema private from public`;
}
