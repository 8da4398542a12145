import type { ReactNode } from 'react';
import { Card } from '@/components/ui/card';
import { Table, TwoLines } from '@/components/ui/table';
import { describePaidWith, formatAmount, paidWith, priceUnit } from '@/lib/credits/kinds';
import { formatCredits, formatNumber } from '@/lib/format/numbers';
import { humanize } from '@/lib/format/words';
import { describePrice, formatQuantity } from '@/lib/pricing/describe';
import type { Catalogue, Operation, PriceRule } from '@/lib/pricing/schemas';

export function PriceLines({ rule }: { rule: PriceRule }): ReactNode {
  return (
    <div className="min-w-36">
      {describePrice(rule).map((line, index) => (
        <div key={index}>{line}</div>
      ))}
    </div>
  );
}

function describeTypical(usage: Operation['typical_usage']): string {
  const parts = Object.entries(usage ?? {}).map(([meter, quantity]) => formatQuantity(meter, quantity));
  return parts.length > 0 ? `A typical use has ${parts.join(', ')}.` : '';
}

/** A flat price is in its kind's unit, if only one kind pays. Any other is in credits, with each kind's rate. */
function Cost({ operation, kinds }: { operation: Operation; kinds: Catalogue['kinds'] }): ReactNode {
  const { price, typical_usage } = operation;
  const payment = paidWith(operation, kinds);
  const unit = Object.keys(price).join() === 'base' ? priceUnit(payment) : undefined;
  const withRates = payment.kinds.map((kind) =>
    unit || kind.credits_per_unit === 1
      ? kind
      : { ...kind, name: `${kind.name} (${formatCredits(kind.credits_per_unit)} each)` },
  );
  const notes = [describeTypical(typical_usage), describePaidWith({ ...payment, kinds: withRates })];
  return (
    <TwoLines note={notes.filter(Boolean).join(' ')}>
      {unit ? formatAmount(price.base ?? 0, unit) : <PriceLines rule={price} />}
    </TwoLines>
  );
}

export function CostTable({ catalogue: { operations, packs, kinds } }: { catalogue: Catalogue }): ReactNode {
  if (operations.length === 0) return null;
  return (
    <Card
      flush
      title="What things cost"
      description="And how many uses each pack buys: typical ones, or else of one unit of each meter."
    >
      <Table
        label="Costs"
        stacks
        rows={operations}
        columns={[
          {
            head: 'Operation',
            cell: ({ name, description, required_entitlement }) => (
              <TwoLines
                note={[description, required_entitlement && `Needs: ${humanize(required_entitlement)}.`]
                  .filter(Boolean)
                  .join(' ')}
              >
                {name}
              </TwoLines>
            ),
          },
          {
            head: 'Cost',
            cell: (operation) => <Cost operation={operation} kinds={kinds} />,
          },
          ...packs.map(({ name, buys }) => ({
            head: `${name} buys`,
            kind: 'number' as const,
            cell({ key }: Operation) {
              const count = buys.find(({ operation }) => operation === key)?.count;
              return count === undefined ? '–' : formatNumber(count);
            },
          })),
        ]}
      />
    </Card>
  );
}
