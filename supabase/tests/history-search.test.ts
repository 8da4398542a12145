import { expect, test } from 'vitest';
import { writeEntries } from '../../bench/history.ts';
import { call, deduct, newAccount, sql, withDatabase } from '../../tests/support/database.ts';

withDatabase();

test('a search reads 20,000 entries at a time, and its cursors miss nothing', async () => {
  const account = await newAccount();
  await writeEntries(sql, 45_000);
  await deduct(account, 1, { p_description: 'A needle' });
  const search = (more) => call('get_credit_history', { p_account_id: account, ...more });
  async function pages(more) {
    const found = [await search(more)];
    while (found.at(-1).next_cursor)
      found.push(await search({ ...more, p_cursor: found.at(-1).next_cursor }));
    return found.map(({ items }) => items);
  }

  expect((await pages({ p_search: 'needle' })).map((items) => items.length)).toEqual([1, 0, 0]);
  expect(await pages({ p_search: 'nothing', p_type: 'purchase' })).toEqual([[]]);

  // A search that finds every charge.
  const ids = (await pages({ p_search: 'e', p_export: true, p_csv: true, p_columns: ['id'] }))
    .join('')
    .split(/\s+/)
    .filter(Boolean);
  expect([ids.length, new Set(ids).size]).toEqual([45_001, 45_001]);

  const [edge] = await sql`select id from credit_ledger order by id desc offset 19999 limit 1`;
  expect(await search({ p_search: 'needle' })).toMatchObject({ next_cursor: edge.id });
});
