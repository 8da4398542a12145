import { createOpenAICompatible } from '@ai-sdk/openai-compatible';
import type { LanguageModel } from 'ai';
import { z } from 'zod';
import { featureEnv } from '@/lib/env';
import { Refusal } from '@/lib/http/refusal';

export const HOW_TO_SET_UP =
  'Chat needs a model. Put CHAT_API_URL (any OpenAI-compatible endpoint, such as http://localhost:11434/v1), CHAT_MODEL and, if it takes one, CHAT_API_KEY into .env.local, and start the app again.';

const variables = z
  .object({ CHAT_API_URL: z.string(), CHAT_MODEL: z.string(), CHAT_API_KEY: z.string() })
  .partial();

export const chatSettings = (): z.output<typeof variables> => featureEnv(variables);

/** A model at CHAT_API_URL, by default CHAT_MODEL. */
export function chatModel(name = chatSettings().CHAT_MODEL): LanguageModel {
  const { CHAT_API_URL: baseURL, CHAT_API_KEY: apiKey } = chatSettings();
  if (!baseURL || !name) throw new Refusal('unavailable', HOW_TO_SET_UP);
  // OpenAI's reasoning models refuse `max_tokens`, and other servers may ignore the name that they take.
  const limit = /^(o\d|gpt-([5-9]|\d\d))/.test(name) ? 'max_completion_tokens' : 'max_tokens';
  return createOpenAICompatible({
    name: 'chat',
    baseURL,
    apiKey,
    includeUsage: true,
    transformRequestBody: ({ max_tokens, ...body }) => ({ ...body, [limit]: max_tokens as number }),
  })(name);
}
