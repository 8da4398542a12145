'use client';

import Script from 'next/script';
import { use, useEffect, useRef, useState, type ReactNode } from 'react';
import { FormContext } from '@/components/ui/form';

declare const turnstile: {
  render(element: HTMLElement, options: Record<string, string>): string;
  remove(widget: string): void;
};

/** Cloudflare's widget, which adds its token to the form around it. */
export function Turnstile({ siteKey }: { siteKey: string }): ReactNode {
  const element = useRef<HTMLDivElement>(null);
  const [isLoaded, setLoaded] = useState(false);
  const { isPending } = use(FormContext);

  // A token works once, so each try gets a new widget.
  useEffect(() => {
    if (!isLoaded || isPending || !element.current) return;
    const options = { sitekey: siteKey, size: 'flexible', 'response-field-name': 'captchaToken' };
    const widget = turnstile.render(element.current, options);
    return () => turnstile.remove(widget);
  }, [isLoaded, isPending, siteKey]);

  return (
    <>
      <Script
        src="https://challenges.cloudflare.com/turnstile/v0/api.js?render=explicit"
        onReady={() => setLoaded(true)}
      />
      <div ref={element} className="min-h-16" />
    </>
  );
}
