// Apart from the route's wrapper, whose imports a plain script cannot load.
import 'server-only';
import { after } from 'next/server';
import type { Replay } from '@/lib/credits/replay';
import type { Entitlements } from '@/lib/pricing/schemas';
import { Bill, type AiCharge, type Payer } from './bill';
import { explain } from './errors';
import { meteredFor, type Metered } from './metered';

export interface AiContext {
  metered: Metered;
  userId: string | null;
  accountId: string;
  entitlements: Entitlements;
  /** What the calls so far have come to. */
  charge(): AiCharge;
}

/** Charges a background job's model calls to a payer. It returns once every hold is closed, and throws refusals. */
export async function runWithAiCredits<Result>(
  { idempotencyKey = `job:${crypto.randomUUID()}`, ...payer }: Payer & { idempotencyKey?: string },
  work: (context: AiContext) => Result | PromiseLike<Result>,
): Promise<{ result: Result; charge: AiCharge }> {
  const bill = new Bill(payer, idempotencyKey);
  const result = await run(bill, payer, work).finally(() => bill.settled());
  return { result, charge: bill.charge() };
}

export async function run<Result>(
  bill: Bill,
  { accountId, userId = null }: Payer,
  work: (context: AiContext) => Result | PromiseLike<Result>,
  replay?: Replay<Result>,
): Promise<Result> {
  const answer = await bill.admit();
  if (answer && replay) return replay.unpack(answer);
  try {
    // Keeps a serverless function alive until its holds are closed, even once the client has gone.
    after(() => bill.settled());
  } catch {
    // Not in a request.
  }

  const { entitlements } = bill;
  try {
    const result = await work({
      metered: meteredFor(bill),
      accountId,
      userId,
      entitlements,
      charge: () => bill.charge(),
    });
    return replay ? await bill.keep(result, replay) : result;
  } catch (error) {
    // Nobody will read a stream that the work had started.
    const explained = explain(error, bill);
    bill.departure.abort();
    throw explained;
  }
}
