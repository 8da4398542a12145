// Puts a test's stack on a calendar of its own. Used by Vitest and Playwright alike, so it imports neither.
import type { TestStack } from './stack.ts';
import { control } from './stripe.ts';

type Stack = Pick<TestStack, 'env' | 'sql'>;
type Control = (path: string, body?: object) => Promise<{ now: string }>;

/** Before every date that a test names, and hours from midnight in UTC. */
const SETUP_TIME = '2029-06-12T12:00:00Z';
const LONGEST_STEP_MS = 19 * 365 * 86_400_000;

/** Takes a new Stripe sandbox to any instant, in steps, because it refuses a move of over 20 years. */
export async function setSandboxClock(sandbox: Control, instant: string): Promise<void> {
  const distance = Date.parse(instant) - Date.parse((await sandbox('/clock')).now);
  for (let steps = Math.floor(Math.abs(distance) / LONGEST_STEP_MS); steps > 0; steps--) {
    await sandbox('/clock', { advance_seconds: (Math.sign(distance) * LONGEST_STEP_MS) / 1000 });
  }
  await sandbox('/clock', { to: instant });
}

/** Sets the clocks of the database and of Stripe running from the same instant, whatever today's date is. */
export const startClock = (stack: Stack): Promise<void> =>
  setSandboxClock((path, body) => control(stack, path, body), SETUP_TIME);

/** Lets a frozen database run by the Stripe sandbox's clock again. */
export async function resumeClock(stack: Stack): Promise<void> {
  await control(stack, '/clock', { advance_seconds: 0 });
}
