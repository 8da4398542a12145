import { readFileSync } from 'node:fs';
import { expect, test, type Page } from '@playwright/test';
import { addOperation, chargeFor, give, spend } from '../tests/support/credits.ts';
import { control, flush } from '../tests/support/stripe.ts';
import { signUp, signUpAdmin } from '../tests/support/users.ts';
import { button, hydrated, signIn, stack, visit, withStack } from './support.ts';

withStack();

const rows = (page: Page) => page.getByRole('group', { name: 'History' }).locator('tbody tr');
const title = (page: Page) => page.getByRole('heading', { level: 1 });

test('sign up, buy a pack, spend, read the history, and see an admin’s new price', async ({ page }) => {
  const operation = await addOperation(stack, { base: 2 }, { name: 'Translate' });
  await visit(page, '/sign-up');
  await page.getByLabel('Name').fill('<i>Customer</i>');
  await page.getByLabel('Email').fill('journey@example.com');
  await page.getByLabel('Password').fill('correct horse battery');
  await button(page, 'Create account').click();
  await expect(page.getByTestId('balance')).toHaveText('25 credits');

  await visit(page, '/dashboard/buy');
  await button(page, 'Buy Starter').click();
  await button(page, 'Pay').click();
  await expect(page.getByText('100 credits added. Your balance is now 125 credits.')).toBeVisible();
  await visit(page, '/dashboard/orders');
  await expect(page.getByRole('row', { name: /Starter/ })).toContainText('Paid');
  await expect(page.getByRole('link', { name: /Receipt/ })).toBeVisible();

  const [customer] = await stack.sql<
    { id: string }[]
  >`select id from profiles where email = 'journey@example.com'`;
  await chargeFor(stack, customer, operation);
  await visit(page, '/dashboard/history');
  await expect(rows(page)).toHaveText([/Translate.*−2123$/, /Starter.*\+100125$/, /Sign-up bonus.*\+2525$/]);

  await signIn(page, await signUpAdmin(stack, { data: { name: '<i>Admin</i>' } }), '/admin/operations');
  await page
    .getByRole('row', { name: /Translate/ })
    .getByRole('link', { name: 'Edit' })
    .click();
  await page.getByLabel('Base price').fill('7');
  await button(page, 'Save').click();
  await page.waitForURL('**/admin/operations');
  await visit(page, '/pricing');
  await expect(page.getByRole('row', { name: /Translate/ })).toContainText('7 credits');
  expect((await chargeFor(stack, customer, operation)).amount).toBe(7);
  await visit(page, '/admin/audit-log');
  await expect(page.getByRole('row', { name: `operation.update ${operation}` })).toHaveText(
    /<i>Admin<\/i>.*{"base":2} → {"base":7}/,
  );
});

test('the return page needs no webhook, and tells pending, failed and cancelled apart', async ({ page }) => {
  const user = await signUp(stack);
  async function checkOut(): Promise<void> {
    await visit(page, '/dashboard/buy');
    await button(page, 'Buy Starter').click();
  }
  await signIn(page, user);
  await control(stack, '/delivery', { mode: 'drop' });
  try {
    await checkOut();
    await button(page, 'Pay').click();
    await expect(title(page)).toHaveText('Thank you');
    await expect(page.getByTestId('balance')).toHaveText('125 credits');
  } finally {
    await control(stack, '/delivery', { mode: 'normal' });
  }

  await checkOut();
  await button(page, 'Pay by bank debit').click();
  await expect(title(page)).toHaveText('Your payment is pending');
  const [order] =
    await stack.sql`select checkout_id from orders where account_id = ${user.id} and status = 'pending'`;
  await control(stack, `/checkout/${order.checkout_id}/resolve`, { outcome: 'failed' });
  await flush(stack);
  await expect(title(page)).toHaveText('The payment failed');

  await checkOut();
  await page.getByRole('link', { name: 'Cancel' }).click();
  await expect(title(page)).toHaveText('Checkout cancelled');
  await expect(page.getByTestId('balance')).toHaveText('125 credits');
});

test('the widget, the banner and the bell follow a change from elsewhere without a reload', async ({
  page,
}) => {
  const user = await signUp(stack);
  await signIn(page, user, '/dashboard');
  await expect(page.getByText('Your balance is low')).toHaveCount(0);
  await spend(stack, user, 20.5);
  await expect(page.getByTestId('balance')).toHaveText('4.5 credits');
  await expect(page.getByText('Your balance is low: 4.5 credits left.')).toBeVisible();

  await page.getByRole('link', { name: 'Notifications, 1 unread' }).click();
  await expect(page.getByText('Your credits are running low')).toBeVisible();
  await hydrated(page);
  await button(page, 'Mark all as read').click();
  await expect(page.getByRole('link', { name: /unread/ })).toHaveCount(0);
});

test('the history pages, filters, keeps text as text, and exports what matches', async ({ page }) => {
  const user = await signUp(stack);
  await give(stack, user, 100, { p_description: '=<b>Gift</b>' });
  await stack.sql`select deduct_credits(${user.id}, 1, 'n' || n, 'Job ' || n) from generate_series(1, 30) n`;
  await chargeFor(stack, user, await addOperation(stack, { base: 3 }, { name: 'Proofread' }));
  await signIn(page, user, '/dashboard/history');
  await expect(rows(page)).toHaveCount(25);
  await button(page, 'Show older').click();
  await expect(rows(page)).toHaveCount(33);

  await page.getByLabel('Operation').selectOption('Proofread');
  await expect(rows(page)).toHaveText([/Proofread/]);
  await page.getByLabel('To', { exact: true }).fill('2001-01-01');
  await expect(page.getByText('No entry matches these filters.')).toBeVisible();
  await button(page, 'Clear filters').click();
  await page.getByLabel('Type').selectOption('Bonus');
  await expect(rows(page)).toHaveCount(2);
  await page.getByLabel('Search').fill('gift');
  await page.waitForURL(/search=gift/);
  await page.reload();
  await expect(rows(page)).toHaveText([/=<b>Gift<\/b>/]);

  const download = page.waitForEvent('download');
  await page.getByRole('link', { name: 'Export CSV' }).click();
  const lines = readFileSync(await (await download).path(), 'utf8')
    .trim()
    .split('\r\n');
  expect(lines).toEqual([
    expect.stringMatching(/^id,created_at/),
    expect.stringContaining(",bonus,'=<b>Gift</b>,,100,125,"),
  ]);
});

test('the widget shows daily and other credits apart, with the reset in the user’s own time', async ({
  page,
}) => {
  await stack.sql`update plans set daily_credits = 5 where is_free`;
  await signIn(page, await signUp(stack, { data: { time_zone: 'Asia/Tokyo' } }), '/dashboard');
  await expect(page.getByRole('banner')).toContainText('5 daily + 25 other · resets 00:00');
  await stack.sql`update plans set daily_credits = 0 where is_free`;
});
