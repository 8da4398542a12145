// A project that began without supabase/schemas has its own SQL in its migrations only. This writes it into the
// schemas, or the next diff would drop it. What it has written once, it leaves alone.
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { readCatalog, type Catalog, type DatabaseObject } from '../../dev/database/catalog.ts';
import { diffDatabases } from '../../dev/database/diff.ts';
import { schemaFiles, supabaseDir } from '../../dev/database/files.ts';
import type { Database } from '../../dev/database/scratch.ts';
import { readStatements, type Statement } from '../../dev/database/statements.ts';
import { projectRoot } from '../../dev/stack/project.ts';
import { tryGit } from './git.mjs';

/** The folders load in alphabetical order, and this may refer to anything in the others. */
const OWN_FILE = join(supabaseDir, 'schemas/zz_project/carried_over.sql');

const routineName = ({ name }: DatabaseObject): string => name.replace(/\(.*/, '');

const routines = (catalog: Catalog): DatabaseObject[] =>
  [...catalog.values()].filter(({ kind }) => kind === 'function');

/** `base` has the migrations of the release that the project had, and `own` has the project's. */
export async function carryOver(base: Database, own: Database, release: string): Promise<void> {
  const [before, after] = [await readCatalog(base.sql), await readCatalog(own.sql)];
  const added = routines(after).filter(({ name }) => !before.has(`function ${name}`));
  const statements = (
    await Promise.all(
      schemaFiles()
        .filter((file) => file !== OWN_FILE)
        .map(readStatements),
    )
  ).flat();

  // In place, so that each function has one definition, and git sees when a later release changes it too.
  const overridden: string[] = [];
  for (const old of routines(before)) {
    const name = routineName(old);
    const changed = after.get(`function ${old.name}`) ?? added.find((one) => routineName(one) === name);
    const definition = statements.find(({ routine }) => routine === name);
    if (changed?.definition === old.definition || !definition) continue;

    overridden.push(name);
    rewrite(definition, changed ? `${changed.definition.trim()};` : '', release);
    const uses = new RegExp(`^(call|grant|revoke|comment)\\b[^;]*\\b${name}\\b`, 'i');
    if (!changed)
      for (const one of statements.filter(({ text }) => uses.test(text))) rewrite(one, '', release);
    const file = relative(projectRoot, definition.file);
    console.log(`${changed ? 'Your version overrides' : 'You had dropped'} ${name}, in ${file}.`);
  }
  if (overridden.length > 0) {
    console.log(
      `See what the release has there instead: git diff ${release.slice(0, 10)} -- supabase/schemas`,
    );
  }
  if (!existsSync(OWN_FILE)) await writeOwnFile(await diffDatabases(base, own), overridden, added);
}

function rewrite({ file, text }: Statement, replacement: string, release: string): void {
  const released = tryGit(['cat-file', '--filters', `${release}:./${relative(projectRoot, file)}`]);
  if (!released?.includes(text)) return;
  writeFileSync(
    file,
    readFileSync(file, 'utf8').replace(`${text};`, () => replacement),
  );
}

async function writeOwnFile(diff: string, overridden: string[], added: DatabaseObject[]): Promise<void> {
  mkdirSync(dirname(OWN_FILE), { recursive: true });
  writeFileSync(OWN_FILE, diff);
  const statements = await readStatements(OWN_FILE).finally(() => rmSync(OWN_FILE));

  const dropped = (text: string): string => /^DROP (?:FUNCTION|PROCEDURE) ([^(]+)/.exec(text)?.[1] ?? '';
  const texts = [
    ...statements
      .filter(({ text, routine }) => !overridden.includes(routine ?? dropped(text).replaceAll('"', '')))
      .map(({ text }) => text)
      .filter((text) => !/^SET /.test(text)),
    // The schemas close every private function to PUBLIC, and a policy may call this one.
    ...added
      .filter(
        ({ name, privileges }) => name.startsWith('private.') && privileges.includes('execute to public'),
      )
      .map(({ name }) => `GRANT EXECUTE ON ROUTINE ${name} TO anon, authenticated, service_role`),
  ];
  if (texts.length === 0) return;
  const header =
    "-- What this project's own migrations had made. Edit it here, or move it to a folder for its subject.";
  writeFileSync(OWN_FILE, `${header}\n${texts.map((text) => `\n${text};\n`).join('')}`);
  console.log(`Wrote your own SQL to ${relative(projectRoot, OWN_FILE)}`);
}
