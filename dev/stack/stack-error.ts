/** A failure whose message says all there is to say, so it is shown without a stack trace. */
export class StackError extends Error {}

/** Runs a command's work. If that throws, the command says why and exits with 1. */
export async function exitOnError(work: () => Promise<void>): Promise<void> {
  try {
    await work();
  } catch (error) {
    console.error(error instanceof StackError ? error.message : error);
    process.exitCode = 1;
  }
}
