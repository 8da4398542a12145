// Next bundles routes, actions and pages apart from the start-up code that runs their jobs. This stack has no cron.
import { randomUUID } from 'node:crypto';
import { expect, test } from 'vitest';
import { act } from './support/actions.ts';
import { api, mailTo, withCookie } from './support/api.ts';
import { give } from './support/credits.ts';
import { sql, stack, travelTo, withDatabase } from './support/database.ts';
import { newTeam, v1 } from './support/teams.ts';
import { signUp, signUpAdmin } from './support/users.ts';

withDatabase({ app: true });

const expectMail = (address: string) => expect.poll(() => mailTo(stack, address)).toHaveLength(1);

test('a job that a route queues runs after the response', async () => {
  const owner = await signUp(stack);
  const email = `${randomUUID()}@example.com`;
  const { status } = await v1(owner, `POST /teams/${await newTeam(owner)}/invitations`, {
    email,
    role: 'member',
  });
  expect(status).toBe(200);
  await expectMail(email);
});

test('a job that a server action queues runs after the response', async () => {
  const [admin, user] = [await signUpAdmin(stack), await signUp(stack)];
  await give(stack, user, 20);
  const input = { id: user.id, amount: 15, reason: 'Test', request_id: randomUUID() };
  expect(await act(await withCookie(stack, admin), 'removeCredits', input)).toMatchObject({ ok: true });
  await expectMail(user.email);
});

test('a job that a page queues runs after the response', async () => {
  const user = await signUp(stack);
  const [{ soon }] = await sql`select private.now() + interval '1 minute' as soon`;
  await give(stack, user, 20, { p_expires_at: soon });
  await travelTo(new Date(soon.getTime() + 1000).toISOString());
  expect((await api(stack, await withCookie(stack, user), '/dashboard')).status).toBe(200);
  await expectMail(user.email);
});
