import type { ReactNode } from 'react';
import type { z } from 'zod';
import { Card } from '@/components/ui/card';
import { Table } from '@/components/ui/table';
import { Time } from '@/components/ui/viewer';
import type { openHolds } from '@/lib/credits/schemas';
import { formatNumber } from '@/lib/format/numbers';

export function OpenHolds({ items, next_cursor }: z.output<typeof openHolds>): ReactNode {
  if (items.length === 0) return null;
  return (
    <Card
      flush
      title="In progress"
      description={`Credits on hold come back if the work does not finish.${next_cursor ? ` These are the latest ${items.length}.` : ''}`}
    >
      <Table
        label="Open holds"
        rows={items}
        columns={[
          { head: 'Work', cell: ({ description }) => description ?? 'Held credits' },
          { head: 'Started', wide: true, cell: ({ created_at }) => <Time value={created_at} /> },
          { head: 'Held until', cell: ({ expires_at }) => <Time value={expires_at} /> },
          { head: 'Credits', kind: 'number', cell: ({ amount }) => formatNumber(amount) },
        ]}
      />
    </Card>
  );
}
