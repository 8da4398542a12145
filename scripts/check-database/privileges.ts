// What our migrations would take from the database's own objects, and what its settings would hand out of ours.
import type { TransactionSql } from 'postgres';
import { fail, found, type Finding } from '../doctor/finding.ts';
import type { Plan } from './history.ts';
import { API_ROLES } from './server.ts';
import { installedNames, type Step } from './trace.ts';

const BLANKET_REVOKE = /^revoke all on all routines in schema private from public;/m;

interface Routine {
  key: string;
  target: string;
  owner: string;
  /** A revoke that is not the owner's changes nothing, and fails if the role has no right at all on the routine. */
  is_owned: boolean;
  is_callable: boolean;
  is_public: boolean;
  /** Postgres does not ask for the right to execute when it fires a trigger. */
  is_trigger: boolean;
  users: string[];
  policies: string[];
  /** The roles that could be calling it: the API's, and those that its policies or its schema name. */
  callers: string[];
  /** The roles that a policy applies to, and which cannot call it. */
  locked_out: string[];
}

function listPrivateRoutines(sql: TransactionSql): Promise<Routine[]> {
  return sql<Routine[]>`
    with uses as (
      select d.refobjid as routine, pg_describe_object(d.classid, d.objid, 0) as object, y.polrelid, y.polroles
      from pg_depend d
      left join pg_policy y on d.classid = 'pg_policy'::regclass and y.oid = d.objid
      where d.refclassid = 'pg_proc'::regclass
    )
    select 'routine private.' || proname as key, p.oid::regprocedure::text as target, proowner::regrole::text as owner,
      pg_has_role(proowner, 'usage') as is_owned,
      has_function_privilege(p.oid, 'execute') as is_callable,
      has_function_privilege('public', p.oid, 'execute') as is_public,
      prorettype in ('trigger'::regtype, 'event_trigger'::regtype) as is_trigger,
      array(select distinct object from uses where routine = p.oid order by 1) as users,
      array(select distinct object from uses where routine = p.oid and polrelid is not null order by 1) as policies,
      array(
        select quote_ident(rolname) from pg_roles r
        where r.oid <> proowner and (
          rolname = any (${API_ROLES}::text[])
          or r.oid in (select grantee from aclexplode(n.nspacl))
          or r.oid in (select unnest(polroles) from uses where routine = p.oid))
        order by 1) as callers,
      array(
        select distinct quote_ident(rolname) from pg_roles r, uses
        where routine = p.oid and not rolbypassrls and not has_function_privilege(r.oid, p.oid, 'execute')
          and (r.oid = any (polroles) or (polroles = '{0}' and rolname = any (${API_ROLES}::text[])))
          and has_table_privilege(r.oid, polrelid, 'select, insert, update, delete')
        order by 1) as locked_out
    from pg_proc p join pg_namespace n on n.oid = pronamespace
    where nspname = 'private'
    order by 2`;
}

/** Each of the first release's migrations ends by revoking every routine in `private` from PUBLIC. */
export async function checkRoutines(sql: TransactionSql, steps: Step[], plan: Plan): Promise<Finding[]> {
  if (!plan.pending.some(({ text }) => BLANKET_REVOKE.test(text))) return [];
  const installed = installedNames(steps, plan.applied);
  const routines = (await listPrivateRoutines(sql)).filter(({ key }) => !installed.has(key));

  return routines.flatMap(({ target, users, policies, locked_out, ...routine }) =>
    found(
      routine.is_owned &&
        routine.is_public &&
        !routine.is_trigger &&
        fail(
          `${target} is callable through PUBLIC, which our migrations revoke.` +
            `${users.length > 0 ? ` That would break ${users.join('; ')}.` : ''}`,
          `Name its callers, leaving out any that need not be. Run: grant execute on routine ${target} ` +
            `to ${routine.callers.join(', ')}; revoke execute on routine ${target} from public;`,
        ),
      !routine.is_owned &&
        !routine.is_callable &&
        fail(
          `${target} belongs to ${routine.owner} and is closed to this role, so our revoke would be refused.`,
          `Do this as ${routine.owner}. Run: grant execute on routine ${target} to postgres;`,
        ),
      installed.size > 0 &&
        locked_out.length > 0 &&
        fail(
          `${target} is closed to ${locked_out.join(', ')}, as the earlier push would have left it. That ` +
            `breaks ${policies.join('; ')}.`,
          `Run: grant execute on routine ${target} to ${locked_out.join(', ')};`,
        ),
    ),
  );
}

export async function checkExposure(sql: TransactionSql): Promise<Finding[]> {
  const schemaRights = await sql<{ grantee: string }[]>`
    select distinct coalesce(nullif(grantee, 0)::regrole::text, 'public') as grantee
    from pg_namespace, aclexplode(nspacl)
    where nspname = 'private' and grantee <> nspowner and (grantee = 0 or exists (
      select from pg_roles r where rolname = any (${API_ROLES}::text[]) and pg_has_role(r.oid, grantee, 'usage')))
    order by 1`;
  const grantees = schemaRights.map(({ grantee }) => grantee).join(', ');

  // In public, the migrations take back what the API's roles and PUBLIC were given,
  // and row level security stops a reader.
  const defaults = await sql<{ role: string; objects: string; scope: string; grantees: string }[]>`
    select defaclrole::regrole::text as role,
      case defaclobjtype
        when 'r' then 'tables' when 'S' then 'sequences' when 'f' then 'functions' else 'schemas'
      end as objects,
      coalesce(' in schema ' || nspname, '') as scope,
      string_agg(distinct coalesce(quote_ident(rolname), 'public'), ', ') as grantees
    from pg_default_acl d
    cross join aclexplode(defaclacl) a
    left join pg_namespace n on n.oid = defaclnamespace
    left join pg_roles r on r.oid = a.grantee
    where defaclrole = (select oid from pg_roles where rolname = current_user) and grantee <> defaclrole
      and defaclobjtype <> 'T' and not (defaclobjtype = 'f' and grantee = 0)
      and (nspname is null or nspname = 'private' or (
        nspname = 'public' and rolname <> all (${API_ROLES}::text[]) and privilege_type not in ('SELECT', 'USAGE')))
    group by 1, 2, 3 order by 2, 3`;

  const [setting] = await sql<{ value: string }[]>`
    select split_part(entry, '=', 2) as value
    from pg_db_role_setting s join pg_roles r on r.oid = s.setrole, unnest(setconfig) entry
    where rolname = 'authenticator' and entry like 'pgrst.db\\_schemas=%'
      and setdatabase in (0, (select oid from pg_database where datname = current_database()))
    order by setdatabase desc`;
  const exposed = setting?.value.split(',').map((schema) => schema.trim()) ?? ['public'];
  const wanted = [...new Set([...exposed, 'public'])].filter((schema) => schema !== 'private').join(', ');
  const expose = `Change the exposed schemas, which are set on the role authenticator, to: ${wanted}.`;

  return found(
    grantees !== '' &&
      fail(
        `The schema private is open to ${grantees}, and our internals would be too.`,
        `A policy needs no right on its function's schema. Code that names private.… while it runs as ` +
          `the user does, so move what that uses to another schema first. Run: revoke all on schema ` +
          `private from ${grantees};`,
      ),
    ...defaults.map(({ role, objects, scope, grantees }) =>
      fail(
        `Default privileges would give ${grantees} rights on our ${objects}${scope}.`,
        `This leaves existing objects as they are. Run: alter default privileges for role ` +
          `${role}${scope} revoke all on ${objects} from ${grantees};`,
      ),
    ),
    exposed.includes('private') && fail('The Data API serves the schema private.', expose),
    !exposed.includes('public') &&
      fail('The Data API does not serve the schema public, which the app calls.', expose),
  );
}
