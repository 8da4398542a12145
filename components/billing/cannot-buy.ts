import { hasRole } from '@/lib/accounts/roles';
import type { Status } from '@/lib/accounts/schemas';
import { paymentsAreSetUp } from '@/lib/payments/stripe/client';

/** Why a page's buy buttons are off, if they are. */
export function cannotBuy({ account }: Status): string | null {
  if (!paymentsAreSetUp()) return 'Payments are not set up, so nothing can be bought yet.';
  if (account.status === 'suspended') return 'A suspended account cannot buy.';
  return hasRole(account, 'admin') ? null : 'Only an owner or an admin of this team can buy for it.';
}
