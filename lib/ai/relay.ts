import type { LanguageModelV4StreamPart } from '@ai-sdk/provider';
import { modelFailed } from './errors';
import type { ModelCall } from './model-call';

type Part = LanguageModelV4StreamPart;

interface Options {
  /** The caller's own `abortSignal`. */
  callerSignal?: AbortSignal;
  wantsRawChunks?: boolean;
  onCancel(): void;
}

const NO_COUNTS = {
  inputTokens: { total: undefined, noCache: undefined, cacheRead: undefined, cacheWrite: undefined },
  outputTokens: { total: undefined, text: undefined, reasoning: undefined },
};

/**
 * Passes a provider's stream on, and closes the call's hold however it ends. It reads at the provider's pace, because
 * a reader that stalls or leaves tells nobody. The last part waits for the hold, so the next step's never overlaps it.
 */
export function relay(source: ReadableStream<Part>, call: ModelCall, options: Options): ReadableStream<Part> {
  let isRead = true;

  async function pump(out: ReadableStreamDefaultController<Part>): Promise<void> {
    const last = await drain(source, call, (part) => {
      if (isRead && (part.type !== 'raw' || options.wantsRawChunks)) out.enqueue(part);
    });
    const isWhole = last?.type === 'finish' && !call.isFailure(last);
    const wasStopped = call.signal.aborted;
    await (isWhole ? call.finish(last) : call.breakOff(last?.type === 'error' && last.error));
    if (!isRead) return;

    if (isWhole) out.enqueue(last);
    else if (options.callerSignal?.aborted) return out.error(options.callerSignal.reason);
    else if (wasStopped && !call.hasTimedOut)
      // The client has left. An orderly end lets the caller's `onEnd` save the part that was delivered.
      out.enqueue({ type: 'finish', finishReason: { unified: 'other', raw: 'stopped' }, usage: NO_COUNTS });
    else out.enqueue(last?.type === 'error' && !wasStopped ? last : { type: 'error', error: modelFailed() });
    out.close();
  }

  return new ReadableStream({
    start: (out) => void pump(out),
    cancel() {
      isRead = false;
      options.onCancel();
    },
  });
}

/** Reads up to the first `finish` or `error`, and answers with that. Null if the stream just ends, or is stopped. */
async function drain(
  source: ReadableStream<Part>,
  call: ModelCall,
  send: (part: Part) => void,
): Promise<Part | null> {
  const reader = source.getReader();
  const cancel = (): void => void reader.cancel().catch(() => undefined);
  call.signal.addEventListener('abort', cancel);
  try {
    while (!call.signal.aborted) {
      const { done, value: part } = await reader.read();
      if (done) break;
      if (part.type === 'finish' || part.type === 'error') return part;
      call.tally.add(part);
      send(part);
    }
    return null;
  } catch (error) {
    return { type: 'error', error };
  } finally {
    call.signal.removeEventListener('abort', cancel);
    cancel();
  }
}
