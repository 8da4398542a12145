import type { TextStreamPart, ToolSet } from 'ai';
import type { AiContext } from '@/lib/ai/run';
import { isRefusal, Refusal } from '@/lib/http/refusal';
import { log } from '@/lib/log';

type Parts = AsyncIterable<TextStreamPart<ToolSet>>;

async function* words(parts: Parts, charge: AiContext['charge']): AsyncGenerator<string, void, undefined> {
  let hasBegun = false;
  for await (const part of parts) {
    if (part.type === 'text-delta') {
      hasBegun = true;
      yield part.text;
    }
    if (part.type !== 'error') continue;
    if (isRefusal(part.error) && part.error.status < 500) throw part.error;
    log.warn({ error: part.error }, 'the model failed');
    const cost = charge().charged === 0 ? ' This answer cost nothing.' : '';
    if (hasBegun) return yield `\n\n[The model failed.${cost}]`;
    throw new Refusal('unavailable', 'The model did not answer. This cost nothing.');
  }
  if (charge().cutShort) yield '\n\n[Cut short, because your credits ran out.]';
}

/** An answer as plain text. The response waits for the first word, so that an early failure has an error status. */
export async function asPlainText(parts: Parts, charge: AiContext['charge']): Promise<Response> {
  const rest = words(parts, charge);
  const first = await rest.next();
  const body = new ReadableStream<string>({
    start: (out) => out.enqueue(first.value ?? ''),
    async pull(out) {
      const { done, value } = await rest.next();
      if (done) out.close();
      else out.enqueue(value);
    },
  });
  return new Response(body.pipeThrough(new TextEncoderStream()), {
    headers: { 'Content-Type': 'text/plain; charset=utf-8', 'Cache-Control': 'no-store, no-transform' },
  });
}
