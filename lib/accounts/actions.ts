'use server';

import { cookies } from 'next/headers';
import { z } from 'zod';
import { action } from '@/lib/http/action';
import * as field from '@/lib/http/fields';
import { cookieClient } from '@/lib/supabase/clients';
import { THEME_COOKIE } from './cookies';
import * as endpoints from './endpoints';
import { remember, showAccount } from './remember';

export const updateProfile = action(endpoints.updateProfile);

export const deleteUser = action({
  ...endpoints.deleteUser,
  async run(...args) {
    await endpoints.deleteUser.run(...args);
    const { auth } = await cookieClient();
    await auth.signOut({ scope: 'local' });
    return { url: '/' };
  },
});

export const switchAccount = action({
  access: 'user',
  input: z.object({ id: field.id }),
  run: ({ id }) => showAccount(id),
});

export const setTheme = action({
  access: 'public',
  input: z.object({ theme: z.enum(['system', 'light', 'dark']) }),
  async run({ theme }) {
    if (theme === 'system') (await cookies()).delete(THEME_COOKIE);
    else await remember(THEME_COOKIE, theme, 365);
  },
});
