import { nothing } from '@/lib/http/fields';
import { route } from '@/lib/http/route';
import { openApiDocument } from '@/lib/openapi/document';
import { serverRoutes } from '@/app/api-routes';

export const GET = route({
  access: 'public',
  input: nothing,
  run: async () => openApiDocument(await serverRoutes(), 'server API'),
});
export * from '@/lib/http/other-methods';
