import type { ReactNode } from 'react';

export interface Stat {
  label: string;
  value: ReactNode;
  /** How it compares with an earlier value. */
  change?: string;
  note?: ReactNode;
}

export function Stats({ items }: { items: Stat[] }): ReactNode {
  return (
    <dl className="grid grid-cols-2 gap-3 sm:gap-4 lg:auto-cols-fr lg:grid-flow-col lg:grid-cols-none">
      {items.map(({ label, value, change, note }) => (
        <div key={label} className="min-w-0 rounded-xl border bg-surface p-4 max-lg:last:odd:col-span-2">
          <dt className="text-muted">{label}</dt>
          <dd className="mt-1 text-xl font-semibold tracking-tight wrap-anywhere sm:text-2xl">{value}</dd>
          {change && <dd className="mt-1 text-xs font-medium">{change}</dd>}
          {note && <dd className="mt-1 text-xs text-muted">{note}</dd>}
        </div>
      ))}
    </dl>
  );
}

/** Names and values, one pair to a line. A pair without a value is left out. */
export function Facts({ items }: { items: [name: string, value: ReactNode][] }): ReactNode {
  return (
    <dl className="divide-y">
      {items
        .filter(([, value]) => value || value === 0)
        .map(([name, value]) => (
          <div key={name} className="flex justify-between gap-6 py-2 first:pt-0 last:pb-0">
            <dt className="shrink-0 text-muted">{name}</dt>
            <dd className="min-w-0 text-right wrap-anywhere">{value}</dd>
          </div>
        ))}
    </dl>
  );
}
