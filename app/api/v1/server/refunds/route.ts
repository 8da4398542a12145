export { createRefund as POST } from '@/lib/server-api/endpoints';
export * from '@/lib/http/other-methods';
