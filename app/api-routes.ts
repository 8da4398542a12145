import type { RouteHandler } from '@/lib/http/route';
import type { ApiRoute } from '@/lib/openapi/document';

const modules = import.meta.glob<Record<string, RouteHandler | undefined>>([
  './**/api/v1/**/route.ts',
  '!./**/openapi.json/*',
]);

/** Every route under /api/v1 with the schemas that it validates by. Yours are found without being listed. */
async function allRoutes(): Promise<ApiRoute[]> {
  const routes: ApiRoute[] = [];
  for (const [file, load] of Object.entries(modules)) {
    const path = file
      .replace(/^\.|\/\(.*?\)|\/route\.ts$/g, '')
      .replaceAll('[', '{')
      .replaceAll(']', '}');
    const handlers = await load();
    for (const method of ['get', 'post', 'put', 'patch', 'delete'] as const) {
      const spec = handlers[method.toUpperCase()]?.spec;
      if (spec) routes.push({ path, method, spec });
    }
  }
  return routes;
}

export async function apiRoutes(): Promise<ApiRoute[]> {
  return (await allRoutes()).filter(({ spec }) => spec.access !== 'server');
}

/** With the two routes that close the holds which it opens. */
export async function serverRoutes(): Promise<ApiRoute[]> {
  return (await allRoutes()).filter(({ spec }) => spec.access === 'server' || spec.access === 'hold');
}
