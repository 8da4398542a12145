// Calls the SQL functions as the Data API does: by argument name, in the caller's role.
import type { Sql } from 'postgres';
import { expect } from 'vitest';
import { callSql, type Answer } from '../../../tests/support/database.ts';

/** `anon`, `service_role`, or a user's id. */
export type Caller = string;
export const SERVICE = 'service_role';

export function callAs(sql: Sql, caller: Caller, name: string, args: object = {}): Promise<Answer> {
  const claims = ['anon', SERVICE].includes(caller)
    ? { role: caller }
    : { role: 'authenticated', sub: caller };
  return sql.begin(async (transaction) => {
    await transaction`
      select set_config('role', ${claims.role}, true),
        set_config('request.jwt.claims', ${JSON.stringify(claims)}::text, true)`;
    return callSql(name, args, transaction);
  });
}

export async function succeed(sql: Sql, caller: Caller, name: string, args: object = {}): Promise<Answer> {
  const answer = await callAs(sql, caller, name, args);
  expect(answer.ok, `${name} answered ${JSON.stringify(answer)}`).toBe(true);
  return answer;
}
