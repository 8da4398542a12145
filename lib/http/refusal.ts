// Defined a layer below, because lib/supabase throws refusals too and may not import lib/http.
export * from '@/lib/refusal';
