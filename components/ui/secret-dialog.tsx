'use client';

import { useState, type ReactNode } from 'react';
import { Button, type ButtonLook } from './button';
import { CopyField } from './copy-field';
import { Dialog } from './dialog';
import { Form, Submit, type FormProps } from './form';

interface Props
  extends Pick<FormProps<{ secret?: string }>, 'action' | 'values'>, Pick<ButtonLook, 'variant'> {
  /** Also the text of the button that opens it. */
  title: string;
  description?: string;
  submit?: string;
  /** What the secret is called, in the heading and in its field's label. */
  noun: string;
  label: string;
  children?: ReactNode;
}

/** A form that makes a secret, and then shows it once. */
export function SecretDialog({
  title,
  description,
  submit = 'Create',
  noun,
  label,
  variant = 'primary',
  children,
  ...form
}: Props): ReactNode {
  const [{ isOpen, secret }, setState] = useState<{ isOpen: boolean; secret?: string }>({ isOpen: false });
  return (
    <Dialog
      title={secret ? `Copy your ${noun}` : title}
      description={secret ? 'It is shown only this once.' : description}
      trigger={<Button variant={variant}>{title}</Button>}
      isOpen={isOpen}
      onOpenChange={(isOpen) => setState({ isOpen })}
    >
      {secret ? (
        <div className="grid gap-4">
          <CopyField label={label} value={secret} />
          <Button variant="primary" onClick={() => setState({ isOpen: false })}>
            Done
          </Button>
        </div>
      ) : (
        <Form {...form} onSuccess={({ secret }) => setState({ isOpen: Boolean(secret), secret })}>
          {children}
          <Submit className="w-full">{submit}</Submit>
        </Form>
      )}
    </Dialog>
  );
}
