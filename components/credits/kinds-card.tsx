import type { ReactNode } from 'react';
import { Card } from '@/components/ui/card';
import { Table, TwoLines } from '@/components/ui/table';
import { formatAmount, general } from '@/lib/credits/kinds';
import type { Balance } from '@/lib/credits/schemas';
import { formatCredits, formatNumber } from '@/lib/format/numbers';

/** A balance by kind, if the account has had any. `names` has the name of each operation on offer, by its key. */
export function KindsCard({
  balance,
  names,
}: {
  balance: Balance;
  names: Record<string, string>;
}): ReactNode {
  if (balance.kinds.length === 0) return null;
  const rows = balance.kinds.map((kind) => ({
    name: kind.name,
    paysFor: kind.operations.flatMap((key) => (Object.hasOwn(names, key) ? names[key] : [])).join(', '),
    available: formatAmount(kind.available, kind),
    notes: [
      kind.credits_per_unit !== 1 && `As ${formatCredits(kind.available)}`,
      kind.held > 0 && `${formatAmount(kind.held, kind)} held`,
      kind.debt > 0 && `${formatAmount(kind.debt, kind)} owed`,
    ],
  }));
  return (
    <Card
      flush
      title="Kinds of credits"
      description={`Each pays only for what it lists. General credits: ${formatNumber(general(balance, 'available'))}.`}
    >
      <Table
        label="Kinds of credits"
        rows={rows}
        columns={[
          {
            head: 'Kind',
            cell: ({ name, paysFor }) => (
              <TwoLines note={`For ${paysFor || 'nothing just now'}`}>{name}</TwoLines>
            ),
          },
          {
            head: 'Available',
            kind: 'number',
            cell: ({ available, notes }) => (
              <TwoLines note={notes.filter(Boolean).join(' · ')}>{available}</TwoLines>
            ),
          },
        ]}
      />
    </Card>
  );
}
