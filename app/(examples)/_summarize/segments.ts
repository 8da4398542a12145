const WINDOW = 1000;
const MAX_SEGMENTS = 200;

/** Intl.Segmenter copies its whole text for each segment, so it is shown a long text one window at a time. */
export function* segments(segmenter: Intl.Segmenter, text: string): Generator<Intl.SegmentData> {
  let size = WINDOW;
  for (let at = 0; at < text.length;) {
    const found: Intl.SegmentData[] = [];
    for (const one of segmenter.segment(text.slice(at, at + size)))
      if (found.push(one) === MAX_SEGMENTS) break;
    // The window's edge may have cut the last two short, so the next window starts with them.
    const whole = at + size >= text.length ? found : found.slice(0, -2);
    yield* whole;
    for (const { segment } of whole) at += segment.length;
    size = whole.length > 0 ? WINDOW : size * 2;
  }
}
