import { spawnSync } from 'node:child_process';

/** @typedef {{ cwd?: string, env?: Record<string, string>, input?: string }} Options */

/** A failure whose message says all there is to say, so it is shown without a stack trace. */
export class UpgradeError extends Error {}

/**
 * Runs git without hooks, which are meant for the commits that people make.
 * @param {string[]} args
 * @param {Options} [options]
 * @returns {string}
 */
export function git(args, { cwd, env, input } = {}) {
  const { error, status, stdout, stderr } = spawnSync('git', ['-c', 'core.hooksPath=/dev/null', ...args], {
    cwd,
    env: { ...process.env, ...env },
    input,
    encoding: 'utf8',
    maxBuffer: Infinity,
  });
  if (error) throw new UpgradeError(`Git could not be run. Is it installed? (${error.message})`);
  if (status !== 0) throw new UpgradeError(`Git failed: ${(stderr || stdout).trim()}`);
  return stdout.replace(/\n$/, '');
}

/**
 * For questions that git answers with its exit code.
 * @param {string[]} args
 * @param {Options} [options]
 * @returns {string | undefined}
 */
export function tryGit(args, options) {
  try {
    return git(args, options);
  } catch {
    return undefined;
  }
}

/**
 * The paths that a command lists, unquoted.
 * @param {string} command
 * @param {string[]} args
 * @returns {string[]}
 */
export function gitPaths(command, ...args) {
  return git([command, '-z', ...args])
    .split('\0')
    .filter(Boolean);
}

/**
 * The files that a commit has in a folder of the project.
 * @param {string} commit
 * @param {string} [folder]
 * @returns {string[]}
 */
export function filesAt(commit, folder = '.') {
  return gitPaths('ls-tree', '-r', '--name-only', commit, '--', folder);
}

/**
 * Variables that let git commit for someone who has not told it their name.
 * @returns {Record<string, string>}
 */
export function identity() {
  const unknown = ['AUTHOR', 'COMMITTER'].filter((role) => !tryGit(['var', `GIT_${role}_IDENT`]));
  return Object.fromEntries(
    unknown.flatMap((role) => [
      [`GIT_${role}_NAME`, 'Tillbook'],
      [`GIT_${role}_EMAIL`, 'tillbook@localhost'],
    ]),
  );
}

/**
 * @param {string} tree
 * @param {(string | undefined)[]} parents
 * @param {string} message
 * @returns {string} the commit, which is on no branch
 */
export function commitTree(tree, parents, message) {
  const flags = parents.flatMap((parent) => (parent ? ['-p', parent] : []));
  return git(['commit-tree', '--no-gpg-sign', ...flags, '-m', message, tree], { env: identity() });
}
