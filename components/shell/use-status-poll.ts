import { useQuery, useQueryClient, type DefinedUseQueryResult } from '@tanstack/react-query';
import { useEffect, useRef } from 'react';
import type { Status } from '@/lib/accounts/schemas';
import { api } from '@/lib/http/browser';

export const POLL_MS = 3000;
const IDLE_POLL_MS = 30_000;
const IDLE_AFTER_MS = 120_000;
const TOUCHES = ['pointermove', 'pointerdown', 'keydown', 'wheel', 'focus'];

/**
 * Keeps the status fresh, with one poll for all tabs: the tab that asked passes the answer on, which restarts the
 * others' timers. They wait a little longer, so one of them takes over only when that tab stops.
 */
export function useStatusPoll(initial: Status): DefinedUseQueryResult<Status> {
  const client = useQueryClient();
  const accountId = initial.account.id;
  const channelName = `status:${initial.profile.id}:${accountId}`;
  const tab = useRef<{ channel?: BroadcastChannel; isFollower?: boolean; isIdle?: boolean }>({});

  useEffect(() => {
    const state = tab.current;
    const queryKey = ['status', accountId];
    const channel = (state.channel = new BroadcastChannel(channelName));
    channel.onmessage = ({ data }: MessageEvent<Status>) => {
      state.isFollower = true;
      client.setQueryData(queryKey, data);
    };

    let timer: number | undefined;
    const onTouch = (): void => {
      if (state.isIdle) void client.invalidateQueries({ queryKey });
      state.isIdle = false;
      clearTimeout(timer);
      timer = window.setTimeout(() => (state.isIdle = true), IDLE_AFTER_MS);
    };
    onTouch();
    for (const type of TOUCHES) window.addEventListener(type, onTouch, { passive: true });
    return () => {
      for (const type of TOUCHES) window.removeEventListener(type, onTouch);
      clearTimeout(timer);
      channel.close();
      state.channel = undefined;
    };
  }, [accountId, channelName, client]);

  return useQuery({
    queryKey: ['status', accountId],
    initialData: initial,
    async queryFn() {
      const status = await api<Status>('/me', { accountId });
      tab.current.isFollower = false;
      tab.current.channel?.postMessage(status);
      return status;
    },
    refetchInterval({ state }) {
      const { isIdle, isFollower } = tab.current;
      // The delay varies, so that two tabs do not go on asking at the same moment.
      return (isIdle ? IDLE_POLL_MS : POLL_MS) + (isFollower ? 600 + ((state.dataUpdatedAt * 97) % 600) : 0);
    },
  });
}
