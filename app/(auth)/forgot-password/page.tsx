import Link from 'next/link';
import type { ReactNode } from 'react';
import { Captcha } from '@/components/accounts/captcha';
import { EmailField } from '@/components/accounts/fields';
import { CenteredPage } from '@/components/ui/centered-page';
import { Form, Submit } from '@/components/ui/form';
import { sendPasswordReset } from '@/lib/accounts/auth-actions';

export const metadata = { title: 'Reset your password' };

export default function ForgotPasswordPage(): ReactNode {
  const footer = (
    <Link href="/sign-in" className="link">
      Back to signing in
    </Link>
  );
  return (
    <CenteredPage
      title="Reset your password"
      description="We send you a link for choosing a new one."
      footer={footer}
    >
      <Form action={sendPasswordReset} success="If that address has an account, the link is on its way.">
        <EmailField />
        <Captcha />
        <Submit className="w-full">Send the link</Submit>
      </Form>
    </CenteredPage>
  );
}
