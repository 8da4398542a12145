import { readForecast } from '@/lib/credits/endpoints';
import { route } from '@/lib/http/route';

export const GET = route(readForecast);
export * from '@/lib/http/other-methods';
