import type { ReactNode } from 'react';
import { priceLabel } from '@/components/pricing/plan-cards';
import { buttonClass } from '@/components/ui/button';
import { Card } from '@/components/ui/card';
import { FormDialog } from '@/components/ui/dialog';
import { ActionButton } from '@/components/ui/form';
import { Notice } from '@/components/ui/notice';
import { Facts } from '@/components/ui/stats';
import { Time } from '@/components/ui/viewer';
import { cancelPlan, keepPlan } from '@/lib/billing/actions';
import type { Billing, Subscription } from '@/lib/billing/schemas';
import { humanize } from '@/lib/format/words';
import type { Card as SavedCard } from '@/lib/payments/schemas';

export function cardLabel({ brand, last4, exp_month, exp_year }: SavedCard): string {
  if (brand === 'link') return 'Saved with Link';
  return `${humanize(brand)} ending in ${last4}, until ${exp_month}/${exp_year}`;
}

export function SubscriptionFacts({ subscription }: { subscription: Subscription }): ReactNode {
  const { price, status, period_end, cancel_at, card } = subscription;
  return (
    <Facts
      items={[
        ['Plan', `${price.plan_name}, ${priceLabel(price)}`],
        ['Status', status === 'trialing' ? 'Free trial' : humanize(status)],
        [
          cancel_at ? 'Ends' : status === 'trialing' ? 'First payment' : 'Next renewal',
          <Time key="" value={cancel_at ?? period_end} style="date" />,
        ],
        ['Card', card && cardLabel(card)],
      ]}
    />
  );
}

export function SubscriptionCard({
  billing,
  planName,
  canManage,
}: {
  billing: Billing;
  planName: string;
  canManage: boolean;
}): ReactNode {
  const { subscription } = billing;
  if (!subscription) {
    return (
      <Card title="Your plan">
        <Facts
          items={[
            ['Plan', planName],
            ['Payments', billing.has_lifetime ? 'Paid once, for life' : 'None: nothing renews'],
          ]}
        />
      </Card>
    );
  }

  const { price, status, period_end, cancel_at, scheduled_price, pending_price, payment_url } = subscription;
  const keep = canManage && (
    <ActionButton small action={keepPlan}>
      Keep {price.plan_name}
    </ActionButton>
  );
  const pay = canManage && payment_url && (
    <a href={payment_url} className={buttonClass({ small: true })}>
      Pay the invoice
    </a>
  );
  const cancel = canManage && !cancel_at && (
    <FormDialog
      small
      variant="danger"
      button="Cancel plan"
      title={`Cancel the ${price.plan_name} plan?`}
      description={`${
        status === 'paused'
          ? 'It is paused, so it ends now and nothing more is charged.'
          : status === 'past_due' || status === 'unpaid' || subscription.has_stuck_invoice
            ? 'Its renewal is unpaid, so it ends now and nothing more is charged.'
            : 'It runs to the end of the period that you have paid for, and you can undo this until then.'
      } Credits that you bought in packs stay.`}
      submit="Cancel the plan"
      action={cancelPlan}
    />
  );

  return (
    <Card title="Your plan" actions={cancel}>
      <div className="space-y-4">
        {payment_url && (
          <Notice tone={pending_price ? 'warn' : 'bad'} action={pay}>
            {pending_price
              ? `The change to ${pending_price.plan_name} applies once its invoice is paid.`
              : 'The latest invoice is not paid. Pay it, or change your card in Stripe’s portal, and its credits are added at once.'}
          </Notice>
        )}
        {subscription.has_stuck_invoice && (
          <Notice tone="bad">
            The latest invoice could not be issued. Check your billing address in Stripe’s portal, and it is
            tried again when you come back.
          </Notice>
        )}
        {cancel_at && (
          <Notice tone="warn" action={keep}>
            Your plan ends on <Time value={cancel_at} style="date" />.
          </Notice>
        )}
        {scheduled_price && (
          <Notice action={keep}>
            It changes to {scheduled_price.plan_name}, {priceLabel(scheduled_price)}, on{' '}
            <Time value={period_end} style="date" />.
          </Notice>
        )}
        <SubscriptionFacts subscription={subscription} />
      </div>
    </Card>
  );
}
