import type { Meter, PriceRule } from '@/lib/pricing/schemas';

// A price rule while it is being typed. Every number is still text: the server reads them, and says why if it cannot.

export interface MeterDraft {
  name: string;
  kind: 'rate' | 'tiers';
  rate: string;
  per: string;
  included: string;
  whole: boolean;
  longRate: string;
  typical: string;
  tiers: { below: string; credits: string }[];
  /** What the provider charges us for this meter. */
  costRate: string;
  costPer: string;
  costLongRate: string;
}

export interface RuleDraft {
  base: string;
  minimum: string;
  longPrompt: string;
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

export function draftMeter(meter: Meter = { name: '' }, cost?: Meter, typical?: number): MeterDraft {
  return {
    name: meter.name,
    kind: meter.tiers ? 'tiers' : 'rate',
    rate: typed(meter.rate),
    per: typed(meter.per),
    included: typed(meter.included),
    whole: meter.whole ?? false,
    longRate: typed(meter.long_rate),
    typical: typed(typical),
    tiers: meter.tiers?.map(({ below, credits }) => ({ below: typed(below), credits: typed(credits) })) ?? [
      { below: '', credits: '' },
    ],
    costRate: typed(cost?.rate),
    costPer: typed(cost?.per),
    costLongRate: typed(cost?.long_rate),
  };
}

export function draftRule(
  { base, minimum, long_prompt, round, bulk, meters = [] }: PriceRule = {},
  cost?: PriceRule | null,
  typical?: Record<string, number> | null,
): RuleDraft {
  return {
    base: typed(base),
    minimum: typed(minimum),
    longPrompt: typed(long_prompt),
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
        typical?.[meter.name],
      ),
    ),
  };
}

export function priceOf(draft: RuleDraft): object {
  return {
    base: draft.base,
    minimum: draft.minimum,
    long_prompt: draft.longPrompt,
    meters: draft.meters.map(({ name, kind, rate, per, included, whole, longRate, tiers }) =>
      kind === 'tiers'
        ? { name, tiers }
        : { name, rate, per, included, whole, long_rate: draft.longPrompt && longRate },
    ),
    bulk: draft.bulkMeter
      ? { meter: draft.bulkMeter, from: draft.bulkFrom, percent: draft.bulkPercent }
      : undefined,
    round:
      draft.roundTo || draft.roundMode !== 'up' ? { to: draft.roundTo, mode: draft.roundMode } : undefined,
  };
}

export function providerPriceOf({ costBase, longPrompt, meters }: RuleDraft): object {
  const costs = meters
    .filter(({ costRate }) => costRate.trim())
    .map(({ name, costRate, costPer, costLongRate }) => ({
      name,
      rate: costRate,
      per: costPer,
      long_rate: longPrompt && costLongRate.trim(),
    }));
  return {
    base: costBase,
    long_prompt: costs.some(({ long_rate }) => long_rate) ? longPrompt : '',
    meters: costs,
  };
}

export function typicalUsageOf({ meters }: RuleDraft): object {
  return Object.fromEntries(meters.map(({ name, typical }) => [name.trim(), typical]));
}
