import { readGift, withdrawGift } from '@/lib/gifts/endpoints';
import { route } from '@/lib/http/route';

export const GET = route(readGift);
export const DELETE = route(withdrawGift);
export * from '@/lib/http/other-methods';
