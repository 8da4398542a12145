import { setImmediate } from 'node:timers/promises';
import { crc32, gzipSync } from 'node:zlib';
import fc from 'fast-check';
import sharp from 'sharp';
import { expect, test } from 'vitest';
import { inTurn } from '../_resize/queue.ts';
import { fuzz } from '@/tests/support/fuzz.ts';
import { checkRaster, resize } from '../_resize/resize.ts';
import { segments } from '../_summarize/segments.ts';

const file = (bytes: Buffer | string) => new File([Buffer.from(bytes)], 'a.png', { type: 'image/png' });
const red = (width: number, height: number) =>
  sharp({ create: { width, height, channels: 3, background: 'red' } });
const resized = async (bytes: Buffer) => sharp(await resize(file(bytes), 20)).metadata();
const SVG = '<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"/>';

test.each(['png', 'jpeg', 'gif', 'webp', 'tiff', 'avif'] as const)('%s is resized', async (format) => {
  const bytes = await red(80, 40).toFormat(format).toBuffer();
  await checkRaster(file(bytes));
  expect(await resized(bytes)).toMatchObject({ width: 20, height: 10 });
});

test('an SVG is not drawn, whatever it is called or starts with', async () => {
  for (const bytes of [SVG, gzipSync(SVG), `\uFEFF${SVG}`, `<!--ftypavif-->${SVG}`])
    await expect(checkRaster(file(bytes))).rejects.toThrow('SVG is not accepted');
  for (const start of ['GIF89a', 'RIFF0000WEBP', '\0\0\0\0ftypavif'])
    await expect(resize(file(start + SVG), 20)).rejects.toThrow('not an image that can be read');
});

test('an image of too many pixels is refused by its header', async () => {
  const png = await red(1, 1).png().toBuffer();
  png.writeUInt32BE(8000, 16);
  png.writeUInt32BE(8000, 20);
  png.writeUInt32BE(crc32(png.subarray(12, 29)), 29);
  await expect(resized(png)).rejects.toThrow('more than 50 million pixels');
});

test('an animation gives its first frame, and a tall image fits in 4,096 pixels', async () => {
  const frames = [await red(80, 40).png().toBuffer(), await red(80, 40).negate().png().toBuffer()];
  const gif = await sharp(frames, { join: { animated: true } })
    .gif()
    .toBuffer();
  expect((await sharp(gif).metadata()).pages).toBe(2);
  const { pages = 1, height } = await resized(gif);
  expect([pages, height]).toEqual([1, 10]);
  expect(await resized(await red(20, 8192).png().toBuffer())).toMatchObject({ width: 10, height: 4096 });
});

test.each(['word', 'sentence'] as const)(
  'fuzz: windows do not change where a %s ends',
  async (granularity) => {
    const segmenter = new Intl.Segmenter('en', { granularity });
    const part = fc.constantFrom(
      "can't ",
      'It is. ',
      '3.14 ',
      'Why? ',
      '\n',
      'é😀',
      'word ',
      'x'.repeat(700),
    );
    const property = fc.property(fc.array(part, { maxLength: 300, size: 'max' }), (parts) => {
      const text = parts.join('');
      const texts = (found: Iterable<Intl.SegmentData>) => Array.from(found, ({ segment }) => segment);
      expect(texts(segments(segmenter, text))).toEqual(texts(segmenter.segment(text)));
    });
    await fuzz(property, 15);
  },
);

test('customers take turns, also after a failure, and one has at most ten images waiting', async () => {
  const done = [];
  const send = (customer: string) =>
    inTurn(customer, async () => {
      done.push(customer);
      await setImmediate();
      if (done.length === 1) throw new Error('Broken');
    });
  const outcomes = await Promise.allSettled([...'aaaaaaaaaaabc'].map(send));
  expect(done.join('')).toBe('abcaaaaaaaaa');
  expect(outcomes[10]).toMatchObject({ reason: { status: 429 } });
  await expect(send('a')).resolves.toBeUndefined();
});
