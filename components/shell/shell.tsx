import { LogOut } from 'lucide-react';
import type { ReactNode } from 'react';
import { BalanceWidget } from '@/components/credits/balance-widget';
import { ShortfallProvider } from '@/components/credits/shortfall-provider';
import { ActionButton } from '@/components/ui/form';
import { Logo } from '@/components/ui/logo';
import { signOut } from '@/lib/accounts/auth-actions';
import type { Status } from '@/lib/accounts/schemas';
import { AccountSwitcher } from './account-switcher';
import { Banners } from './banners';
import { Bell } from './bell';
import { Nav, type NavLink } from './nav';
import { QueryProvider, StatusProvider } from './status';

/** The frame of every signed-in page. */
export function Shell({
  status,
  links,
  children,
}: {
  status: Status;
  links: NavLink[][];
  children: ReactNode;
}): ReactNode {
  return (
    // Keyed, so that nothing fetched or typed for one account is left over for the next.
    <QueryProvider key={status.account.id}>
      <StatusProvider initial={status}>
        <header className="sticky top-0 z-30 border-b bg-surface">
          <a href="#content" className="sr-only bg-surface link focus:not-sr-only focus:absolute focus:p-4">
            Skip to the content
          </a>
          <div className="mx-auto flex h-16 max-w-7xl items-center gap-1 px-4 sm:h-14 sm:gap-2 lg:px-5">
            <Logo href="/dashboard" compact />
            <AccountSwitcher />
            <BalanceWidget />
            <Bell />
            <ActionButton action={signOut} variant="quiet" small label="Sign out">
              <LogOut />
            </ActionButton>
          </div>
        </header>
        <div className="mx-auto max-w-7xl lg:flex lg:items-start">
          <Nav groups={links} />
          <main id="content" className="min-w-0 flex-1 space-y-6 px-4 py-6 lg:py-7 lg:pr-5">
            <Banners />
            <ShortfallProvider>{children}</ShortfallProvider>
          </main>
        </div>
      </StatusProvider>
    </QueryProvider>
  );
}
