import postgres, { type TransactionSql } from 'postgres';
import type { Migration } from '../../dev/database/push.ts';
import type { Finding } from '../doctor/finding.ts';
import { checkHistory, describeState, planPush, readHistory } from './history.ts';
import { checkNames } from './names.ts';
import { checkExposure, checkRoutines } from './privileges.ts';
import { checkRights, checkVersion } from './server.ts';
import type { Step } from './trace.ts';

export interface Verdict {
  state: string;
  sections: Record<string, Finding[]>;
}

export async function checkDatabase(
  url: string,
  migrations: Migration[],
  trace: (migrations: Migration[]) => Promise<Step[]>,
): Promise<Verdict> {
  const history = await read(url, readHistory);
  const plan = planPush(migrations, history ?? []);
  // Between the two reads, so that no transaction stays open on a live database while this runs.
  const steps = plan.pending.length > 0 ? await trace(plan.traced) : [];

  return read(url, async (sql) => {
    const [{ version }] = await sql<
      [{ version: number }]
    >`select current_setting('server_version_num')::integer as version`;
    return {
      state: describeState(plan),
      sections: {
        Postgres: checkVersion(version),
        Rights: await checkRights(sql),
        History: checkHistory(migrations, history, plan),
        Names: await checkNames(sql, steps, plan),
        'Your routines': await checkRoutines(sql, steps, plan),
        Exposure: await checkExposure(sql),
      },
    };
  });
}

async function read<T>(url: string, work: (sql: TransactionSql) => Promise<T>): Promise<T> {
  const ssl = new URL(url).searchParams.has('sslmode') ? {} : { ssl: 'prefer' as const };
  // Nothing is prepared, so that it also works through a transaction pooler.
  const connection = postgres(url, { max: 1, prepare: false, connect_timeout: 15, ...ssl });
  try {
    return (await connection.begin('read only', async (sql) => {
      // With no search path, Postgres writes every name with its schema.
      await sql`set local search_path = ''`;
      return work(sql);
    })) as T;
  } finally {
    await connection.end({ timeout: 1 });
  }
}
