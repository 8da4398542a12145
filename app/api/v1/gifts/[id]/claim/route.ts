import { claimGift } from '@/lib/gifts/endpoints';
import { route } from '@/lib/http/route';

export const POST = route(claimGift);
export * from '@/lib/http/other-methods';
