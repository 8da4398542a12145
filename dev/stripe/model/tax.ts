import { invalid } from '../errors.ts';
import type { Price, TaxBehavior } from '../objects.ts';
import type { World } from '../world.ts';

export function defaultTaxBehavior(world: World): TaxBehavior | 'inferred_by_currency' | null {
  const { tax_behavior = 'exclusive' } = world.settings.account ?? {};
  return tax_behavior;
}

/** A price that does not say whether it includes tax follows the account's default, which can be unset. */
export function taxBehaviorOf(
  world: World,
  price: Pick<Partial<Price>, 'tax_behavior' | 'currency'>,
): TaxBehavior {
  if (price.tax_behavior === 'exclusive' || price.tax_behavior === 'inclusive')
    return price.tax_behavior as TaxBehavior;
  const behavior = defaultTaxBehavior(world);
  if (!behavior)
    throw invalid('With automatic tax, a price needs a tax_behavior unless the account has a default.');
  if (behavior !== 'inferred_by_currency') return behavior;
  return price.currency === 'usd' || price.currency === 'cad' ? 'exclusive' : 'inclusive';
}
