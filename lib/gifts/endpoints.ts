import { z } from 'zod';
import { customerKey } from '@/lib/credits/keys';
import { receipt } from '@/lib/credits/schemas';
import { endpoint } from '@/lib/http/endpoint';
import * as field from '@/lib/http/fields';
import { kindKey } from '@/lib/pricing/schemas';
import { call } from '@/lib/supabase/call';
import { receivedGift, sentGifts } from './schemas';

const byId = z.object({ id: field.id });
const sent = receipt.extend({ gift_id: z.string() });

export const sendGift = endpoint({
  summary: 'Send purchased credits to an email address',
  access: 'user',
  input: z.object({
    email: field.email,
    amount: field.credits,
    kind: kindKey,
    note: field.optional(field.text(300)),
    idempotency_key: field.idempotencyKey,
  }),
  output: sent,
  run: ({ email, amount, kind, note, idempotency_key }, { db, accountId }, headers) =>
    call(
      db,
      'send_gift',
      {
        p_account_id: accountId,
        p_email: email,
        p_amount: amount,
        p_kind: kind,
        p_note: note,
        p_idempotency_key: customerKey(idempotency_key ?? headers.get('idempotency-key')),
      },
      sent,
    ),
});

export const listGifts = endpoint({
  summary: 'List the gifts that the account has sent, newest first',
  access: 'user',
  input: z.object({ cursor: field.optional(field.id).describe('The next_cursor of the page before.') }),
  output: sentGifts,
  run: ({ cursor }, { db, accountId }) =>
    call(db, 'list_gifts', { p_account_id: accountId, p_cursor: cursor }, sentGifts),
});

export const withdrawGift = endpoint({
  summary: 'Take back a gift that has not been claimed',
  access: 'user',
  input: byId,
  run: ({ id }, { db }) => call(db, 'withdraw_gift', { p_id: id }),
});

export const readGift = endpoint({
  summary: 'Read a gift that was sent to you',
  access: 'user',
  input: byId,
  output: receivedGift,
  run: ({ id }, { db }) => call(db, 'get_gift', { p_id: id }, receivedGift),
});

export const claimGift = endpoint({
  summary: 'Claim a gift for your personal account',
  access: 'user',
  input: byId,
  output: receivedGift,
  run: ({ id }, { db }) => call(db, 'claim_gift', { p_id: id }, receivedGift),
});
