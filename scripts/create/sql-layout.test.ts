// Here, so that it holds a release to this layout and leaves a builder's own SQL alone.
import { readFileSync } from 'node:fs';
import { relative } from 'node:path';
import { expect, test } from 'vitest';
import { schemaFiles } from '../../dev/database/files.ts';
import { projectRoot } from '../../dev/stack/project.ts';

test('no line of the schemas is over 120 characters, and every insert names its columns', () => {
  const faults = schemaFiles().flatMap((file) => {
    const source = readFileSync(file, 'utf8');
    const long = source.split(/\r?\n/).filter((line) => line.length > 120);
    const unnamed = source.match(/insert into [\w.]+(\s+as \w+)?\s+(values|select)\b/g) ?? [];
    return [...long, ...unnamed].map((fault) => `${relative(projectRoot, file)}: ${fault}`);
  });
  expect(faults).toEqual([]);
});
