import type { ReactNode } from 'react';
import { HistoryBrowser } from '@/components/credits/history-browser';
import { requireSession } from '@/lib/accounts/session';
import { getCatalogue } from '@/lib/pricing/queries';
import { getMembers } from '@/lib/teams/queries';

export const metadata = { title: 'History' };

export default async function HistoryPage(): Promise<ReactNode> {
  const { db, accountId, status } = await requireSession();
  const [{ operations }, team] = await Promise.all([
    getCatalogue(),
    status.account.kind === 'team' ? getMembers(db, accountId) : null,
  ]);
  return (
    <HistoryBrowser
      operations={operations.map(({ key, name }) => [key, name])}
      members={team?.members.map(({ user_id, name, email }) => [user_id, name || (email ?? '')]) ?? []}
    />
  );
}
