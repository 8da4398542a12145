import type { Pack } from '@/lib/pricing/schemas';
import { debtOf, paysFor, type PaidWith } from './kinds';
import type { Balance } from './schemas';

/**
 * The cheapest pack that covers a shortfall, or else the one that comes nearest. Its credits must pay for the work,
 * and count only for what is left once they have repaid a debt of their kind.
 */
export function bestPack(
  packs: Pack[],
  shortfall: number,
  payment: PaidWith,
  balance: Balance,
): Pack | undefined {
  const gain = ({ kind, total_credits }: Pack): number => total_credits - debtOf(balance, kind);
  const byPrice = packs.filter(({ kind }) => paysFor(kind, payment)).toSorted((a, b) => a.price - b.price);
  return byPrice.find((pack) => gain(pack) >= shortfall) ?? byPrice.toSorted((a, b) => gain(b) - gain(a))[0];
}
