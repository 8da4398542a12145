// Pages on the sites in CORS_ORIGINS may call /api/v1 with a bearer token. No answer allows credentials.
import { env } from '@/lib/env';

const EXPOSED = [
  'X-Request-Id',
  'X-Credits-Charged',
  'X-Credits-Held',
  'X-Credits-Remaining',
  'X-Credits-Cut-Short',
  'Idempotent-Replayed',
  'RateLimit',
  'RateLimit-Policy',
  'Retry-After',
  'Content-Disposition',
].join(', ');

/** Whether the request comes from a page on another site that is listed. */
export function isFromListedSite(headers: Headers): boolean {
  const origin = headers.get('origin') ?? '';
  return env().CORS_ORIGINS.includes(origin) && origin !== new URL(env().SITE_URL).origin;
}

export function corsHeaders({ url, headers }: Request): Record<string, string> {
  if (env().CORS_ORIGINS.length === 0) return {};
  // The first segment cannot be escaped, or it could spell "server".
  if (!/^\/api\/v1\/(?!server(\/|$))[^/%]*(\/|$)/.test(new URL(url).pathname)) return {};
  if (!isFromListedSite(headers)) return { Vary: 'Origin' };
  return {
    Vary: 'Origin',
    'Access-Control-Allow-Origin': headers.get('origin') ?? '',
    'Access-Control-Expose-Headers': EXPOSED,
  };
}

/** The answer to a browser's preflight request, or null if it is none that is allowed. */
export function preflight(request: Request): Response | null {
  const headers = corsHeaders(request);
  if (request.method !== 'OPTIONS' || !headers['Access-Control-Allow-Origin']) return null;
  return new Response(null, {
    status: 204,
    headers: {
      ...headers,
      'Access-Control-Allow-Methods': 'GET, POST, PUT, PATCH, DELETE',
      // Whatever is asked for, since SDKs and tracing add headers of their own.
      'Access-Control-Allow-Headers': request.headers.get('access-control-request-headers') ?? '',
      'Access-Control-Max-Age': '7200',
      Vary: 'Origin, Access-Control-Request-Headers',
    },
  });
}
