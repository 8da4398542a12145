import { segments } from './segments';
import { frequencies, wordsOf } from './words';

const segmenter = new Intl.Segmenter('en', { granularity: 'sentence' });

/** Keeps the quarter of the sentences, five at most, whose words come up most in the whole text. */
export function summarize(text: string): string {
  const counts = frequencies(wordsOf(text));
  const sentences = Array.from(segments(segmenter, text), ({ segment }) => segment.trim()).filter(Boolean);
  const scored = [...new Set(sentences)].map((sentence, place) => {
    const words = wordsOf(sentence);
    const weight = [...new Set(words)].reduce((sum, word) => sum + (counts.get(word) ?? 0), 0);
    // The square root keeps long sentences from winning by length alone.
    return { sentence, place, score: weight / Math.sqrt(words.length || 1) };
  });

  return scored
    .sort((a, b) => b.score - a.score)
    .slice(0, Math.min(Math.ceil(scored.length / 4), 5))
    .sort((a, b) => a.place - b.place)
    .map(({ sentence }) => sentence)
    .join(' ');
}
