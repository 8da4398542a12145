import { useMutation, useQuery } from '@tanstack/react-query';
import { useState, type ReactNode } from 'react';
import { useStatus } from '@/components/shell/status';
import { Button } from '@/components/ui/button';
import { Dialog } from '@/components/ui/dialog';
import { Notice } from '@/components/ui/notice';
import { Skeleton } from '@/components/ui/skeleton';
import { hasRole } from '@/lib/accounts/roles';
import { formatPrice } from '@/lib/format/money';
import { formatCredits, formatNumber } from '@/lib/format/numbers';
import { api } from '@/lib/http/browser';
import type { Pack } from '@/lib/pricing/schemas';
import { Breakdown } from './breakdown';
import type { Shortfall } from './shortfall-provider';

export default function ShortfallDialog({
  required = 0,
  available = 0,
  shortfall = 0,
  breakdown,
  onClose,
}: Shortfall & { onClose: () => void }): ReactNode {
  const { account, balance } = useStatus();
  // Only a change counts: the polled balance may be older than the refusal.
  const [balanceAtOpening] = useState(balance.available);
  const isCovered = balance.available >= required && balance.available !== balanceAtOpening;

  return (
    <Dialog
      isOpen
      onOpenChange={onClose}
      title={isCovered ? 'You have enough credits now' : `You need ${formatCredits(shortfall)} more`}
      description={`This needs ${formatCredits(required)}, and you have ${formatNumber(isCovered ? balance.available : available)}.`}
    >
      {isCovered ? (
        <Button variant="primary" onClick={onClose} className="w-full">
          Back to your work
        </Button>
      ) : (
        <div className="space-y-4">
          {breakdown && <Breakdown lines={breakdown} total={required} />}
          {hasRole(account, 'admin') ? (
            <Offer shortfall={shortfall} />
          ) : (
            <Notice>Ask an owner or an admin of this team to add credits.</Notice>
          )}
        </div>
      )}
    </Dialog>
  );
}

function Offer({ shortfall }: { shortfall: number }): ReactNode {
  const accountId = useStatus().account.id;
  const packs = useQuery({ queryKey: ['packs'], queryFn: () => api<{ packs: Pack[] }>('/credits/packs') });
  // The checkout gets a tab of its own, so this page keeps what was typed or chosen.
  const checkout = useMutation({
    async mutationFn({ pack_id, tab }: { pack_id: string; tab: Window | null }) {
      const { url } = await api<{ url: string }>('/credits/checkout', { accountId, body: { pack_id } });
      if (tab) tab.opener = null;
      (tab ?? window).location.assign(url);
    },
    onError: (_, { tab }) => tab?.close(),
  });

  if (packs.isPending) return <Skeleton className="h-20" />;
  const byPrice = packs.data?.packs.toSorted((a, b) => a.price - b.price) ?? [];
  const pack = byPrice.find(({ total_credits }) => total_credits >= shortfall) ?? byPrice.at(-1);
  const error = packs.error ?? checkout.error;
  return (
    <>
      {pack && (
        <div className="flex flex-wrap items-center justify-between gap-3 rounded-lg border p-4">
          <div>
            <div className="font-medium">{pack.name}</div>
            <div className="text-muted">{formatCredits(pack.total_credits)}</div>
          </div>
          <Button
            variant="primary"
            disabled={checkout.isPending}
            onClick={() => checkout.mutate({ pack_id: pack.id, tab: window.open() })}
          >
            Buy for {formatPrice(pack.price, pack.currency)}
          </Button>
        </div>
      )}
      {error && <Notice tone="bad">{error.message}</Notice>}
      <p className="text-muted">
        The checkout opens in a new tab, and your work stays here.{' '}
        <a href="/dashboard/buy" target="_blank" className="link">
          See all packs
        </a>
      </p>
    </>
  );
}
