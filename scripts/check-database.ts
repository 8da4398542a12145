// `npm run db:check`: names whatever would make `supabase db push` fail halfway, or break what is in the database.
import { existsSync, readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { parseEnv } from 'node:util';
import { readMigrations } from '../dev/database/push.ts';
import { checkDatabase } from './check-database/check.ts';
import { traceNames } from './check-database/trace.ts';
import { report } from './doctor/finding.ts';

function findUrl(): string {
  const { ENV_FILE, INIT_CWD = '.' } = process.env;
  let url = process.argv[2];
  if (!url && ENV_FILE) {
    const file = resolve(INIT_CWD, ENV_FILE);
    if (!existsSync(file)) throw new Error(`ENV_FILE names ${ENV_FILE}, which does not exist.`);
    url = parseEnv(readFileSync(file, 'utf8')).DATABASE_URL;
    if (!url) throw new Error(`${ENV_FILE} has no DATABASE_URL.`);
  }
  url ||= process.env.DATABASE_URL;
  if (!url)
    throw new Error('Name the database: set DATABASE_URL, or put it in the file that ENV_FILE names.');

  // A stray character can move a part of the password to the host or the path, which error messages repeat.
  if (!/^postgres(ql)?:\/\/([^/?#@%]|%[0-9a-f]{2})*@[^@#]+$/i.test(url) || !URL.canParse(url)) {
    throw new Error(
      'The database URL must look like postgresql://USER:PASSWORD@HOST:5432/postgres, with any / ? # @ ' +
        'or % in the password percent-encoded.',
    );
  }
  return url;
}

try {
  const { state, sections } = await checkDatabase(findUrl(), readMigrations(), traceNames);
  console.log(`${state}\n`);
  for (const [name, findings] of Object.entries(sections)) report(name, findings);
  const count = Object.values(sections)
    .flat()
    .filter(({ isFatal }) => isFatal).length;
  console.log(
    count > 0
      ? `\n${count} to fix before you push. Nothing was changed.`
      : '\nNothing is in the way of a push.',
  );
  if (count > 0) process.exitCode = 1;
} catch (error) {
  const causes = error instanceof AggregateError ? (error.errors as unknown[]) : [error];
  const reasons = causes.map((cause) => (cause instanceof Error ? cause.message : String(cause)));
  console.error(`The database was not checked. ${reasons.join('; ')}`);
  process.exitCode = 1;
}
