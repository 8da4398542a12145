import { redirect } from 'next/navigation';
import type { ReactNode } from 'react';
import { z } from 'zod';
import { CenteredPage } from '@/components/ui/centered-page';
import { ActionButton } from '@/components/ui/form';
import { followLink } from '@/lib/accounts/auth-actions';
import { readQuery, type PageProps } from '@/lib/http/page-input';

export const metadata = { title: 'One more step' };

const titles = new Map([
  ['signup', 'Confirm your email address'],
  ['recovery', 'Reset your password'],
  ['email_change', 'Confirm your new email address'],
]);

export default async function ConfirmPage(props: PageProps): Promise<ReactNode> {
  const link = await readQuery(props, { token_hash: z.string(), type: z.string(), next: z.string() });
  if (!link.token_hash || !link.type) redirect('/sign-in?error=link');
  return (
    <CenteredPage title={titles.get(link.type) ?? 'Sign in'} description="The link in your mail works once.">
      <ActionButton action={followLink} values={link} variant="primary" className="w-full">
        Continue
      </ActionButton>
      {link.type === 'signup' && (
        <div className="space-y-3 border-t pt-5">
          <p className="text-muted">
            If someone else may have signed up with your address, replace the password that they chose.
          </p>
          <ActionButton action={followLink} values={{ ...link, replace_password: true }} className="w-full">
            Choose a new password
          </ActionButton>
        </div>
      )}
    </CenteredPage>
  );
}
