import type { Quantities } from '@/lib/credits/schemas';

export interface Message {
  role: 'user' | 'assistant';
  content: string;
}

export const MAX_OUTPUT_TOKENS = 512;

const bytesOf = (text: string): number => new TextEncoder().encode(text).length;

/** No token is shorter than a byte, and each message has a few around it. */
export function worstCase(messages: Message[]): Quantities {
  return {
    input_tokens: messages.reduce((sum, { content }) => sum + bytesOf(content) + 8, 0),
    output_tokens: MAX_OUTPUT_TOKENS,
  };
}
