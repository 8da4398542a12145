// The project's SQL files, each list in the order in which it is run.
import { globSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'smol-toml';
import { projectRoot } from '../stack/project.ts';

export const supabaseDir = join(projectRoot, 'supabase');

function matching(pattern: string, dir: string): string[] {
  return globSync(pattern, { cwd: dir })
    .sort()
    .map((file) => join(dir, file));
}

export function migrationFiles(dir = supabaseDir): string[] {
  return matching('migrations/[0-9]*_*.sql', dir);
}

export function schemaFiles(dir = supabaseDir): string[] {
  const config = parse(readFileSync(join(dir, 'config.toml'), 'utf8'));
  const { db } = config as { db: { migrations: { schema_paths: string[] } } };
  return [...new Set(db.migrations.schema_paths.flatMap((pattern) => matching(pattern, dir)))];
}
