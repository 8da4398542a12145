import {
  Coins,
  CreditCard,
  Gift,
  History,
  KeyRound,
  LayoutDashboard,
  ReceiptText,
  Send,
  Settings,
  Shield,
  Users,
} from 'lucide-react';
import type { ReactNode } from 'react';
import { exampleLinks } from '@/app/example-links';
import { Shell } from '@/components/shell/shell';
import { requireSession } from '@/lib/accounts/session';

export default async function DashboardLayout({ children }: { children: ReactNode }): Promise<ReactNode> {
  const { status } = await requireSession();
  const links = [
    [
      { href: '/dashboard', label: 'Overview', icon: <LayoutDashboard /> },
      ...(exampleLinks ? [exampleLinks.dashboard] : []),
      { href: '/dashboard/history', label: 'History', icon: <History /> },
    ],
    [
      { href: '/dashboard/buy', label: 'Buy credits', icon: <Coins /> },
      { href: '/dashboard/billing', label: 'Billing', icon: <CreditCard /> },
      { href: '/dashboard/orders', label: 'Orders', icon: <ReceiptText /> },
      ...(status.gifts_enabled ? [{ href: '/dashboard/gifts', label: 'Gifts', icon: <Send /> }] : []),
      { href: '/dashboard/referrals', label: 'Referrals', icon: <Gift /> },
    ],
    [
      { href: '/dashboard/team', label: 'Team', icon: <Users /> },
      { href: '/dashboard/keys', label: 'API keys', icon: <KeyRound /> },
      { href: '/dashboard/settings', label: 'Settings', icon: <Settings /> },
    ],
    status.is_admin ? [{ href: '/admin', label: 'Admin console', icon: <Shield /> }] : [],
  ];
  return (
    <Shell status={status} links={links}>
      {children}
    </Shell>
  );
}
