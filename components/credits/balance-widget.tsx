'use client';

import clsx from 'clsx';
import { Coins } from 'lucide-react';
import Link from 'next/link';
import type { ReactNode } from 'react';
import { useStatus } from '@/components/shell/status';
import { Time } from '@/components/ui/viewer';
import { formatAmount, general } from '@/lib/credits/kinds';
import { formatCredits, formatNumber } from '@/lib/format/numbers';

/** Tokens leave six decimals, which a phone's header has no room for. Cut off, so that it never shows too much. */
const brief = (credits: number): number => (credits < 1 ? credits : Number(credits.toFixed(6).slice(0, -4)));

export function BalanceWidget(): ReactNode {
  const { balance } = useStatus();
  const { daily, is_low } = balance;
  const available = general(balance, 'available');
  const kinds = balance.kinds
    .filter((kind) => kind.available > 0)
    .map((kind) => formatAmount(brief(kind.available / kind.credits_per_unit) * kind.credits_per_unit, kind))
    .join(' · ');
  return (
    <Link
      href="/dashboard/buy"
      prefetch={false}
      title="Buy credits"
      className="flex min-h-10 shrink-0 items-center gap-2 rounded-lg px-2 hover:bg-subtle"
    >
      <Coins className={clsx('size-4 max-sm:hidden', is_low ? 'text-warn' : 'text-accent')} />
      <span className="leading-tight max-sm:text-right">
        <span data-testid="balance" aria-live="polite" className="block font-semibold">
          {formatCredits(brief(available))}
        </span>
        {kinds && (
          <span
            data-testid="kinds"
            title={kinds}
            className="block max-w-32 truncate text-[11px] text-muted sm:max-w-64"
          >
            + {kinds}
          </span>
        )}
        {daily && !kinds && (
          <span className="block text-[11px] text-muted">
            {formatNumber(brief(daily.remaining))} daily + {formatNumber(brief(daily.other))} other
            <span className="max-sm:hidden"> · </span>
            <span className="max-sm:block">
              resets <Time value={daily.resets_at} style="time" />
            </span>
          </span>
        )}
      </span>
    </Link>
  );
}
