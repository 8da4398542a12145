import fc from 'fast-check';

/** Checks a property `runs` times, from a fixed seed. `npm run test:fuzz` multiplies the runs and picks a new seed. */
export async function fuzz<Values>(property: fc.IRawProperty<Values>, runs = 300): Promise<void> {
  const { FUZZ_FACTOR = 1, FUZZ_SEED = 1 } = process.env;
  await fc.assert(property, { numRuns: runs * Number(FUZZ_FACTOR), seed: Number(FUZZ_SEED) });
}
