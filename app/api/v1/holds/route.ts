import { listHolds } from '@/lib/credits/endpoints';
import { route } from '@/lib/http/route';

export const GET = route(listHolds);
export * from '@/lib/http/other-methods';
