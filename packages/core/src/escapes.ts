// Text as it reads without its terminal escape sequences, with the way back to the places in the original.

// biome-ignore lint/suspicious/noControlCharactersInRegex: it finds them
const ESCAPE = /\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b\n]*(?:\x07|\x1b\\)|[ -/]*[0-~])/g;
// biome-ignore lint/suspicious/noControlCharactersInRegex: it finds them
const COLOUR = /\x1b\[[\d;:]*m/g;

export interface Shown {
  text: string;
  /** Where the character at this offset is in the original. */
  placeOf(offset: number): number;
}

/** Undefined if it has none. */
export function withoutEscapes(original: string): Shown | undefined {
  if (!original.includes('\x1b')) return undefined;
  const text = original.replace(ESCAPE, '');
  // Few texts hold a secret, so few need these.
  let places: Uint32Array | undefined;
  return {
    text,
    placeOf(offset) {
      if (offset >= text.length) return original.length;
      places ??= placesIn(original, text.length);
      return places[offset]!;
    },
  };
}

function placesIn(original: string, length: number): Uint32Array {
  const places = new Uint32Array(length);
  let [from, to] = [0, 0];
  for (const { index, 0: sequence } of original.matchAll(ESCAPE)) {
    while (from < index) places[to++] = from++;
    from += sequence.length;
  }
  while (to < length) places[to++] = from++;
  return places;
}

export function coloursIn(text: string): string {
  return text.match(COLOUR)?.join('') ?? '';
}
