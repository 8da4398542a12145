import { expect, test } from 'vitest';
import { readBytes } from './input';

test.each([
  [512 * 1024, '512 KB'],
  [1024 * 1024, '1 MB'],
  [1.5 * 1024 * 1024, '1.5 MB'],
])('a body of more than %i bytes is told that the limit is %s', async (limit, size) => {
  const request = new Request('http://localhost', { method: 'POST', body: new Uint8Array(limit + 1) });
  await expect(readBytes(request, limit)).rejects.toThrow(`The body is larger than ${size}.`);
});
