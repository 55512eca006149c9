const UNITS = ['B', 'KB', 'MB', 'GB', 'TB'];

/** In the units that sizes are given in, where a KB is 1024 bytes. */
export function formatBytes(bytes: number): string {
  const power = Math.min(UNITS.length - 1, Math.max(0, Math.floor(Math.log2(bytes) / 10)));
  const amount = bytes / 1024 ** power;
  return `${amount.toFixed(power > 0 && amount < 9.95 ? 1 : 0)} ${UNITS[power]}`;
}

export const BYTES_PATTERN = '^(\\d+(?:\\.\\d+)?) *(?:([kmgtKMGT])[iI]?)?[bB]?$';

/** From text such as `4GB`. Undefined if it is no size. */
export function parseBytes(text: string): number | undefined {
  const [, amount, unit = ''] = new RegExp(BYTES_PATTERN).exec(text.trim()) ?? [];
  return amount ? Number(amount) * 1024 ** UNITS.indexOf(`${unit.toUpperCase()}B`) : undefined;
}
