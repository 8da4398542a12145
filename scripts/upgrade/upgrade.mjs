#!/usr/bin/env node
// `npm run upgrade` merges a newer release into the project in the current folder. A project that lacks the
// command runs it from the release, with npx. So the .mjs files here need only Node 20 and git.
import { spawnSync } from 'node:child_process';
import { existsSync, mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { finish } from './finish.mjs';
import { git, tryGit, UpgradeError } from './git.mjs';
import { readRelease } from './history.mjs';
import { importRelease } from './import-release.mjs';
import { merge } from './merge.mjs';
import { fetchRelease } from './release.mjs';

const USAGE = `Usage: npm run upgrade -- TARBALL_OR_GIT_URL [--from TARBALL_OR_GIT_URL]
       npm run upgrade -- --continue

  --from      The release that the project has now, if its git history does not say
  --continue  Finishes an upgrade that stopped`;

const home = realpathSync(fileURLToPath(new URL('../..', import.meta.url)));

function readArguments() {
  try {
    return parseArgs({
      allowPositionals: true,
      options: {
        from: { type: 'string' },
        continue: { type: 'boolean' },
        help: { type: 'boolean', short: 'h' },
      },
    });
  } catch (error) {
    throw new UpgradeError(`${/** @type {Error} */ (error).message}\n\n${USAGE}`);
  }
}

function requireProject() {
  if (!existsSync('package.json') || !existsSync('supabase/migrations')) {
    throw new UpgradeError('Run this in the folder of your project, where its package.json is.');
  }
  git(['--version']);
  if (!tryGit(['rev-parse', '--verify', 'HEAD:./package.json'])) {
    throw new UpgradeError(
      'An upgrade is a git merge, and this project is not committed. Check that .gitignore names your secrets, ' +
        'then run:\n\n  git init && git add --all && git commit -m "Start the project"',
    );
  }
}

function requireCleanTree() {
  if (tryGit(['rev-parse', '--verify', 'MERGE_HEAD'])) {
    throw new UpgradeError(
      'A merge is under way. Finish an upgrade with `npm run upgrade -- --continue`, or run `git merge --abort`.',
    );
  }
  const changes = git(['status', '--short', '--untracked-files=normal']);
  if (changes) throw new UpgradeError(`Commit or stash these changes first:\n\n${changes}`);
}

/**
 * @param {string | undefined} source by default, the package that this script came in
 * @param {string | undefined} from
 * @param {string} scratch
 * @returns {Promise<void>}
 */
async function start(source, from, scratch) {
  requireCleanTree();
  const release = source ? await fetchRelease(source, scratch) : readRelease(home);
  const commit = importRelease(release, from ? await fetchRelease(from, scratch) : undefined, scratch);
  if (!commit)
    return console.log(`Nothing is new: this project already has that release (${release.version}).`);

  console.log(`Merging Tillbook ${release.version}…`);
  const deleted = merge(commit, `Upgrade to Tillbook ${release.version}`, scratch);
  for (const path of deleted)
    console.log(`The release changed ${path}, which you deleted. It stays deleted.`);

  // The new release knows best how to finish, unless its copy of this script is itself in conflict.
  const script = 'scripts/upgrade/upgrade.mjs';
  if (git(['ls-files', '--unmerged']) || !existsSync(script)) return finish();
  process.exitCode = spawnSync(process.execPath, [script, '--continue'], { stdio: 'inherit' }).status ?? 1;
}

/** @returns {Promise<void>} */
async function main() {
  const { values, positionals } = readArguments();
  if (values.help) return console.log(USAGE);
  const isInProject = home === realpathSync('.');
  const isValid = values.continue
    ? positionals.length === 0 && !values.from
    : positionals.length === 1 || (positionals.length === 0 && !isInProject);
  if (!isValid) throw new UpgradeError(USAGE);

  requireProject();
  if (values.continue) return finish();
  const scratch = mkdtempSync(join(tmpdir(), 'tillbook-upgrade-'));
  try {
    await start(positionals[0], values.from, scratch);
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}

await main().catch((error) => {
  console.error(error instanceof UpgradeError ? error.message : error);
  process.exitCode = 1;
});
