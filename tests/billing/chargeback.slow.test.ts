import { expect, test } from 'vitest';
import { balance, callSql } from '../support/database.ts';
import { newTeam } from '../support/teams.ts';
import { buyer, dispute, expectFunds } from './customer.ts';
import { cron, withShop } from './shop.ts';

withShop();

test('a chargeback lands after its credits were moved 14,000 times', { timeout: 600_000 }, async () => {
  const { user, payment } = await buyer();
  const team = await newTeam(user);
  async function move(p_from_id: string, p_to_id: string, p_amount: number) {
    const args = { p_from_id, p_to_id, p_user_id: user.id, p_amount, p_idempotency_key: crypto.randomUUID() };
    expect(await callSql('transfer_credits', args)).toMatchObject({ ok: true });
  }
  await move(user.id, team, 1000);
  await move(team, user.id, 999);
  for (let count = 0; count < 14_000; count++) await move(team, user.id, 0.000001);

  await dispute({ payment });
  await expectFunds(user, 0);
  expect(await balance(team)).toMatchObject({ balance: 0, debt: 0 });
  await cron();
});
