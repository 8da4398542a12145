import type { ReactNode } from 'react';
import { AmountFields } from '@/components/credits/kind-field';
import { Card } from '@/components/ui/card';
import { FormDialog } from '@/components/ui/dialog';
import { FieldRow } from '@/components/ui/field-group';
import { SelectField, TextField } from '@/components/ui/fields';
import { ActionButton, Form, Submit } from '@/components/ui/form';
import { Badge } from '@/components/ui/notice';
import { Table, TwoLines } from '@/components/ui/table';
import { switchAccount } from '@/lib/accounts/actions';
import { hasRole } from '@/lib/accounts/roles';
import type { Status } from '@/lib/accounts/schemas';
import { formatDate } from '@/lib/format/dates';
import { humanize } from '@/lib/format/words';
import { deleteTeam, removeMember, renameTeam, restoreTeam, transferCredits } from '@/lib/teams/actions';
import type { DeletedTeams } from '@/lib/teams/schemas';

export function TransferCard({ status: { account, accounts, balance } }: { status: Status }): ReactNode {
  const targets = accounts.filter((other) => other.id !== account.id && hasRole(other, 'admin'));
  if (!hasRole(account, 'admin') || targets.length === 0) return null;
  return (
    <Card
      title="Move credits"
      description={`From ${account.name} to another account that you manage. Only purchased credits can be moved.`}
    >
      <Form action={transferCredits} onceAs="idempotency_key" success="Moved." reset>
        <FieldRow>
          <AmountFields kinds={balance.kinds} />
          <SelectField label="To" name="to_account_id" options={targets.map(({ id, name }) => [id, name])} />
        </FieldRow>
        <Submit variant="plain">Move credits</Submit>
      </Form>
    </Card>
  );
}

export function TeamSettingsCard({ status: { account, profile } }: { status: Status }): ReactNode {
  const { id, name } = account;
  return (
    <Card title="This team" description={`Your role is ${account.role}.`}>
      <div className="flex flex-wrap gap-2">
        {hasRole(account, 'admin') && (
          <FormDialog button="Rename" title="Rename the team" action={renameTeam} values={{ id }}>
            <TextField label="Team name" name="name" defaultValue={name} />
          </FormDialog>
        )}
        <FormDialog
          button="Leave"
          title={`Leave ${name}?`}
          description="You lose access at once, and your API keys for it stop working."
          submit="Leave"
          action={removeMember}
          values={{ id, user_id: profile.id }}
        />
        {hasRole(account, 'owner') && (
          <FormDialog
            variant="danger"
            button="Delete team"
            title={`Delete ${name}?`}
            description="Everyone loses access, its plan is set to end and auto top-up stops. You can restore it, with its credits, for 30 days."
            submit="Delete"
            action={deleteTeam}
            values={{ id }}
          />
        )}
      </div>
    </Card>
  );
}

export function TeamsCard({
  status,
  deleted,
}: {
  status: Status;
  deleted: DeletedTeams['items'];
}): ReactNode {
  const rows = [
    ...status.accounts
      .filter(({ kind }) => kind === 'team')
      .map(({ id, name, role }) => ({ id, name, note: humanize(role), isDeleted: false })),
    ...deleted.map(({ id, name, restorable_until }) => ({
      id,
      name,
      note: `Deleted. It can be restored until ${formatDate(restorable_until, 'date', status.profile.time_zone)}.`,
      isDeleted: true,
    })),
  ];
  return (
    <Card flush title="Your teams">
      <Table
        label="Your teams"
        rows={rows}
        empty="You are in no team yet."
        columns={[
          { head: 'Team', cell: ({ name, note }) => <TwoLines note={note}>{name}</TwoLines> },
          {
            head: 'Actions',
            kind: 'actions',
            cell: ({ id, isDeleted }) =>
              id === status.account.id ? (
                <Badge tone="accent">Shown now</Badge>
              ) : (
                <ActionButton small action={isDeleted ? restoreTeam : switchAccount} values={{ id }}>
                  {isDeleted ? 'Restore' : 'Switch to it'}
                </ActionButton>
              ),
          },
        ]}
      />
    </Card>
  );
}
