// Version 1.0 documented this path, so projects may import it.
export { syncCheckout } from '@/lib/payments/stripe/sync-checkout';
