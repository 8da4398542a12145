export { listEvents as GET } from '@/lib/server-api/endpoints';
export * from '@/lib/http/other-methods';
