import type { ReactNode } from 'react';
import { ButtonLink } from '@/components/ui/button';
import { CenteredPage } from '@/components/ui/centered-page';
import { ActionButton } from '@/components/ui/form';
import { findSession, requireSession } from '@/lib/accounts/session';
import { formatAmount } from '@/lib/credits/kinds';
import { claimGift } from '@/lib/gifts/actions';
import { receivedGift } from '@/lib/gifts/schemas';
import { readId, type PageProps } from '@/lib/http/page-input';
import { withQuery } from '@/lib/http/query';
import { orRefusal, Refusal } from '@/lib/http/refusal';
import { call } from '@/lib/supabase/call';

export const metadata = { title: 'Gift' };

const toDashboard = (
  <ButtonLink href="/dashboard" className="w-full">
    Go to the dashboard
  </ButtonLink>
);

export default async function GiftPage(props: PageProps): Promise<ReactNode> {
  const id = await readId(props);
  if (!(await findSession())) {
    const next = { next: `/gifts/${id}` };
    return (
      <CenteredPage title="Claim your gift" description="Use the email address that it was sent to.">
        <div className="grid gap-2">
          <ButtonLink href={withQuery('/sign-up', next)} variant="primary">
            Create an account
          </ButtonLink>
          <ButtonLink href={withQuery('/sign-in', next)}>Sign in</ButtonLink>
        </div>
      </CenteredPage>
    );
  }

  const { db } = await requireSession();
  const gift = await orRefusal(call(db, 'get_gift', { p_id: id }, receivedGift));
  if (gift instanceof Refusal) {
    return (
      <CenteredPage title="This gift cannot be claimed" description={gift.message}>
        {toDashboard}
      </CenteredPage>
    );
  }

  const isClaimed = gift.status === 'claimed';
  return (
    <CenteredPage
      title={`A gift of ${formatAmount(gift.amount, gift.unit)}`}
      description={
        isClaimed ? 'It is in your personal account.' : `From ${gift.sender ?? 'someone who has since left'}.`
      }
    >
      {gift.note && (
        <blockquote className="mb-5 border-l-2 pl-3 wrap-anywhere whitespace-pre-line">
          {gift.note}
        </blockquote>
      )}
      {isClaimed ? (
        toDashboard
      ) : (
        <ActionButton action={claimGift} values={{ id }} variant="primary" className="w-full">
          Claim the gift
        </ActionButton>
      )}
    </CenteredPage>
  );
}
