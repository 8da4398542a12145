// Run by `npm run upgrade` once git has merged the files, with the three commits of that merge.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { compareCatalogs, readCatalog } from '../../dev/database/catalog.ts';
import { migrationFiles, schemaFiles } from '../../dev/database/files.ts';
import { openScratch, type Database } from '../../dev/database/scratch.ts';
import { writeTypes } from '../../dev/database/types.ts';
import { exitOnError, StackError } from '../../dev/stack/stack-error.ts';
import { carryOver } from './carry-over.ts';
import { closeMigrations } from './closing-migration.ts';
import { filesAt, git } from './git.mjs';

const [base = '', ours = '', release = ''] = process.argv.slice(2);

await exitOnError(async () => {
  console.log('Comparing your SQL with that of the release…');
  using cleanup = new DisposableStack();
  const temporary = mkdtempSync(join(tmpdir(), 'tillbook-upgrade-sql-'));
  cleanup.defer(() => rmSync(temporary, { recursive: true, force: true }));
  await using scratch = await openScratch();

  const ownDir = checkOut(ours, temporary);
  const own = await scratch.fromMigrations(migrationFiles(ownDir));
  if (filesAt(base, 'supabase/schemas').length > 0) {
    await refuseDrift(own, await scratch.fromSchemas(schemaFiles(ownDir)));
  } else {
    await carryOver(await scratch.fromMigrations(migrationFiles(checkOut(base, temporary))), own, release);
  }

  const schemas = await scratch.fromSchemas();
  const deployed = migrationFiles(ownDir).map((file) => basename(file));
  await closeMigrations(scratch, schemas, deployed, temporary);
  await writeTypes(schemas);
});

/** Returns a copy of a commit's supabase folder. */
function checkOut(commit: string, parent: string): string {
  const cwd = mkdtempSync(join(parent, 'commit-'));
  git(['archive', '--output', `${cwd}.tar`, commit, 'supabase']);
  execFileSync('tar', ['-xf', `${cwd}.tar`], { cwd });
  return join(cwd, 'supabase');
}

/** The closing migration follows the schemas, so it would undo whatever only the migrations have. */
async function refuseDrift(migrations: Database, schemas: Database): Promise<void> {
  const differences = compareCatalogs(await readCatalog(migrations.sql), await readCatalog(schemas.sql));
  if (differences.length === 0) return;
  throw new StackError(
    `Before this upgrade, your migrations and supabase/schemas already differed:\n  ${differences.join('\n  ')}\n` +
      'Undo the merge (`git merge --abort`), make them agree (`npm run db:diff`), commit, and upgrade again.',
  );
}
