// The project's SQL files, each list in the order in which it is run.
import { globSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'smol-toml';
import { projectRoot } from '../stack/project.ts';

export const supabaseDir = join(projectRoot, 'supabase');

function matching(pattern: string): string[] {
  return globSync(pattern, { cwd: supabaseDir })
    .sort()
    .map((file) => join(supabaseDir, file));
}

export function migrationFiles(): string[] {
  return matching('migrations/[0-9]*_*.sql');
}

export function schemaFiles(): string[] {
  const config = parse(readFileSync(join(supabaseDir, 'config.toml'), 'utf8'));
  const { db } = config as { db: { migrations: { schema_paths: string[] } } };
  return [...new Set(db.migrations.schema_paths.flatMap(matching))];
}
