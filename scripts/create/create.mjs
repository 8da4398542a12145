#!/usr/bin/env node
// `npx tillbook my-app` copies this package into a new folder as a project of its own. It runs on plain Node 20.
import { cpSync, existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { basename, join, relative, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { startHistory } from './start-history.mjs';

const here = fileURLToPath(new URL('.', import.meta.url));
const root = resolve(here, '../..');

/**
 * @param {string} message
 * @returns {never}
 */
function fail(message) {
  console.error(message);
  process.exit(1);
}

/**
 * @param {string} file
 * @param {object} value
 */
function writeJson(file, value) {
  writeFileSync(join(target, file), `${JSON.stringify(value, null, 2)}\n`);
}

/**
 * npm leaves these out of a package, so `prepare` has put copies beside this script.
 * @param {string} file
 * @returns {string}
 */
function readKept(file) {
  const path = [join(root, file), join(here, 'kept', `${file}.kept`)].find(existsSync);
  return path
    ? readFileSync(path, 'utf8')
    : fail(`This package was packed without its ${file}. Pack it again without --ignore-scripts.`);
}

const [folder, extra] = process.argv.slice(2);
if (!folder || extra || folder.startsWith('-')) {
  console.log('Usage: npx tillbook FOLDER\n\nMakes a new project in FOLDER, which must be new or empty.');
  process.exit(['-h', '--help'].includes(folder ?? '') ? 0 : 1);
}

const target = resolve(folder);
if (
  existsSync(target) &&
  (!statSync(target).isDirectory() || readdirSync(target).some((name) => name !== '.git'))
) {
  fail(`${target} exists and is not an empty folder. Choose another.`);
}

const lock = JSON.parse(readKept('package-lock.json'));
const ignored = readKept('.gitignore').replace(/^scripts\/create\/.*\n/m, '');
const { bin, files, ...manifest } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
for (const entry of [...files, 'README.md', 'LICENSE']) {
  cpSync(join(root, entry), join(target, entry), {
    recursive: true,
    filter: (source) => !['scripts/create', 'supabase/.temp'].includes(relative(root, source)),
  });
}

const name =
  basename(target)
    .toLowerCase()
    .replace(/[^a-z0-9]+/g, '-')
    .replace(/^-|-$/g, '') || 'my-app';
delete manifest.scripts.prepare;
delete lock.packages[''].bin;
Object.assign(lock.packages[''], { name });
writeJson('package.json', { ...manifest, name, private: true });
writeJson('package-lock.json', { ...lock, name });
writeFileSync(join(target, '.gitignore'), ignored);

process.chdir(target);
const obstacle = startHistory(root);
if (obstacle) {
  console.log(
    `The project was not committed. ${obstacle}\n` +
      'Commit it yourself, and keep this release: the first upgrade needs it as --from. See docs/upgrading.md.\n',
  );
}

console.log(
  `Made ${target}. Next:\n\n  cd ${/^[\w./-]+$/.test(folder) ? folder : JSON.stringify(folder)}\n  npm run dev\n`,
);
