// Runs before each Vitest file. Files share a process, so that packages are loaded and compiled only once.
// The project's own modules and the environment start afresh.
import { afterAll, vi } from 'vitest';

const environment = { ...process.env };
vi.resetModules();

afterAll(() => {
  vi.useRealTimers().restoreAllMocks().unstubAllGlobals().unstubAllEnvs();
  for (const name of Object.keys(process.env)) if (!(name in environment)) delete process.env[name];
  Object.assign(process.env, environment);
});
