// The narrowest view of every page. pages.slow.spec.ts has the others.
import { checkEveryPage, PHONE } from './every-page.ts';

checkEveryPage([{ colorScheme: 'light', viewport: PHONE }]);
