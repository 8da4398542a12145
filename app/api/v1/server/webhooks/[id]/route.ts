export { deleteWebhook as DELETE } from '@/lib/server-api/endpoints';
export * from '@/lib/http/other-methods';
