// Under `npm run dev`, keeps the local database in step with the SQL files. A mistake is reported, and stops nothing.
import { statSync } from 'node:fs';
import { basename, relative } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import postgres from 'postgres';
import type { Gateway } from '../stack/gateway.ts';
import { applyMigrations, pendingMigrations } from '../stack/migrations.ts';
import { projectRoot } from '../stack/project.ts';
import { applyDrafts, canBeDrafted } from './drafts.ts';
import { migrationFiles, schemaFiles } from './files.ts';
import { readStatements } from './statements.ts';
import { findUnknownNames } from './unknown-names.ts';

export type Report = (news: string | Error) => void;

interface Options {
  dataDir: string;
  url: string;
  gateway: Gateway;
  report: Report;
}

/** Asking is as quick as being told, and also works where an editor replaces the file, or on a mounted drive. */
const POLL_MS = 250;

export async function watchSql({ dataDir, url, gateway, report }: Options): Promise<AsyncDisposable> {
  const sql = postgres(url, { max: 1, onnotice: () => undefined });
  const savedSchemas = trackChanges(schemaFiles);
  const savedMigrations = trackChanges(migrationFiles);
  /** The files that have drafts, or that could not be applied yet. */
  let unsettled: string[] = [];
  /** By file, what only a migration can apply. */
  const structure = new Map<string, string>();
  let isFirstLook = true;
  let awaitsMigration = false;

  async function migrate(): Promise<void> {
    const pending = pendingMigrations(dataDir);
    // A file that is still empty is about to be written. Applying it now would make that an edit.
    for (const file of pending) if ((await readStatements(file)).length === 0) return;
    if (pending.length === 0) return;

    const [clock] = await sql<{ text: string }[]>`select pg_get_functiondef('private.now'::regproc) as text`;
    try {
      await applyMigrations(dataDir, url, () => undefined);
    } finally {
      await sql.unsafe(clock?.text ?? '');
      await gateway.reload?.();
    }
    awaitsMigration = false;
    report(`Applied ${pending.map((file) => basename(file)).join(', ')}.`);
  }

  async function draft(saved: string[]): Promise<void> {
    unsettled = schemaFiles().filter((file) => saved.includes(file) || unsettled.includes(file));
    const statements = (await Promise.all(unsettled.map(readStatements))).flat();
    for (const file of saved) {
      const texts = statements
        .filter((one) => one.file === file && !canBeDrafted(one))
        .map(({ text }) => text);
      if (!isFirstLook && texts.join() !== (structure.get(file) ?? '')) {
        awaitsMigration = true;
        report(
          `${relative(projectRoot, file)} changes more than functions. Run \`npm run db:diff -- NAME\` to apply it.`,
        );
      }
      structure.set(file, texts.join());
    }

    const names = await sql
      .begin((transaction) => applyDrafts(transaction, statements))
      .catch((error: Error) => {
        if (!awaitsMigration) throw error;
        throw new Error(
          `${error.message}\nIf that needs a new table or type, it will work after \`npm run db:diff\`.`,
        );
      });
    const drafts = statements.filter(({ routine }) => names.includes(routine ?? ''));
    if (!awaitsMigration)
      for (const warning of await findUnknownNames(sql, drafts)) report(new Error(warning));
    if (!isFirstLook || names.length > 0) await gateway.reload?.();
    unsettled = drafts.map(({ file }) => file);
    if (names.length > 0)
      report(`Running from supabase/schemas, with no migration yet: ${names.join(', ')}.`);
    else if (!isFirstLook && saved.length > 0) report('The functions are as the migrations have them.');
  }

  async function look(): Promise<void> {
    const [migrations, schemas] = [savedMigrations(), savedSchemas()];
    if (migrations.length > 0) await migrate().catch(report);
    if (migrations.length + schemas.length > 0) await draft(schemas);
  }

  let lastProblem = '';
  const lookSafely = (): Promise<void> =>
    look().then(
      () => void (lastProblem = ''),
      (error: Error) => {
        // A broken config.toml fails at every look.
        if (error.message !== lastProblem) report(error);
        lastProblem = error.message;
      },
    );

  await lookSafely();
  isFirstLook = false;
  let isStopped = false;
  const watching = (async () => {
    for (await sleep(POLL_MS); !isStopped; await sleep(POLL_MS)) await lookSafely();
  })();

  return {
    async [Symbol.asyncDispose]() {
      isStopped = true;
      await watching;
      await sql.end({ timeout: 0 });
    },
  };
}

/** Returns a function that lists the files which were added, saved or removed since it was last called. */
function trackChanges(list: () => string[]): () => string[] {
  let known = new Map<string, number | undefined>();
  return () => {
    const last = known;
    known = new Map(list().map((file) => [file, statSync(file, { throwIfNoEntry: false })?.ctimeMs]));
    return [...new Set([...last.keys(), ...known.keys()])].filter(
      (file) => last.get(file) !== known.get(file),
    );
  };
}
