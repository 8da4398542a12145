'use server';

import { showAccount } from '@/lib/accounts/remember';
import { action } from '@/lib/http/action';
import { inCredits } from '@/lib/pricing/queries';
import * as endpoints from './endpoints';

export const withdrawGift = action(endpoints.withdrawGift);

export const claimGift = action({
  ...endpoints.claimGift,
  async run(input, caller, headers) {
    await endpoints.claimGift.run(input, caller, headers);
    await showAccount(caller.userId);
  },
});

export const sendGift = action({
  ...endpoints.sendGift,
  run: async (input, ...rest) => endpoints.sendGift.run(await inCredits(input), ...rest),
});
