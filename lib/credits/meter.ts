import 'server-only';
import { z } from 'zod';
import { clientAddress, visitorId } from '@/lib/address';
import type { Caller, UncheckedKey } from '@/lib/http/caller';
import { Refusal } from '@/lib/http/refusal';
import { log } from '@/lib/log';
import { entitlements, type Entitlements } from '@/lib/pricing/schemas';
import { rateLimit } from '@/lib/refusal-schemas';
import { call } from '@/lib/supabase/call';
import { serviceClient } from '@/lib/supabase/clients';
import { closers, type Charge, type Closers } from './closers';
import { holdToken } from './holds';
import { storeAnswer, storedAnswer, type Replay } from './replay';
import type { Outcome, Quantities } from './schemas';

export type { Charge };

/** The open hold of work that goes on after the response. If it is never closed, it times out and costs nothing. */
export interface DeferredHold {
  id: string;
  /** For a worker elsewhere, to call /api/v1/holds/{id}/settle or /release with. */
  token: string;
  settle(outcome?: Outcome): Promise<Charge>;
  release(): Promise<Charge>;
}

export interface MeterContext {
  /** Null for a visitor. */
  userId: string | null;
  accountId: string | null;
  entitlements: Entitlements;
  /** Charges for what the work really used, in place of what was held. */
  report(usage: Quantities): void;
  /** Leaves the hold open when the work returns, for a stream or a background job to close. */
  defer(): DeferredHold;
}

export interface MeteredRequest<Result = unknown> {
  /** Null for a visitor, who draws on the operation's visitor quota. */
  caller: Caller | UncheckedKey | null;
  headers: Headers;
  operation: string;
  usage: Quantities;
  idempotencyKey: string;
  replay?: Replay<Result>;
}

/** A hold, or a visitor's free use. Closing one never throws: the work is done, and its result must get out. */
interface Reservation extends Closers {
  holdId: string | null;
  userId: string | null;
  accountId: string | null;
  entitlements: Entitlements;
  opened: Charge;
}

/** Holds, runs the work, and settles; or releases, if the work throws or `isFree` says so of its result. */
export async function meter<Result>(
  request: MeteredRequest<Result>,
  work: (context: MeterContext) => Promise<Result>,
  isFree: (result: Result) => boolean = () => false,
): Promise<{ result: Result; charge: Charge }> {
  const reservation = await (request.caller ? holdCredits(request, request.caller) : takeVisitorUse(request));
  if ('answer' in reservation) {
    const result = request.replay?.unpack(reservation.answer) as Result;
    return { result, charge: { charged: 0, remaining: reservation.available, replayed: true } };
  }

  const { holdId, settle, release, opened } = reservation;
  const state: { usage?: Quantities; isDeferred?: boolean; answer?: string } = {};
  async function finish(): Promise<Charge> {
    if (!state.isDeferred) return settle({ usage: state.usage }, state.answer);
    // Deferred work closes its own hold, later.
    if (holdId && state.answer) await storeAnswer(holdId, state.answer);
    return opened;
  }

  let result: Result;
  try {
    result = await work({
      userId: reservation.userId,
      accountId: reservation.accountId,
      entitlements: reservation.entitlements,
      report(usage) {
        state.usage = usage;
      },
      defer() {
        if (!holdId) throw new Refusal('unauthenticated', 'Sign in first.');
        state.isDeferred = true;
        return { id: holdId, token: holdToken(holdId), settle: (outcome) => settle(outcome), release };
      },
    });
    if (holdId && request.replay && !isFree(result))
      ({ result, answer: state.answer } = await request.replay.pack(result, Boolean(state.isDeferred)));
  } catch (error) {
    await (isRedirect(error) ? finish() : release());
    throw error;
  }

  const charge = await (isFree(result) ? release() : finish());
  return { result, charge: { ...charge, rateLimit: opened.rateLimit } };
}

/** Next's `redirect` throws, but it is how finished work says where to go next. */
function isRedirect(error: unknown): boolean {
  return error instanceof Error && 'digest' in error && String(error.digest).startsWith('NEXT_REDIRECT');
}

const admission = z.object({ entitlements, rate_limit: rateLimit.optional() });

const held = admission.extend({ hold_id: z.string(), amount: z.number(), available: z.number() });
const heldWithKey = held.extend({ user_id: z.string(), account_id: z.string() });

async function openHold(
  { operation, usage, idempotencyKey, replay }: MeteredRequest,
  caller: Caller | UncheckedKey,
): Promise<z.output<typeof heldWithKey | typeof storedAnswer>> {
  const request = {
    p_operation: operation,
    p_usage: usage,
    p_idempotency_key: idempotencyKey,
    p_fingerprint: replay?.fingerprint,
  };
  if ('p_hash' in caller)
    return call(
      serviceClient(),
      'hold_with_api_key',
      { ...request, ...caller },
      heldWithKey.or(storedAnswer),
    );

  const hold = await call(
    serviceClient(),
    'hold_operation',
    {
      ...request,
      p_account_id: caller.accountId,
      p_user_id: caller.userId,
      p_api_key_id: caller.apiKeyId,
      p_session_id: caller.sessionId,
      p_runs_work: true,
    },
    held.or(storedAnswer),
  );
  return { ...hold, user_id: caller.userId, account_id: caller.accountId };
}

async function holdCredits(
  request: MeteredRequest,
  caller: Caller | UncheckedKey,
): Promise<Reservation | z.output<typeof storedAnswer>> {
  const hold = await openHold(request, caller);
  if ('answer' in hold) return hold;
  return {
    ...closers(hold.hold_id),
    holdId: hold.hold_id,
    userId: hold.user_id,
    accountId: hold.account_id,
    entitlements: hold.entitlements,
    opened: { held: hold.amount, remaining: hold.available, rateLimit: hold.rate_limit },
  };
}

async function takeVisitorUse({ operation, usage, headers }: MeteredRequest): Promise<Reservation> {
  const db = serviceClient();
  const visitor = { p_visitor_id: visitorId(clientAddress(headers)), p_operation: operation };
  const use = await call(
    db,
    'use_visitor_quota',
    { ...visitor, p_usage: usage },
    admission.extend({ resets_at: z.string() }),
  );
  return {
    holdId: null,
    userId: null,
    accountId: null,
    entitlements: use.entitlements,
    opened: { rateLimit: use.rate_limit },
    settle: () => Promise.resolve({ charged: 0 }),
    async release() {
      await call(db, 'return_visitor_quota', { ...visitor, p_resets_at: use.resets_at }).catch(
        (error: unknown) => log.warn({ error }, 'visitor use not returned'),
      );
      return { charged: 0 };
    },
  };
}
