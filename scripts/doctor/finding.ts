import { styleText } from 'node:util';

export interface Finding {
  /** False for what a builder may have chosen on purpose. */
  isFatal: boolean;
  problem: string;
  fix: string;
}

export const fail = (problem: string, fix: string): Finding => ({ isFatal: true, problem, fix });
export const warn = (problem: string, fix: string): Finding => ({ isFatal: false, problem, fix });

/** For a list of `condition && finding`. */
export function found(...findings: (Finding | false | undefined)[]): Finding[] {
  return findings.filter((finding) => typeof finding === 'object');
}

export function report(name: string, findings: Finding[]): void {
  if (findings.length === 0) console.log(`${styleText('green', 'ok  ')}  ${name}`);
  for (const { isFatal, problem, fix } of findings) {
    console.log(
      `${isFatal ? styleText('red', 'FAIL') : styleText('yellow', 'warn')}  ${name}: ${problem}\n      Fix: ${fix}`,
    );
  }
}
