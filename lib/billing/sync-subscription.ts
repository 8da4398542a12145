// Version 1.0 documented this path, so projects may import it.
export { syncRenewal, syncSubscription } from '@/lib/payments/stripe/sync-subscription';
