// A git merge driver for package.json and its lockfile. It merges by key, so neighbouring lines do not conflict.
import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';

/** @typedef {Record<string, unknown>} Fields */

/** These describe the project, so its own value wins. */
const OWN_FIELDS = ['name', 'version', 'description', 'license'];
const [BASE, OURS, THEIRS] = [0, 1, 2];
const [kind, ...files] = process.argv.slice(2);

/**
 * @param {unknown} value
 * @returns {value is Fields}
 */
function isObject(value) {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/**
 * @param {unknown[]} sides the base's value, ours and theirs
 * @param {string[]} path
 * @param {number} winner the side to take where both have changed a value
 * @returns {unknown}
 */
function mergeValues(sides, path, winner) {
  const [base, ours, theirs] = sides;
  if (isDeepStrictEqual(base, ours)) return theirs;
  if (isDeepStrictEqual(base, theirs) || isDeepStrictEqual(ours, theirs)) return ours;
  const isTopLevel = path.length === 1 || (path.length === 3 && path[1] === '');
  if (isTopLevel && OWN_FIELDS.includes(path.at(-1) ?? '')) return ours;
  // A locked package's version, address and checksum belong together.
  const isLockedPackage = kind === 'lockfile' && path.length === 2 && path[1] !== '';
  if (isLockedPackage || !isObject(ours) || !isObject(theirs)) return sides[winner];

  const keys = Object.keys({ ...ours, ...theirs });
  if (/dependencies$|^packages$/i.test(path.at(-1) ?? '')) keys.sort((a, b) => a.localeCompare(b, 'en'));
  const field = (/** @type {string} */ key) => sides.map((side) => (isObject(side) ? side[key] : undefined));
  return Object.fromEntries(keys.map((key) => [key, mergeValues(field(key), [...path, key], winner)]));
}

// npm repairs the lockfile afterwards. The manifest's three versions differ only where the sides disagree,
// so that is all that git marks.
const sides = files.map((file) => JSON.parse(readFileSync(file, 'utf8')));
files.forEach((file, side) => {
  const merged = mergeValues(sides, [], kind === 'lockfile' ? THEIRS : side);
  writeFileSync(file, `${JSON.stringify(merged, null, 2)}\n`);
});
const labels = ['-L', 'yours', '-L', 'base', '-L', 'release'];
const { status } = spawnSync('git', [
  'merge-file',
  ...labels,
  ...[OURS, BASE, THEIRS].map((i) => `${files[i]}`),
]);
process.exit(status === 0 ? 0 : 1);
