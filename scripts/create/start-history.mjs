// Commits a new project as its release wrote it, so that `npm run upgrade` has a base to merge from.
import { existsSync } from 'node:fs';
import { git, tryGit, UpgradeError } from '../upgrade/git.mjs';
import { commitRelease, readRelease } from '../upgrade/history.mjs';

/**
 * Works on the project in the current folder.
 * @param {string} releaseDir
 * @returns {string | undefined} why it made no commit
 */
export function startHistory(releaseDir) {
  try {
    if (!existsSync('.git')) {
      const outer = tryGit(['rev-parse', '--show-toplevel']);
      // A repository inside another would hide the project from the outer one, unless that ignores it anyway.
      if (outer && !tryGit(['check-ignore', 'package.json']))
        return `It is inside the repository at ${outer}.`;
      // The CI workflow runs on main.
      git(['-c', `init.defaultBranch=${tryGit(['config', 'init.defaultBranch']) ?? 'main'}`, 'init']);
    }
    git(['add', '--all', '--force']);
    const parent = tryGit(['rev-parse', '--verify', 'HEAD']);
    git(['update-ref', 'HEAD', commitRelease(readRelease(releaseDir), git(['write-tree']), [parent])]);
    return undefined;
  } catch (error) {
    if (error instanceof UpgradeError) return error.message;
    throw error;
  }
}
