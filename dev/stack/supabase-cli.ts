import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import { projectRoot, telemetryOff } from './project.ts';
import { StackError } from './stack-error.ts';

/** Returns what the CLI printed, or throws `failure` followed by the CLI's own explanation. */
export function runSupabaseCli(
  args: string[],
  failure: string,
  { workdir = projectRoot, onProgress }: { workdir?: string; onProgress?: (text: string) => void } = {},
): Promise<string> {
  const cli = join(projectRoot, 'node_modules/supabase/dist/supabase.js');
  const env = { ...process.env, ...telemetryOff, SUPABASE_NO_UPDATE_NOTIFIER: '1' };

  return new Promise((resolve, reject) => {
    const child = execFile(
      process.execPath,
      [cli, ...args, '--workdir', workdir, '--agent', 'no'],
      { cwd: projectRoot, env, maxBuffer: Infinity },
      (error, stdout, stderr) => {
        if (!error) return resolve(stdout);
        // The lines before the last "Applying migration" are about the ones that went well.
        const reason = stderr.slice(Math.max(0, stderr.lastIndexOf('Applying migration')));
        reject(new StackError(`${failure}\n\n${stripVTControlCharacters(reason || stdout).trim()}`));
      },
    );
    if (onProgress) child.stderr?.on('data', onProgress);
    child.stdin?.end();
  });
}
