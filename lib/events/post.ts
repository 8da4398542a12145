import { request as http } from 'node:http';
import { request as https } from 'node:https';
import { isPublicSite, publicLookup, urlProblem, type Resolve } from './guard';

const TIMEOUT_MS = 15_000;
const MAX_ANSWER_BYTES = 2048;

/** A status and the start of the answer, or else why there was none. */
export interface Outcome {
  status?: number;
  response?: string;
  error?: string;
  retrySeconds?: number;
}

interface Options {
  isGuarded?: boolean;
  resolve?: Resolve;
  timeoutMs?: number;
}

/** Sends one request, and never throws. It is not `fetch`, which cannot check the address that it connects to. */
export function post(
  url: string,
  headers: Record<string, string>,
  body: string,
  { isGuarded = isPublicSite(), resolve, timeoutMs = TIMEOUT_MS }: Options = {},
): Promise<Outcome> {
  const problem = urlProblem(url, isGuarded);
  if (problem) return Promise.resolve({ error: problem });

  return new Promise((done) => {
    const chunks: Buffer[] = [];
    let status: number | undefined;
    let retrySeconds: number | undefined;
    // Whatever happens after the status has come, the status decides.
    function end(error?: string): void {
      clearTimeout(timer);
      request.destroy();
      const response = Buffer.concat(chunks).subarray(0, MAX_ANSWER_BYTES).toString().replaceAll('\0', '');
      done(status ? { status, response, retrySeconds } : { error });
    }

    const timer = setTimeout(() => end(`There was no answer within ${timeoutMs / 1000} seconds.`), timeoutMs);
    const options = {
      method: 'POST',
      headers,
      agent: false,
      // Node's 250 ms would give up a distant host's IPv4 address for an IPv6 one that we may not be able to reach.
      autoSelectFamilyAttemptTimeout: 2500,
      lookup: isGuarded ? publicLookup(resolve) : undefined,
    };
    const request = (new URL(url).protocol === 'https:' ? https : http)(url, options, (response) => {
      status = response.statusCode;
      retrySeconds = Number(/^\d{1,9}$/.exec(response.headers['retry-after'] ?? '')?.[0]) || undefined;
      let size = 0;
      response.on('data', (chunk: Buffer) => {
        chunks.push(chunk);
        if ((size += chunk.length) >= MAX_ANSWER_BYTES) end();
      });
      response.on('error', () => end()).on('end', () => end());
    });
    request.on('error', ({ message, code }: NodeJS.ErrnoException) => end(message || code));
    request.on('close', () => status || end('The connection was closed.'));
    request.end(body);
  });
}
