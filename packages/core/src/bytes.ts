const UNITS = ['B', 'KB', 'MB', 'GB', 'TB'];

/** In the units that sizes are given in, where a KB is 1024 bytes. */
export function formatBytes(bytes: number): string {
  const power = Math.min(UNITS.length - 1, Math.max(0, Math.floor(Math.log2(bytes) / 10)));
  const amount = bytes / 1024 ** power;
  return `${amount.toFixed(power > 0 && amount < 9.95 ? 1 : 0)} ${UNITS[power]}`;
}
