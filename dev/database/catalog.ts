// Compares databases by reading Postgres's catalog, which owes nothing to the tool that writes the migrations.
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import type { Sql } from 'postgres';

export interface DatabaseObject {
  kind: string;
  name: string;
  /** For a column, the first line is its type. */
  definition: string;
  /** Such as `select to anon`. */
  privileges: string[];
  comment: string | null;
}

/** By kind and name: `table public.orders`, `function public.release_hold(uuid)`. */
export type Catalog = Map<string, DatabaseObject>;

export async function readCatalog(sql: Sql): Promise<Catalog> {
  const objects = await sql.begin(async (transaction) => {
    // So that every name is printed with its schema.
    await transaction`set local search_path = ''`;
    return transaction.file<DatabaseObject[]>(join(import.meta.dirname, 'catalog.sql'));
  });
  return new Map(objects.map((object) => [`${object.kind} ${object.name}`, object]));
}

/** A line for each object that differs. */
export function compareCatalogs(migrations: Catalog, schemas: Catalog): string[] {
  return [...new Set([...migrations.keys(), ...schemas.keys()])].flatMap((key) => {
    const [one, other] = [migrations.get(key), schemas.get(key)];
    if (!one || !other) return `${key} is only in the ${one ? 'migrations' : 'schemas'}`;
    return (['definition', 'privileges', 'comment'] as const)
      .filter((part) => !isDeepStrictEqual(one[part], other[part]))
      .map((part) => `${key} differs in its ${part}`);
  });
}
