'use client';

import type { ReactNode } from 'react';
import { useStatus } from '@/components/shell/status';
import { Card } from '@/components/ui/card';
import { Stats } from '@/components/ui/stats';
import { Table, TwoLines } from '@/components/ui/table';
import { Time } from '@/components/ui/viewer';
import { formatAmount, general } from '@/lib/credits/kinds';
import { formatCredits, formatNumber } from '@/lib/format/numbers';
import { humanize } from '@/lib/format/words';
import { KindsCard } from './kinds-card';

export function BalanceSummary(): ReactNode {
  const { balance, plan } = useStatus();
  const { daily } = balance;
  return (
    <Stats
      items={[
        {
          label: 'Available',
          value: formatNumber(general(balance, 'available')),
          note:
            balance.held > 0
              ? `${formatNumber(balance.held)} more held for work in progress`
              : `${balance.kinds.length > 0 ? 'General credits' : 'Credits'} that you can spend now`,
        },
        daily
          ? {
              label: 'Daily credits left',
              value: formatNumber(daily.remaining),
              note: (
                <>
                  Reset on <Time value={daily.resets_at} />
                </>
              ),
            }
          : { label: 'Bought', value: formatNumber(balance.lifetime_purchased), note: 'Since the start' },
        {
          label: 'Spent',
          value: formatNumber(balance.lifetime_spent),
          note: `Since the start${balance.kinds.length > 0 ? ', all kinds in credits' : ''}`,
        },
        {
          label: 'Plan',
          value: plan.name,
          note: plan.unlimited
            ? 'Unlimited use'
            : plan.monthly_credits > 0
              ? `${formatCredits(plan.monthly_credits)} a month`
              : 'Pay as you go',
        },
      ]}
    />
  );
}

export function OwnKinds({ names }: { names: Record<string, string> }): ReactNode {
  return <KindsCard balance={useStatus().balance} names={names} />;
}

const sourceNames: Record<string, string> = {
  purchase: 'Purchased',
  signup: 'Sign-up bonus',
  transfer: 'Moved here',
  import: 'Opening balance',
};

export function ExpiryCard(): ReactNode {
  const { buckets, kinds } = useStatus().balance;
  return (
    <Card flush title="What expires when" description="Credits are spent from the top down.">
      <Table
        label="Credits by expiry"
        rows={buckets}
        empty="There are no credits to spend."
        columns={[
          {
            head: 'Source',
            cell: ({ source, expires_at }) => (
              <TwoLines
                note={
                  expires_at ? (
                    <>
                      Until <Time value={expires_at} />
                    </>
                  ) : (
                    'Never expire'
                  )
                }
              >
                {sourceNames[source] ?? humanize(source)}
              </TwoLines>
            ),
          },
          {
            head: 'Credits',
            kind: 'number',
            cell: ({ remaining, kind }) =>
              kind
                ? formatAmount(
                    remaining,
                    kinds.find(({ key }) => key === kind),
                  )
                : formatNumber(remaining),
          },
        ]}
      />
    </Card>
  );
}
