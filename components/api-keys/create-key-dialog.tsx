import type { ReactNode } from 'react';
import { SecretDialog } from '@/components/ui/secret-dialog';
import { createKey } from '@/lib/api-keys/actions';
import { KeyFields } from './key-fields';

export function CreateKeyDialog(): ReactNode {
  return (
    <SecretDialog title="Create a key" noun="key" label="API key" action={createKey}>
      <KeyFields />
    </SecretDialog>
  );
}
