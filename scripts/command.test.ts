import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { beforeEach, expect, test } from 'vitest';
import { command } from './command.ts';

beforeEach(() => {
  const [cwd, env] = [process.cwd(), process.env];
  const project = mkdtempSync(join(tmpdir(), 'tillbook-command-'));
  process.chdir(project);
  return () => {
    process.chdir(cwd);
    process.env = env;
    rmSync(project, { recursive: true });
  };
});

/** The variables that a command's work sees, when it is started from this shell. */
async function seenFrom(shell: Record<string, string>): Promise<object> {
  let seen;
  process.env = shell;
  await command(async () => void (seen = { ...process.env }));
  return seen;
}

test('a service that ENV_FILE leaves out is not taken from the shell', async () => {
  writeFileSync('hosted.env', 'NEXT_PUBLIC_SUPABASE_URL=hosted');
  const shell = { NEXT_PUBLIC_SUPABASE_URL: 'local', STRIPE_API_URL: 'local', SMTP_URL: 'local' };

  expect(await seenFrom({ ...shell, ENV_FILE: 'hosted.env' })).toEqual({
    ENV_FILE: 'hosted.env',
    NEXT_PUBLIC_SUPABASE_URL: 'hosted',
  });
});

test('the local stack is found by LOCAL_DIR, in the shell or else in .env.local', async () => {
  for (const dir of ['first', 'second']) {
    mkdirSync(dir);
    writeFileSync(join(dir, 'env'), `NEXT_PUBLIC_SUPABASE_URL=${dir}`);
  }
  writeFileSync('.env.local', 'LOCAL_DIR=first');

  expect(await seenFrom({})).toMatchObject({ NEXT_PUBLIC_SUPABASE_URL: 'first' });
  expect(await seenFrom({ LOCAL_DIR: 'second' })).toMatchObject({ NEXT_PUBLIC_SUPABASE_URL: 'second' });
});
