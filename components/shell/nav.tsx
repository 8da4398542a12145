'use client';

import clsx from 'clsx';
import Link from 'next/link';
import { usePathname } from 'next/navigation';
import { useEffect, useRef, type ReactNode } from 'react';

export interface NavLink {
  href: string;
  label: string;
  icon?: ReactNode;
}

/** A column on a wide screen, and a row that scrolls on a narrow one. */
export function Nav({ groups }: { groups: NavLink[][] }): ReactNode {
  const path = usePathname();
  const element = useRef<HTMLElement>(null);
  // An overview, such as /admin, is above every other page and stands for none of them.
  const current = groups
    .flat()
    .find(({ href }) => path === href || (href.lastIndexOf('/') > 0 && path.startsWith(`${href}/`)));

  useEffect(() => {
    const link = element.current?.querySelector<HTMLElement>('[aria-current]');
    if (link) element.current?.scrollTo({ left: link.offsetLeft - 96 });
  }, [path]);

  return (
    <nav
      ref={element}
      aria-label="Sections"
      className="flex gap-0.5 overflow-x-auto px-3 py-2 max-lg:border-b lg:sticky lg:top-14 lg:max-h-[calc(100dvh-3.5rem)] lg:w-52 lg:shrink-0 lg:flex-col lg:gap-4 lg:py-7"
    >
      {groups.map((links, index) => (
        <div key={index} className="flex gap-0.5 lg:flex-col">
          {links.map((link) => (
            <Link
              key={link.href}
              href={link.href}
              prefetch={false}
              aria-current={link === current ? 'page' : undefined}
              className={clsx(
                'flex h-8 shrink-0 items-center gap-2.5 rounded-lg px-2.5 font-medium whitespace-nowrap -outline-offset-2 [&_svg]:size-4 max-lg:[&_svg]:hidden',
                link === current ? 'bg-accent/10 text-accent' : 'text-muted hover:bg-subtle hover:text-ink',
              )}
            >
              {link.icon}
              {link.label}
            </Link>
          ))}
        </div>
      ))}
    </nav>
  );
}
