// Upgrades of whole projects, between releases that are made here from this tree.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, realpathSync, rmSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { parseEnv } from 'node:util';
import postgres from 'postgres';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { compareCatalogs, readCatalog } from '../../dev/database/catalog.ts';
import { migrationFiles, schemaFiles } from '../../dev/database/files.ts';
import { openScratch } from '../../dev/database/scratch.ts';
import { readStatements } from '../../dev/database/statements.ts';
import { poll } from '../../dev/stack/poll.ts';
import { claimPort } from '../../dev/stack/ports.ts';
import { projectRoot } from '../../dev/stack/project.ts';
import { builderEnv, commit, git, pack, read, run, scratch, succeed, unpack, write } from './test-rig.ts';

const LONG = 1_200_000;
const LAST_BEFORE_SCHEMAS = '20261220003400_installation.sql';
const NOTES = "create table public.notes (body text);\ncall private.protect('public.notes');\n";
const cleanup = new AsyncDisposableStack();
let databases, current, newer, balanceFile;

const inBalance = (from, to) => (text) => {
  const start = text.indexOf('create function public.get_credit_balance');
  return text.slice(0, start) + text.slice(start).replace(from, to);
};
const buildersChange = inBalance('{"ok": true}', '{"ok": true, "shop": "Acme"}');
const releasesChange = inBalance('\nbegin\n', "\nbegin\n  raise debug 'the newer release';\n");
const migrationsOf = (dir) => migrationFiles(join(dir, 'supabase'));

/** Turbopack does not follow a symbolic link out of the project. */
function addDependencies(dir) {
  const copy = 'cp -al "$0" . || (rm -rf node_modules && cp -a "$0" .)';
  succeed(dir, 'sh', '-c', copy, realpathSync(join(projectRoot, 'node_modules')));
}

function tar(dir) {
  succeed(scratch, 'tar', '-czf', `${dir}.tgz`, '-C', dirname(dir), basename(dir));
  return `${dir}.tgz`;
}

beforeAll(async () => {
  databases = cleanup.use(await openScratch());
  const statements = (await Promise.all(schemaFiles().map(readStatements))).flat();
  const { file } = statements.find(({ routine }) => routine === 'public.get_credit_balance');
  balanceFile = file.slice(projectRoot.length + 1);

  const dir = unpack(pack(projectRoot));
  write(dir, {
    'app/(examples)/_old/old.ts': 'export const old = 1;\n',
  });
  current = tar(dir);

  addDependencies(dir);
  write(dir, {
    '.gitignore': read(projectRoot, '.gitignore'),
    'package-lock.json': read(projectRoot, 'package-lock.json'),
    [balanceFile]: releasesChange,
    'supabase/schemas/news/tables.sql': NOTES.replaceAll('notes', 'news'),
    'app/(examples)/_old/old.ts': 'export const old = 2;\n',
    'app/(examples)/_new/new.ts': 'export const added = 1;\n',
    'docs/pricing.md': (text) => `${text}\nFrom the newer release.\n`,
    'package.json': (text) =>
      text.replace(/"version": "\d+/, '"version": "99').replace('"dev":', '"hello": "echo",\n    "dev":'),
  });
  succeed(dir, 'npm', 'run', 'db:diff', '--', 'newer');
  newer = pack(dir);
}, LONG);

afterAll(async () => {
  await cleanup.disposeAsync();
  rmSync(scratch, { recursive: true, force: true });
}, LONG);

async function whileRunning(dir, script, work) {
  await using stack = new AsyncDisposableStack();
  const env = { ...builderEnv, PORT: String(await claimPort(stack)), LOCAL_DIR: '.local', DEMO_DATA: '0' };
  const npm = spawn('npm', ['run', script], { cwd: dir, env });
  let output = '';
  for (const stream of [npm.stdout, npm.stderr]) stream.on('data', (text) => (output += text));
  const closed = once(npm, 'close');
  stack.defer(() => (npm.kill(), closed));
  await poll(() => npm.exitCode !== null || output.includes('Ready.'), 300_000);
  expect(output).toContain('Ready.');

  const { DATABASE_URL, SITE_URL } = parseEnv(read(dir, '.local/env'));
  const sql = stack.adopt(postgres(DATABASE_URL), (client) => client.end());
  await work(sql, SITE_URL);
}

/** Returns the catalog of the schemas, and what a deployed database and a new one lack of it. */
async function compareOrders(dir, deployed, files = migrationsOf(dir)) {
  const wanted = await readCatalog((await databases.fromSchemas(schemaFiles(join(dir, 'supabase')))).sql);
  const lacks = async (order) =>
    compareCatalogs(await readCatalog((await databases.fromMigrations(order)).sql), wanted);
  const pending = files.filter((file) => !deployed.includes(file));
  return { wanted, differences: [await lacks([...deployed, ...pending]), await lacks(files)] };
}

test(
  "a project keeps its own changes and gets the release's, in either order of the migrations, and runs",
  async () => {
    const dir = join(scratch, 'acme');
    succeed(scratch, process.execPath, join(unpack(current), 'scripts/create/create.mjs'), dir);
    addDependencies(dir);
    rmSync(join(dir, 'app/(examples)'), { recursive: true });
    write(dir, {
      'lib/site.ts': (text) => text.replace(/name: '.*'/, "name: 'Acme Credits'"),
      'docs/pricing.md': (text) => `${text}\nOur prices.\n`,
      'supabase/schemas/notes/tables.sql': NOTES,
      [balanceFile]: buildersChange,
    });
    succeed(dir, 'npm', 'run', 'db:diff', '--', 'ours');
    commit(dir);
    const deployed = migrationsOf(dir);
    await whileRunning(dir, 'stack', (sql) => sql`insert into public.notes values ('from before')`);

    expect(run(dir, ['npm', 'run', 'upgrade', '--', newer])).toEqual({
      status: 1,
      output: expect.stringContaining('these files:\n\n  docs/pricing.md\n\n'),
    });
    write(dir, { 'docs/pricing.md': (text) => text.replace(/^[<=>]{7}.*\n/gm, '') });
    git(dir, 'add', 'docs/pricing.md');
    succeed(dir, 'npm', 'run', 'upgrade', '--', '--continue');

    expect(git(dir, 'status', '--short')).toBe('');
    expect(existsSync(join(dir, 'app/(examples)'))).toBe(false);
    expect(read(dir, 'docs/pricing.md')).toContain('Our prices.\nFrom the newer release.');
    expect(JSON.parse(read(dir, 'package.json'))).toMatchObject({ name: 'acme', scripts: { hello: 'echo' } });
    expect(read(dir, 'lib/supabase/database.types.ts')).toMatch(/\bnews"?: \{[^]*\bnotes"?: \{/);

    const files = migrationsOf(dir);
    expect(files.slice(-3).map((file) => basename(file).replace(/\d+_/, ''))).toEqual([
      expect.stringMatching(/newer|ours/),
      expect.stringMatching(/newer|ours/),
      'close_upgrade.sql',
    ]);
    const lost = ['function public.get_credit_balance(uuid) differs in its definition'];
    expect((await compareOrders(dir, deployed, files.slice(0, -1))).differences).toEqual([lost, lost]);
    const { wanted, differences } = await compareOrders(dir, deployed);
    expect(differences).toEqual([[], []]);
    expect(wanted.get('function public.get_credit_balance(uuid)').definition).toMatch(
      /newer release[^]*Acme/,
    );

    await whileRunning(dir, 'dev', async (sql, url) => {
      expect(await sql`select body from public.notes`).toEqual([{ body: 'from before' }]);
      expect(await sql`select from public.news`).toHaveLength(0);
      expect((await fetch(`${url}/api/health`)).status).toBe(200);
      expect(await (await fetch(url)).text()).toContain('Acme Credits');
    });
  },
  LONG,
);

test(
  'a project from before supabase/schemas has its tables and its versions of our functions carried into them',
  async () => {
    const old = unpack(current);
    rmSync(join(old, 'supabase/schemas'), { recursive: true });
    for (const file of migrationsOf(old)) if (basename(file) > LAST_BEFORE_SCHEMAS) rmSync(file);
    const dir = join(scratch, 'older');
    run(scratch, [process.execPath, join(old, 'scripts/create/create.mjs'), dir], { PATH: '' });
    addDependencies(dir);
    git(dir, 'init');
    commit(dir, {
      'supabase/migrations/20261220010000_ours.sql': `${NOTES}
        alter table public.profiles add column nickname text;
        create function private.is_open() returns boolean language sql as 'select true';
        create policy "Open notes" on public.notes for select using (private.is_open());
        grant select on public.notes to authenticated;
        create or replace function public.get_credit_balance(p_account_id uuid) returns jsonb
        language sql as $$ select '{"shop": "Acme"}'::jsonb $$;
        drop function private.containing;
        create function private.containing(p_text text, p_mark text default '%') returns text
        language sql as 'select p_mark || p_text || p_mark';`,
    });
    const deployed = migrationsOf(dir);

    const command = join(unpack(newer), 'scripts/upgrade/upgrade.mjs');
    const output = succeed(dir, process.execPath, command, '--from', tar(old));
    expect(output.match(/(?<=Your version overrides )[\w.]+/g)).toEqual([
      'private.containing',
      'public.get_credit_balance',
    ]);
    expect(git(dir, 'status', '--short')).toBe('');
    expect(readdirSync(join(dir, 'supabase/schemas/zz_project'))).toEqual(['carried_over.sql']);

    const { wanted, differences } = await compareOrders(dir, deployed);
    expect(differences).toEqual([[], []]);
    expect(wanted.get('function public.get_credit_balance(uuid)').definition).toContain('Acme');
    expect(wanted.get('function private.is_open()').privileges).toContain('execute to authenticated');
    expect(wanted.get('table public.notes').privileges).toEqual(['select to authenticated']);
    expect(
      [...wanted.keys()].filter((key) => /containing|nickname|Open notes|table public.news/.test(key)),
    ).toEqual([
      'column public.profiles.nickname',
      'function private.containing(text,text)',
      'policy "Open notes" on public.notes',
      'table public.news',
    ]);
    expect(succeed(dir, 'npm', 'run', 'db:diff', '--', 'nothing')).toContain('already match');

    // What is only in a migration would be dropped by the next closing one.
    write(dir, { 'supabase/migrations/29990101000000_by_hand.sql': 'create table public.by_hand ();\n' });
    commit(dir);
    const newest = unpack(newer);
    write(newest, { 'supabase/migrations/29990101000001_rows.sql': 'select 1;\n' });
    expect(run(dir, ['npm', 'run', 'upgrade', '--', tar(newest)])).toEqual({
      status: 1,
      output: expect.stringContaining('table public.by_hand is only in the migrations'),
    });
  },
  LONG,
);
