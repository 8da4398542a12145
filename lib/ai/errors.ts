// What a customer is told when the SDK throws.
import { AISDKError, APICallError, RetryError } from 'ai';
import { Refusal } from '@/lib/http/refusal';
import { log } from '@/lib/log';
import type { Bill } from './bill';

const BAD_INPUT =
  /^AI_(InvalidPrompt|MessageConversion|InvalidMessageRole|MissingToolResults|InvalidDataContent|Download)/;

export function modelFailed(): Refusal {
  return new Refusal('unavailable', 'The model did not finish its answer. Try again.');
}

/** Our refusal inside an error of the SDK's, or one in place of that error. Any other error is left as it is. */
export function explain(error: unknown, bill: Bill, isFromModel = false): unknown {
  const refusal =
    findRefusal(error) ??
    translate(RetryError.isInstance(error) ? error.lastError : error, bill, isFromModel);
  if (!refusal) return error;
  const { charged } = bill.charge();
  return charged > 0 ? Refusal.from({ ...refusal.body, charged }) : refusal;
}

function findRefusal(error: unknown): Refusal | null {
  if (error instanceof Refusal) return error;
  if (RetryError.isInstance(error)) return findRefusal(error.lastError);
  return AISDKError.isInstance(error) ? findRefusal(error.cause) : null;
}

function translate(error: unknown, bill: Bill, isFromModel: boolean): Refusal | null {
  const isTimeout = error instanceof DOMException && error.name === 'TimeoutError';
  if (!isFromModel && !isTimeout && !AISDKError.isInstance(error)) return null;
  // Such as a structured answer that cannot be read, because it ends halfway.
  if (bill.cutShort)
    return new Refusal('insufficient_credits', 'Your credits ran out before the answer was complete.', {
      cut_short: true,
    });
  if (error instanceof Error && BAD_INPUT.test(error.name))
    return new Refusal('invalid_request', 'The messages are not in a form that the model takes.');

  if (!bill.departure.signal.aborted) log.warn({ error }, 'the model failed');
  // A provider's own words can name a key or quote a system prompt.
  if (APICallError.isInstance(error) && [400, 413, 422].includes(error.statusCode ?? 0))
    return new Refusal('invalid_request', 'The model refused this request. It may be too long.');
  return modelFailed();
}
