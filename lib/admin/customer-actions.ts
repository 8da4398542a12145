'use server';

import { z } from 'zod';
import { action } from '@/lib/http/action';
import * as field from '@/lib/http/fields';
import { Refusal } from '@/lib/http/refusal';
import { stripe } from '@/lib/payments/stripe/client';
import { atStripe, isDisputed } from '@/lib/payments/stripe/refusals';
import { syncPayment } from '@/lib/payments/stripe/sync-payment';
import { kindKey } from '@/lib/pricing/schemas';
import { call } from '@/lib/supabase/call';

const reasoned = z.object({ id: field.id, reason: field.requiredText(400) });
/** The form makes the request id when it opens, so a double click sends the same one twice. */
const once = reasoned.extend({ request_id: field.id });
const expiry = field.optional(field.instant);

export const grantCredits = action({
  access: 'admin',
  input: once.extend({ amount: field.credits, kind: kindKey, expires_at: expiry }),
  run: ({ id, amount, kind, reason, request_id, expires_at }, { db }) =>
    call(db, 'admin_grant_credits', {
      p_account_id: id,
      p_amount: amount,
      p_kind: kind,
      p_reason: reason,
      p_request_id: request_id,
      p_expires_at: expires_at,
    }),
});

export const removeCredits = action({
  access: 'admin',
  input: once.extend({ amount: field.credits, kind: kindKey }),
  run: ({ id, amount, kind, reason, request_id }, { db }) =>
    call(db, 'admin_remove_credits', {
      p_account_id: id,
      p_amount: amount,
      p_kind: kind,
      p_reason: reason,
      p_request_id: request_id,
    }),
});

export const refundCredits = action({
  access: 'admin',
  input: once.extend({ id: field.serial, amount: field.optional(field.credits) }),
  run: ({ id, amount, reason, request_id }, { db }) =>
    call(db, 'admin_refund_credits', {
      p_entry_id: id,
      p_amount: amount,
      p_reason: reason,
      p_request_id: request_id,
    }),
});

export const forgiveDebt = action({
  access: 'admin',
  input: reasoned,
  run: ({ id, reason }, { db }) => call(db, 'admin_forgive_debt', { p_account_id: id, p_reason: reason }),
});

export const setSuspended = action({
  access: 'admin',
  input: reasoned.extend({ suspended: field.checkbox }),
  run: ({ id, suspended, reason }, { db }) =>
    call(db, 'admin_set_suspended', { p_account_id: id, p_suspended: suspended, p_reason: reason }),
});

export const startBulkGrant = action({
  access: 'admin',
  input: once.omit({ id: true }).extend({
    amount: field.credits,
    kind: kindKey,
    description: field.requiredText(200),
    plan_id: field.optional(field.id),
    expires_at: expiry,
  }),
  run: (form, { db }) =>
    call(db, 'admin_start_bulk_grant', {
      p_request_id: form.request_id,
      p_amount: form.amount,
      p_kind: form.kind,
      p_description: form.description,
      p_reason: form.reason,
      p_plan_id: form.plan_id,
      p_expires_at: form.expires_at,
    }),
});

export const refundOrder = action({
  access: 'admin',
  input: once.extend({
    amount: z.string(),
    currency: z.string(),
    refunded: field.whole(0),
    payment_id: z.string(),
  }),
  run: ({ id, currency, refunded, reason, request_id, ...form }, { db }) =>
    atStripe('admin', async () => {
      const amount = field.toMinor('amount', form.amount, currency);
      // If an earlier try did refund and its answer was lost, this finds that out, and Postgres then refuses.
      await syncPayment(form.payment_id);
      const args = { p_order_id: id, p_amount: amount, p_refunded: refunded, p_reason: reason };
      const { payment_id } = await call(
        db,
        'admin_authorize_refund',
        args,
        z.object({ payment_id: z.string() }),
      );

      await stripe()
        .refunds.create({ payment_intent: payment_id, amount }, { idempotencyKey: `refund:${request_id}` })
        .catch((error: unknown) => {
          throw isDisputed(error)
            ? new Refusal('invalid_request', 'A payment cannot be refunded while it is charged back.')
            : error;
        });
      await syncPayment(payment_id);
    }),
});

export const declineRefund = action({
  access: 'admin',
  input: reasoned,
  run: ({ id, reason }, { db }) => call(db, 'admin_decline_refund', { p_order_id: id, p_reason: reason }),
});
