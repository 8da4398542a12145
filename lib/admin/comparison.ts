import { formatPercent } from '@/lib/format/numbers';

const DAY = 86_400_000;

/** As many days as the range has, ending the day before it. */
export function periodBefore({ from, to }: { from: string; to: string }): { from: string; to: string } {
  const start = Date.parse(from);
  const day = (time: number): string => new Date(time).toISOString().slice(0, 10);
  return { from: day(start - (Date.parse(to) - start) - DAY), to: day(start - DAY) };
}

/** "Up 25% from $400". A rate has no percentage, which would be one of a percentage. */
export function describeChange(
  now: number | null,
  before: number | null | undefined,
  show: (value: number) => string,
): string | undefined {
  if (now === null || before === null || before === undefined) return undefined;
  if (now === before) return 'No change';
  const size =
    before > 0 && show !== formatPercent ? ` ${formatPercent(Math.abs(now - before) / before)}` : '';
  return `${now > before ? 'Up' : 'Down'}${size} from ${show(before)}`;
}
