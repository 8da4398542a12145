import type { PriceRule } from '@/lib/pricing/schemas';

/** Vercel refuses a body of more than 4.5 MB. */
const MAX_FILE_BYTES = 4 * 1024 * 1024;
/** With room for the rest of the form. */
export const MAX_UPLOAD_BYTES = MAX_FILE_BYTES + 4096;

/** The size at which a file is past the price's last tier, or too large to upload. */
export function sizeLimit(price?: PriceRule): number {
  const lastTier = price?.meters?.find(({ name }) => name === 'bytes')?.tiers?.at(-1);
  return Math.min(lastTier?.below ?? Infinity, MAX_FILE_BYTES);
}
