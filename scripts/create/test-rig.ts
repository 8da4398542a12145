// Runs the commands as a builder would, in a temporary folder, with none of this machine's git settings.
import { spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readFileSync, realpathSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';

export interface Result {
  status: number | null;
  output: string;
}

export const scratch = realpathSync(mkdtempSync(join(tmpdir(), 'tillbook-upgrade-test-')));

const gitConfig = join(scratch, 'gitconfig');
writeFileSync(gitConfig, '[user]\nname = Ada\nemail = ada@example.com\n[init]\ndefaultBranch = main\n');

export const builderEnv: NodeJS.ProcessEnv = {
  ...process.env,
  GIT_CONFIG_GLOBAL: gitConfig,
  GIT_CONFIG_NOSYSTEM: '1',
  INIT_CWD: undefined,
  npm_config_offline: 'true',
};

export function run(cwd: string, [file = '', ...args]: string[], env: NodeJS.Dict<string> = {}): Result {
  const { status, stdout, stderr } = spawnSync(file, args, { cwd, env: { ...builderEnv, ...env } });
  return { status, output: `${String(stdout)}${String(stderr)}`.trim() };
}

export function succeed(cwd: string, ...command: string[]): string {
  const { status, output } = run(cwd, command);
  if (status !== 0) throw new Error(`${command.join(' ')} failed:\n${output}`);
  return output;
}

export function git(cwd: string, ...args: string[]): string {
  return succeed(cwd, 'git', ...args);
}

export function read(dir: string, file: string): string {
  return readFileSync(join(dir, file), 'utf8');
}

/** A function changes the text that is there, and must find something to change. */
export type Files = Record<string, string | ((text: string) => string)>;

export function write(dir: string, files: Files): void {
  for (const [file, change] of Object.entries(files)) {
    const text = typeof change === 'string' ? change : change(read(dir, file));
    if (typeof change !== 'string' && text === read(dir, file)) throw new Error(`${file} did not change.`);
    mkdirSync(dirname(join(dir, file)), { recursive: true });
    writeFileSync(join(dir, file), text);
  }
}

export function commit(dir: string, files: Files = {}): void {
  write(dir, files);
  git(dir, 'add', '--all');
  git(dir, 'commit', '--allow-empty', '-m', 'Change the project');
}

export function pack(dir: string): string {
  const destination = mkdtempSync(join(scratch, 'packed-'));
  const output = succeed(dir, 'npm', 'pack', '--silent', '--pack-destination', destination);
  return join(destination, output);
}

export function unpack(tarball: string): string {
  const dir = mkdtempSync(join(scratch, 'unpacked-'));
  succeed(dir, 'tar', '-xzf', tarball);
  return join(dir, 'package');
}
