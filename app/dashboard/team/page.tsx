import type { ReactNode } from 'react';
import { MembersCard } from '@/components/teams/members-card';
import { TeamSettingsCard, TeamsCard, TransferCard } from '@/components/teams/team-cards';
import { Page } from '@/components/ui/card';
import { FormDialog } from '@/components/ui/dialog';
import { TextField } from '@/components/ui/fields';
import { requireSession } from '@/lib/accounts/session';
import { createTeam } from '@/lib/teams/actions';
import { getDeletedTeams, getMembers } from '@/lib/teams/queries';

export const metadata = { title: 'Team' };

export default async function TeamPage(): Promise<ReactNode> {
  const { db, status } = await requireSession();
  const { account } = status;
  const [team, deleted] = await Promise.all([
    account.kind === 'team' ? getMembers(db, account.id) : null,
    getDeletedTeams(db),
  ]);

  const create = (
    <FormDialog
      variant={team ? 'plain' : 'primary'}
      button="Create a team"
      title="Create a team"
      description="It starts with no credits. Buy some for it, or move yours."
      submit="Create"
      action={createTeam}
    >
      <TextField label="Team name" name="name" />
    </FormDialog>
  );
  return (
    <Page
      title={team ? account.name : 'Teams'}
      description="A team has its own credits, plan and orders, which its members share."
      actions={create}
    >
      {team && <MembersCard status={status} {...team} />}
      <div className="grid items-start gap-4 empty:hidden md:auto-cols-fr md:grid-flow-col">
        <TransferCard status={status} />
        {team && <TeamSettingsCard status={status} />}
      </div>
      <TeamsCard status={status} deleted={deleted.items} />
    </Page>
  );
}
