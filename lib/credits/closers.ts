import 'server-only';
import { isRefusal, type RateLimit } from '@/lib/http/refusal';
import { reportError } from '@/lib/monitoring';
import { releaseHold, settleHold, settleWithAnswer } from './holds';
import type { Outcome, Settlement } from './schemas';

/** What a request cost. A figure is missing for a visitor, or if the database could not be told in time. */
export interface Charge {
  charged?: number;
  /** Set aside for deferred work, and not charged yet. */
  held?: number;
  remaining?: number;
  rateLimit?: RateLimit;
  /** The result is that of an earlier request with the same key. */
  replayed?: boolean;
}

export interface Closers {
  /** `answer` is kept for a retry. */
  settle(outcome?: Outcome, answer?: string): Promise<Charge>;
  release(): Promise<Charge>;
}

/** The two ways to close a hold. Neither throws. */
export function closers(holdId: string): Closers {
  const giveUp = (error: unknown): Charge => {
    reportError(error, 'hold not closed', { hold_id: holdId });
    return {};
  };
  const release = (): Promise<Charge> =>
    releaseHold(holdId).then(({ available }) => ({ charged: 0, remaining: available }), giveUp);

  return {
    // Postgres refuses an amount of 0, and falling back on the whole hold would be the opposite of what was meant.
    settle: (outcome, answer) =>
      outcome?.amount === 0
        ? release()
        : settleSomehow(holdId, outcome, answer).then(
            ({ amount, available }) => ({ charged: amount, remaining: available }),
            giveUp,
          ),
    release,
  };
}

/** A report that is refused must not make the work free: it is tried without its metadata, and then the whole hold is charged. */
async function settleSomehow(holdId: string, outcome: Outcome = {}, answer?: string): Promise<Settlement> {
  const settle = (given?: Outcome): Promise<Settlement> =>
    answer ? settleWithAnswer(holdId, answer, given?.usage) : settleHold(holdId, given);
  try {
    return await settle(outcome);
  } catch (error) {
    if (!isRefusal(error, 'invalid_request', 'invalid_amount')) throw error;
    reportError(error, 'report refused', { hold_id: holdId });
    const { metadata, ...figures } = outcome;
    return metadata ? settleSomehow(holdId, figures) : settle();
  }
}
