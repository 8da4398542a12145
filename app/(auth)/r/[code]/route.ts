import { z } from 'zod';
import { REFERRAL_COOKIE } from '@/lib/accounts/cookies';
import { remember } from '@/lib/accounts/remember';
import { siteUrl } from '@/lib/http/redirects';
import { route } from '@/lib/http/route';

/** A referral link. The code waits in a cookie, so that it also reaches a sign-up through Google or GitHub. */
export const GET = route({
  access: 'public',
  input: z.object({ code: z.string().max(200) }),
  async run({ code }) {
    if (/^\w{4,40}$/.test(code)) await remember(REFERRAL_COOKIE, code, 30);
    return Response.redirect(siteUrl('/sign-up'), 303);
  },
});
