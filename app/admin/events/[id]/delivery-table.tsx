import type { ReactNode } from 'react';
import type { z } from 'zod';
import { CodeBlock } from '@/components/ui/code-block';
import { ActionButton } from '@/components/ui/form';
import { Badge } from '@/components/ui/notice';
import { Table, TwoLines } from '@/components/ui/table';
import { Time } from '@/components/ui/viewer';
import { replayDelivery } from '@/lib/events/actions';
import type { deliveries } from '@/lib/events/schemas';
import { formatNumber } from '@/lib/format/numbers';
import { humanize } from '@/lib/format/words';

type Delivery = z.output<typeof deliveries>['items'][number];

const tones = { delivered: 'good', pending: 'warn', failed: 'bad' } as const;

function Attempts({ attempts, response }: Delivery): ReactNode {
  return (
    <div className="grid gap-1 text-left text-xs wrap-anywhere">
      {attempts.map(({ at, status, error, ms }, index) => (
        <p key={index}>
          <Time value={at} />: <span className="font-medium">{status ?? error}</span>{' '}
          <span className="text-muted">after {formatNumber(ms)} ms</span>
        </p>
      ))}
      {response && <p className="font-mono text-muted">{response}</p>}
    </div>
  );
}

export function DeliveryTable({ items, isOn }: { items: Delivery[]; isOn: boolean }): ReactNode {
  return (
    <Table
      label="Deliveries"
      rows={items}
      empty="Nothing has been sent yet."
      columns={[
        {
          head: 'Event',
          cell: ({ event }) => (
            <TwoLines note={<Time value={event.timestamp} />}>
              <details className="max-w-[min(28rem,75vw)]">
                <summary className="cursor-pointer">{event.type}</summary>
                <CodeBlock>{JSON.stringify(event, null, 2)}</CodeBlock>
              </details>
            </TwoLines>
          ),
        },
        {
          head: 'Status',
          cell: ({ status, run_at, is_due }) => (
            <TwoLines
              note={
                status === 'pending' &&
                isOn &&
                !is_due && (
                  <>
                    Next at <Time value={run_at} />
                  </>
                )
              }
            >
              <Badge tone={tones[status]}>{humanize(status)}</Badge>
            </TwoLines>
          ),
        },
        { head: 'Attempts', cell: (delivery) => <Attempts {...delivery} /> },
        {
          head: 'Actions',
          kind: 'actions',
          cell: ({ id, is_due }) => (
            <ActionButton small action={replayDelivery} values={{ id }} disabled={is_due || !isOn}>
              Replay
            </ActionButton>
          ),
        },
      ]}
    />
  );
}
