'use server';

import { z } from 'zod';
import { newKey } from '@/lib/api-keys/schemas';
import { action } from '@/lib/http/action';
import * as field from '@/lib/http/fields';
import { call } from '@/lib/supabase/call';
import { serverKeySettings } from './schemas';

export const createServerKey = action({
  access: 'admin',
  input: serverKeySettings,
  run: (settings, { db }) => call(db, 'admin_create_server_key', { p_values: settings }, newKey),
});

export const revokeServerKey = action({
  access: 'admin',
  input: z.object({ id: field.id }),
  run: ({ id }, { db }) => call(db, 'admin_revoke_server_key', { p_id: id }),
});
