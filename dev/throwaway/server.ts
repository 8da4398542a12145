// A Postgres in a temporary folder, for work that needs a Supabase project with none of our migrations in it.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import postgres, { type Sql } from 'postgres';
import { bootstrapDatabase } from '../stack/bootstrap.ts';
import { claimPort } from '../stack/ports.ts';
import { createDataFolder, createPostgres, databaseUrl, SUPERUSER } from '../stack/postgres.ts';
import { loadSecrets } from '../stack/secrets.ts';

export interface Database {
  name: string;
  /** For the owner, whom migrations run as. */
  url: string;
  sql: Sql;
  superuser: Sql;
}

/** Makes an empty project, or a copy of another. The original is closed, since Postgres copies none that is in use. */
export type CreateDatabase = (original?: Database) => Promise<Database>;

export async function startThrowawayServer(cleanup: AsyncDisposableStack): Promise<CreateDatabase> {
  const dir = mkdtempSync(join(tmpdir(), 'tillbook-throwaway-'));
  cleanup.defer(() => rmSync(dir, { recursive: true, force: true }));
  const secrets = loadSecrets(dir);
  const port = await claimPort(cleanup);
  createDataFolder(join(dir, 'postgres'), secrets.superuserPassword);
  await cleanup.adopt(createPostgres(join(dir, 'postgres'), port), (server) => server.stop()).start();
  await bootstrapDatabase(port, secrets);

  const urlOf = (name: string, role: string, password: string): string =>
    databaseUrl(role, password, port).replace('/postgres?', `/${name}?`);
  const connect = (url: string): Sql =>
    cleanup.adopt(postgres(url, { max: 1, onnotice: () => undefined }), (sql) => sql.end({ timeout: 1 }));
  const server = connect(urlOf('template1', SUPERUSER, secrets.superuserPassword));
  let count = 0;

  return async (original) => {
    await original?.sql.end();
    await original?.superuser.end();
    const name = `project_${++count}`;
    await server`create database ${server(name)} owner postgres template ${server(original?.name ?? 'postgres')}`;
    const url = urlOf(name, 'postgres', secrets.ownerPassword);
    return {
      name,
      url,
      sql: connect(url),
      superuser: connect(urlOf(name, SUPERUSER, secrets.superuserPassword)),
    };
  };
}
