import type { ReactNode } from 'react';
import { Choices } from '@/components/ui/choices';
import { FieldGroup, FieldRow } from '@/components/ui/field-group';
import { NumberField, TextArea, TextField, TimeField } from '@/components/ui/fields';
import type { ApiKey } from '@/lib/api-keys/schemas';

const scopes = [
  ['read', 'Read the balance, history and orders'],
  ['spend', 'Spend credits'],
  ['buy', 'Start checkouts and redeem codes'],
] as const;

export function KeyFields({ apiKey: key }: { apiKey?: ApiKey }): ReactNode {
  return (
    <>
      <TextField
        label="Name"
        name="name"
        defaultValue={key?.name}
        placeholder="Production server"
        autoComplete="off"
      />
      <Choices legend="It may" name="scopes" options={scopes} checked={key?.scopes ?? ['read', 'spend']} />
      <FieldGroup title="Limits" hint="All are optional. Budgets are in credits.">
        <FieldRow>
          <NumberField label="Daily budget" name="daily_budget" defaultValue={key?.daily_budget ?? ''} />
          <NumberField
            label="Monthly budget"
            name="monthly_budget"
            defaultValue={key?.monthly_budget ?? ''}
          />
          <NumberField label="Total budget" name="total_budget" defaultValue={key?.total_budget ?? ''} />
          <NumberField
            label="Requests a minute"
            name="requests_per_minute"
            defaultValue={key?.requests_per_minute ?? ''}
          />
        </FieldRow>
        <TimeField label="Expires" name="expires_at" value={key?.expires_at} />
        <TextArea
          label="Allowed addresses"
          name="allowed_addresses"
          rows={2}
          defaultValue={key?.allowed_addresses.join('\n')}
          hint="One address or range on each line, such as 203.0.113.0/24."
        />
      </FieldGroup>
    </>
  );
}
