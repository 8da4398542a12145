// The real `npm run stack`.
import { once } from 'node:events';
import { appendFileSync, existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { createTransport } from 'nodemailer';
import { expect, test } from 'vitest';
import { claimPort, HOST, type Ports } from '../dev/stack/ports.ts';
import {
  cleanup,
  expectFailure,
  inProject,
  port,
  query,
  runStack,
  skipFirstStart,
  startReady,
  stop,
  supabase,
  waitForOutput,
  withProjectCopy,
} from './support/project-copy.ts';

withProjectCopy();

const login = { email: 'ada@example.com', password: 'long enough' };

function servicePorts(): number[] {
  return Object.values(JSON.parse(readFileSync(inProject('.local/ports.json'), 'utf8')) as Ports);
}

async function listeningPorts(host = HOST): Promise<number[]> {
  const listening = [];
  for (const candidate of servicePorts()) {
    const socket = connect({ port: candidate, host, signal: AbortSignal.timeout(2000) });
    if (await once(socket, 'connect').catch(() => false)) listening.push(candidate);
    socket.destroy();
  }
  return listening;
}

test('it writes the env file, serves loopback only, and leaves nothing after SIGTERM', async () => {
  const run = await startReady();
  const matching = (pattern: RegExp): unknown => expect.stringMatching(pattern);
  expect(run.env).toEqual({
    SITE_URL: `http://localhost:${port}`,
    NEXT_PUBLIC_SUPABASE_URL: matching(/^http:\/\/127\.0\.0\.1:/),
    NEXT_PUBLIC_SUPABASE_PUBLISHABLE_KEY: matching(/^sb_publishable_sandbox_/),
    SUPABASE_SECRET_KEY: matching(/^sb_secret_sandbox_/),
    STRIPE_SECRET_KEY: matching(/^sk_test_sandbox_/),
    STRIPE_WEBHOOK_SECRET: matching(/^whsec_sandbox_/),
    STRIPE_API_URL: matching(/^http:\/\/127\.0\.0\.1:/),
    SMTP_URL: matching(/^smtp:\/\/127\.0\.0\.1:/),
    CRON_SECRET: matching(/^cron_sandbox_/),
    DATABASE_URL: matching(/^postgresql:\/\/postgres:/),
    MAILBOX_URL: matching(/^http:\/\/127\.0\.0\.1:/),
  });

  expect(await listeningPorts()).toEqual(servicePorts());
  // A service bound to every interface would answer on these other loopback addresses too.
  expect([...(await listeningPorts('127.0.0.2')), ...(await listeningPorts('::1'))]).toEqual([]);

  run.npm.kill('SIGTERM');
  expect(await run.exitCode).toBe(0);
  expect(await listeningPorts()).toEqual([]);
  expect(existsSync(inProject('.local/env'))).toBe(false);
  expect(existsSync(inProject('.local/postgres/postmaster.pid'))).toBe(false);
});

test('the gateway serves only its APIs, and traffic changes no privilege', async () => {
  await skipFirstStart();
  const { env } = await startReady();
  for (const path of ['/_system/info', '/_system/config', '/storage/v1/bucket', '/']) {
    const response = await fetch(env.NEXT_PUBLIC_SUPABASE_URL + path, {
      headers: { apikey: env.SUPABASE_SECRET_KEY },
    });
    expect(response.status).toBe(404);
  }

  await query(env, 'create table public.closed (); alter table public.closed enable row level security');
  const privileges = `
    select oid, relacl::text from pg_class where relacl is not null
    union all select oid, proacl::text from pg_proc where proacl is not null
    union all select oid, nspacl::text from pg_namespace
    union all select oid, defaclacl::text from pg_default_acl
    order by 1, 2`;
  const before = await query(env, privileges);

  const user = supabase(env);
  expect((await user.auth.signUp(login)).data.session).not.toBeNull();
  for (const caller of [supabase(env), user, supabase(env, env.SUPABASE_SECRET_KEY)]) {
    expect((await caller.from('closed').select()).error?.code).toBe('42501');
  }
  expect(await query(env, privileges)).toEqual(before);
});

test('users, mail, keys and ports survive kill -9 of the process group, of npm and of Postgres', async () => {
  await skipFirstStart();
  let run = await startReady();
  const { env } = run;
  await supabase(env).auth.signUp(login);
  await createTransport(env.SMTP_URL).sendMail({
    from: 'app@example.com',
    to: login.email,
    subject: 'Kept',
    text: 'Hello',
  });

  const postgresPid = (): number =>
    parseInt(readFileSync(inProject('.local/postgres/postmaster.pid'), 'utf8'));
  for (const victim of [(): number => -Number(run.npm.pid), (): number => Number(run.npm.pid), postgresPid]) {
    process.kill(victim(), 'SIGKILL');
    await run.exitCode;
    await expect.poll(() => listeningPorts()).toEqual([]);

    run = await startReady();
    expect(run.env).toEqual(env);
    expect(run.output()).not.toContain('Applying migrations');
    expect((await supabase(env).auth.signInWithPassword(login)).error).toBeNull();
    const mail: unknown = await (await fetch(`${env.MAILBOX_URL}/api/messages?to=${login.email}`)).json();
    expect(mail).toMatchObject([{ subject: 'Kept' }]);
  }
});

test('a busy port is refused', async () => {
  const squatter = cleanup.use(createServer().listen(port, HOST));
  await once(squatter, 'listening');
  await expectFailure(runStack(), `Port ${port} is in use`);
  expect(existsSync(inProject('.local/postgres'))).toBe(false);
});

test('a second stack needs a folder of its own, and leaves the first alone', async () => {
  await skipFirstStart();
  const first = await startReady();
  const PORT = String(await claimPort(cleanup));
  await expectFailure(runStack({ PORT }), 'Another stack is already using');
  expect(existsSync(inProject('.local/env'))).toBe(true);

  const second = await startReady({ PORT, LOCAL_DIR: '.local-second' });
  expect(second.env.SUPABASE_SECRET_KEY).not.toBe(first.env.SUPABASE_SECRET_KEY);
  for (const { env } of [first, second]) expect((await supabase(env).auth.signUp(login)).error).toBeNull();
});

test('a failed migration is named and can be mended; an applied one cannot be edited', async () => {
  await skipFirstStart();
  const migration = inProject('supabase/migrations/99990101000000_notes.sql');

  writeFileSync(migration, 'create table public.notes (id no_such_type);');
  const failed = runStack();
  await expectFailure(failed, 'A migration failed');
  expect(failed.output()).toMatch(/99990101000000_notes\.sql[^]*no_such_type/);
  expect(await listeningPorts()).toEqual([]);
  expect(existsSync(inProject('.local/env'))).toBe(false);

  writeFileSync(migration, 'create table public.notes (id int);');
  const mended = await startReady();
  expect(await query(mended.env, 'select * from public.notes')).toEqual([]);
  await stop(mended);

  appendFileSync(migration, 'drop table public.notes;');
  await expectFailure(runStack(), '99990101000000_notes.sql was edited after it had been applied');
});

test('a first start that is killed while seeding is done again from nothing', async () => {
  mkdirSync(inProject('dev/demo'));
  writeFileSync(
    inProject('dev/demo/seed.ts'),
    `import postgres from 'postgres';
     export const demoLogins = [{ role: 'customer', email: 'demo@example.com', password: 'secret' }];
     export async function seedDemoData(env) {
       const sql = postgres(env.DATABASE_URL);
       await sql.unsafe('create table public.seeded ()');
       console.log('Halfway');
       if (process.env.STALL) await new Promise(() => {});
       await sql.end();
     }`,
  );
  const stalled = runStack({ DEMO_DATA: '1', STALL: '1' });
  await waitForOutput(stalled, 'Halfway');
  expect(existsSync(inProject('.local/env'))).toBe(false);
  process.kill(-Number(stalled.npm.pid), 'SIGKILL');

  const second = await startReady({ DEMO_DATA: '1' });
  expect(second.output()).toContain('Halfway');
  await stop(second);

  const third = await startReady({ DEMO_DATA: '1' });
  expect(third.output()).not.toContain('Halfway');
  expect(third.output()).toContain('demo@example.com');
});

test('real services in .env.local take the place of the local ones', async () => {
  const real = {
    NEXT_PUBLIC_SUPABASE_URL: 'https://project.invalid',
    NEXT_PUBLIC_SUPABASE_PUBLISHABLE_KEY: 'sb_publishable_real',
    SUPABASE_SECRET_KEY: 'sb_secret_real',
    STRIPE_SECRET_KEY: 'sk_test_real',
    SMTP_URL: 'smtps://mail.invalid',
  };
  writeFileSync(
    inProject('.env.local'),
    Object.entries(real)
      .map(([name, value]) => `${name}=${value}\n`)
      .join(''),
  );

  const { env } = await startReady({ DEMO_DATA: '1' });
  expect(env).toEqual({ ...real, SITE_URL: `http://localhost:${port}`, CRON_SECRET: env.CRON_SECRET });
  expect(await listeningPorts()).toEqual([]);
  expect(existsSync(inProject('.local/postgres'))).toBe(false);
});
