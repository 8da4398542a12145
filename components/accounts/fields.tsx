import type { ReactNode } from 'react';
import { TextField } from '@/components/ui/fields';
import { RECENT_SIGN_IN_MINUTES } from '@/lib/accounts/schemas';

export function EmailField(): ReactNode {
  return <TextField label="Email" name="email" type="email" autoComplete="email" />;
}

export function NewPasswordField({ label = 'New password' }: { label?: string }): ReactNode {
  return (
    <TextField
      label={label}
      name="password"
      type="password"
      autoComplete="new-password"
      hint="At least 8 characters."
    />
  );
}

export function CurrentPasswordField(): ReactNode {
  return (
    <TextField
      label="Current password"
      name="current_password"
      type="password"
      autoComplete="current-password"
      hint={`Not needed within ${RECENT_SIGN_IN_MINUTES} minutes of signing in.`}
    />
  );
}
