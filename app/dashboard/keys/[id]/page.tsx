import { notFound } from 'next/navigation';
import type { ReactNode } from 'react';
import { KeyFields } from '@/components/api-keys/key-fields';
import { RecentEntries } from '@/components/credits/recent-entries';
import { UsageCard } from '@/components/credits/usage-card';
import { Page } from '@/components/ui/card';
import { FormDialog } from '@/components/ui/dialog';
import { Stats, type Stat } from '@/components/ui/stats';
import { hasRole } from '@/lib/accounts/roles';
import { requireSession } from '@/lib/accounts/session';
import { updateKey } from '@/lib/api-keys/actions';
import { getKeys } from '@/lib/api-keys/queries';
import { getHistory, getUsage } from '@/lib/credits/queries';
import { formatNumber } from '@/lib/format/numbers';
import { readId, type PageProps } from '@/lib/http/page-input';

export const metadata = { title: 'API key' };

const RECENT = 10;

function spent(label: string, credits: number, budget: number | null): Stat {
  return {
    label,
    value: formatNumber(credits),
    note: budget === null ? 'No budget' : `Of a budget of ${formatNumber(budget)}`,
  };
}

export default async function KeyPage(props: PageProps): Promise<ReactNode> {
  const id = await readId(props);
  const session = await requireSession();
  if (!hasRole(session.status.account, 'admin')) notFound();
  const [{ items }, usage, history] = await Promise.all([
    getKeys(session),
    getUsage(session, { api_key_id: id }),
    getHistory(session, { api_key_id: id, limit: RECENT }),
  ]);
  const key = items.find((one) => one.id === id) ?? notFound();

  const edit = !key.revoked_at && (
    <FormDialog button="Edit" title={`Edit ${key.name}`} action={updateKey} values={{ id }}>
      <KeyFields apiKey={key} />
    </FormDialog>
  );
  return (
    <Page
      title={key.name}
      description={`${key.prefix}…, made by ${key.user_name}${key.revoked_at ? ', and revoked' : ''}.`}
      actions={edit}
    >
      <Stats
        items={[
          spent('Today (UTC)', key.spent.today, key.daily_budget),
          spent('This month', key.spent.this_month, key.monthly_budget),
          spent('In all', key.spent.total, key.total_budget),
          {
            label: 'Rate limit',
            value: key.requests_per_minute ?? 'None',
            note: key.requests_per_minute ? 'Requests a minute' : 'The plan’s still applies',
          },
        ]}
      />
      <UsageCard initial={usage} apiKeyId={id} />
      <RecentEntries initial={history} limit={RECENT} apiKeyId={id} />
    </Page>
  );
}
