// Counting a call's tokens: from what the provider reports, or else from what was delivered.
import type { LanguageModelV4StreamPart, LanguageModelV4Usage } from '@ai-sdk/provider';
import { z } from 'zod';
import type { Quantities } from '@/lib/credits/schemas';

export interface Tokens {
  /** With the cached ones. */
  prompt: number;
  cacheRead?: number;
  cacheWrite?: number;
  /** With the reasoning. */
  output: number;
  isEstimate?: boolean;
}

/** For text that no provider has counted. */
export const estimateTokens = (bytes: number): number => Math.ceil(bytes / 4);

/** By meter. Cached tokens that have no meter of their own count as input. */
export function toUsage(
  { prompt, cacheRead = 0, cacheWrite = 0, output }: Tokens,
  meters: string[],
): Quantities {
  const read = meters.includes('cache_read_tokens') ? cacheRead : 0;
  const written = meters.includes('cache_write_tokens') ? cacheWrite : 0;
  const usage = {
    input_tokens: Math.max(prompt - read - written, 0),
    cache_read_tokens: read,
    cache_write_tokens: written,
    output_tokens: output,
  };
  return Object.fromEntries(Object.entries(usage).filter(([meter]) => meters.includes(meter)));
}

/** What the provider has counted. A count that it has left out comes from the estimate. */
export function reportedTokens(
  { inputTokens, outputTokens, raw }: LanguageModelV4Usage,
  estimate: Tokens,
): Tokens {
  const {
    noCache = 0,
    cacheRead = 0,
    cacheWrite = 0,
    total: prompt = noCache + cacheRead + cacheWrite,
  } = inputTokens;
  const { text = 0, reasoning = 0, total = text + reasoning } = outputTokens;
  // Some compatible servers leave reasoning out of the output, and count it only in the total.
  const output = Math.max(
    total,
    prompt > 0 && typeof raw?.total_tokens === 'number' ? raw.total_tokens - prompt : 0,
  );
  return {
    ...(prompt > 0 ? { prompt, cacheRead, cacheWrite } : estimate),
    output: output || estimate.output,
    isEstimate: prompt === 0 || (output === 0 && estimate.output > 0),
  };
}

const count = z.number().nonnegative().catch(0);
const anthropicStart = z.object({
  message: z.object({
    usage: z.object({
      input_tokens: count,
      cache_read_input_tokens: count,
      cache_creation_input_tokens: count,
    }),
  }),
});
const googleChunk = z.object({
  usageMetadata: z.object({
    promptTokenCount: count,
    cachedContentTokenCount: count,
    candidatesTokenCount: count,
    thoughtsTokenCount: count,
  }),
});

/** Follows an answer, so that it can be charged if it stops before the provider's final count. */
export class Tally {
  hasDelivered = false;
  private hasAnswered = false;
  private hasSealedReasoning = false;
  private bytes = 0;
  private known: Tokens;
  private readonly streamedToolCalls = new Set<string>();

  constructor(promptEstimate: number) {
    this.known = { prompt: promptEstimate, output: 0 };
  }

  /** The answer has begun, after reasoning that came as a summary or not at all, and that nobody has counted. */
  get missesReasoning(): boolean {
    return this.hasAnswered && this.hasSealedReasoning && this.known.output === 0;
  }

  add(part: LanguageModelV4StreamPart): void {
    if (part.type === 'text-delta' || part.type === 'tool-input-delta') this.hasAnswered = true;
    // Such reasoning has an id or a signature, by which the provider can find the whole.
    if (part.type.startsWith('reasoning') && 'providerMetadata' in part && part.providerMetadata)
      this.hasSealedReasoning = true;
    if (part.type === 'raw') this.readEarlyCounts(part.rawValue);
    if (part.type === 'tool-input-delta') this.streamedToolCalls.add(part.id);
    if ('delta' in part) this.addText(part.delta);
    if (part.type === 'tool-call' && !this.streamedToolCalls.has(part.toolCallId)) this.addText(part.input);
  }

  addText(text: string): void {
    this.bytes += Buffer.byteLength(text);
    this.hasDelivered = this.bytes > 0;
  }

  estimate(outputLimit: number): Tokens {
    const output = Math.min(Math.max(this.known.output, estimateTokens(this.bytes)), outputLimit);
    return { ...this.known, output, isEstimate: true };
  }

  /** Anthropic and Google report counts on the way. */
  private readEarlyCounts(chunk: unknown): void {
    const anthropic = anthropicStart.safeParse(chunk).data?.message.usage;
    if (anthropic) {
      const { cache_read_input_tokens: cacheRead, cache_creation_input_tokens: cacheWrite } = anthropic;
      const prompt = anthropic.input_tokens + cacheRead + cacheWrite;
      if (prompt > 0) this.known = { prompt, cacheRead, cacheWrite, output: 0 };
    }
    const google = googleChunk.safeParse(chunk).data?.usageMetadata;
    if (google?.promptTokenCount) {
      const output = google.candidatesTokenCount + google.thoughtsTokenCount;
      this.known = { prompt: google.promptTokenCount, cacheRead: google.cachedContentTokenCount, output };
    }
  }
}
