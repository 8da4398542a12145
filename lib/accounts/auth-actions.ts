'use server';

import { cookies } from 'next/headers';
import { redirect } from 'next/navigation';
import { z } from 'zod';
import { action } from '@/lib/http/action';
import * as field from '@/lib/http/fields';
import { localPath } from '@/lib/http/redirects';
import { cookieClient } from '@/lib/supabase/clients';
import { callbackUrl, checkAuth, noteSignUp, providers } from './auth';
import { confirmIdentity } from './confirm-identity';
import { ACCOUNT_COOKIE, REFERRAL_COOKIE } from './cookies';
import { currentPassword, password } from './schemas';

const next = z.string().max(4000).optional();

export const signUp = action({
  access: 'public',
  input: z.object({
    email: field.email,
    password,
    name: field.text(80).optional(),
    time_zone: field.text(60).optional(),
    invite_code: field.text(60).optional(),
    next,
  }),
  async run({ email, password, next, ...metadata }, _, headers) {
    const referral_code = (await cookies()).get(REFERRAL_COOKIE)?.value;
    const { auth } = await cookieClient();
    const answer = await auth.signUp({
      email,
      password,
      options: { emailRedirectTo: callbackUrl(next), data: { ...metadata, referral_code } },
    });
    checkAuth(answer);
    if (answer.data.user) await noteSignUp(answer.data.user.id, headers);
    if (answer.data.session) redirect(localPath(next));
  },
});

export const signIn = action({
  access: 'public',
  input: z.object({ email: field.email, password: z.string().min(1, 'Enter your password.').max(200), next }),
  async run({ email, password, next }) {
    const { auth } = await cookieClient();
    checkAuth(await auth.signInWithPassword({ email, password }));
    redirect(localPath(next));
  },
});

export const signInWithProvider = action({
  access: 'public',
  input: z.object({ provider: z.enum(providers), next }),
  async run({ provider, next }) {
    const { auth } = await cookieClient();
    const answer = await auth.signInWithOAuth({ provider, options: { redirectTo: callbackUrl(next) } });
    checkAuth(answer);
    return { url: answer.data.url };
  },
});

export const sendMagicLink = action({
  access: 'public',
  input: z.object({ email: field.email, time_zone: field.text(60).optional(), next }),
  async run({ email, time_zone, next }) {
    const options = { emailRedirectTo: callbackUrl(next), data: { time_zone } };
    const { auth } = await cookieClient();
    checkAuth(await auth.signInWithOtp({ email, options }));
  },
});

export const sendPasswordReset = action({
  access: 'public',
  input: z.object({ email: field.email }),
  async run({ email }) {
    const { auth } = await cookieClient();
    checkAuth(await auth.resetPasswordForEmail(email, { redirectTo: callbackUrl('/reset-password') }));
  },
});

export const changePassword = action({
  access: 'user',
  input: z.object({ password, current_password: currentPassword }),
  async run({ password, current_password }, caller) {
    await confirmIdentity(caller, current_password);
    checkAuth(await caller.db.auth.updateUser({ password }));
    checkAuth(await caller.db.auth.signOut({ scope: 'others' }));
  },
});

export const changeEmail = action({
  access: 'user',
  input: z.object({ email: field.email, current_password: currentPassword }),
  async run({ email, current_password }, caller) {
    await confirmIdentity(caller, current_password);
    checkAuth(
      await caller.db.auth.updateUser({ email }, { emailRedirectTo: callbackUrl('/dashboard/settings') }),
    );
  },
});

export const signOut = action({
  access: 'public',
  input: z.object({ scope: z.enum(['local', 'global']).default('local') }),
  async run({ scope }) {
    const { auth } = await cookieClient();
    checkAuth(await auth.signOut({ scope }));
    (await cookies()).delete(ACCOUNT_COOKIE);
    return { url: '/sign-in' };
  },
});
