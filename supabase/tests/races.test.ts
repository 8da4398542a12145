import { randomUUID } from 'node:crypto';
import fc from 'fast-check';
import type { TransactionSql } from 'postgres';
import { expect, test } from 'vitest';
import { resumeClock } from '../../tests/support/clock.ts';
import {
  add,
  type Answer,
  balance,
  call,
  callSql,
  deduct,
  entries,
  hold,
  newAccount,
  newOperation,
  orderPack,
  setFreePlan,
  setSettings,
  sql,
  stack,
  START,
  tally,
  times,
  travelTo,
  withDatabase,
} from '../../tests/support/database.ts';

withDatabase();

const write = (name: string, args: object) => callSql(name, { p_idempotency_key: randomUUID(), ...args });

async function actAs(transaction: TransactionSql, user: string): Promise<void> {
  await transaction`select set_config('request.jwt.claims', ${JSON.stringify({ sub: user })}::text, true)`;
}

/** Starts `second` while `first` is uncommitted, and commits `first` once `second` waits for it or is done. */
async function overlap(
  first: (transaction: TransactionSql) => Promise<unknown>,
  second: () => Promise<Answer>,
): Promise<Answer> {
  let result: Promise<Answer>;
  let isDone = false;
  await sql.begin(async (transaction) => {
    await first(transaction);
    result = second().finally(() => (isDone = true));
    await expect
      .poll(async () => isDone || (await sql`select from pg_locks where not granted`).length > 0)
      .toBe(true);
  });
  return result;
}

test('200 parallel spends of 1 on a balance of 100: exactly 100 succeed', async () => {
  await resumeClock(stack);
  const account = await newAccount(60);
  await add(account, 40, { p_source: 'purchase' });
  const answers = await times(200, () => write('deduct_credits', { p_account_id: account, p_amount: 1 }));

  expect(tally(answers)).toEqual({ ok: 100, insufficient_credits: 100 });
  expect(new Set(answers.filter(({ ok }) => ok).map((answer) => answer.balance)).size).toBe(100);
  expect(await balance(account)).toMatchObject({ balance: 0 });
});

test('through the Data API, each parallel call gets its own status', async () => {
  const account = await newAccount(30);
  const answers = await times(60, () => deduct(account, 1));
  expect(answers.map(({ http }) => http).sort()).toEqual([...Array(30).fill(200), ...Array(30).fill(402)]);
});

test.each([
  ['deduct_credits', {}, 7],
  ['hold_credits', {}, 7],
  ['add_credits', { p_source: 'purchase' }, 13],
])('50 parallel calls of %s with one key act once', async (name, more, available) => {
  const account = await newAccount(10);
  const answers = await times(50, () =>
    write(name, { p_account_id: account, p_amount: 3, p_idempotency_key: 'once', ...more }),
  );
  expect(tally(answers)).toEqual({ ok: 1, replayed: 49 });
  expect(new Set(answers.map((answer) => answer.entry_id ?? answer.hold_id)).size).toBe(1);
  expect(await balance(account)).toMatchObject({ available });
});

test('parallel refunds return no more than the charge took', async () => {
  const account = await newAccount(10);
  const { entry_id } = await deduct(account, 10);
  const answers = await times(30, () => write('refund_credits', { p_entry_id: entry_id, p_amount: 3 }));
  expect(tally(answers)).toEqual({ ok: 3, refund_exceeds_charge: 27 });
  expect(await balance(account)).toMatchObject({ balance: 9 });
});

test.each([
  ['settle_hold', 'release_hold', 6],
  ['release_hold', 'settle_hold', 10],
])('%s wins against a %s that waited for it', async (first, second, left) => {
  const account = await newAccount(10);
  const args = { p_hold_id: (await hold(account, 4)).hold_id };
  expect(
    await overlap(
      (transaction) => callSql(first, args, transaction),
      () => callSql(second, args),
    ),
  ).toMatchObject({ code: 'hold_closed' });
  expect(await balance(account)).toMatchObject({ balance: left, held: 0 });
});

test('parallel settles and releases close a hold once', async () => {
  const args = { p_hold_id: (await hold(await newAccount(10), 4)).hold_id };
  const answers = await times(20, (index) => callSql(index % 2 ? 'settle_hold' : 'release_hold', args));
  expect(tally(answers)).toEqual({ ok: 1, replayed: 9, hold_closed: 10 });
});

test('20 parallel requests on a balance that covers one get one hold', async () => {
  const args = {
    p_account_id: await newAccount(3),
    p_operation: 'text.summarize',
    p_usage: {},
    p_runs_work: true,
  };
  expect(tally(await times(20, () => write('hold_operation', args)))).toEqual({
    ok: 1,
    insufficient_credits: 19,
  });
});

test('50 users on a code with 10 uses get 10 grants', async () => {
  await sql`insert into private.promo_codes (code, credits, max_uses) values ('RUSH', 5, 10)`;
  const accounts = await times(50, () => newAccount());
  const answers = await Promise.all(
    accounts.map((id) => callSql('redeem_code', { p_account_id: id, p_user_id: id, p_code: 'rush' })),
  );
  expect(tally(answers)).toEqual({ ok: 10, invalid_request: 40 });
  expect(
    await sql`select from public.credit_grants where source = 'promo' and account_id in ${sql(accounts)}`,
  ).toHaveLength(10);
});

test('parallel guesses get no more than ten tries', async () => {
  const id = await newAccount();
  const answers = await times(25, (index) =>
    callSql('redeem_code', { p_account_id: id, p_user_id: id, p_code: `GUESS${index}` }),
  );
  expect(tally(answers)).toEqual({ not_found: 10, rate_limited: 15 });
});

test('20 parallel first requests of the day get one daily grant', async () => {
  await setFreePlan({ daily_credits: 50 });
  const account = await newAccount();
  await balance(account);
  await travelTo('2030-01-16T08:00:00Z');
  await times(20, (index) =>
    index % 2
      ? callSql('get_credit_balance', { p_account_id: account })
      : write('deduct_credits', { p_account_id: account, p_amount: 1 }),
  );
  expect(await entries(account)).toEqual([
    ['daily', 50],
    ['expiry', -50],
    ['daily', 50],
    ...Array(10).fill(['usage', -1]),
  ]);
});

test.each([
  ['a rate limit', () => ({ entitlements: { requests_per_minute: 5 } }), 'rate_limited'],
  ['a ceiling on holds', () => ({ entitlements: { concurrent_holds: 5 } }), 'limit_reached'],
  [
    'a quota',
    (operation: string) => ({ quotas: { [operation]: { limit: 5, per: 'day' } } }),
    'limit_reached',
  ],
])('30 parallel requests on %s of 5 pass 5', async (_, plan, code) => {
  const operation = await newOperation({ base: 1 });
  await setFreePlan(plan(operation));
  const args = { p_account_id: await newAccount(100), p_operation: operation, p_usage: {} };
  expect(tally(await times(30, () => write('hold_operation', args)))).toEqual({ ok: 5, [code]: 25 });
});

test("20 parallel requests on a visitor's quota of 3 pass 3", async () => {
  await sql`update public.operations set visitor_quota = 3 where key = 'text.summarize'`;
  const args = { p_visitor_id: randomUUID(), p_operation: 'text.summarize', p_usage: {} };
  expect(tally(await times(20, () => callSql('use_visitor_quota', args)))).toEqual({
    ok: 3,
    limit_reached: 17,
  });
});

test('a spend that waited behind a suspension is refused', async () => {
  const [account, admin] = [await newAccount(10), await newAccount()];
  await sql`insert into private.admins (user_id) values (${admin})`;
  const suspend = async (transaction: TransactionSql) => {
    await actAs(transaction, admin);
    await callSql(
      'admin_set_suspended',
      { p_account_id: account, p_suspended: true, p_reason: 'Abuse' },
      transaction,
    );
  };
  expect(await overlap(suspend, () => deduct(account, 1))).toMatchObject({ code: 'account_suspended' });
});

test('an invite code that is entered twice at once is used once', async () => {
  await setSettings({ invite_only: true });
  await sql`insert into private.invite_codes (code) values ('TWICE')`;
  const user = await newAccount();
  const enter = async (transaction: TransactionSql) => {
    await actAs(transaction, user);
    return callSql('enter_invite_code', { p_code: 'TWICE' }, transaction);
  };
  expect(await overlap(enter, () => sql.begin(enter))).toEqual({ ok: true });
  expect(await sql`select uses from private.invite_codes where code = 'TWICE'`).toEqual([{ uses: 1 }]);
});

test('a user who confirms while being let in gets the bonus', async () => {
  await setSettings({ invite_only: true, signup_credits: 25 });
  await sql`insert into private.invite_codes (code) values ('MEANWHILE')`;
  const user = randomUUID();
  await sql`insert into auth.users (id, email) values (${user}, ${`${user}@example.com`})`;
  await overlap(
    async (transaction) => {
      await actAs(transaction, user);
      await callSql('enter_invite_code', { p_code: 'MEANWHILE' }, transaction);
    },
    async () => sql`update auth.users set email_confirmed_at = now() where id = ${user}`,
  );
  expect(await entries(user)).toEqual([['bonus', 25]]);
});

test('a chain of referrals that pay at once, each five times, neither deadlocks nor grants twice', async () => {
  await setSettings({ referrer_credits: 7, referred_credits: 3 });
  const accounts = [await newAccount()];
  while (accounts.length < 6) {
    const [{ code }] =
      await sql`insert into private.referral_codes (user_id) values (${accounts.at(-1)}) returning code`;
    accounts.push(await newAccount(0, { referral_code: code }));
  }
  const orders = await Promise.all(accounts.map((account) => orderPack(account, 'Starter')));

  await Promise.all([
    times(30, (index) => callSql('sync_order', orders[index % 6])),
    times(5, () => callSql('roll_up', {})),
  ]);
  const balances = await Promise.all(accounts.map(balance));
  expect(balances.map((answer) => answer.balance)).toEqual([107, 110, 110, 110, 110, 103]);
});

test('any mix of parallel writes and passing time leaves the books sound', async () => {
  const kind = fc.constantFrom('add', 'expiring', 'deduct', 'hold', 'settle', 'release', 'refund');
  const step = fc.record({
    kind,
    amount: fc.integer({ min: 1, max: 2000 }).map((cents) => cents / 100),
    pick: fc.nat(),
  });
  const rounds = fc.array(fc.array(step, { minLength: 3, maxLength: 8 }), { minLength: 4, maxLength: 8 });
  const minute = (count: number) => new Date(Date.parse(START) + count * 60_000).toISOString();

  await fc.assert(
    fc.asyncProperty(rounds, async (rounds) => {
      await travelTo(START);
      const account = await newAccount(20);
      const [holds, charges] = [[randomUUID()], [0]];
      let expected = 20;
      for (const [round, steps] of rounds.entries()) {
        await travelTo(minute(round));
        await Promise.all(
          steps.map(async ({ kind, amount, pick }) => {
            const args = { p_account_id: account, p_amount: amount };
            const p_hold_id = holds[pick % holds.length];
            const answer = await {
              add: () => write('add_credits', { ...args, p_source: 'purchase' }),
              expiring: () =>
                write('add_credits', {
                  ...args,
                  p_source: 'bonus',
                  p_expires_at: minute(round + 1 + (pick % 3)),
                }),
              deduct: () => write('deduct_credits', args),
              hold: () => write('hold_credits', { ...args, p_ttl_seconds: 150 }),
              settle: () => callSql('settle_hold', { p_hold_id, p_amount: amount }),
              release: () => callSql('release_hold', { p_hold_id }),
              refund: () =>
                write('refund_credits', { p_entry_id: charges[pick % charges.length], p_amount: amount / 4 }),
            }[kind]();
            if (!answer.ok || answer.replayed || kind === 'release') return;
            if (kind === 'hold') return holds.push(answer.hold_id);
            const isCharge = kind === 'deduct' || kind === 'settle';
            if (isCharge) charges.push(answer.entry_id);
            expected += isCharge ? -answer.amount : answer.amount;
          }),
        );
      }
      await travelTo(minute(60));
      const end = await balance(account);
      expect(end.balance + end.lifetime_expired).toBeCloseTo(expected, 6);
      expect(end.held).toBe(0);
      expect(end.buckets.filter(({ expires_at }) => expires_at)).toEqual([]);
      expect(await call('audit_ledger', { p_account_id: account })).toMatchObject({ problems: [] });
    }),
    { numRuns: 25 },
  );
});

test('an account that is opened just after a write looked for its lock is not written to', async () => {
  await setSettings({ signup_credits: 10 });
  const account = randomUUID();
  const answer = await overlap(
    async (transaction) => {
      // Stops the write at its next step, which is to read the settings.
      await transaction`lock table public.settings`;
      await transaction`
        insert into auth.users (id, email, email_confirmed_at) values (${account}, ${`${account}@example.com`}, now())`;
    },
    () => write('deduct_credits', { p_account_id: account, p_amount: 1 }),
  );

  expect(answer).toEqual({ ok: false, code: 'not_found', message: 'That account does not exist.' });
  expect(await entries(account)).toEqual([['bonus', 10]]);
});
