// The manual's code, run as it stands.
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { generateText, Output } from 'ai';
import { expect, onTestFinished, test, vi } from 'vitest';
import { z } from 'zod';
import { projectRoot } from '../../dev/stack/project.ts';
import { stack } from '../support/database.ts';
import { WORDS } from './stand-in.ts';
import { customer, models, readChat, standIn, withModels } from './support.ts';

withModels();

test('the first route is complete, in at most 10 lines', async () => {
  const [, code] = /^# .*\n\n```ts\n([^]*?)\n```/.exec(readFileSync(join(projectRoot, 'docs/ai.md'), 'utf8'));
  expect(code.split('\n').length).toBeLessThanOrEqual(10);
  const dir = mkdtempSync(join(projectRoot, '.local-manual-'));
  onTestFinished(() => rmSync(dir, { recursive: true }));
  // The default provider read its address when the stand-in imported it.
  const local = `import { createOpenAI } from '@ai-sdk/openai';
    const openai = createOpenAI({ baseURL: '${standIn.url}', apiKey: 'key' });`;
  writeFileSync(join(dir, 'route.ts'), code.replace("import { openai } from '@ai-sdk/openai';", local));
  const { POST } = await import(join(dir, 'route.ts'));

  const headers = { authorization: `Bearer ${(await customer()).token}`, 'content-type': 'application/json' };
  const messages = [{ id: '1', role: 'user', parts: [{ type: 'text', text: 'Hello' }] }];
  const body = JSON.stringify({ id: 'chat', messages, trigger: 'submit-message' });
  const response = await POST(new Request(stack.env.SITE_URL, { method: 'POST', headers, body }), {});
  expect(await readChat(response)).toMatchObject({ text: WORDS, credits: { charged: 1.02 } });
});

test('a server action answers with its result and its charge, or with the refusal', async () => {
  // Next gives an action its headers from the request that it is serving.
  const headers = vi.fn();
  vi.resetModules();
  vi.doMock('next/headers', async (original) => ({ ...(await original()), headers }));
  onTestFinished(() => vi.doUnmock('next/headers'));
  const { withAiCreditsAction } = await import('@/lib/ai/with-ai-credits');
  const findCity = withAiCreditsAction(
    { input: z.object({ text: z.string() }) },
    async ({ input, metered }) => {
      const output = Output.object({ schema: z.object({ city: z.string() }) });
      return (await generateText({ model: metered(models.OpenAI()), prompt: input.text, output })).output;
    },
  );
  standIn.turns = [{ text: '{"city": "Paris"}' }];
  headers.mockResolvedValue(new Headers({ authorization: `Bearer ${(await customer(5)).token}` }));

  expect(await findCity({ text: 'Hello', idempotency_key: 'one' })).toMatchObject({
    ok: true,
    data: { result: { city: 'Paris' }, charge: { charged: 1.02, remaining: 3.98, cutShort: false } },
  });
  expect(await findCity({ text: 'Hello', idempotency_key: 'one' })).toMatchObject({
    error: { code: 'duplicate_request' },
  });
  expect(await findCity({ text: 'Hello' })).toMatchObject({ error: { code: 'insufficient_credits' } });
});
