import { segments } from './segments';

const COMMON = new Set(
  'a an and are as at be but by can for from had has have he her his if in into is it its not of on one or she so that the their them then there they this to was were what when which who will with would you your'.split(
    ' ',
  ),
);

const segmenter = new Intl.Segmenter('en', { granularity: 'word' });

export function wordsOf(text: string): string[] {
  return Array.from(segments(segmenter, text.toLowerCase()), ({ segment, isWordLike }) =>
    isWordLike ? segment : '',
  ).filter(Boolean);
}

/** How often each word comes up, apart from those that every text has. */
export function frequencies(words: string[]): Map<string, number> {
  const counts = new Map<string, number>();
  for (const word of words) if (!COMMON.has(word)) counts.set(word, (counts.get(word) ?? 0) + 1);
  return counts;
}

export const SAMPLE = `A ledger records every movement of money as an entry that is never changed. Merchants in medieval Italy kept such books in ink, so that a mistake had to be corrected by a second entry. The habit survived because it makes a ledger easy to check: the entries must add up to the balance. Paper gave way to punched cards, and punched cards to databases. A database can lock a balance while an entry is written, so that two purchases cannot spend the same money. It can also remember each request, so that a repeated request makes no second entry. The tools have changed a great deal. The rule that a balance is the sum of its entries has not.`;
