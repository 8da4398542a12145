import { describe, expect, test } from 'vitest';
import { sql } from '../support/database.ts';
import { ask, buy, expectFunds, newCustomer } from './customer.ts';
import { moveTo, newPlan, now, withShop } from './shop.ts';

// At the chosen hour it is already 1 February in one zone, and still 30 January in the other. Both have summer time.
describe.for([
  ['Pacific/Auckland', '23:30', '+13:00'],
  ['America/Los_Angeles', '00:30', '-08:00'],
])('with the app and Postgres in %s', ([zone, time, offset]) => {
  withShop({ env: { TZ: zone } });

  test('a yearly plan from 31 January grants exactly 12 times, each at its moment in UTC', async () => {
    // The local gateway pins its connections to UTC, so the zone is set on every way in instead.
    const entryPoints =
      await sql`select oid::regprocedure::text as name from pg_proc where pronamespace = 'public'::regnamespace`;
    await sql.unsafe(
      entryPoints.map(({ name }) => `alter routine ${name} set timezone = '${zone}';`).join(''),
    );

    const year = now.getUTCFullYear() + 1;
    const start = Date.parse(`${year}-01-31T${time}:00Z`);
    const lastDayOf = (month: number): number => start + Date.UTC(year, month + 1, 0) - Date.UTC(year, 0, 31);
    await moveTo(start);
    const user = await newCustomer();
    await buy(user, (await newPlan({ rollover: 'unlimited' })).year);
    await ask(user, '/billing/cancel', {});
    expect((await ask(user, '/billing')).subscription.cancel_at).toContain(offset);

    for (let month = 1; month < 12; month += 1) {
      await moveTo(lastDayOf(month) - 1000);
      await expectFunds(user, month * 1000, 'Basic');
      await moveTo(lastDayOf(month));
      await expectFunds(user, (month + 1) * 1000, 'Basic');
    }
    await moveTo(lastDayOf(15));
    await expectFunds(user, 0);
    expect((await ask(user, '/credits/transactions?type=plan')).items).toHaveLength(12);
  });
});
