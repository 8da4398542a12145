import 'server-only';
import { z } from 'zod';
import { closers, type Charge } from '@/lib/credits/closers';
import { storeAnswer, storedAnswer, type Replay } from '@/lib/credits/replay';
import { entitlements, type Entitlements } from '@/lib/pricing/schemas';
import { rateLimit } from '@/lib/refusal-schemas';
import { call } from '@/lib/supabase/call';
import { serviceClient } from '@/lib/supabase/clients';
import { toUsage, type Tokens } from './tokens';
import { isRefusal } from '@/lib/http/refusal';

/** With a user or a key, their role, caps and budgets apply. */
export interface Payer {
  accountId: string;
  userId?: string | null;
  apiKeyId?: string | null;
  sessionId?: string;
}

export interface AiCharge extends Charge {
  charged: number;
  /** An answer reached an output limit that had been lowered for lack of credits. */
  cutShort: boolean;
}

export interface CallSize {
  operation: string;
  inputTokens: number;
  outputTokens: number;
  leastOutputTokens: number;
}

export interface CallHold {
  /** The output that the hold pays for. */
  outputTokens: number;
  seconds: number;
  /** Charges for these tokens, or with null for nothing. Only the first call counts, and none throws. */
  close(tokens: Tokens | null): Promise<void>;
}

const admission = z.object({ entitlements, rate_limit: rateLimit.optional() });
const opened = z.object({
  hold_id: z.string(),
  amount: z.number(),
  available: z.number(),
  output_tokens: z.number(),
  ttl_seconds: z.number(),
  meters: z.array(z.string()),
});

/** For display only: the ledger has each call's own charge. */
const total = (amounts: number[]): number =>
  Number(amounts.reduce((sum, amount) => sum + amount, 0).toFixed(6));

/** The model calls of one request: their holds, and what they have come to. */
export class Bill {
  entitlements: Entitlements = {};
  cutShort = false;
  /** Of the calls so far. A later prompt can refer to these by id, without their text. */
  reasoningTokens = 0;
  /** Aborted when whoever was reading the answer has left. */
  readonly departure = new AbortController();
  readonly holdIds: string[] = [];

  private readonly payer: Payer;
  private readonly key: string;
  private readonly open = new Map<string, { amount: number; closed: Promise<void> }>();
  private figures: Charge & { charged: number } = { charged: 0 };
  private readonly fingerprint?: string;
  /** The hold that carries the request's key. */
  private keyHoldId?: string;
  private queue: Promise<unknown> = Promise.resolve();

  constructor(payer: Payer, key: string, fingerprint?: string) {
    this.fingerprint = fingerprint;
    this.payer = payer;
    this.key = key;
  }

  /** Checks the payer and counts the request, before any of its work runs. A retry gets its stored answer. */
  async admit(): Promise<string | undefined> {
    const answer = await call(
      serviceClient(),
      'admit_request',
      this.arguments(this.key),
      storedAnswer.or(admission),
    );
    if ('answer' in answer) {
      this.figures = { charged: 0, remaining: answer.available, replayed: true };
      return answer.answer;
    }
    this.entitlements = answer.entitlements;
    this.figures.rateLimit = answer.rate_limit;
  }

  /** Keeps the result for a retry, if a call was held for it. */
  async keep<Result>(given: Result, replay: Replay<Result>): Promise<Result> {
    const { result, answer } = await replay.pack(given, this.open.size > 0);
    if (answer && this.keyHoldId) await storeAnswer(this.keyHoldId, answer);
    return result;
  }

  /** One at a time, so that each hold knows of the others. */
  hold(size: CallSize): Promise<CallHold> {
    const held = this.queue.then(() => this.openInTurn(size));
    this.queue = held.catch(() => undefined);
    return held;
  }

  charge(): AiCharge {
    const held = this.open.size > 0 ? total([...this.open.values()].map(({ amount }) => amount)) : undefined;
    return { ...this.figures, held, cutShort: this.cutShort };
  }

  /** Resolves when no hold is open. */
  async settled(): Promise<void> {
    await this.queue;
    if (this.open.size === 0) return;
    await Promise.all([...this.open.values()].map(({ closed }) => closed));
    return this.settled();
  }

  /** The request's other calls may be holding the credits that this one needs. */
  private async openInTurn(size: CallSize): Promise<CallHold> {
    const others = [...this.open.values()].map(({ closed }) => closed);
    try {
      return await this.openHold(size);
    } catch (error) {
      if (others.length === 0 || !isRefusal(error, 'insufficient_credits', 'limit_reached')) throw error;
      await Promise.race(others);
      return this.openInTurn(size);
    }
  }

  private async openHold(size: CallSize): Promise<CallHold> {
    // One hold carries the request's key. If its call fails, the key passes to the next.
    const hasKey = !this.keyHoldId;
    const hold = await call(
      serviceClient(),
      'hold_model_call',
      {
        ...this.arguments(hasKey ? this.key : `step:${crypto.randomUUID()}`),
        p_operation: size.operation,
        p_input_tokens: size.inputTokens,
        p_output_tokens: size.outputTokens,
        p_least_output_tokens: size.leastOutputTokens,
        p_earlier_hold_ids: this.holdIds.slice(-100),
      },
      opened,
    );
    const closed = Promise.withResolvers<void>();
    if (hasKey) this.keyHoldId = hold.hold_id;
    this.holdIds.push(hold.hold_id);
    this.open.set(hold.hold_id, { amount: hold.amount, closed: closed.promise });
    this.figures.remaining = hold.available;

    const close = async (tokens: Tokens | null): Promise<void> => {
      const { settle, release } = closers(hold.hold_id);
      const metadata = tokens?.isEstimate ? { estimated: true } : undefined;
      const { charged = 0, remaining } = await (tokens
        ? settle({ usage: toUsage(tokens, hold.meters), metadata })
        : release());
      if (hasKey && !tokens) this.keyHoldId = undefined;
      this.figures = { ...this.figures, remaining, charged: total([this.figures.charged, charged]) };
      this.open.delete(hold.hold_id);
      closed.resolve();
    };
    let closing: Promise<void> | undefined;
    return {
      outputTokens: hold.output_tokens,
      seconds: hold.ttl_seconds,
      close: (tokens) => (closing ??= close(tokens)),
    };
  }

  private arguments(
    key: string,
  ): { p_account_id: string; p_idempotency_key: string } & Record<string, unknown> {
    const { accountId, userId, apiKeyId, sessionId } = this.payer;
    return {
      p_account_id: accountId,
      p_idempotency_key: key,
      p_user_id: userId,
      p_api_key_id: apiKeyId,
      p_session_id: sessionId,
      p_fingerprint: this.fingerprint,
    };
  }
}
