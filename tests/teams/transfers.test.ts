import { expect, test } from 'vitest';
import { add, balance, sql, stack, tally, times, withDatabase } from '../support/database.ts';
import { buyPlus, newMember, newTeam, outcome, v1 } from '../support/teams.ts';
import { signUp, type TestUser } from '../support/users.ts';

withDatabase({ app: true });

const move = (
  user: TestUser,
  from: string,
  to_account_id: string,
  amount: number | string,
  idempotency_key?: string,
) => v1(user, 'POST /credits/transfer', { to_account_id, amount, idempotency_key }, from);

test('opposite transfers in parallel neither deadlock nor lose a credit', async () => {
  const owner = await signUp(stack);
  const team = await newTeam(owner);
  await buyPlus(owner);
  await buyPlus(owner, team);
  const replies = await times(60, (index) =>
    index % 2 ? move(owner, owner.id, team, 3) : move(owner, team, owner.id, 1.5),
  );
  expect(tally(replies.map(({ body }) => body.error ?? body))).toEqual({ ok: 60 });
  expect([(await balance(owner.id)).balance, (await balance(team)).balance]).toEqual([255, 345]);
});

test('an amount of 120,000 digits is refused for its length', async () => {
  const owner = await signUp(stack);
  const reply = await move(owner, owner.id, await newTeam(owner), `1.${'0'.repeat(120_000)}1`);
  expect(outcome(reply)).toBe('400 invalid_request');
  expect(reply.body.error.fields).toEqual({ amount: 'Use at most 100 characters.' });
});

test('only purchased credits move, once for each key, and they are no new purchase', async () => {
  const owner = await signUp(stack);
  const team = await newTeam(owner);
  await buyPlus(owner);
  await add(owner.id, 50);
  expect((await move(owner, owner.id, team, 301)).body.error).toMatchObject({
    code: 'insufficient_credits',
    available: 300,
  });
  expect((await move(owner, owner.id, team, 300, 'once')).body).toMatchObject({
    balance: 50,
    replayed: false,
  });
  expect((await move(owner, owner.id, team, 300, 'once')).body).toMatchObject({
    balance: 50,
    replayed: true,
  });
  expect(outcome(await move(owner, owner.id, team, 1, 'once'))).toBe('409 idempotency_conflict');
  expect(await balance(team)).toMatchObject({
    balance: 300,
    lifetime_purchased: 0,
    buckets: [{ is_paid: true, expires_at: null }],
  });
});

test('both accounts must be managed and in good standing, and a cap is no way round', async () => {
  const owner = await signUp(stack);
  const team = await newTeam(owner);
  await buyPlus(owner, team);
  const [member, capped] = [await newMember(team, 'member'), await newMember(team, 'admin', 5)];
  await buyPlus(member);
  expect(outcome(await move(member, member.id, team, 1))).toBe('403 forbidden');
  expect(outcome(await move(owner, team, member.id, 1))).toBe('403 forbidden');
  expect(outcome(await move(capped, team, capped.id, 1))).toBe('403 forbidden');
  expect(outcome(await move(owner, team, team, 1))).toBe('400 invalid_request');
  await sql`update public.accounts set status = 'suspended' where id = ${team}`;
  expect(outcome(await move(owner, team, owner.id, 1))).toBe('403 account_suspended');
  expect(await balance(team)).toMatchObject({ balance: 300 });
});
