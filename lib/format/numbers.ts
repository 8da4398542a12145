const decimal = new Intl.NumberFormat('en-US', { maximumFractionDigits: 6, signDisplay: 'negative' });
const percent = new Intl.NumberFormat('en-US', { style: 'percent', maximumFractionDigits: 1 });

export function formatNumber(value: number): string {
  return decimal.format(value);
}

export function formatSigned(value: number): string {
  if (value === 0) return '0';
  return `${value > 0 ? '+' : '−'}${formatNumber(Math.abs(value))}`;
}

export function formatCount(count: number, noun: string, plural = `${noun}s`): string {
  return `${formatNumber(count)} ${count === 1 ? noun : plural}`;
}

export function formatCredits(credits: number): string {
  return formatCount(credits, 'credit');
}

export function formatBytes(bytes: number): string {
  if (bytes < 1024) return formatCount(bytes, 'byte');
  const [size, unit] = bytes < 1024 ** 2 ? [bytes / 1024, 'KB'] : [bytes / 1024 ** 2, 'MB'];
  return `${formatNumber(Number(size.toFixed(1)))} ${unit}`;
}

export function formatPercent(ratio: number | null): string {
  return ratio === null ? '–' : percent.format(ratio);
}
