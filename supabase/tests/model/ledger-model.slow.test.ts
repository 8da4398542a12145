// The same test with more sequences.
process.env.MODEL_RUNS ??= '60';
await import('./ledger-model.test.ts');
