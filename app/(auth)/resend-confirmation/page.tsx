import Link from 'next/link';
import type { ReactNode } from 'react';
import { z } from 'zod';
import { Captcha } from '@/components/accounts/captcha';
import { EmailField } from '@/components/accounts/fields';
import { CenteredPage } from '@/components/ui/centered-page';
import { Form, Submit } from '@/components/ui/form';
import { resendConfirmation } from '@/lib/accounts/auth-actions';
import { readQuery, type PageProps } from '@/lib/http/page-input';
import { withQuery } from '@/lib/http/query';

export const metadata = { title: 'Confirm your address' };

export default async function ResendConfirmationPage(props: PageProps): Promise<ReactNode> {
  const { next } = await readQuery(props, { next: z.string() });
  const footer = (
    <Link href={withQuery('/sign-in', { next })} className="link">
      Back to signing in
    </Link>
  );
  return (
    <CenteredPage
      title="Confirm your address"
      description="We send you a new link. After following it, you choose your password again."
      footer={footer}
    >
      <Form
        action={resendConfirmation}
        values={{ next }}
        success="If that address is waiting to be confirmed, the link is on its way."
      >
        <EmailField />
        <Captcha />
        <Submit className="w-full">Send the link</Submit>
      </Form>
    </CenteredPage>
  );
}
