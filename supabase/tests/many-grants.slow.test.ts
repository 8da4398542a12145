// The same tests, at a size at which work that grows with the square runs out of time.
process.env.MANY_GRANTS ??= '20000';
await import('./many-grants.test.ts');
