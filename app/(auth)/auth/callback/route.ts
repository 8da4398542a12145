import type { AuthResponse } from '@supabase/supabase-js';
import { cookies } from 'next/headers';
import { z } from 'zod';
import { noteSignUp } from '@/lib/accounts/auth';
import { REFERRAL_COOKIE } from '@/lib/accounts/cookies';
import { text } from '@/lib/http/fields';
import { localPath, siteUrl } from '@/lib/http/redirects';
import { route } from '@/lib/http/route';
import { call } from '@/lib/supabase/call';
import { cookieClient } from '@/lib/supabase/clients';

/** Where mail links (a token hash) and Google or GitHub (a code) come back to. */
export const GET = route({
  access: 'public',
  input: z.object({ code: text(2000), token_hash: text(2000), type: text(40), next: text(4000) }).partial(),
  async run({ code, token_hash, type, next }, _, headers) {
    const db = await cookieClient();
    let answer: AuthResponse | undefined;
    if (token_hash && type) answer = await db.auth.verifyOtp({ token_hash, type });
    else if (code) answer = await db.auth.exchangeCodeForSession(code);
    if (!answer || answer.error) return Response.redirect(siteUrl('/sign-in?error=link'), 303);

    // The first of an email change's two links signs no one in.
    if (answer.data.user && answer.data.session) {
      const referralCode = (await cookies()).get(REFERRAL_COOKIE)?.value;
      if (referralCode) await call(db, 'claim_referral', { p_code: referralCode });
      await noteSignUp(answer.data.user.id, headers);
    }
    return Response.redirect(siteUrl(localPath(next)), 303);
  },
});
