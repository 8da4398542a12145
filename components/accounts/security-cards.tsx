import type { ReactNode } from 'react';
import { Card } from '@/components/ui/card';
import { FormDialog } from '@/components/ui/dialog';
import { DownloadLink } from '@/components/ui/download-link';
import { TextField } from '@/components/ui/fields';
import { ActionButton, Form, Submit } from '@/components/ui/form';
import { deleteUser } from '@/lib/accounts/actions';
import { changeEmail, changePassword, signOut } from '@/lib/accounts/auth-actions';
import { CurrentPasswordField, NewPasswordField } from './fields';

export function SignInCard({ email }: { email: string | null }): ReactNode {
  return (
    <Card title="Signing in" description={`You are ${email}.`}>
      <div className="space-y-5 divide-y *:not-last:pb-5">
        <Form action={changeEmail} success="To finish, follow the links that we have sent by mail." reset>
          <TextField label="New email" name="email" type="email" autoComplete="email" />
          <CurrentPasswordField />
          <Submit variant="plain">Change email</Submit>
        </Form>
        <Form action={changePassword} success="Changed. Your other devices are signed out." reset>
          <NewPasswordField />
          <CurrentPasswordField />
          <Submit variant="plain">Change password</Submit>
        </Form>
        <ActionButton action={signOut} values={{ scope: 'global' }}>
          Sign out everywhere
        </ActionButton>
      </div>
    </Card>
  );
}

export function DataCard(): ReactNode {
  return (
    <Card title="Your data">
      <div className="flex flex-wrap gap-2">
        <DownloadLink href="/api/v1/me/export">Export as JSON</DownloadLink>
        <FormDialog
          variant="danger"
          button="Delete account"
          title="Delete your account?"
          description="Your credits are lost, your subscription is cancelled, and teams that you own pass to another member. Records of payments are kept without your name. This cannot be undone."
          submit="Delete for good"
          action={deleteUser}
        >
          <TextField label="Type “delete” to confirm" name="confirm" autoComplete="off" />
          <CurrentPasswordField />
        </FormDialog>
      </div>
    </Card>
  );
}
