// The real `npm run stack`.
import { existsSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import {
  inProject,
  listeningPorts,
  port,
  servicePorts,
  query,
  skipFirstStart,
  startReady,
  supabase,
  withProjectCopy,
} from './support/project-copy.ts';

withProjectCopy();

const login = { email: 'ada@example.com', password: 'long enough' };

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
    CHAT_API_URL: matching(/^http:\/\/127\.0\.0\.1:\d+\/v1$/),
    CHAT_MODEL: 'sandbox',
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
    Object.entries({ ...real, CHAT_API_URL: 'https://model.invalid/v1' })
      .map(([name, value]) => `${name}=${value}\n`)
      .join(''),
  );

  const { env } = await startReady({ DEMO_DATA: '1' });
  expect(env).toEqual({ ...real, SITE_URL: `http://localhost:${port}`, CRON_SECRET: env.CRON_SECRET });
  expect(await listeningPorts()).toEqual([]);
  expect(existsSync(inProject('.local/postgres'))).toBe(false);
});
