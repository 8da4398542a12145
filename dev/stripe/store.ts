import { isDeepStrictEqual } from 'node:util';
import { missing } from './errors.ts';
import type { Kind, Row, RowOf } from './objects.ts';

type Listener = (row: Row, isNew: boolean) => void;

/**
 * Every object, in memory. Inside `transact`, `get` and `where` hand out working copies: change them
 * freely, and they are saved together when the work returns, or forgotten if it throws.
 */
export class Store {
  readonly #rows = new Map<string, Row>();
  readonly #ids = new Map<Kind, string[]>();
  readonly #listeners: Listener[] = [];
  readonly #save: (rows: Row[]) => void;
  #drafts: Map<string, Row> | null = null;

  constructor(rows: Row[], save: (rows: Row[]) => void) {
    this.#save = save;
    for (const row of rows) this.#keep(row);
  }

  /** The work is synchronous, so transactions never interleave. */
  transact<T>(work: () => T): T {
    if (this.#drafts) throw new Error('Transactions do not nest');
    const drafts = (this.#drafts = new Map<string, Row>());
    let result: T;
    try {
      result = work();
    } finally {
      this.#drafts = null;
    }
    const changed = [...drafts.values()].filter((row) => !isDeepStrictEqual(row, this.#rows.get(row.id)));
    if (changed.length > 0) this.#save(changed);
    for (const row of changed) this.#keep(row);
    return result;
  }

  add<T extends Row>(row: T): T {
    if (!this.#drafts) throw new Error('Rows are added inside a transaction');
    this.#drafts.set(row.id, row);
    return row;
  }

  /** For reading only, as is `all`: neither makes a working copy. */
  peek(id: string): Row | undefined {
    return this.#drafts?.get(id) ?? this.#rows.get(id);
  }

  /** Oldest first. */
  all<K extends Kind>(kind: K): RowOf<K>[] {
    const saved = (this.#ids.get(kind) ?? []).map((id) => this.peek(id));
    const added = [...(this.#drafts?.values() ?? [])].filter((row) => !this.#rows.has(row.id));
    return [...saved, ...added].filter((row) => isKind(row, kind));
  }

  get<K extends Kind>(kind: K, id: string, param?: string): RowOf<K> {
    const row = this.peek(id);
    // A deleted object can still be read by its path, but no parameter can name it.
    if (!isKind(row, kind) || (param && isDeleted(row))) throw missing(kind, id, param);
    return !this.#drafts || this.#drafts.has(id) ? row : this.add(structuredClone(row));
  }

  where<K extends Kind>(kind: K, test: (row: RowOf<K>) => boolean): RowOf<K>[] {
    return this.all(kind)
      .filter(test)
      .map((row) => this.get(kind, row.id));
  }

  /** Calls the listener for every row there is now, then for each row that a transaction saves. */
  watch(listener: Listener): void {
    this.#listeners.push(listener);
    for (const row of this.#rows.values()) listener(row, false);
  }

  #keep(row: Row): void {
    const isNew = !this.#rows.has(row.id);
    this.#rows.set(row.id, row);
    if (!this.#ids.has(row.object)) this.#ids.set(row.object, []);
    if (isNew) this.#ids.get(row.object)?.push(row.id);
    for (const listener of this.#listeners) listener(row, isNew);
  }
}

export function isDeleted(row: Row): boolean {
  return 'sandbox' in row && 'isDeleted' in row.sandbox;
}

function isKind<K extends Kind>(row: Row | undefined, kind: K): row is RowOf<K> {
  return row?.object === kind;
}
