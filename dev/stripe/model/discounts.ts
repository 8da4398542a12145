import { addIntervals } from '../calendar.ts';
import type { Subscription } from '../objects.ts';
import { newId, type World } from '../world.ts';

/** Applies a coupon to a customer's subscription from now on. A coupon that is for once leaves nothing behind. */
export function createDiscounts(world: World, customer: string, couponId: string | undefined): string[] {
  const coupon = couponId ? world.store.get('coupon', couponId, 'discounts') : undefined;
  if (!coupon || coupon.duration === 'once') return [];
  const discount = world.store.add({
    id: newId('di'),
    object: 'discount',
    customer,
    source: { type: 'coupon', coupon: coupon.id },
    start: world.now,
    end: coupon.duration_in_months && addIntervals(world.now, 'month', coupon.duration_in_months),
  });
  return [discount.id];
}

/** The subscription's discounts that have not run out. */
export function activeDiscounts(world: World, { discounts }: Subscription): string[] {
  return discounts.filter((id) => (world.store.get('discount', id).end ?? Infinity) > world.now);
}

export function percentOffOf(world: World, subscription: Subscription): number {
  const [id] = activeDiscounts(world, subscription);
  return id ? world.store.get('coupon', world.store.get('discount', id).source.coupon).percent_off : 0;
}
