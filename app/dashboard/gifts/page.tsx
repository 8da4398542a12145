import type { ReactNode } from 'react';
import { AmountFields } from '@/components/credits/kind-field';
import { Card, Page } from '@/components/ui/card';
import { FieldRow } from '@/components/ui/field-group';
import { TextArea, TextField } from '@/components/ui/fields';
import { ActionButton, Form, Submit } from '@/components/ui/form';
import { Badge, Notice, type Tone } from '@/components/ui/notice';
import { Pager, Table, TwoLines } from '@/components/ui/table';
import { Time } from '@/components/ui/viewer';
import { hasRole } from '@/lib/accounts/roles';
import { requireSession } from '@/lib/accounts/session';
import { formatAmount } from '@/lib/credits/kinds';
import { sendGift, withdrawGift } from '@/lib/gifts/actions';
import { sentGifts, type Gift } from '@/lib/gifts/schemas';
import { id } from '@/lib/http/fields';
import { readQuery, type PageProps } from '@/lib/http/page-input';
import { orRefusal, Refusal } from '@/lib/http/refusal';
import { call } from '@/lib/supabase/call';

export const metadata = { title: 'Gifts' };

const statuses: Record<Gift['status'], [Tone, string]> = {
  open: ['warn', 'Not claimed yet'],
  claimed: ['good', 'Claimed'],
  returned: ['neutral', 'Returned'],
};

export default async function GiftsPage(props: PageProps): Promise<ReactNode> {
  const { db, accountId, status } = await requireSession();
  if (!hasRole(status.account, 'admin')) {
    return (
      <Page title="Gifts">
        <Notice>Only an owner or an admin of this team can send its credits as gifts.</Notice>
      </Page>
    );
  }

  const query = await readQuery(props, { cursor: id });
  const gifts = await orRefusal(
    call(db, 'list_gifts', { p_account_id: accountId, p_cursor: query.cursor }, sentGifts),
  );
  return (
    <Page
      title="Gifts"
      description="Send credits that you have bought. A gift that is not claimed in 30 days comes back."
    >
      {status.gifts_enabled ? (
        <Card title="Send a gift">
          <Form action={sendGift} onceAs="idempotency_key" success="Your gift is on its way." reset>
            <FieldRow>
              <TextField label="Their email" name="email" type="email" autoComplete="off" />
              <AmountFields kinds={status.balance.kinds} />
            </FieldRow>
            <TextArea
              label="Note"
              name="note"
              rows={2}
              hint="Optional, up to 300 characters. They also see your name, or else your address."
            />
            <Submit>Send the gift</Submit>
          </Form>
        </Card>
      ) : (
        <Notice>Gifts cannot be sent just now.</Notice>
      )}
      <Card flush title="Sent">
        <Table
          label="Gifts"
          stacks
          rows={gifts instanceof Refusal ? [] : gifts.items}
          empty={gifts instanceof Refusal ? gifts.message : 'You have sent no gifts yet.'}
          columns={[
            {
              head: 'To',
              cell: ({ email, created_at }) => (
                <TwoLines note={<Time value={created_at} />}>
                  {email ?? 'An address that is now erased'}
                </TwoLines>
              ),
            },
            {
              head: 'Status',
              cell: ({ status }) => <Badge tone={statuses[status][0]}>{statuses[status][1]}</Badge>,
            },
            { head: 'Gift', kind: 'number', cell: ({ amount, unit }) => formatAmount(amount, unit) },
            {
              head: 'Actions',
              kind: 'actions',
              cell: ({ id, status }) =>
                status === 'open' && (
                  <ActionButton small action={withdrawGift} values={{ id }}>
                    Take back
                  </ActionButton>
                ),
            },
          ]}
        />
        <Pager
          path="/dashboard/gifts"
          query={query}
          next={gifts instanceof Refusal ? null : gifts.next_cursor}
        />
      </Card>
    </Page>
  );
}
