import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { z } from 'zod';
import { migrationFiles, schemaFiles } from '../../dev/database/files';
import { call } from '../../lib/supabase/call';
import { serviceClient } from '../../lib/supabase/clients';
import { fail, found, warn, type Finding } from './finding';

const names = z.array(z.string());

const installation = z.object({
  migrations: names,
  functions: z.array(z.object({ name: z.string(), callers: names })),
  tables: z.array(z.object({ name: z.string(), has_rls: z.boolean(), writers: names })),
  private_users: names,
  now: z.string(),
  enforcement: z.string(),
  admins: z.number(),
  test_orders: z.number(),
  provider_ids: z.object({ prices: names, customers: names, subscriptions: names }),
  cron: z.object({ minutes_ago: z.number(), errors: z.record(z.string(), z.string()) }).nullable(),
});

export function describeInstallation(): Promise<z.output<typeof installation>> {
  return call(serviceClient(), 'describe_installation', {}, installation);
}

export async function checkMigrations(): Promise<Finding[]> {
  const { migrations } = await describeInstallation();
  const missing = migrationFiles()
    .map((file) => basename(file))
    .filter((file) => !migrations.includes(file.split('_')[0] ?? ''));
  return found(
    missing.length > 0 && fail(`Not applied: ${missing.join(', ')}.`, 'Run `npx supabase db push --remote`.'),
  );
}

/** The schemas say who may do what, in their grants and their calls to private.allow and private.protect. */
export async function checkPrivileges(): Promise<Finding[]> {
  const { functions, tables, private_users } = await describeInstallation();
  const source = schemaFiles()
    .map((file) => readFileSync(file, 'utf8'))
    .join('\n');
  const allowed = new Map(
    [...source.matchAll(/call private\.allow\('([\w.]+)', '([\w, ]+)'\)/g)].map(([, name, roles]) => [
      name,
      roles,
    ]),
  );
  const isProtected = (table: string): boolean =>
    source.includes(`private.protect('${table}')`) || source.includes(`private.show_to_members('${table}')`);
  const writeGrants = [
    ...source.matchAll(/^grant [^;]*?\b(?:insert|update|delete|all)\b[^;]*? on ([^;]+?)\s+to ([^;]+);/gim),
  ];
  const mayWrite = (table: string, role: string): boolean =>
    (role !== 'anon' && source.includes(`private.let_members_write('${table}')`)) ||
    writeGrants.some(([, on = '', to = '']) => on.split(/[\s,]+/).includes(table) && to.includes(role));

  return found(
    ...functions.map(({ name, callers }) => {
      const roles = allowed.get(name);
      return (
        roles !== undefined &&
        roles.split(/, */).sort().join() !== callers.join() &&
        fail(
          `${name} can be called by ${callers.join(', ') || 'nobody'}, and should be by ${roles}.`,
          `Run: call private.allow('${name}', '${roles}');`,
        )
      );
    }),
    ...tables.flatMap(({ name, has_rls, writers }) => {
      const unwanted = writers.filter((role) => !mayWrite(name, role));
      return [
        !has_rls &&
          fail(`${name} has row level security off.`, `Run: alter table ${name} enable row level security;`),
        isProtected(name) &&
          unwanted.length > 0 &&
          fail(
            `${name} can be written by ${unwanted.join(', ')}.`,
            `Run: revoke insert, update, delete, truncate on ${name} from ${unwanted.join(', ')};`,
          ),
      ];
    }),
    private_users.length > 0 &&
      fail(
        `The schema private is open to ${private_users.join(', ')}.`,
        `Run: revoke usage on schema private from public, ${private_users.join(', ')};`,
      ),
  );
}

export async function checkStore(): Promise<Finding[]> {
  const { admins, enforcement, now } = await describeInstallation();
  const minutesOff = Math.round((Date.parse(now) - Date.now()) / 60_000);
  return found(
    admins === 0 && warn('There is no admin.', 'Sign up, then run `npm run admin:grant -- EMAIL`.'),
    enforcement !== 'enforce' &&
      warn(
        `The mode is ${enforcement}, so work can run unpaid.`,
        'Change it in the admin console’s settings.',
      ),
    Math.abs(minutesOff) > 5 &&
      warn(
        `private.now() is ${minutesOff} minutes off this machine’s clock.`,
        'Unless you moved the sandbox’s clock, define it again as supabase/schemas/core/setup.sql does.',
      ),
  );
}

export async function checkCron(): Promise<Finding[]> {
  const { cron } = await describeInstallation();
  const schedule =
    'Have GET /api/cron called every minute, with CRON_SECRET as a bearer token. See docs/deploying.md.';
  if (!cron) return [fail('It has never run.', schedule)];
  return found(
    cron.minutes_ago > 15 && fail(`It last ran ${cron.minutes_ago} minutes ago.`, schedule),
    ...Object.entries(cron.errors).map(([step, error]) =>
      fail(`Its step "${step}" failed: ${error}`, 'Read the app’s log for that run.'),
    ),
  );
}
