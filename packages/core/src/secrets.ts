// Masks secrets in text, in values and in streams of bytes.

import { coloursIn, withoutEscapes } from './escapes.js';
import { bytesOf, isBinary, isFields } from './values.js';

const MASK = '***';
/** Shorter lines of a secret, such as a lone brace, are not masked on their own. */
const MIN_LINE = 6;
/** Shorter secrets would match across line ends by chance. Longer ones would not fit a pattern. */
const WRAPPABLE = { least: 6, most: 2048 };
/** A finished line waits for the next one only if it ends with this much of a secret. */
const MIN_WRAPPED_START = 3;
const MAX_PATTERNS = 1000;

const escapePattern = (text: string): string => text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
const unwrapped = (text: string): string => text.replace(/[\r\n]/g, '');

/** Matching is on bytes, read as Latin-1, so that output which is not UTF-8 passes through unharmed. */
export class Secrets {
  /** The values that each secret variable has had. Another machine is told only the names. */
  readonly variables = new Map<string, Set<string>>();
  /** Each way in which a secret may be written, and the same without line ends. */
  private readonly forms = new Map<string, string>();
  private readonly patterns = new Map<string, RegExp>();
  private longest = 0;

  get any(): boolean {
    return this.forms.size > 0;
  }

  declare(name: string, value: string | undefined): void {
    const values = this.variables.get(name) ?? new Set();
    this.variables.set(name, values);
    if (!value?.trim() || values.has(value.trim())) return;
    values.add(value.trim());
    this.add(value);
  }

  add(secret: string): void {
    const whole = secret.trim();
    if (whole === '') return;
    const lines = whole.split('\n').map((line) => line.trim());
    const spellings = [whole, JSON.stringify(whole).slice(1, -1), ...lines.filter((line) => line.length >= MIN_LINE)];
    for (const spelling of spellings) {
      const form = Buffer.from(spelling).toString('latin1');
      for (let at = 0; at < form.length; ) {
        const end = form.length - at < 2 * WRAPPABLE.most ? form.length : at + WRAPPABLE.most;
        this.forms.set(form.slice(at, end), unwrapped(form.slice(at, end)));
        this.longest = Math.max(this.longest, end - at);
        at = end;
      }
    }
  }

  maskText(text: string): string {
    if (!this.any) return text;
    const bytes = Buffer.from(text).toString('latin1');
    const { masked } = this.maskUpTo(bytes, bytes.length);
    return masked === bytes ? text : Buffer.from(masked, 'latin1').toString();
  }

  /** Returns the value itself if it holds no secret. */
  mask<T>(value: T): T {
    return this.any ? (this.maskValue(value) as T) : value;
  }

  /** Masks what is certain, and holds back an end that may be the start of a secret. */
  maskStream(data: Buffer, final: boolean): { ready: Buffer; held: Buffer } {
    const text = data.toString('latin1');
    const shown = withoutEscapes(text);
    const open = (): number => Math.min(this.openEnd(text), shown?.placeOf(this.openEnd(shown.text)) ?? text.length);
    const { masked, cut } = this.maskUpTo(text, final ? text.length : open(), shown);
    return { ready: Buffer.from(masked, 'latin1'), held: data.subarray(cut) };
  }

  /** It goes on past `end` to the end of a secret that begins before it. */
  private maskUpTo(text: string, end: number, shown = withoutEscapes(text)): { masked: string; cut: number } {
    const found = this.find(text);
    if (shown) {
      for (const [from, to] of this.find(shown.text)) found.push([shown.placeOf(from), shown.placeOf(to - 1) + 1]);
      found.sort((a, b) => a[0] - b[0]);
    }
    let [masked, done] = ['', 0];
    for (const [from, to] of found) {
      if (from >= Math.max(end, done)) break;
      if (from >= done) masked += text.slice(done, from) + MASK;
      // Or a colour that ends within the secret would stay on.
      if (shown) masked += coloursIn(text.slice(Math.max(from, done), to));
      done = Math.max(done, to);
    }
    const cut = Math.max(end, done);
    return { masked: masked + text.slice(done, cut), cut };
  }

  private find(text: string): [from: number, to: number][] {
    const pattern = this.patternFor(text);
    return pattern ? Array.from(text.matchAll(pattern), ({ index, 0: match }) => [index, index + match.length]) : [];
  }

  /** Takes the chunks of one stream in turn, and says whether a secret ends in each. */
  scanner(): (chunk: Buffer) => boolean {
    const [forms, overlap] = [[...this.forms.keys()].map((form) => Buffer.from(form, 'latin1')), this.longest];
    let before = Buffer.alloc(0);
    return (chunk) => {
      const seam = Buffer.concat([before, chunk.subarray(0, overlap)]);
      before = (chunk.length > overlap ? chunk : seam).subarray(-overlap) as typeof before;
      return forms.some((form) => seam.includes(form) || chunk.includes(form));
    };
  }

  /** Of only the forms that the text may hold: one pattern of hundreds of secrets is very slow to compile. */
  private patternFor(text: string): RegExp | undefined {
    const flat = unwrapped(text);
    const present: string[] = [];
    for (const [form, flatForm] of this.forms) if (flat.includes(flatForm)) present.push(form);
    if (present.length === 0) return undefined;
    const id = present.join('\0');
    if (this.patterns.size > MAX_PATTERNS) this.patterns.clear();
    if (!this.patterns.has(id)) {
      const longestFirst = present.sort((a, b) => b.length - a.length);
      this.patterns.set(id, new RegExp(longestFirst.map(patternOf).join('|'), 'g'));
    }
    return this.patterns.get(id);
  }

  private openEnd(text: string): number {
    const least = /[\r\n]$/.test(text) ? MIN_WRAPPED_START : 1;
    const forms = [...this.forms.values()];
    for (let at = Math.max(0, text.length - 2 * this.longest); at < text.length; at++) {
      if (!forms.some((form) => form[0] === text[at])) continue;
      const tail = unwrapped(text.slice(at));
      if (tail.length >= least && forms.some((form) => form.length > tail.length && form.startsWith(tail))) return at;
    }
    return text.length;
  }

  private maskValue(value: unknown): unknown {
    if (typeof value === 'string') return this.maskText(value);
    if (typeof value === 'number' || typeof value === 'bigint') {
      return this.forms.has(String(value)) ? MASK : value;
    }
    if (isBinary(value)) {
      const { ready } = this.maskStream(bytesOf(value), true);
      return ready.equals(bytesOf(value)) ? value : ready;
    }
    if (Array.isArray(value)) {
      const items = value.map((item) => this.maskValue(item));
      return items.every((item, i) => Object.is(item, value[i])) ? value : items;
    }
    const isCollection = value instanceof Map || value instanceof Set;
    if (!isCollection && !isFields(value)) return value;
    const entries: unknown[] = isCollection ? [...value] : Object.entries(value);
    const masked = this.maskValue(entries) as [string, unknown][];
    if (masked === entries) return value;
    if (isCollection) return value instanceof Map ? new Map(masked) : new Set(masked);
    return Object.fromEntries(masked);
  }
}

function patternOf(form: string): string {
  if (form.length < WRAPPABLE.least || form.length > WRAPPABLE.most) return escapePattern(form);
  return [...unwrapped(form)].map(escapePattern).join('[\\r\\n]{0,4}');
}
