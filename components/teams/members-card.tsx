import type { ReactNode } from 'react';
import { Card } from '@/components/ui/card';
import { FormDialog } from '@/components/ui/dialog';
import { NumberField, SelectField, TextField, type Options } from '@/components/ui/fields';
import { ActionButton } from '@/components/ui/form';
import { Table, TwoLines } from '@/components/ui/table';
import { Time } from '@/components/ui/viewer';
import { hasRole } from '@/lib/accounts/roles';
import type { Status } from '@/lib/accounts/schemas';
import { formatNumber } from '@/lib/format/numbers';
import { humanize } from '@/lib/format/words';
import {
  handOverTeam,
  inviteMember,
  removeMember,
  revokeInvitation,
  updateMember,
} from '@/lib/teams/actions';
import type { Member, Members } from '@/lib/teams/schemas';

const invitable: Options = [
  ['viewer', 'Viewer: reads'],
  ['member', 'Member: spends'],
  ['admin', 'Admin: members, billing and keys'],
];

export function MemberTable({
  members,
  actions,
}: {
  members: Member[];
  actions?: (member: Member) => ReactNode;
}): ReactNode {
  return (
    <Table
      label="Members"
      rows={members.map((member) => ({ ...member, id: member.user_id }))}
      empty="There are no members."
      columns={[
        {
          head: 'Member',
          cell: ({ name, email }) => <TwoLines note={name && email}>{name || email}</TwoLines>,
        },
        { head: 'Role', cell: ({ role }) => humanize(role) },
        {
          head: 'Spent this month',
          kind: 'number',
          cell: ({ spent_this_month, monthly_cap }) =>
            formatNumber(spent_this_month) + (monthly_cap === null ? '' : ` of ${formatNumber(monthly_cap)}`),
        },
        actions && { head: 'Actions', kind: 'actions', cell: actions },
      ]}
    />
  );
}

export function MembersCard({
  status: { account, profile },
  ...team
}: { status: Status } & Members): ReactNode {
  const isOwner = hasRole(account, 'owner');
  const canManage = hasRole(account, 'admin');

  function actions({ user_id, name, email, role, monthly_cap }: Member): ReactNode {
    const isSelf = user_id === profile.id;
    if (!isOwner && (isSelf || role === 'owner')) return null;
    const who = name || email;
    const common = { small: true, values: { id: account.id, user_id } };
    return (
      <>
        {isOwner && role !== 'owner' && (
          <FormDialog
            {...common}
            variant="quiet"
            button="Hand over"
            title={`Hand the team over to ${who}?`}
            description="They become its owner, and you an admin."
            submit="Hand over"
            action={handOverTeam}
          />
        )}
        {!isSelf && (
          <FormDialog
            {...common}
            variant="quiet"
            button="Remove"
            title={`Remove ${who}?`}
            description="They lose access at once, and their API keys stop working."
            submit="Remove"
            action={removeMember}
          />
        )}
        <FormDialog {...common} button="Edit" title={`Edit ${who}`} action={updateMember}>
          <SelectField
            label="Role"
            name="role"
            defaultValue={role}
            options={isOwner ? [...invitable, ['owner', 'Owner: everything']] : invitable}
          />
          <NumberField
            label="Monthly spending cap"
            name="monthly_cap"
            defaultValue={monthly_cap ?? ''}
            hint="In credits, for each calendar month in UTC. Leave it empty for none."
          />
        </FormDialog>
      </>
    );
  }

  const invite = canManage && (
    <FormDialog
      small
      variant="primary"
      button="Invite"
      title="Invite someone"
      description="The link works once, for that address, for 7 days."
      submit="Send the invitation"
      action={inviteMember}
      values={{ id: account.id }}
    >
      <TextField label="Email" name="email" type="email" autoComplete="off" />
      <SelectField label="Role" name="role" defaultValue="member" options={invitable} />
    </FormDialog>
  );
  return (
    <>
      <Card flush title="Members" actions={invite}>
        <MemberTable members={team.members} actions={canManage ? actions : undefined} />
      </Card>
      {team.invitations.length > 0 && (
        <Card flush title="Open invitations">
          <Table
            label="Open invitations"
            rows={team.invitations}
            columns={[
              {
                head: 'Email',
                cell: ({ email, role }) => <TwoLines note={humanize(role)}>{email}</TwoLines>,
              },
              { head: 'Expires', wide: true, cell: ({ expires_at }) => <Time value={expires_at} /> },
              {
                head: 'Actions',
                kind: 'actions',
                cell: ({ id }) => (
                  <ActionButton small action={revokeInvitation} values={{ id }}>
                    Withdraw
                  </ActionButton>
                ),
              },
            ]}
          />
        </Card>
      )}
    </>
  );
}
