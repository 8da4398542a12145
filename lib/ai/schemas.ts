import type { UIMessage } from 'ai';
import { z } from 'zod';

/** What a streamed answer has cost so far. It is the message's `metadata.credits`. */
export interface AnswerCost {
  charged: number;
  cut_short: boolean;
  /** The hold of the call that is running. After a Stop, it says what that call cost. */
  hold_id: string | null;
}

export type MeteredMessage = UIMessage<{ credits?: AnswerCost }>;

const word = z.string().max(200).optional();
const text = z.string().max(1_000_000).optional();

// Provider metadata is left out on purpose: it would reach the provider, and could bring in input that is not held for.
const part = z.object({
  type: z.string().max(200),
  text,
  url: text,
  mediaType: word,
  filename: word,
  toolName: word,
  toolCallId: word,
  state: word,
  input: z.unknown().optional(),
  output: z.unknown().optional(),
  errorText: text,
});

/** Drops what a stopped answer leaves half done, and reasoning, which means nothing without its metadata. */
function isUsable({ type, text, url, mediaType, toolCallId, state }: z.output<typeof part>): boolean {
  if (type === 'text') return Boolean(text?.trim());
  if (type === 'file') return Boolean(url && mediaType);
  const isTool = type.startsWith('tool-') || type === 'dynamic-tool';
  return (
    type === 'step-start' || (isTool && Boolean(toolCallId) && /^output-(available|error)$/.test(state ?? ''))
  );
}

/** The messages that `useChat` sends, without what a customer must not choose: system messages and provider options. */
export const chatMessages = z
  .array(z.object({ id: word, role: z.enum(['user', 'assistant']), parts: z.array(part).max(200) }))
  .min(1)
  .max(200)
  .transform((messages) =>
    messages
      .map((message) => ({ ...message, parts: message.parts.filter(isUsable) }))
      .filter(({ parts }) => parts.some(({ type }) => type !== 'step-start')),
  )
  .refine((messages) => messages.length > 0, 'Write a message.')
  .transform((messages) => messages as UIMessage[])
  .meta({ examples: [[{ role: 'user', parts: [{ type: 'text', text: 'Hello' }] }]] });

export const chatInput = z.object({ messages: chatMessages });
