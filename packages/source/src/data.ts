// YAML as data. The format decides, key by key, whether a scalar is text or a value.

/** A scalar whose spelling its value would lose, such as `1.10`, `007` or `True`. */
export class Spelled {
  constructor(
    readonly value: number | bigint | boolean | null,
    readonly text: string,
  ) {}
}

/** Null is a value that was left empty. Aliases share their data, so never change it. */
export type Data = string | number | bigint | boolean | null | Spelled | Data[] | Map<string, Data>;
export type Path = readonly (string | number)[];

function convert(data: Data, scalar: (data: Exclude<Data, Data[] | Map<string, Data>>) => unknown): unknown {
  if (Array.isArray(data)) return data.map((item) => convert(item, scalar));
  if (data instanceof Map) return Object.fromEntries(Array.from(data, ([key, item]) => [key, convert(item, scalar)]));
  return scalar(data);
}

/** Plain data, with scalars as YAML reads them. */
export function asValue(data: Data): unknown {
  return convert(data, (scalar) => (scalar instanceof Spelled ? scalar.value : scalar));
}

/** Spellings such as `1e-3` and `-1.0`, which no version, id or short commit hash has. */
const SURELY_A_NUMBER = /^[-+.]|e[-+]|^\d(\.\d+)?e\d\d?$/i;

/** Plain data, in which a number stays text if it would lose its spelling, as the version `3.10` would. */
export function asLabel(data: Data): unknown {
  return convert(data, (scalar) => {
    if (!(scalar instanceof Spelled)) return scalar;
    return typeof scalar.value === 'number' && !SURELY_A_NUMBER.test(scalar.text) ? scalar.text : scalar.value;
  });
}

/** Plain data, with every scalar but null as it was spelled. */
export function asText(data: Data): unknown {
  return convert(data, (scalar) => {
    if (scalar instanceof Spelled) return scalar.value === null ? null : scalar.text;
    return scalar === null ? null : String(scalar);
  });
}
