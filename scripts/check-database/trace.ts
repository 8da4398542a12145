// Learns which names the migrations take by pushing them to a throwaway database.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { push, type Migration } from '../../dev/database/push.ts';
import { openScratch } from '../../dev/database/scratch.ts';

export const catalogQuery = readFileSync(join(import.meta.dirname, 'catalog.sql'), 'utf8');

/** Names are written `SPACE SCHEMA.NAME`, such as `routine public.ping`. */
export interface Step {
  file: string;
  /** What the migration brings in, even if it drops it again. */
  takes: string[];
  /** All that is there after it. */
  leaves: Set<string>;
}

// A name can only go by `drop` or `alter`, so it is enough to look before those, and as each migration is recorded.
const recorder = `
  create schema trace;
  create table trace.names (step bigint, name text, is_left boolean);
  create schema supabase_migrations authorization postgres;
  create table supabase_migrations.schema_migrations (version text primary key, statements text[], name text);
  alter table supabase_migrations.schema_migrations owner to postgres;

  create function trace.look(p_is_left boolean) returns void language sql security definer as $$
    insert into trace.names
    select (select count(*) from supabase_migrations.schema_migrations),
      format('%s %s.%s', space, schema, name), p_is_left
    from (${catalogQuery}) catalog
  $$;
  create function trace.before_ddl() returns event_trigger language plpgsql security definer as $$
  begin
    if tg_tag ~ '^(DROP|ALTER) ' then perform trace.look(false); end if;
  end $$;
  create function trace.before_record() returns trigger language plpgsql security definer as $$
  begin
    perform trace.look(true);
    return new;
  end $$;
  create trigger trace before insert on supabase_migrations.schema_migrations
    for each row execute function trace.before_record();
  create event trigger trace on ddl_command_start execute function trace.before_ddl()`;

export async function traceNames(migrations: Migration[]): Promise<Step[]> {
  await using scratch = await openScratch();
  const { url, superuser } = await scratch.empty();
  await superuser.unsafe(recorder);
  await push(url, migrations).catch((error: Error) => {
    throw new Error(`supabase/migrations does not apply even to an empty local project. ${error.message}`);
  });
  const rows = await superuser<{ step: number; seen: string[]; kept: string[] | null }[]>`
    select step::integer, array_agg(distinct name) as seen, array_agg(name) filter (where is_left) as kept
    from trace.names group by step`;

  let earlier = new Set<string>();
  return migrations.map(({ file }, index) => {
    const row = rows.find(({ step }) => step === index);
    const takes = (row?.seen ?? []).filter((name) => !earlier.has(name));
    earlier = new Set(row?.kept);
    return { file, takes, leaves: earlier };
  });
}

/** The names that belong to the migrations which a database has had. */
export function installedNames(steps: Step[], applied: string[]): Set<string> {
  const done = steps.filter(({ file }) => applied.includes(file));
  return new Set(done.flatMap(({ takes }) => takes).filter((name) => done.at(-1)?.leaves.has(name)));
}
