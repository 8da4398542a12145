'use client';

import { usePathname } from 'next/navigation';
import type { ReactNode } from 'react';
import { ButtonLink } from '@/components/ui/button';
import { Notice, type Tone } from '@/components/ui/notice';
import type { Status } from '@/lib/accounts/schemas';
import { formatAmount, general } from '@/lib/credits/kinds';
import { formatDate } from '@/lib/format/dates';
import { formatCredits } from '@/lib/format/numbers';
import { useStatus } from './status';

interface Banner {
  tone: Tone;
  text: string;
  /** The way to put it right. On that page the banner is left out. */
  fix?: [label: string, href: string];
}

function bannersFor(
  { account, balance, plan, payment_problem, enforcement }: Status,
  isAdminPage: boolean,
): Banner[] {
  const until = enforcement?.grace_ends_at
    ? ` until ${formatDate(enforcement.grace_ends_at, 'moment')} UTC`
    : '';
  const store: (Banner | false)[] = [
    enforcement?.mode === 'test' && {
      tone: 'warn',
      text: 'Test mode: usage is recorded, and nobody is charged.',
      fix: ['Change', '/admin/settings'],
    },
    enforcement?.mode === 'grace' && {
      tone: 'warn',
      text: `Grace mode${until}: nobody is refused for lack of credits.`,
      fix: ['Change', '/admin/settings'],
    },
  ];
  const own: (Banner | false)[] = [
    account.status === 'suspended' && {
      tone: 'bad',
      text: 'This account is suspended, so it can neither spend nor buy. Its credits are kept.',
    },
    payment_problem === 'renewal' && {
      tone: 'bad',
      text: 'Your plan’s renewal failed, so this month’s credits have not been added.',
      fix: ['Fix the payment', '/dashboard/billing'],
    },
    payment_problem === 'top_up' && {
      tone: 'warn',
      text: 'Auto top-up is paused.',
      fix: ['See why', '/dashboard/billing'],
    },
    ...[undefined, ...balance.kinds].map((kind): Banner | false => {
      const debt = kind?.debt ?? general(balance, 'debt');
      return (
        debt > 0 && {
          tone: 'warn',
          text: `You owe ${formatAmount(debt, kind)} after a refund or chargeback. The next ${kind?.name ?? 'credits'} that you buy repay them first.`,
        }
      );
    }),
    balance.is_low &&
      !plan.unlimited && {
        tone: 'warn',
        text: `Your balance is low: ${formatCredits(general(balance, 'balance'))} left.`,
        fix: ['Buy credits', '/dashboard/buy'],
      },
  ];
  return [...store, ...(isAdminPage ? [] : own)].filter((banner) => banner !== false);
}

export function Banners(): ReactNode {
  const path = usePathname();
  const banners = bannersFor(useStatus(), path.startsWith('/admin')).filter(
    ({ fix }) => !fix || !path.startsWith(fix[1]),
  );
  return (
    <div className="space-y-2 empty:hidden">
      {banners.map(({ tone, text, fix }) => (
        <Notice
          key={text}
          tone={tone}
          action={
            fix && (
              <ButtonLink small href={fix[1]}>
                {fix[0]}
              </ButtonLink>
            )
          }
        >
          {text}
        </Notice>
      ))}
    </div>
  );
}
