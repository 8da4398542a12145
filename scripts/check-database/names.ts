// Objects of the database's own that have a name which a migration is going to take.
import type { TransactionSql } from 'postgres';
import { fail, warn, type Finding } from '../doctor/finding.ts';
import { FIRST_MIGRATION, versionOf, type Plan } from './history.ts';
import { catalogQuery, installedNames, type Step } from './trace.ts';

interface Named {
  space: string;
  schema: string;
  name: string;
  kind: string;
  /** As `alter` takes it. */
  target: string;
  parent: string | null;
}

const keyOf = ({ space, schema, name }: Named): string => `${space} ${schema}.${name}`;

export async function checkNames(sql: TransactionSql, steps: Step[], plan: Plan): Promise<Finding[]> {
  const objects = await sql.unsafe<Named[]>(catalogQuery);
  const present = new Set(objects.map(keyOf));
  const pending = steps.filter(({ file }) => !plan.applied.includes(file));

  // Otherwise the advice would be to rename the store's own tables.
  if (pending.find(({ file }) => file === FIRST_MIGRATION)?.takes.every((name) => present.has(name))) {
    const last = pending.findLastIndex(
      ({ takes }) => takes.length > 0 && takes.every((name) => present.has(name)),
    );
    const versions = pending.slice(0, last + 1).map(({ file }) => versionOf(file));
    return [
      fail(
        `The objects of our migrations up to ${pending[last]?.file} are here, but the history does not record them.`,
        `If you ran those files by hand, record them and check again: \`npx supabase migration repair ` +
          `--remote --status applied ${versions.join(' ')}\`.`,
      ),
    ];
  }

  const installed = installedNames(steps, plan.applied);
  const wanted = new Map(pending.flatMap(({ file, takes }) => takes.map((name) => [name, file] as const)));
  for (const name of installed) wanted.delete(name);

  const taken = new Set(objects.map(({ name }) => name));
  const clashes = objects
    // These two follow their element type and their index when those are renamed.
    .filter(
      (object) => wanted.has(keyOf(object)) && !['array type', 'index constraint'].includes(object.kind),
    )
    // A constraint is renamed through its table, so it goes first, while that still has its name.
    .sort((a, b) => keyOf(a).localeCompare(keyOf(b), 'en'))
    .map((object) =>
      fail(
        `The ${object.kind} ${object.target}${object.parent ? ` on ${object.parent}` : ''} has a name ` +
          `that ${wanted.get(keyOf(object))} needs.`,
        `Rename it, here and in your code. Run: ${renaming(object, freeName(object.name, taken))};`,
      ),
    );
  return [...clashes, ...(await checkReferences(sql, wanted, installed))];
}

function freeName(name: string, taken: Set<string>): string {
  const next = `app_${name}`.slice(0, 63);
  return taken.has(next) ? freeName(next, taken) : next;
}

function renaming({ kind, target, parent }: Named, name: string): string {
  const to = /^[a-z0-9_]+$/.test(name) ? name : `"${name.replaceAll('"', '""')}"`;
  if (kind === 'constraint') return `alter ${parent} rename constraint ${target} to ${to}`;
  return `alter ${kind} ${target}${parent ? ` on ${parent}` : ''} rename to ${to}`;
}

/**
 * A function's body is text, and does not follow a rename. The usual sign-up trigger would go on inserting into
 * `public.profiles` once that is ours, and no one could sign up.
 */
async function checkReferences(
  sql: TransactionSql,
  wanted: Map<string, string>,
  installed: Set<string>,
): Promise<Finding[]> {
  const routines = await sql<{ key: string; target: string; schema: string; body: string }[]>`
    select format('routine %s.%s', pronamespace::regnamespace, proname) as key, p.oid::regprocedure::text as target,
      pronamespace::regnamespace::text as schema, prosrc as body
    from pg_proc p join pg_language l on l.oid = prolang
    where lanname in ('sql', 'plpgsql') and pronamespace::regnamespace::text not in ('pg_catalog', 'information_schema')
    order by 2`;

  return routines
    .filter(({ key }) => !installed.has(key))
    .flatMap(({ target, schema, body }) => {
      const code = body.toLowerCase().replaceAll('"', '').replace(/--.*/g, '');
      const isWanted = (name: string): boolean =>
        wanted.has(`relation ${name}`) || wanted.has(`routine ${name}`);
      const certain = new Set(code.match(/\b(public|private)\.\w+/g)?.filter(isWanted));
      // A bare name may as well be a variable, or a table of another schema.
      const bare = ['public', 'private'].includes(schema)
        ? code.match(/(?<=\b(from|into|update|join)\s+)\w+\b(?!\.)/g)
        : [];
      const likely = new Set(bare?.filter((name) => wanted.has(`relation public.${name}`)));
      const names = [...certain, ...likely];
      if (names.length === 0) return [];
      return (certain.size > 0 ? fail : warn)(
        `The body of ${target} names ${names.join(', ')}, which will be ours after the push.`,
        'Define it again with the new names of your own objects.',
      );
    });
}
