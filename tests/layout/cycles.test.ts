// ESLint's rule skips imports of types, and looks only at files. This covers the rest.
import { readdirSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { projectRoot } from '../../dev/stack/project.ts';

type Edge = [from: string, to: string];

const moduleOf = (path: string) => path.replace(/\.tsx?$/, '');
const folderOf = (path: string) => path.split('/')[1];

const imports = readdirSync(join(projectRoot, 'lib'), { recursive: true, encoding: 'utf8' })
  .filter((name) => /(?<!\.test)\.tsx?$/.test(name))
  .map((name) => `lib/${name}`)
  .flatMap((file) =>
    ts
      .preProcessFile(readFileSync(join(projectRoot, file), 'utf8'))
      .importedFiles.map(({ fileName }) => fileName)
      .filter((name) => /^(@\/lib\/|\.)/.test(name))
      .map((name) => (name.startsWith('@/') ? name.slice(2) : posix.join(file, '..', name)))
      .map((target): Edge => [moduleOf(file), moduleOf(target)]),
  );

/** Drops imports that nothing leads to or on from, until only cycles are left. */
function inCycles(edges: Edge[]): string[] {
  const [sources, targets] = [0, 1].map((end) => new Set(edges.map((edge) => edge[end])));
  const rest = edges.filter(([from, to]) => targets.has(from) && sources.has(to));
  return rest.length < edges.length ? inCycles(rest) : [...new Set(rest.map((edge) => edge.join(' → ')))];
}

const betweenFolders = (edges: Edge[]) =>
  edges.map((edge) => edge.map(folderOf) as Edge).filter(([from, to]) => from !== to);

test('no files of lib import each other in a cycle, not even for types', () => {
  expect(inCycles(imports)).toEqual([]);
});

test('no folders of lib import each other in a cycle', () => {
  expect(inCycles(betweenFolders(imports))).toEqual([]);
});

test('a cycle that an import of types closes is found', () => {
  expect(inCycles([...imports, ['lib/http/caller', 'lib/http/endpoint']])).toContain(
    'lib/http/endpoint → lib/http/caller',
  );
});
