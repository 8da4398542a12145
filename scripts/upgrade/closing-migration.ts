// A deployed database runs the release's migrations after the project's own, and a new one runs them all by date.
// Where both replace one function, each keeps the last that it ran. One more migration takes both to the schemas.
import { writeFileSync } from 'node:fs';
import { basename, join, relative } from 'node:path';
import { compareCatalogs, readCatalog } from '../../dev/database/catalog.ts';
import { diffDatabases, dropsData, writeMigration } from '../../dev/database/diff.ts';
import { migrationFiles } from '../../dev/database/files.ts';
import { runMigrations, type Database, type Scratch } from '../../dev/database/scratch.ts';
import { orReplace, readStatements, type Statement } from '../../dev/database/statements.ts';
import { projectRoot } from '../../dev/stack/project.ts';
import { StackError } from '../../dev/stack/stack-error.ts';

/** `deployed` names the migrations that the project had before the upgrade. */
export async function closeMigrations(
  scratch: Scratch,
  schemas: Database,
  deployed: string[],
  temporary: string,
): Promise<void> {
  const files = migrationFiles();
  refuseSharedVersions(files);
  const isPending = (file: string): number => Number(!deployed.includes(basename(file)));
  const databases = await Promise.all([
    scratch
      .fromMigrations(files.toSorted((a, b) => isPending(a) - isPending(b)))
      .catch(
        explain(
          "The release's migrations fail after yours. Add a migration, dated before them, that makes way.",
        ),
      ),
    scratch
      .fromMigrations(files)
      .catch(
        explain('The migrations fail in the order of their dates. Edit yours so that it works there too.'),
      ),
  ]);

  const wanted = await readCatalog(schemas.sql);
  const differences = async ({ sql }: Database): Promise<string[]> =>
    compareCatalogs(await readCatalog(sql), wanted);
  const report = async (): Promise<string[]> =>
    (await Promise.all(databases.map(differences))).flatMap((lines, order) =>
      lines.map((line) => `  in a ${order === 0 ? 'deployed' : 'new'} database, ${line}`),
    );
  const byHand = [
    'Write a migration that ends these differences, whichever database runs it:',
    ...(await report()),
  ];

  // What one database needs is run on the other too, since they will both get the whole file.
  let script = '';
  for (const database of databases) {
    if ((await differences(database)).length === 0) continue;
    const file = join(temporary, 'closing.sql');
    writeFileSync(file, await diffDatabases(database, schemas));
    const part = (await readStatements(file)).map((statement) => `${tolerant(statement)};\n\n`).join('');
    writeFileSync(file, part);
    for (const { sql } of databases) await runMigrations(sql, [file]).catch(explain(byHand.join('\n')));
    script += part;
  }
  if ((await report()).length > 0) throw new StackError(byHand.join('\n'));

  const written = writeMigration('close_upgrade', script);
  for (const file of written) console.log(`Wrote ${relative(projectRoot, file)}`);
  const losses = (await Promise.all(written.map(readStatements))).flat().filter(dropsData);
  if (losses.length > 0) {
    throw new StackError(
      `That migration can drop data:\n${losses.map(({ text }) => `  ${text}\n`).join('')}` +
        'Keep it if you mean that. If not, delete it and put what is missing back in supabase/schemas.',
    );
  }
}

/** The statement in a form that also runs where its work is done already. */
function tolerant(statement: Statement): string {
  if (statement.routine) return orReplace(statement).text;
  return statement.text.replace(
    /^(DROP (FUNCTION|PROCEDURE|POLICY|TRIGGER|INDEX|VIEW)|ALTER TABLE \S+\s+DROP CONSTRAINT) (?!IF EXISTS)/,
    '$1 IF EXISTS ',
  );
}

/** Supabase knows a migration by its number, and would skip the second. */
function refuseSharedVersions(files: string[]): void {
  const versions = files.map((file) => basename(file).replace(/_.*/, ''));
  const shared = versions.find((version, index) => versions.indexOf(version) < index);
  if (shared)
    throw new StackError(`Two migrations are numbered ${shared}. Give the release's the next free number.`);
}

function explain(advice: string): (error: unknown) => never {
  return (error) => {
    throw error instanceof StackError ? new StackError(`${error.message}\n${advice}`) : error;
  };
}
