export { createCharges as POST } from '@/lib/server-api/charges';
export * from '@/lib/http/other-methods';
