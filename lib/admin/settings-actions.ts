'use server';

import { z } from 'zod';
import { action, type Action } from '@/lib/http/action';
import * as field from '@/lib/http/fields';
import { call } from '@/lib/supabase/call';

/** Each form saves only its own settings, so two admins on different forms cannot undo each other. */
function settingsForm(input: z.ZodType<object>): Action<void> {
  return action({
    access: 'admin',
    input,
    run: (values, { db }) => call(db, 'admin_save_settings', { p_values: values }),
  });
}

export const saveCreditSettings = settingsForm(
  z.object({
    signup_credits: field.creditsOrZero,
    low_balance_level: field.creditsOrZero,
    expiry_warning_days: field.whole(1, 90),
    gifts_enabled: field.checkbox,
  }),
);

export const saveEnforcement = settingsForm(
  z.object({
    enforcement: z.enum(['enforce', 'grace', 'test']),
    grace_ends_at: field.optional(field.instant),
  }),
);

export const saveCheckoutSettings = settingsForm(
  z.object({
    currency: field.requiredText(3),
    automatic_tax: field.checkbox,
    tax_behavior: field.optional(z.enum(['exclusive', 'inclusive'])),
    collect_tax_ids: field.checkbox,
    allow_promotion_codes: field.checkbox,
    invoice_packs: field.checkbox,
  }),
);

export const saveInviteOnly = settingsForm(z.object({ invite_only: field.checkbox }));

export const saveReferralRewards = settingsForm(
  z.object({ referrer_credits: field.creditsOrZero, referred_credits: field.creditsOrZero }),
);

export const saveCustomAmount = action({
  access: 'admin',
  input: z.object({
    currency: z.string(),
    custom_minimum: field.optional(z.string()),
    custom_maximum: field.optional(z.string()),
    custom_rate: field.optional(field.credits),
  }),
  run({ currency, custom_minimum, custom_maximum, custom_rate }, { db }) {
    const values = {
      custom_minimum: custom_minimum ? field.toMinor('custom_minimum', custom_minimum, currency) : null,
      custom_maximum: custom_maximum ? field.toMinor('custom_maximum', custom_maximum, currency) : null,
      custom_rate: custom_rate ?? null,
    };
    return call(db, 'admin_save_settings', { p_values: values });
  },
});
