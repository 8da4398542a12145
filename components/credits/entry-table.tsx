import clsx from 'clsx';
import type { ReactNode } from 'react';
import { Badge } from '@/components/ui/notice';
import { Table, TwoLines, type Column } from '@/components/ui/table';
import { Time } from '@/components/ui/viewer';
import { entryTypeNames } from '@/lib/credits/entry-types';
import { formatAmount } from '@/lib/credits/kinds';
import type { Entry } from '@/lib/credits/schemas';
import { formatNumber, formatSigned } from '@/lib/format/numbers';
import { formatQuantity } from '@/lib/pricing/describe';

interface Props {
  entries: Entry[];
  /** Says who spent, which only a team needs. */
  showsWho: boolean;
  empty: string;
  more?: Column<Entry>[];
}

function details(
  { usage, list_price, amount, kinds = [], user_name, api_key_name }: Entry,
  showsWho: boolean,
): string {
  return [
    ...kinds.map((kind) => formatAmount(Math.abs(kind.amount), kind)),
    showsWho && user_name,
    api_key_name && `Key: ${api_key_name}`,
    ...Object.entries(usage ?? {}).map(([meter, quantity]) => formatQuantity(meter, quantity)),
    list_price !== null && list_price !== -amount && `List price ${formatNumber(list_price)}`,
  ]
    .filter(Boolean)
    .join(' · ');
}

export function EntryTable({ entries, showsWho, empty, more = [] }: Props): ReactNode {
  return (
    <Table
      label="History"
      rows={entries}
      empty={empty}
      columns={[
        {
          head: 'When',
          wide: true,
          cell: ({ created_at }) => (
            <span className="text-muted">
              <Time value={created_at} />
            </span>
          ),
        },
        {
          head: 'What',
          cell: (entry) => (
            <TwoLines note={details(entry, showsWho)}>
              {entry.description ?? entryTypeNames[entry.type]}
              <div className="mt-0.5 text-xs text-muted md:hidden">
                <Time value={entry.created_at} />
              </div>
            </TwoLines>
          ),
        },
        { head: 'Type', wide: true, cell: ({ type }) => <Badge>{entryTypeNames[type]}</Badge> },
        {
          head: 'Credits',
          kind: 'number',
          cell: ({ amount }) => (
            <span className={clsx('font-medium', amount > 0 && 'text-good')}>{formatSigned(amount)}</span>
          ),
        },
        {
          head: entries.some(({ kinds }) => kinds) ? 'All kinds, in credits' : 'Balance',
          kind: 'number',
          cell: ({ balance_after }) => <span className="text-muted">{formatNumber(balance_after)}</span>,
        },
        ...more,
      ]}
    />
  );
}
