import { GeistMono } from 'geist/font/mono';
import { GeistSans } from 'geist/font/sans';
import type { Metadata } from 'next';
import { cookies } from 'next/headers';
import type { CSSProperties, ReactNode } from 'react';
import { THEME_COOKIE } from '@/lib/accounts/cookies';
import { listenForJobs } from '@/lib/jobs/after-response';
import { site } from '@/lib/site';
import './globals.css';

const favicon = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 24 24"><rect width="24" height="24" rx="6" fill="${site.accent.light}"/><path d="${site.logo}" fill="none" stroke="#fff" stroke-width="1.6" stroke-linecap="round" stroke-linejoin="round"/></svg>`;

// lib/start.ts has done this already, but `next dev` never reloads that copy of the jobs when one is edited.
listenForJobs();

export const metadata: Metadata = {
  title: { default: site.name, template: `%s · ${site.name}` },
  description: site.description,
  icons: `data:image/svg+xml,${encodeURIComponent(favicon)}`,
};

const accent = { '--accent-light': site.accent.light, '--accent-dark': site.accent.dark } as CSSProperties;

// Reading a cookie here also makes every page render on request, which its script nonce needs.
export default async function RootLayout({ children }: { children: ReactNode }): Promise<ReactNode> {
  const theme = (await cookies()).get(THEME_COOKIE)?.value;
  return (
    <html
      lang="en"
      data-theme={theme}
      style={accent}
      className={`${GeistSans.variable} ${GeistMono.variable}`}
    >
      <body>{children}</body>
    </html>
  );
}
