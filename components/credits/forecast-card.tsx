'use client';

import { keepPreviousData, useQuery } from '@tanstack/react-query';
import type { ReactNode } from 'react';
import { useStatus } from '@/components/shell/status';
import { Card } from '@/components/ui/card';
import { Notice } from '@/components/ui/notice';
import { Skeleton } from '@/components/ui/skeleton';
import { Time } from '@/components/ui/viewer';
import type { Forecast } from '@/lib/credits/schemas';
import { formatMoney } from '@/lib/format/money';
import { formatCount, formatCredits } from '@/lib/format/numbers';
import { api } from '@/lib/http/browser';

type Made = Exclude<Forecast, { status: 'too_little_history' }>;

const roughly = (credits: number): string => formatCredits(Number(credits.toPrecision(3)));

function describeOffer(
  { plan, pack, monthly_cost, currency }: NonNullable<Made['cheapest']>,
  ownPlanId: string,
): string {
  const planWords =
    plan && `${plan.id === ownPlanId ? 'your' : 'the'} ${plan.name} plan, paid ${plan.interval}ly`;
  const words = [planWords, pack && `${pack.name} packs`].filter(Boolean).join(', with ');
  return `Cheapest at this pace: ${words}, for about ${formatMoney(monthly_cost, currency)} a month.`;
}

function Outlook({ daily_pace, days_left, runs_out_at, expiring_unused, cheapest }: Made): ReactNode {
  const { plan, balance } = useStatus();
  return (
    <div className="space-y-1">
      <p className="font-medium">
        At about {roughly(daily_pace)} a day, your {balance.kinds.length > 0 && 'general '}credits last{' '}
        {days_left === null && 'a year or more.'}
        {days_left === 0 && 'less than a day.'}
        {days_left !== null && days_left > 0 && (
          <>
            {formatCount(days_left, 'day')}, until <Time value={runs_out_at} style="date" />.
          </>
        )}
      </p>
      {expiring_unused > 0 && (
        <p className="text-muted">About {roughly(expiring_unused)} will expire unused in that time.</p>
      )}
      {cheapest && <p className="text-muted">{describeOffer(cheapest, plan.id)}</p>}
    </div>
  );
}

export function ForecastCard(): ReactNode {
  const { account, balance } = useStatus();
  const { data, error } = useQuery({
    // Asked again when credits arrive, and not for each spend.
    queryKey: ['forecast', account.id, balance.lifetime_purchased, balance.lifetime_granted],
    queryFn: () => api<Forecast>('/credits/forecast', { accountId: account.id }),
    placeholderData: keepPreviousData,
  });
  return (
    <Card title="Forecast">
      {error && <Notice tone="bad">{error.message}</Notice>}
      {!data && !error && <Skeleton className="h-10" />}
      {data?.status === 'too_little_history' && (
        <p className="text-muted">
          There is too little history yet. It takes spending on three days of the last four weeks.
        </p>
      )}
      {data && data.status !== 'too_little_history' && <Outlook {...data} />}
    </Card>
  );
}
