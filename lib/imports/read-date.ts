export type DateOrder = 'dmy' | 'mdy';

const MONTHS = 'january february march april may june july august september october november december'.split(
  ' ',
);
const TIME = /(?:,? +|T)(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([ap]m)? ?(Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?$/i;

function monthNumber(name: string): number {
  return MONTHS.findIndex((month) => month.startsWith(name.toLowerCase())) + 1;
}

function calendarParts(date: string, order: DateOrder): number[] | undefined {
  const iso = /^(\d{4})[-/.](\d\d?)[-/.](\d\d?)$/.exec(date) ?? /^(20\d\d)(\d\d)(\d\d)$/.exec(date);
  if (iso) return iso.slice(1).map(Number);

  const [, first = '', mark, second = '', year] =
    /^(\w+?)(?:st|nd|rd|th)?([-/., ]+)(\w+?)(?:st|nd|rd|th)?[-/., ]+(\d{4}|\d\d)$/i.exec(date) ?? [];
  if (!year) return undefined;
  const fullYear = Number(year.length === 2 ? `20${year}` : year);
  if (/^[a-z]{3,}$/i.test(second)) return [fullYear, monthNumber(second), Number(first)];
  if (/^[a-z]{3,}$/i.test(first)) return [fullYear, monthNumber(first), Number(second)];
  // 27-03-28 is as often a date in 2027 as one in 2028.
  if (year.length === 2 && mark === '-') return undefined;
  // Nobody who writes dots puts the month first.
  return order === 'dmy' || mark?.startsWith('.')
    ? [fullYear, Number(second), Number(first)]
    : [fullYear, Number(first), Number(second)];
}

/** A date, with a time and a zone if it has them, as an ISO instant. Without them it is midnight, and UTC. */
export function readDate(given: string, order: DateOrder): string | undefined {
  if (given.length > 60) return undefined;
  const text = given.replace(/\s/g, ' ');
  const [suffix = '', hour = '0', minute = '0', second = '0', half, zone = 'Z'] = TIME.exec(text) ?? [];
  const [year = 0, month = 0, day = 0] =
    calendarParts(text.slice(0, text.length - suffix.length), order) ?? [];

  const date = new Date(Date.UTC(year, month - 1, day));
  const isReal = year >= 1970 && date.getUTCMonth() === month - 1 && date.getUTCDate() === day;
  if (!isReal || Number(hour) > (half ? 12 : 23) || Number(minute) > 59 || Number(second) > 59)
    return undefined;

  const hours = half ? (Number(hour) % 12) + (half.toLowerCase() === 'pm' ? 12 : 0) : Number(hour);
  const [, sign = '+', zoneHours = '0', zoneMinutes = '0'] = /([+-])(\d\d):?(\d\d)?/.exec(zone) ?? [];
  if (Number(zoneHours) > 23 || Number(zoneMinutes) > 59) return undefined;
  const offset = Number(`${sign}1`) * (Number(zoneHours) * 60 + Number(zoneMinutes));
  const instant = new Date(
    date.getTime() + ((hours * 60 + Number(minute) - offset) * 60 + Number(second)) * 1000,
  );
  return instant.getUTCFullYear() <= 9999 ? instant.toISOString() : undefined;
}
