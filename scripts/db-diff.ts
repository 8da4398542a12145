// `npm run db:diff -- NAME`: writes what supabase/schemas has and the migrations lack as a migration, and the types.
import { relative } from 'node:path';
import { styleText } from 'node:util';
import { compareCatalogs, readCatalog } from '../dev/database/catalog.ts';
import { diffDatabases, dropsData, writeMigration } from '../dev/database/diff.ts';
import { schemaFiles } from '../dev/database/files.ts';
import { openScratch, runMigrations } from '../dev/database/scratch.ts';
import { readStatements } from '../dev/database/statements.ts';
import { writeTypes } from '../dev/database/types.ts';
import { findUnknownNames } from '../dev/database/unknown-names.ts';
import { projectRoot } from '../dev/stack/project.ts';
import { exitOnError, StackError } from '../dev/stack/stack-error.ts';

await exitOnError(async () => {
  const name = process.argv.slice(2).join('_');
  if (!/^\w[\w-]{0,79}$/.test(name)) {
    throw new StackError(
      'Name the migration in up to 80 letters, digits, dashes and underscores: npm run db:diff -- add_notes',
    );
  }

  await using scratch = await openScratch();
  const [schemas, migrated] = await Promise.all([scratch.fromSchemas(), scratch.fromMigrations()]);
  const statements = (await Promise.all(schemaFiles().map(readStatements))).flat();
  for (const warning of await findUnknownNames(schemas.sql, statements))
    console.warn(styleText('yellow', warning));
  const wanted = await readCatalog(schemas.sql);
  const differences = async (): Promise<string[]> => compareCatalogs(await readCatalog(migrated.sql), wanted);

  const isAlike = (await differences()).length === 0;
  if (isAlike) console.log('The migrations already match supabase/schemas.');
  const files = isAlike ? [] : writeMigration(name, await diffDatabases(migrated, schemas));
  for (const file of files) {
    console.log(`Wrote ${relative(projectRoot, file)}`);
    await warnOfLoss(file);
  }

  await runMigrations(migrated.sql, files);
  await writeTypes(migrated);
  const missed = await differences();
  if (missed.length > 0) {
    throw new StackError(
      `These could not be generated, so write them in a migration by hand:\n  ${missed.join('\n  ')}`,
    );
  }
});

async function warnOfLoss(file: string): Promise<void> {
  const losses = (await readStatements(file)).filter(dropsData);
  if (losses.length === 0) return;
  console.warn(
    [
      styleText('yellow', 'Warning: this migration can drop data.'),
      ...losses.map(({ line, text }) => `  line ${line}: ${text.replace(/\s+/g, ' ')}`),
      'If you meant to rename something or to convert its values, edit the migration before you push it.',
    ].join('\n'),
  );
}
