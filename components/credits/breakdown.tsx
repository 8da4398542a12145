import type { ReactNode } from 'react';
import { formatNumber } from '@/lib/format/numbers';
import { humanize } from '@/lib/format/words';
import { formatQuantity } from '@/lib/pricing/describe';
import type { Estimate } from '@/lib/pricing/schemas';

export function Breakdown({ lines, total }: { lines: Estimate['breakdown']; total: number }): ReactNode {
  return (
    <dl className="space-y-1 text-[13px]">
      {lines
        .filter(({ quantity, amount }) => quantity !== 0 || amount !== 0)
        .map(({ label, meter, quantity, amount }, index) => (
          <div key={index} className="flex justify-between gap-6 text-muted">
            <dt>{meter && quantity !== undefined ? formatQuantity(meter, quantity) : humanize(label)}</dt>
            <dd>{formatNumber(amount).replace('-', '−')}</dd>
          </div>
        ))}
      <div className="flex justify-between gap-6 border-t pt-1 font-medium">
        <dt>Total credits</dt>
        <dd>{formatNumber(total)}</dd>
      </div>
    </dl>
  );
}
