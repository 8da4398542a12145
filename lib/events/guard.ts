// On a public site, events go only to https and to public addresses, so that an endpoint cannot reach the host's network.
import { Resolver } from 'node:dns/promises';
import { BlockList, isIP, type LookupFunction } from 'node:net';
import { env, isLoopback } from '@/lib/env';

function rangesOf(list: string): BlockList {
  const ranges = new BlockList();
  for (const [address = '', bits] of list.split(/\s+/).map((range) => range.split('/')))
    ranges.addSubnet(address, Number(bits), isIP(address) === 6 ? 'ipv6' : 'ipv4');
  return ranges;
}

// IANA's special-purpose ranges, multicast, and Azure's platform address.
const specialV4 =
  rangesOf(`0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 168.63.129.16/32 169.254.0.0/16 172.16.0.0/12
  192.0.0.0/24 192.0.2.0/24 192.88.99.0/24 192.168.0.0/16 198.18.0.0/15 198.51.100.0/24 203.0.113.0/24 224.0.0.0/3`);
// Global unicast, less its special ranges. That leaves out every form that carries an IPv4 address.
const globalV6 = rangesOf('2000::/3');
const specialV6 = rangesOf('2001::/23 2001:db8::/32 2002::/16 3fff::/20');

export function isPublicAddress(address: string): boolean {
  if (isIP(address) === 4) return !specialV4.check(address, 'ipv4');
  return isIP(address) === 6 && globalV6.check(address, 'ipv6') && !specialV6.check(address, 'ipv6');
}

export const isPublicSite = (): boolean => !isLoopback(env().SITE_URL);

/** Why events cannot be sent to a URL, as far as its text shows, or null. */
export function urlProblem(text: string, isGuarded = isPublicSite()): string | null {
  const url = URL.parse(text);
  if (!url || !['http:', 'https:'].includes(url.protocol))
    return 'Enter a URL such as https://example.com/events.';
  if (url.username || url.password)
    return 'Leave the user name and password out of the URL, and check the signature.';
  if (!isGuarded) return null;
  if (url.protocol !== 'https:') return 'The URL must start with https://.';
  const host = url.hostname.replace(/^\[|\]$/g, '');
  return isLoopback(text) || (isIP(host) && !isPublicAddress(host))
    ? `${host} is not a public address.`
    : null;
}

export type Resolve = (host: string) => Promise<string[]>;

/** Not `dns.lookup`, whose few threads a slow name server would take from every other request. */
async function askNameServer(host: string): Promise<string[]> {
  const resolver = new Resolver({ timeout: 2500, tries: 2 });
  const answers = await Promise.allSettled([resolver.resolve4(host), resolver.resolve6(host)]);
  return answers.flatMap((answer) => (answer.status === 'fulfilled' ? answer.value : []));
}

/** A connection uses the very addresses that this has checked, so a name cannot change its answer in between. */
export function publicLookup(resolve: Resolve = askNameServer): LookupFunction {
  return (host, { all }, done) => {
    resolve(host).then(
      (addresses) => {
        const [first] = addresses;
        if (!first) return done(new Error(`${host} has no address.`), '');
        if (!addresses.every(isPublicAddress)) return done(new Error(`${host} is not a public address.`), '');
        if (all)
          done(
            null,
            addresses.map((address) => ({ address, family: isIP(address) })),
          );
        else done(null, first, isIP(first));
      },
      (error: Error) => done(error, ''),
    );
  };
}
