import type { ReactNode } from 'react';
import { KindField } from '@/components/credits/kind-field';
import { FormDialog } from '@/components/ui/dialog';
import { FieldRow } from '@/components/ui/field-group';
import { NumberField, TextArea, TextField } from '@/components/ui/fields';
import { saveMilestone, savePack } from '@/lib/admin/catalogue-actions';
import type { AdminCatalogue } from '@/lib/admin/catalogue-schemas';
import { toMajor } from '@/lib/format/money';
import { UnlockFields } from './entitlement-fields';

export function PackDialog({
  pack,
  currency,
  kinds,
}: {
  pack?: AdminCatalogue['packs'][number];
  currency: string;
  kinds: AdminCatalogue['kinds'];
}): ReactNode {
  return (
    <FormDialog
      small={Boolean(pack)}
      variant={pack ? 'plain' : 'primary'}
      button={pack ? 'Edit' : 'New pack'}
      title={pack ? `Edit ${pack.name}` : 'New pack'}
      action={savePack}
      values={{ id: pack?.id, currency }}
    >
      <FieldRow>
        <TextField label="Name" name="name" defaultValue={pack?.name} autoComplete="off" />
        <NumberField
          label={`Price in ${currency.toUpperCase()}`}
          name="price"
          defaultValue={pack && toMajor(pack.price, currency)}
        />
      </FieldRow>
      <FieldRow>
        <NumberField label="Credits" name="credits" defaultValue={pack?.credits} />
        <NumberField label="Bonus credits" name="bonus_credits" defaultValue={pack?.bonus_credits ?? 0} />
      </FieldRow>
      <KindField kinds={kinds} value={pack?.kind} />
      <TextField label="Badge" name="badge" defaultValue={pack?.badge ?? ''} placeholder="Popular" />
      <TextArea
        label="Features"
        name="features"
        rows={2}
        defaultValue={pack?.features.join('\n')}
        hint="One on each line."
      />
      <UnlockFields value={pack?.entitlements} />
    </FormDialog>
  );
}

export function MilestoneDialog({
  milestone,
}: {
  milestone?: AdminCatalogue['milestones'][number];
}): ReactNode {
  return (
    <FormDialog
      small
      button={milestone ? 'Edit' : 'New milestone'}
      title={milestone ? `Edit ${milestone.name}` : 'New milestone'}
      action={saveMilestone}
      values={{ id: milestone?.id }}
    >
      <FieldRow>
        <TextField label="Name" name="name" defaultValue={milestone?.name} autoComplete="off" />
        <NumberField
          label="Credits bought"
          name="credits_purchased"
          defaultValue={milestone?.credits_purchased}
        />
      </FieldRow>
      <UnlockFields value={milestone?.entitlements} />
    </FormDialog>
  );
}
