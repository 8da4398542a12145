import { useChat, type UseChatHelpers } from '@ai-sdk/react';
import { useQueryClient } from '@tanstack/react-query';
import { DefaultChatTransport } from 'ai';
import { use, useEffect, useMemo } from 'react';
import { useShortfallDialog } from '@/components/credits/shortfall-provider';
import { ViewerContext } from '@/components/ui/viewer';
import type { MeteredMessage } from '@/lib/ai/schemas';
import { offline } from '@/lib/http/browser';
import { withQuery } from '@/lib/http/query';
import { Refusal, type ErrorBody } from '@/lib/http/refusal';

/** The refusal in an error of `useChat`'s, whether it came as the response or in the middle of the stream. */
function refusalOf({ message }: Error): Refusal {
  try {
    return Refusal.from((JSON.parse(message) as { error: ErrorBody }).error);
  } catch {
    return offline();
  }
}

/** `useChat` for a route of `withAiCredits`. The current account pays, and running out opens the shortfall dialog. */
export function useMeteredChat(api: string): UseChatHelpers<MeteredMessage> & { refusal?: Refusal } {
  const { accountId } = use(ViewerContext);
  const client = useQueryClient();
  const showShortfall = useShortfallDialog();
  const transport = useMemo(
    () => new DefaultChatTransport<MeteredMessage>({ api: withQuery(api, { account_id: accountId }) }),
    [api, accountId],
  );
  const chat = useChat<MeteredMessage>({
    id: `${api} ${accountId}`,
    transport,
    onError(error) {
      const { body } = refusalOf(error);
      if (body.code === 'insufficient_credits') showShortfall(body);
    },
    onFinish: () => void client.invalidateQueries({ queryKey: ['status'] }),
  });
  const { stop } = chat;
  useEffect(() => () => void stop(), [stop]);
  return { ...chat, refusal: chat.error && refusalOf(chat.error) };
}
