import clsx from 'clsx';
import type { ReactNode } from 'react';
import { Card, Empty } from '@/components/ui/card';
import { CheckList } from '@/components/ui/check-list';
import { Badge } from '@/components/ui/notice';
import { formatAmount } from '@/lib/credits/kinds';
import { formatMoney, formatPrice } from '@/lib/format/money';
import { formatNumber } from '@/lib/format/numbers';
import { describeEntitlements } from '@/lib/pricing/describe';
import type { Pack } from '@/lib/pricing/schemas';

export const offerGrid = 'grid grid-cols-[repeat(auto-fit,minmax(min(14rem,100%),1fr))] gap-4';

function unitPrice({ unit_price, unit, currency }: Pack): string {
  const price = unit_price * (unit?.credits_per_unit ?? 1);
  return `${formatMoney(price, currency, price < 0.1 ? 6 : 2)} ${unit ? 'each' : 'a credit'}`;
}

function onlyFor({ unit, buys }: Pack): string[] {
  return unit && buys.length > 0 ? [`Only for: ${buys.map(({ name }) => name).join(', ')}`] : [];
}

export function PackCards({
  packs,
  button,
}: {
  packs: Pack[];
  button: (pack: Pack) => ReactNode;
}): ReactNode {
  if (packs.length === 0)
    return (
      <Card>
        <Empty>No packs are on sale just now.</Empty>
      </Card>
    );
  return (
    <ul aria-label="Packs" className={offerGrid}>
      {packs.map((pack) => (
        <li
          key={pack.id}
          className={clsx(
            'flex flex-col gap-4 rounded-xl border bg-surface p-5',
            pack.badge && 'border-accent/40',
          )}
        >
          <div>
            <div className="flex min-h-6 items-center justify-between gap-2">
              <h3 className="font-semibold wrap-anywhere">{pack.name}</h3>
              {pack.badge && <Badge tone="accent">{pack.badge}</Badge>}
            </div>
            <p className="mt-3 text-3xl font-semibold tracking-tight">
              {formatPrice(pack.price, pack.currency)}
            </p>
            <p className="mt-1 text-base">
              {formatAmount(pack.credits, pack.unit)}
              {pack.bonus_credits > 0 && (
                <span className="font-medium text-good">
                  {' '}
                  + {formatNumber(pack.bonus_credits / (pack.unit?.credits_per_unit ?? 1))} bonus
                </span>
              )}
            </p>
            <p className="mt-1 text-muted">
              {unitPrice(pack)}
              {pack.saving_percent > 0 && (
                <span className="font-medium text-good"> · save {pack.saving_percent}%</span>
              )}
            </p>
          </div>
          <div className="flex-1">
            <CheckList
              items={[
                ...onlyFor(pack),
                ...pack.features,
                ...describeEntitlements(pack.entitlements).map((line) => `${line} for life`),
              ]}
            />
          </div>
          {button(pack)}
        </li>
      ))}
    </ul>
  );
}
