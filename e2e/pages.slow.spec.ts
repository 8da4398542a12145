// Every page, light and dark, on a desktop and on a phone.
import { checkEveryPage, DESKTOP, PHONE } from './every-page.ts';

checkEveryPage([
  { colorScheme: 'light', viewport: DESKTOP },
  { colorScheme: 'dark', viewport: DESKTOP },
  { colorScheme: 'light', viewport: PHONE },
  { colorScheme: 'dark', viewport: PHONE },
]);
