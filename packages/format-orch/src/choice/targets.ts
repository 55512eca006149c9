// Reads the names on a command line: `test`, `lint*`, `test[@acme/*]`, `api/build` and `deploy[eu]/check`.

/** A name, in which `*` stands for any text and `?` for one character. Each also matches itself. */
export class Pattern {
  readonly isPlain: boolean;
  private readonly expression: RegExp | undefined;

  constructor(readonly text: string) {
    this.isPlain = !/[*?]/.test(text);
    const source = text.replace(/\*+|[^\w ]/gu, (part) => {
      if (part === '?') return '.';
      return part.startsWith('*') ? '.*' : `\\u{${part.codePointAt(0)!.toString(16)}}`;
    });
    this.expression = this.isPlain ? undefined : new RegExp(`^${source}$`, 'su');
  }

  matches(name: string): boolean {
    return this.expression?.test(name) ?? name === this.text;
  }

  /** Whether a name that starts so could match. */
  allowsStart(start: string): boolean {
    const [fixed = ''] = this.text.split(/[*?]/);
    return fixed.startsWith(start) || (!this.isPlain && start.startsWith(fixed));
  }
}

/** One way to read a target. */
export interface Reading {
  step: string;
  /** Whether a wildcard stood for the step's name. */
  isGuess: boolean;
  /** What stands within the brackets. */
  label?: Pattern;
  /** What follows the `/`, for the pipeline that the step nests. */
  inner?: string;
}

/** A step whose own name looks like one of the forms is found by that name alone. */
export function readingsOf(target: string, steps: ReadonlyMap<string, unknown>): Reading[] {
  if (steps.has(target)) return [{ step: target, isGuess: false }];
  const readings: Reading[] = [];
  for (const { index: end } of target.matchAll(/[[/]|$/g)) {
    const head = new Pattern(target.slice(0, end));
    const isGuess = !steps.has(head.text);
    const names = isGuess ? (head.isPlain ? [] : [...steps.keys()].filter((name) => head.matches(name))) : [head.text];
    for (const rest of restsOf(target.slice(end))) readings.push(...names.map((step) => ({ step, isGuess, ...rest })));
  }
  return readings;
}

/** A label may itself hold `]` and `/`, so each place where it could end is tried. */
function restsOf(rest: string): Pick<Reading, 'label' | 'inner'>[] {
  if (rest === '') return [{}];
  if (rest.startsWith('/')) return [{ inner: rest.slice(1) }];
  return Array.from(rest.matchAll(/\](?=\/|$)/g), ({ index }) => ({
    label: new Pattern(rest.slice(1, index)),
    inner: index + 1 < rest.length ? rest.slice(index + 2) : undefined,
  }));
}
