import { handler } from '@/lib/http/route';
import { receiveEvent } from '@/lib/payments/stripe/webhook';

export const POST = handler(async (request) => {
  await receiveEvent(request);
  return Response.json({ received: true });
});
