// What the manual of a released version names, or its examples import. Projects depend on it: add, never remove.
import { join } from 'node:path';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { projectRoot } from '../../dev/stack/project.ts';
import { isRefusal, Refusal } from '@/lib/http/refusal';
import { unreachable } from '@/lib/supabase/call';

const modules = {
  'components/credits/metered-button.tsx': ['MeteredButton'],
  'components/credits/use-metered.tsx': ['MeteredForm', 'useMetered'],
  'components/shell/status.tsx': ['QueryProvider'],
  'components/ui/button.tsx': ['Button', 'ButtonLink'],
  'components/ui/card.tsx': ['Card', 'Page'],
  'components/ui/fields.tsx': ['Checkbox', 'NumberField', 'TextArea', 'TextField'],
  'components/ui/notice.tsx': ['Notice'],
  'components/ui/viewer.tsx': ['ViewerContext'],
  'lib/accounts/session.ts': ['findSession', 'requireAdmin', 'requireSession'],
  'lib/billing/sync-checkout.ts': ['syncCheckout'],
  'lib/billing/sync-invoice.ts': ['syncInvoice'],
  'lib/billing/sync-payment.ts': ['syncOrder', 'syncPayment'],
  'lib/billing/sync-subscription.ts': ['syncRenewal', 'syncSubscription'],
  'lib/credits/meter.ts': ['DeferredHold'],
  'lib/credits/schemas.ts': ['Hold', 'Quantities'],
  'lib/credits/with-credits.ts': ['withCredits', 'withCreditsAction'],
  'lib/env.ts': ['env', 'featureEnv'],
  'lib/format/numbers.ts': ['formatBytes', 'formatCount', 'formatCredits'],
  'lib/http/action.ts': ['action'],
  'lib/http/browser.ts': ['api', 'request', 'unwrap'],
  'lib/http/endpoint.ts': ['endpoint'],
  'lib/http/fields.ts': ['id', 'requiredText', 'whole'],
  'lib/http/other-methods.ts': ['DELETE', 'GET', 'OPTIONS', 'PATCH', 'POST', 'PUT'],
  'lib/http/redirects.ts': ['siteUrl'],
  'lib/http/refusal.ts': ['isRefusal', 'Refusal'],
  'lib/http/route.ts': ['route'],
  'lib/log.ts': ['log'],
  'lib/pricing/queries.ts': ['getCatalogue'],
  'lib/pricing/schemas.ts': ['PriceRule'],
  'lib/site.ts': ['site'],
  'lib/start.ts': ['start'],
  'lib/supabase/call.ts': ['call'],
  'lib/supabase/clients.ts': ['serviceClient'],
  'lib/supabase/database.types.ts': ['Database'],
};

// The compiler sees exported types too, which importing a module would not. Packages are left unread, for speed.
const program = ts.createProgram(
  [...Object.keys(modules), 'lib/refusal.ts'].map((file) => join(projectRoot, file)),
  { noLib: true, noResolve: true, types: [], paths: { '@/*': [`${projectRoot}/*`] } },
);
const checker = program.getTypeChecker();

test.each(Object.entries(modules))('%s still exports %j', (file, names) => {
  const source = program.getSourceFile(join(projectRoot, file));
  const exported = source ? checker.getExportsOfModule(checker.getSymbolAtLocation(source)!) : [];
  expect(exported.map(({ name }) => name)).toEqual(expect.arrayContaining(names));
});

test('a refusal from the database layer is an instance of the documented class', () => {
  const refusal = unreachable(new Error('down'));
  expect(refusal).toBeInstanceOf(Refusal);
  expect([Refusal.name, isRefusal(refusal, 'unavailable')]).toEqual(['Refusal', true]);
});
