'use server';

import { showAccount } from '@/lib/accounts/remember';
import { action } from '@/lib/http/action';
import * as endpoints from './endpoints';

export const sendGift = action(endpoints.sendGift);
export const withdrawGift = action(endpoints.withdrawGift);

export const claimGift = action({
  ...endpoints.claimGift,
  async run(input, caller, headers) {
    await endpoints.claimGift.run(input, caller, headers);
    await showAccount(caller.userId);
  },
});
