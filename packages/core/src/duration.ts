// Durations as people write and read them.

const UNIT_MS: Record<string, number> = { ns: 1e-6, us: 1e-3, µs: 1e-3, ms: 1, s: 1e3, m: 6e4, h: 36e5, d: 864e5 };
const PART = /(\d+(?:\.\d*)?|\.\d+) ?(ns|us|µs|ms|s|m|h|d) ?/y;
/** The texts that `parseDuration` takes, for a schema. */
export const DURATION_PATTERN = `^(?:\\d+(?:\\.\\d+)?|(?:${PART.source})+)$`;

/** Milliseconds for `500ms`, `1h30m` or a number of seconds. Undefined for anything else. */
export function parseDuration(value: string | number): number | undefined {
  if (typeof value === 'number') return Number.isFinite(value) && value >= 0 ? value * 1000 : undefined;
  if (/^\d+(\.\d+)?$/.test(value)) return Number(value) * 1000;
  let total = 0;
  PART.lastIndex = 0;
  do {
    const part = PART.exec(value);
    if (!part) return undefined;
    total += Number(part[1]) * UNIT_MS[part[2]!]!;
  } while (PART.lastIndex < value.length);
  return total;
}

export function formatDuration(ms: number): string {
  if (ms < 999.5) return `${Math.round(ms)}ms`;
  if (ms < 59_950) return `${Number((ms / 1000).toFixed(1))}s`;
  const seconds = Math.round(ms / 1000);
  const [hours, minutes] = [Math.floor(seconds / 3600), Math.floor(seconds / 60) % 60];
  return hours > 0 ? `${hours}h${minutes}m` : `${minutes}m${seconds % 60}s`;
}
