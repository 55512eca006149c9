// Python's `format(value, spec)`.

import { Moment } from './dates.js';
import { typeError, valueError } from './errors.js';
import { plainOf, typeName, type Value } from './model.js';
import { floatRepr, isNegative, str } from './repr.js';

const SPEC = /^(?:(.)?([<>=^]))?([-+ ])?(z)?(#)?(0)?(\d+)?([,_])?(?:\.(\d+))?([^.])?$/su;
const RADIXES: Record<string, number> = { '': 10, d: 10, n: 10, b: 2, o: 8, x: 16, X: 16 };
const MAX_WIDTH = 1 << 26;

interface Spec {
  fill: string;
  align: string | undefined;
  sign: string | undefined;
  noNegativeZero: boolean;
  alternate: boolean;
  zero: boolean;
  width: number;
  grouping: string | undefined;
  precision: number | undefined;
  type: string;
}

export function formatValue(given: Value, text: string): string {
  if (text === '') return str(given);
  const value = plainOf(given);
  if (value instanceof Moment) return value.strftime(text);
  if (value === null || typeof value === 'object') {
    throw typeError(`unsupported format string passed to ${typeName(value)}.__format__`);
  }
  const spec = parseSpec(text, value);
  if (typeof value === 'string') return formatText(value, spec);
  if (typeof value !== 'number' && (spec.type in RADIXES || spec.type === 'c')) return formatInt(BigInt(value), spec);
  if (/^[eEfFgGn%]?$/.test(spec.type)) return formatFloat(Number(value), spec);
  throw unknownCode(spec, value);
}

function parseSpec(text: string, value: Value): Spec {
  const match = SPEC.exec(text);
  if (!match) throw valueError(`Invalid format specifier '${text}' for object of type '${typeName(value)}'`);
  const [, fill, align, sign, z, alternate, zero, width = '0', grouping, precision, type = ''] = match;
  if (Math.max(Number(width), Number(precision ?? 0)) > MAX_WIDTH) {
    throw valueError('Too many decimal digits in format string');
  }
  if (grouping && type && !(grouping === '_' ? 'deEfFgG%boxX' : 'deEfFgG%').includes(type)) {
    throw valueError(`Cannot specify '${grouping}' with '${type}'.`);
  }
  return {
    fill: fill ?? (zero ? '0' : ' '),
    align,
    sign,
    noNegativeZero: z !== undefined,
    alternate: alternate !== undefined,
    zero: zero !== undefined,
    width: Number(width),
    grouping,
    precision: precision === undefined ? undefined : Number(precision),
    type,
  };
}

function unknownCode({ type }: Spec, value: Value): Error {
  return valueError(`Unknown format code '${type}' for object of type '${typeName(value)}'`);
}

function pad(text: string, { fill, width }: Spec, align: string): string {
  const room = Math.max(0, width - [...text].length);
  const before = align === '<' ? 0 : align === '^' ? room >> 1 : room;
  return fill.repeat(before) + text + fill.repeat(room - before);
}

function formatText(text: string, spec: Spec): string {
  if (spec.type !== '' && spec.type !== 's') throw unknownCode(spec, text);
  if (spec.grouping) throw valueError(`Cannot specify '${spec.grouping}' with 's'.`);
  if (spec.sign || spec.alternate || spec.noNegativeZero)
    throw valueError('Sign not allowed in string format specifier');
  if (spec.align === '=') throw valueError("'=' alignment not allowed in string format specifier");
  return pad([...text].slice(0, spec.precision).join(''), spec, spec.align ?? '<');
}

function formatInt(value: bigint, spec: Spec): string {
  if (spec.precision !== undefined) throw valueError('Precision not allowed in integer format specifier');
  if (spec.noNegativeZero) throw valueError('Negative zero coercion (z) not allowed in integer format specifier');
  if (spec.type === 'c') {
    if (value < 0n || value > 0x10ffffn) throw valueError('%c arg not in range(0x110000)');
    return pad(String.fromCodePoint(Number(value)), spec, spec.align ?? '>');
  }
  const radix = RADIXES[spec.type]!;
  const digits = (value < 0n ? -value : value).toString(radix);
  const prefix = signOf(value < 0n, spec) + (spec.alternate && radix !== 10 ? `0${spec.type}` : '');
  return layOut(prefix, spec.type === 'X' ? digits.toUpperCase() : digits, '', spec, radix === 10 ? 3 : 4);
}

function signOf(negative: boolean, { sign }: Spec): string {
  return negative ? '-' : sign === '-' ? '' : (sign ?? '');
}

function layOut(prefix: string, digits: string, rest: string, spec: Spec, groupSize: number): string {
  const align = spec.align ?? (spec.zero ? '=' : '>');
  let whole = digits;
  if (spec.grouping && digits) {
    // Zeros that fill are grouped too.
    const room = align === '=' && spec.fill === '0' ? spec.width - prefix.length - rest.length : 0;
    const filled = digits.padStart(room - Math.floor((room - 1) / (groupSize + 1)), '0');
    whole = Array.from(filled, (digit, i) =>
      i > 0 && (filled.length - i) % groupSize === 0 ? spec.grouping + digit : digit,
    ).join('');
  }
  if (align !== '=') return pad(prefix + whole + rest, spec, align);
  return prefix + pad(whole + rest, { ...spec, width: spec.width - prefix.length }, '>');
}

function formatFloat(value: number, spec: Spec): string {
  const size = Math.abs(value) * (spec.type === '%' ? 100 : 1);
  let body = Number.isFinite(size) ? floatBody(size, spec) : floatRepr(size);
  if (/[EFG]/.test(spec.type)) body = body.toUpperCase();
  const negative = isNegative(value) && !(spec.noNegativeZero && Number(body) === 0);
  const digits = /^\d*/.exec(body)![0];
  return layOut(signOf(negative, spec), digits, body.slice(digits.length) + (spec.type === '%' ? '%' : ''), spec, 3);
}

function floatBody(size: number, { type, precision, alternate }: Spec): string {
  let body: string;
  if (/[fF%]/.test(type)) body = fixed(size, precision ?? 6);
  else if (/[eE]/.test(type)) body = scientific(size, precision ?? 6);
  else if (type === '' && precision === undefined) body = floatRepr(size);
  else {
    const digits = Math.max(1, precision ?? 6);
    body = scientific(size, digits - 1);
    const exponent = Number(body.split('e')[1]);
    if (exponent >= -4 && exponent < (type === '' ? digits - 1 : digits)) body = fixed(size, digits - 1 - exponent);
    if (!alternate && body.includes('.')) body = body.replace(/\.?0*(?=e|$)/, '');
    if (type === '' && !/[.e]/.test(body)) body += '.0';
  }
  return alternate && !body.includes('.') ? body.replace(/^\d+/, '$&.') : body;
}

/** `size × 10^places`, rounded half to even on the exact binary value. JavaScript's own methods round half up. */
function scaled(size: number, places: number): bigint {
  let [whole, denominator] = [size, 1n];
  while (!Number.isInteger(whole)) [whole, denominator] = [whole * 2, denominator * 2n];
  const numerator = BigInt(whole) * 10n ** BigInt(Math.max(0, places));
  denominator *= 10n ** BigInt(Math.max(0, -places));
  const [quotient, twice] = [numerator / denominator, (numerator % denominator) * 2n];
  return twice > denominator || (twice === denominator && quotient % 2n === 1n) ? quotient + 1n : quotient;
}

function withPoint(digits: string, places: number): string {
  const padded = digits.padStart(places + 1, '0');
  return places === 0 ? padded : `${padded.slice(0, -places)}.${padded.slice(-places)}`;
}

function fixed(size: number, places: number): string {
  return withPoint(String(scaled(size, places)), places);
}

function scientific(size: number, places: number): string {
  let exponent = Number(size.toExponential(40).split('e')[1]);
  // Rounding up may carry into a further digit.
  if (String(scaled(size, places - exponent)).length > places + 1) exponent++;
  const digits = withPoint(String(scaled(size, places - exponent)), places);
  return `${digits}e${exponent < 0 ? '-' : '+'}${String(Math.abs(exponent)).padStart(2, '0')}`;
}
