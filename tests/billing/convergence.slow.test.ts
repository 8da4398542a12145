// Runs the convergence test with a history for each catalogue of plans.
process.env.HISTORIES ??= '4';
await import('./convergence.test.ts');
