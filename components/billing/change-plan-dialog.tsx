'use client';

import { useQuery } from '@tanstack/react-query';
import { use, useState, type ReactNode } from 'react';
import { priceLabel } from '@/components/pricing/plan-cards';
import { Button } from '@/components/ui/button';
import { Dialog } from '@/components/ui/dialog';
import { Form, Submit } from '@/components/ui/form';
import { Notice } from '@/components/ui/notice';
import { Skeleton } from '@/components/ui/skeleton';
import { Facts } from '@/components/ui/stats';
import { Time, ViewerContext } from '@/components/ui/viewer';
import { changePlan } from '@/lib/billing/actions';
import { formatMoney } from '@/lib/format/money';
import { formatNumber } from '@/lib/format/numbers';
import { api } from '@/lib/http/browser';
import type { ChangePreview } from '@/lib/payments/schemas';

export function ChangePlanDialog({
  priceId,
  planName,
  label,
}: {
  priceId: string;
  planName: string;
  label: string;
}): ReactNode {
  const [isOpen, setOpen] = useState(false);
  return (
    <Dialog
      title={`Change to ${planName}`}
      isOpen={isOpen}
      onOpenChange={setOpen}
      trigger={<Button>{label}</Button>}
    >
      <Preview priceId={priceId} onDone={() => setOpen(false)} />
    </Dialog>
  );
}

function Preview({ priceId, onDone }: { priceId: string; onDone: () => void }): ReactNode {
  const { accountId } = use(ViewerContext);
  const { data, error } = useQuery({
    queryKey: ['plan-change', priceId],
    queryFn: () => api<ChangePreview>('/billing/preview', { accountId, body: { price_id: priceId } }),
    gcTime: 0,
  });
  if (!data) return error ? <Notice tone="bad">{error.message}</Notice> : <Skeleton className="h-40" />;

  const isNow = data.applies === 'now';
  const due = formatMoney(data.amount_due, data.currency);
  const deferred = data.amount_deferred > 0 && formatMoney(data.amount_deferred, data.currency);
  return (
    <Form action={changePlan} values={{ price_id: priceId }} onSuccess={onDone}>
      <Facts
        items={[
          [
            'Applies',
            isNow ? 'Now, once it is paid' : <Time key="" value={data.effective_at} style="date" />,
          ],
          ['Due now', due],
          ['Added to your next invoice', deferred],
          ['Credits added now', isNow && `About ${formatNumber(data.credits)}`],
          ['From then on', priceLabel(data.price)],
        ]}
      />
      <p className="text-muted">
        {data.reason === 'payment_method' &&
          'A plan that is paid by bank debit or by invoice cannot be upgraded at once. '}
        {isNow
          ? 'Whatever you have paid for the time that is left comes off the price.'
          : 'You keep your plan for the time that you paid for, and can undo this until then.'}
        {deferred && ` ${deferred} is too little to charge to a card, so it is added to your next invoice.`}
      </p>
      <Submit className="w-full">
        {!isNow
          ? 'Change at the end of the period'
          : data.amount_due > 0
            ? `Pay ${due} and change`
            : 'Change now'}
      </Submit>
    </Form>
  );
}
