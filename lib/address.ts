import { isIP } from 'node:net';
import { env } from '@/lib/env';
import { sign } from '@/lib/signing';

/**
 * The caller's address, or null if it cannot be known. Each proxy appends the address that it saw to
 * X-Forwarded-For, and the caller can write anything before that; so only the last TRUSTED_PROXIES count.
 */
export function clientAddress(headers: Headers, trustedProxies = env().TRUSTED_PROXIES): string | null {
  if (trustedProxies === 0) return null;
  const hop = headers.get('x-forwarded-for')?.slice(-1000).split(',').at(-trustedProxies)?.trim() ?? '';
  if (hop.length > 100) return null;
  const address = hop
    .replace(/^\[(.+)\](:\d+)?$/, '$1')
    .replace(/^(?:::ffff:)?(\d+\.[\d.]+)(:\d+)?$/i, '$1')
    .replace(/%.*/, '');
  return isIP(address) ? address : null;
}

/** A salted hash of an address, shaped as a uuid. Visitors whose address is unknown all share one. */
export function visitorId(address: string | null): string {
  const origin = address && isIP(address) === 6 ? network(address) : address;
  return sign('visitor', origin ?? 'unknown').slice(0, 32);
}

/** One IPv6 customer has a whole /64 to pick addresses from. */
function network(address: string): string {
  const [head = [], tail = []] = new URL(`http://[${address}]`).hostname
    .slice(1, -1)
    .split('::')
    .map((half) => half.split(':').filter(Boolean));
  return [...head, ...Array<string>(8 - head.length - tail.length).fill('0'), ...tail].slice(0, 4).join(':');
}
