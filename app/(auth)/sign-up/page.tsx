import Link from 'next/link';
import type { ReactNode } from 'react';
import { z } from 'zod';
import { Captcha } from '@/components/accounts/captcha';
import { EmailField, NewPasswordField } from '@/components/accounts/fields';
import { ProviderButtons } from '@/components/accounts/provider-buttons';
import { TimeZoneInput } from '@/components/accounts/time-zone-input';
import { CenteredPage } from '@/components/ui/centered-page';
import { TextField } from '@/components/ui/fields';
import { Form, Submit } from '@/components/ui/form';
import { signUp } from '@/lib/accounts/auth-actions';
import { formatCredits } from '@/lib/format/numbers';
import { readQuery, type PageProps } from '@/lib/http/page-input';
import { withQuery } from '@/lib/http/query';
import { getCatalogue } from '@/lib/pricing/queries';

export const metadata = { title: 'Create an account' };

export default async function SignUpPage(props: PageProps): Promise<ReactNode> {
  const { next, invite } = await readQuery(props, { next: z.string(), invite: z.string() });
  const { signup_credits, invite_only } = await getCatalogue();

  const footer = (
    <>
      Have an account?{' '}
      <Link href={withQuery('/sign-in', { next })} className="link">
        Sign in
      </Link>
    </>
  );
  return (
    <CenteredPage
      title="Create an account"
      description={signup_credits > 0 && `It comes with ${formatCredits(signup_credits)}, free.`}
      footer={footer}
    >
      <ProviderButtons next={next} />
      <Form action={signUp} values={{ next }} success="Check your email for a link to confirm your address.">
        <TextField label="Name" name="name" autoComplete="name" />
        <EmailField />
        <NewPasswordField label="Password" />
        {invite_only && (
          <TextField
            label="Invite code"
            name="invite_code"
            defaultValue={invite}
            hint="Signing up is by invitation for now."
          />
        )}
        <TimeZoneInput />
        <Captcha />
        <Submit className="w-full">Create account</Submit>
      </Form>
    </CenteredPage>
  );
}
