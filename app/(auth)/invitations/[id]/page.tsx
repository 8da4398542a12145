import type { ReactNode } from 'react';
import { ButtonLink } from '@/components/ui/button';
import { CenteredPage } from '@/components/ui/centered-page';
import { ActionButton } from '@/components/ui/form';
import { requireSession } from '@/lib/accounts/session';
import { readId, type PageProps } from '@/lib/http/page-input';
import { orRefusal, Refusal } from '@/lib/http/refusal';
import { acceptInvitation } from '@/lib/teams/actions';
import { getInvitation } from '@/lib/teams/queries';

export const metadata = { title: 'Invitation' };

export default async function InvitationPage(props: PageProps): Promise<ReactNode> {
  const id = await readId(props);
  const { db } = await requireSession();
  const found = await orRefusal(getInvitation(db, id));

  if (found instanceof Refusal) {
    return (
      <CenteredPage title="This invitation cannot be used" description={found.message}>
        <ButtonLink href="/dashboard" className="w-full">
          Go to the dashboard
        </ButtonLink>
      </CenteredPage>
    );
  }
  return (
    <CenteredPage
      title={`Join ${found.team_name}`}
      description={`You are invited with the role ${found.role}. Your own credits stay yours.`}
    >
      <ActionButton action={acceptInvitation} values={{ id }} variant="primary" className="w-full">
        Join the team
      </ActionButton>
    </CenteredPage>
  );
}
