// Editing the SQL while the stack runs.
import { appendFileSync, rmSync } from 'node:fs';
import { expect, test } from 'vitest';
import {
  inProject,
  query,
  read,
  runNpm,
  startReady,
  stop,
  supabase,
  waitForOutput,
  withProjectCopy,
  write,
} from '../support/project-copy.ts';

withProjectCopy();

const FILE = 'supabase/schemas/greetings/greet.sql';
const MIGRATION = 'supabase/migrations/99990101000000_tags.sql';

const greet = (body: string, { args = '', returns = 'text', callers = 'anon' } = {}) => `-- Dit « bonjour ».
create function public.greet(${args})
returns ${returns}
language sql set search_path = ''
as $$
  ${body}
$$;
call private.allow('public.greet', '${callers}');
`;

async function answer(env, name = 'greet', args = {}) {
  const { data, error } = await supabase(env).rpc(name, args);
  return error?.code ?? data;
}

test('a saved function works, a mistake shows its line and changes nothing, and its migration applies', async () => {
  const run = await startReady();
  const { env } = run;
  write(FILE, greet(`select 'hello'`));
  await expect.poll(() => answer(env)).toBe('hello');
  await waitForOutput(run, 'with no migration yet: public.greet.');

  write(FILE, greet('select no_such_column from public.packs'));
  await waitForOutput(run, `${FILE}:6: column "no_such_column" does not exist`);
  write(FILE, greet(`select 'x'`).replace('returns text', 'returns text text'));
  await waitForOutput(run, `${FILE}:3: syntax error at or near "text"`);
  write(FILE, greet(`begin\n  retrun 'x';\nend`).replace('language sql', 'language plpgsql'));
  await waitForOutput(run, `${FILE}:7: syntax error at or near "retrun"`);
  expect(await answer(env)).toBe('hello');

  write(FILE, greet('select p_count * 2', { args: 'p_count integer default 4', returns: 'integer' }));
  await expect.poll(() => answer(env)).toBe(8);
  write(FILE, greet('select 1', { callers: 'authenticated', returns: 'integer' }));
  await expect.poll(() => answer(env)).toBe('42501');

  // The migration drops ping() as the last one left it, which the draft has done already.
  const health = 'supabase/schemas/health/health.sql';
  write(health, read(health).replace('public.ping()', 'public.ping(p_note text default null)'));
  write(FILE, greet(`select 'kept'`));
  await waitForOutput(run, 'public.ping');
  write(
    MIGRATION,
    `drop function public.ping();\n${/create function public\.ping[^]*?allow.*/.exec(read(health))[0]}`,
  );
  await waitForOutput(run, 'Applied 99990101000000_tags.sql.');
  await expect.poll(() => answer(env)).toBe('kept');
  expect((await supabase(env, env.SUPABASE_SECRET_KEY).rpc('ping', { p_note: 'x' })).data).toEqual({
    ok: true,
  });

  await stop(run);
  write(FILE, greet(`select 'saved while stopped'`));
  await startReady();
  expect(await answer(env)).toBe('saved while stopped');
  rmSync(inProject(FILE));
  await expect.poll(() => answer(env)).toBe('PGRST202');
});

test('a new migration applies with no restart, and db:reset rebuilds after an edit to it', async () => {
  const run = await startReady();
  const { env } = run;
  const tags = async () => (await supabase(env).from('tags').select()).data;
  await fetch(`${env.STRIPE_API_URL}/control/clock`, { method: 'POST', body: '{"advance_seconds": 259200}' });

  write('supabase/schemas/tags/tables.sql', 'create table public.tags (id integer);');
  await waitForOutput(run, 'supabase/schemas/tags/tables.sql changes more than functions');

  write(MIGRATION, 'select 1;\n\ncreate table public.tags (\n  id no_such_type\n);');
  await waitForOutput(run, `${MIGRATION}:4: type "no_such_type" does not exist`);
  const clock = `create or replace function private.now() returns timestamptz language sql return now();`;
  write(
    MIGRATION,
    `create table public.tags as select 1 as id; grant select on public.tags to anon; ${clock}`,
  );
  await expect.poll(tags).toEqual([{ id: 1 }]);
  await waitForOutput(run, 'Applied 99990101000000_tags.sql.');
  expect(await query(env, `select private.now() > now() + interval '2 days' as is_ahead`)).toEqual([
    { is_ahead: true },
  ]);

  appendFileSync(inProject(MIGRATION), '\nupdate public.tags set di = 2;');
  await waitForOutput(run, '`npm run db:reset` rebuilds the local database');
  const refused = runNpm(['run', 'db:reset']);
  expect([await refused.exitCode, refused.output()]).toEqual([
    1,
    expect.stringContaining(`${MIGRATION}:2: column "di"`),
  ]);
  expect(await tags()).toEqual([{ id: 1 }]);

  write(MIGRATION, read(MIGRATION).replace('set di', 'set id'));
  expect(await runNpm(['run', 'db:reset']).exitCode).toBe(0);
  expect([await tags(), run.isOver()]).toEqual([[{ id: 2 }], false]);
});
