import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ESLint } from 'eslint';
import { expect, test } from 'vitest';
import { projectRoot } from '../../dev/stack/project.ts';

const CYCLE = 'import/no-cycle';
const UPWARD = 'import/no-restricted-paths';

const eslint = new ESLint({
  cwd: projectRoot,
  ruleFilter: ({ ruleId }) => [CYCLE, UPWARD].includes(ruleId),
  overrideConfig: {
    // These rules need no types, and loading them is slow.
    languageOptions: { parserOptions: { projectService: false } },
  },
});

test.each([
  ['lib/credits/schemas.ts', "import { withCredits } from './with-credits';", [CYCLE]],
  ['lib/payments/queries.ts', "import { runCron } from '@/lib/jobs/cron';", [CYCLE]],
  ['lib/payments/queries.ts', "await import('@/lib/jobs/cron');", [CYCLE]],
  ['lib/supabase/clients.ts', "await import('@/lib/jobs/run-jobs');", [CYCLE, UPWARD]],
  ['lib/supabase/call.ts', "import { withQuery } from '../http/query';", [UPWARD]],
  ['lib/http/route.ts', "import type { Order } from '@/lib/payments/schemas';", [UPWARD]],
  ['lib/env.ts', "import { entryTypeNames } from '@/lib/credits/entry-types';", [UPWARD]],
  ['lib/http/route.ts', "import { serviceClient } from '@/lib/supabase/clients';", []],
])('in %s, the line %s breaks the rules %j', async (file, line, rules) => {
  const filePath = join(projectRoot, file);
  const [{ messages }] = await eslint.lintText(`${line}\n${readFileSync(filePath, 'utf8')}`, { filePath });
  expect(messages.map(({ ruleId }) => ruleId).sort()).toEqual(rules);
});
