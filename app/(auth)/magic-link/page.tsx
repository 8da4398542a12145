import Link from 'next/link';
import type { ReactNode } from 'react';
import { z } from 'zod';
import { Captcha } from '@/components/accounts/captcha';
import { EmailField } from '@/components/accounts/fields';
import { TimeZoneInput } from '@/components/accounts/time-zone-input';
import { CenteredPage } from '@/components/ui/centered-page';
import { Form, Submit } from '@/components/ui/form';
import { sendMagicLink } from '@/lib/accounts/auth-actions';
import { readQuery, type PageProps } from '@/lib/http/page-input';
import { withQuery } from '@/lib/http/query';

export const metadata = { title: 'Sign in by email' };

export default async function MagicLinkPage(props: PageProps): Promise<ReactNode> {
  const { next } = await readQuery(props, { next: z.string() });
  const footer = (
    <Link href={withQuery('/sign-in', { next })} className="link">
      Use a password instead
    </Link>
  );
  return (
    <CenteredPage
      title="Sign in by email"
      description="We send you a link that signs you in."
      footer={footer}
    >
      <Form action={sendMagicLink} values={{ next }} success="Check your email for the link.">
        <EmailField />
        <TimeZoneInput />
        <Captcha />
        <Submit className="w-full">Send the link</Submit>
      </Form>
    </CenteredPage>
  );
}
