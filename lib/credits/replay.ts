// Keeping the answer to a paid request, so that its caller's retry gets it back.
import { createHash } from 'node:crypto';
import { deserialize, serialize } from 'node:v8';
import { z } from 'zod';
import { isPlainObject } from '@/lib/http/input';
import { reportError } from '@/lib/monitoring';
import { call } from '@/lib/supabase/call';
import { serviceClient } from '@/lib/supabase/clients';

const MAX_BYTES = 256 * 1024;
/** For a response's status and headers. */
const SPARE_BYTES = 16 * 1024;

/** How one kind of result is kept. */
export interface Keeper<Result> {
  /** The result, which can still be read, and what to store: nothing if it is too large or still being made. */
  pack(result: Result, isStillRunning: boolean): Promise<{ result: Result; answer?: string }>;
  unpack(answer: string): Result;
}

export interface Replay<Result> extends Keeper<Result> {
  fingerprint: string;
}

/** What Postgres answers a retry with. */
export const storedAnswer = z.object({ answer: z.string(), available: z.number() });

/** Nothing without the option or a key, since no retry could then ask for the answer. */
export async function replayOf<Result>(
  isWanted: unknown,
  keeper: Keeper<Result>,
  request: unknown,
): Promise<Replay<Result> | undefined> {
  if (!isWanted) return undefined;
  const fingerprint = createHash('sha256').update(JSON.stringify(await canonical(request)) ?? '');
  return { ...keeper, fingerprint: fingerprint.digest('hex') };
}

/** The same for the same input, whatever the order of its fields or the boundary of its form. */
async function canonical(value: unknown): Promise<unknown> {
  if (value instanceof Blob)
    return [
      'file',
      value instanceof File && value.name,
      createHash('sha256')
        .update(await value.bytes())
        .digest('hex'),
    ];
  if (value instanceof Set || value instanceof Map || Array.isArray(value))
    return ['list', await Promise.all([...(value as Iterable<unknown>)].map(canonical))];
  if (value instanceof Date || !isPlainObject(value))
    return typeof value === 'bigint' ? ['bigint', `${value}`] : value;
  return canonical(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1))).then((fields) => [
    'object',
    fields,
  ]);
}

function encode(value: unknown, maxBytes: number): string | undefined {
  try {
    const bytes = serialize(value);
    return bytes.length <= maxBytes ? bytes.toString('base64') : undefined;
  } catch {
    // Such as a function or a promise.
    return undefined;
  }
}

/** For an action's result. Dates, maps and the like come back as they were. */
export function values<Result>(): Keeper<Result> {
  return {
    pack: (result) => Promise.resolve({ result, answer: encode(result, MAX_BYTES + 16) }),
    unpack: (answer) => deserialize(Buffer.from(answer, 'base64')) as Result,
  };
}

interface KeptResponse {
  status: number;
  headers: [string, string][];
  body: Uint8Array<ArrayBuffer> | null;
}

export const responses: Keeper<Response> = {
  async pack(response, isStillRunning) {
    const type = response.headers.get('content-type') ?? '';
    // Waiting for the end of a stream would keep its start from the client.
    if (type.startsWith('text/event-stream') || (isStillRunning && !type.startsWith('application/json')))
      return { result: response };

    const { status, body: stream } = response;
    const reader = stream?.getReader();
    const chunks: Uint8Array[] = [];
    let size = 0;
    while (reader && size <= MAX_BYTES) {
      const { done, value } = await reader.read();
      if (done) break;
      chunks.push(value);
      size += value.length;
    }

    if (reader && size > MAX_BYTES) {
      const whole = new ReadableStream<Uint8Array>({
        async pull(out) {
          const chunk = chunks.shift() ?? (await reader.read()).value;
          if (chunk) out.enqueue(chunk);
          else out.close();
        },
        cancel: (reason) => reader.cancel(reason),
      });
      return { result: new Response(whole, response) };
    }

    const body = stream && new Uint8Array(Buffer.concat(chunks));
    const headers = [...response.headers].filter(([name]) => name !== 'set-cookie');
    const kept: KeptResponse = { status, headers, body };
    return { result: new Response(body, response), answer: encode(kept, MAX_BYTES + SPARE_BYTES) };
  },

  unpack(answer) {
    const { body, ...init } = values<KeptResponse>().unpack(answer);
    return new Response(body, init);
  },
};

/** For an answer that cannot be stored with its settlement. It never throws: the answer must still get out. */
export async function storeAnswer(holdId: string, answer: string): Promise<void> {
  await call(serviceClient(), 'store_answer', { p_hold_id: holdId, p_answer: answer }).catch(
    (error: unknown) => reportError(error, 'answer not stored', { hold_id: holdId }),
  );
}
