'use client';

import { QueryClient, QueryClientProvider, useQueryClient } from '@tanstack/react-query';
import { useRouter } from 'next/navigation';
import { createContext, use, useEffect, useMemo, useRef, useState, type ReactNode } from 'react';
import { ViewerContext } from '@/components/ui/viewer';
import type { Status } from '@/lib/accounts/schemas';
import { isRefusal } from '@/lib/http/refusal';
import { POLL_MS, useStatusPoll } from './use-status-poll';

const StatusContext = createContext<Status | null>(null);

/** The user, the account and its balance, at most a few seconds old. */
export function useStatus(): Status {
  const status = use(StatusContext);
  if (!status) throw new Error('useStatus needs the signed-in shell around it.');
  return status;
}

export function QueryProvider({ children }: { children: ReactNode }): ReactNode {
  const [client] = useState(
    () =>
      new QueryClient({
        defaultOptions: {
          queries: {
            staleTime: POLL_MS,
            retry: (tries, error) => tries < 2 && isRefusal(error, 'unavailable'),
          },
        },
      }),
  );
  return <QueryClientProvider client={client}>{children}</QueryClientProvider>;
}

export function StatusProvider({ initial, children }: { initial: Status; children: ReactNode }): ReactNode {
  const router = useRouter();
  const client = useQueryClient();
  const accountId = initial.account.id;
  const { data: status, error } = useStatusPoll(initial);

  // One poll is enough: history, usage and estimates change only when the balance does.
  const balance = JSON.stringify(status.balance);
  const seen = useRef(balance);
  useEffect(() => {
    if (seen.current !== balance)
      void client.invalidateQueries({ predicate: ({ queryKey }) => queryKey[0] !== 'status' });
    seen.current = balance;
  }, [balance, client]);

  // Signed out elsewhere, or removed from the team: the server knows where that leads.
  const hasLostAccess = isRefusal(error, 'unauthenticated', 'forbidden');
  useEffect(() => {
    if (hasLostAccess) router.refresh();
  }, [hasLostAccess, router]);

  const timeZone = status.profile.time_zone;
  const viewer = useMemo(
    () => ({ accountId, timeZone, refresh: () => void client.invalidateQueries() }),
    [accountId, timeZone, client],
  );
  return (
    <StatusContext value={status}>
      <ViewerContext value={viewer}>{children}</ViewerContext>
    </StatusContext>
  );
}
