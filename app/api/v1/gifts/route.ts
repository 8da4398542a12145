import { listGifts, sendGift } from '@/lib/gifts/endpoints';
import { route } from '@/lib/http/route';

export const GET = route(listGifts);
export const POST = route(sendGift);
export * from '@/lib/http/other-methods';
