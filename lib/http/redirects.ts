import { env } from '@/lib/env';

export function siteUrl(path: string): string {
  return env().SITE_URL + path;
}

/** The target if it is a path on this site, else the fallback. */
export function localPath(target: unknown, fallback = '/dashboard'): string {
  const base = 'http://site.invalid';
  const url = typeof target === 'string' && target.startsWith('/') ? URL.parse(target, base) : null;
  // "/.//host" stays on the site here, and leaves it once a browser reads the normalised path.
  return url?.origin === base && !url.pathname.startsWith('//') ? url.pathname + url.search : fallback;
}

/** True for this site's pages and for anything at or under an entry of RETURN_URLS, such as myapp://billing. */
export function isAllowedReturnUrl(
  target: string,
  allowed = [env().SITE_URL, ...env().RETURN_URLS],
): boolean {
  const url = URL.parse(target);
  if (!url || url.username || url.password) return false;
  return allowed.some((entry) => {
    const { protocol, host, pathname } = new URL(entry);
    return (
      url.protocol === protocol &&
      url.host === host &&
      `${url.pathname}/`.startsWith(`${pathname.replace(/\/$/, '')}/`)
    );
  });
}
