import type { Meter, PriceRule } from '@/lib/pricing/schemas';

// A price rule while it is being typed. Every number is still text: the server reads them, and says why if it cannot.

export interface MeterDraft {
  name: string;
  kind: 'rate' | 'tiers';
  rate: string;
  per: string;
  included: string;
  whole: boolean;
  tiers: { below: string; credits: string }[];
  /** What the provider charges us for this meter. */
  costRate: string;
  costPer: string;
}

export interface RuleDraft {
  base: string;
  minimum: string;
  roundTo: string;
  roundMode: string;
  bulkMeter: string;
  bulkFrom: string;
  bulkPercent: string;
  costBase: string;
  meters: MeterDraft[];
}

const plain = new Intl.NumberFormat('en-US', { useGrouping: false, maximumFractionDigits: 12 });
const typed = (value?: number): string => (value === undefined ? '' : plain.format(value));

export function draftMeter(meter: Meter = { name: '' }, cost?: Meter): MeterDraft {
  return {
    name: meter.name,
    kind: meter.tiers ? 'tiers' : 'rate',
    rate: typed(meter.rate),
    per: typed(meter.per),
    included: typed(meter.included),
    whole: meter.whole ?? false,
    tiers: meter.tiers?.map(({ below, credits }) => ({ below: typed(below), credits: typed(credits) })) ?? [
      { below: '', credits: '' },
    ],
    costRate: typed(cost?.rate),
    costPer: typed(cost?.per),
  };
}

export function draftRule(
  { base, minimum, round, bulk, meters = [] }: PriceRule = {},
  cost?: PriceRule | null,
): RuleDraft {
  return {
    base: typed(base),
    minimum: typed(minimum),
    roundTo: typed(round?.to),
    roundMode: round?.mode ?? 'up',
    bulkMeter: bulk?.meter ?? '',
    bulkFrom: typed(bulk?.from),
    bulkPercent: typed(bulk?.percent),
    costBase: typed(cost?.base),
    meters: meters.map((meter) =>
      draftMeter(
        meter,
        cost?.meters?.find(({ name }) => name === meter.name),
      ),
    ),
  };
}

export function priceOf(draft: RuleDraft): object {
  return {
    base: draft.base,
    minimum: draft.minimum,
    meters: draft.meters.map(({ name, kind, rate, per, included, whole, tiers }) =>
      kind === 'tiers' ? { name, tiers } : { name, rate, per, included, whole },
    ),
    bulk: draft.bulkMeter
      ? { meter: draft.bulkMeter, from: draft.bulkFrom, percent: draft.bulkPercent }
      : undefined,
    round:
      draft.roundTo || draft.roundMode !== 'up' ? { to: draft.roundTo, mode: draft.roundMode } : undefined,
  };
}

export function providerPriceOf({ costBase, meters }: RuleDraft): object {
  return {
    base: costBase,
    meters: meters
      .filter(({ costRate }) => costRate.trim())
      .map(({ name, costRate, costPer }) => ({ name, rate: costRate, per: costPer })),
  };
}
