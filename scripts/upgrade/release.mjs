// Gets a release's files, and turns them into a git tree.
import { spawnSync } from 'node:child_process';
import { cpSync, existsSync, mkdtempSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join, relative, resolve } from 'node:path';
import { git, tryGit, UpgradeError } from './git.mjs';
import { readRelease } from './history.mjs';

/** @typedef {import('./history.mjs').Release} Release */

/**
 * @param {string} source a tarball's path or URL, or a git URL or path with an optional `#ref`
 * @param {string} scratch
 * @returns {Promise<Release>}
 */
export async function fetchRelease(source, scratch) {
  const dir = mkdtempSync(join(scratch, 'release-'));
  // npm has moved to the project's root since the command was typed.
  const local = (/** @type {string} */ path) => resolve(process.env.INIT_CWD ?? '.', path);

  if (/^https?:.*\.(tgz|tar\.gz)(\?.*)?$/.test(source)) {
    unpack(await download(source, `${dir}.tgz`), dir, source);
  } else if (existsSync(local(source)) && statSync(local(source)).isFile()) {
    unpack(local(source), dir, source);
  } else {
    const [address = '', ref] = source.split('#');
    const url = address.replace(/^git\+/, '').replace(/^github:/, 'https://github.com/');
    if (!url.includes(':') && !existsSync(local(url)))
      throw new UpgradeError(`${local(url)} does not exist.`);
    clone(url.includes(':') ? url : local(url), ref || 'HEAD', dir);
  }
  if (!existsSync(join(dir, 'scripts/create/create.mjs'))) {
    throw new UpgradeError(`${source} is not a release of Tillbook: it has no scripts/create/create.mjs.`);
  }
  return readRelease(dir);
}

/**
 * @param {string} url
 * @param {string} file
 * @returns {Promise<string>}
 */
async function download(url, file) {
  try {
    const response = await fetch(url);
    if (!response.ok) throw new Error(`HTTP ${response.status}`);
    writeFileSync(file, Buffer.from(await response.arrayBuffer()));
    return file;
  } catch (error) {
    const { message, cause } = /** @type {Error} */ (error);
    throw new UpgradeError(`${url} could not be downloaded (${cause ?? message}).`);
  }
}

/**
 * @param {string} file
 * @param {string} dir
 * @param {string} source
 */
function unpack(file, dir, source) {
  const { status, stderr, error } = spawnSync('tar', ['-xzf', file, '--strip-components=1'], { cwd: dir });
  if (status !== 0) throw new UpgradeError(`${source} could not be unpacked.\n${error ?? stderr}`.trim());
}

/**
 * @param {string} url
 * @param {string} ref
 * @param {string} cwd
 */
function clone(url, ref, cwd) {
  git([
    'clone',
    '--quiet',
    '--no-checkout',
    '--origin=origin',
    '--config=core.autocrlf=false',
    '--',
    url,
    cwd,
  ]);
  const commit = [`origin/${ref}`, ref]
    .map((name) => tryGit(['rev-parse', '--verify', '--end-of-options', `${name}^{commit}`], { cwd }))
    .find(Boolean);
  if (!commit) throw new UpgradeError(`${url} has no branch, tag or commit "${ref}".`);
  git(['checkout', '--quiet', '--detach', commit], { cwd });
}

/**
 * Stores the release in the project's repository, in the form that the project began with.
 * @param {Release} release
 * @param {{ name: string, isClone: boolean }} form
 * @param {string} scratch
 * @returns {string} the tree
 */
export function writeTree({ dir }, { name, isClone }, scratch) {
  const parent = mkdtempSync(join(scratch, 'tree-'));
  const files = join(parent, 'files', name.replace(/[^\w-]/g, '-'));
  (isClone ? copyAsCloned : copyAsCreated)(dir, files);

  const env = { GIT_DIR: git(['rev-parse', '--absolute-git-dir']), GIT_INDEX_FILE: join(parent, 'index') };
  const options = { cwd: files, env: { ...env, GIT_WORK_TREE: files } };
  git(['add', '--all', '--force'], options);
  const tree = git(['write-tree'], options);

  const prefix = git(['rev-parse', '--show-prefix']);
  if (!prefix) return tree;
  git(['read-tree', '--empty'], options);
  git(['read-tree', `--prefix=${prefix}`, tree], options);
  return git(['write-tree'], options);
}

/**
 * Only a release's own command knows what it writes. With no PATH it finds no git, and starts no repository.
 * @param {string} dir
 * @param {string} target
 */
function copyAsCreated(dir, target) {
  const { status, stderr } = spawnSync(process.execPath, [join(dir, 'scripts/create/create.mjs'), target], {
    env: { ...process.env, PATH: '' },
  });
  if (status !== 0) throw new UpgradeError(`The release could not make a project.\n${stderr}`.trim());
}

/**
 * @param {string} dir
 * @param {string} target
 */
function copyAsCloned(dir, target) {
  const filter = (/** @type {string} */ path) => !['.git', 'node_modules'].includes(relative(dir, path));
  cpSync(dir, target, { recursive: true, verbatimSymlinks: true, filter });
  const kept = join(target, 'scripts/create/kept');
  for (const file of ['package-lock.json', '.gitignore']) {
    if (existsSync(join(kept, `${file}.kept`))) renameSync(join(kept, `${file}.kept`), join(target, file));
  }
  rmSync(kept, { recursive: true, force: true });
}
