// Version 1.0 documented this path, so projects may import it.
export { syncInvoice } from '@/lib/payments/stripe/sync-invoice';
