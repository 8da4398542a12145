import { sql } from '../support/database.ts';

/** What the admin is shown about an account, by the kind of flag. */
export async function flagsOf({ id }: { id: string }): Promise<Record<string, string>> {
  const rows = await sql`select kind, detail from private.flags where account_id = ${id}`;
  return Object.fromEntries(rows.map(({ kind, detail }) => [kind, detail]));
}
