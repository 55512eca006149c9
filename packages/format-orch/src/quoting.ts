// Finds out, for each hole in a shell script, what kind of quoting it stands in. It follows only as much of the
// shell's grammar as decides that.

/** Marks a hole. No script can hold this character itself. */
export const HOLE = '\0';

export type Quoting =
  /** Unquoted, where several words are several arguments. */
  | 'bare'
  /** Unquoted, where there can be only one word. */
  | 'word'
  /** In double quotes or a here-document. */
  | 'double'
  | 'single'
  /** In bash's `$'...'`. */
  | 'ansi'
  | 'comment'
  /** An operand of `-eq` or its like in `[[ ]]`, which bash evaluates as arithmetic. */
  | 'integer'
  | 'integer-quoted';

const MAX_DEPTH = 200;
const ARITHMETIC = 'a value cannot stand in shell arithmetic, which would run it as code; calculate inside ${{ }}';
const COMPARISON = /\s-(eq|ne|lt|le|gt|ge)\s/;

interface HereDocument {
  delimiter: string;
  quoted: boolean;
  stripsTabs: boolean;
}

class Scanner {
  /** By the hole's offset. */
  readonly holes = new Map<number, Quoting>();
  private at = 0;
  private end: number;
  private depth = 0;

  constructor(private readonly text: string) {
    this.end = text.length;
  }

  command(closer?: ')' | '`'): void {
    const { text } = this;
    const pending: HereDocument[] = [];
    let [parentheses, cases, wordStart, testStart] = [0, 0, this.at, -1];
    let startsCommand = true;
    if (++this.depth > MAX_DEPTH) throw new SyntaxError('the script is nested too deeply');
    while (this.at < this.end) {
      const char = text[this.at]!;
      if (/[\s;&|()<>]/.test(char) || char === closer) {
        const word = text.slice(wordStart, this.at);
        if (startsCommand && word === 'case') cases++;
        else if (word === 'esac' && cases > 0) cases--;
        else if (word === '[[') testStart = this.at;
        else if (word === ']]' && testStart >= 0) testStart = this.markIntegers(testStart);
        else if (startsCommand && word === 'let' && this.restOfCommand().includes(HOLE))
          throw new SyntaxError(ARITHMETIC);
        if (word) startsCommand = /^(then|do|else|elif|if|while|until|\{|!)$/.test(word);
        if (/[\n;&|()]/.test(char)) startsCommand = true;
        if (char === closer && (closer === '`' || parentheses + cases === 0)) break;
        if (text.startsWith('((', this.at)) this.arithmetic('(', ')');
        else if (text.startsWith('<<<', this.at)) this.at += 3;
        else if (text.startsWith('<<', this.at)) pending.push(this.hereDocumentStart());
        else this.at++;
        if (char === '(' && text[this.at - 1] === '(') parentheses++;
        if (char === ')' && parentheses > 0) parentheses--;
        if (char === '\n') for (const document of pending.splice(0)) this.hereDocument(document);
        wordStart = this.at;
      } else if (char === '#' && this.at === wordStart) {
        this.plain(this.lineEnd(), 'comment');
        wordStart = this.at;
      } else if (char === HOLE) {
        const before = text.slice(wordStart, this.at);
        // After `X=`, or a redirection, a second word would be taken for a command.
        const single =
          /^\w+\+?=/.test(before) || /([<>]|\bcase)\s*$/.test(text.slice(Math.max(0, wordStart - 20), wordStart));
        this.holes.set(this.at++, single || testStart >= 0 ? 'word' : 'bare');
      } else if (char === '[' && /^\w+$/.test(text.slice(wordStart, this.at))) {
        if (/^\[[^\]\s]*\0[^\]\s]*\]\+?=/.test(this.restOfCommand())) throw new SyntaxError(ARITHMETIC);
        this.at++;
      } else this.wordPart(false);
    }
    // No separator follows a `]]` at the very end.
    if (testStart >= 0) this.markIntegers(testStart);
    this.at++;
    this.depth--;
  }

  private restOfCommand(): string {
    return this.text.slice(this.at, this.lineEnd()).split(/[;&|]/, 1)[0]!;
  }

  private lineEnd(): number {
    const found = this.text.indexOf('\n', this.at);
    return found < 0 ? this.end : Math.min(found, this.end);
  }

  private markIntegers(from: number): -1 {
    let offset = from;
    for (const clause of this.text.slice(from, this.at).split(/&&|\|\|/)) {
      for (let i = 0; COMPARISON.test(clause) && i < clause.length; i++) {
        const quoting = this.holes.get(offset + i);
        if (quoting === 'single' || quoting === 'ansi') throw new SyntaxError(ARITHMETIC);
        if (quoting === 'word' || quoting === 'double')
          this.holes.set(offset + i, quoting === 'word' ? 'integer' : 'integer-quoted');
      }
      offset += clause.length + 2;
    }
    return -1;
  }

  /** Text in which nothing is special. */
  private plain(until: number, quoting: Quoting): void {
    for (; this.at < until; this.at++) if (this.text[this.at] === HOLE) this.holes.set(this.at, quoting);
  }

  /** One character, or one whole quotation or expansion. */
  private wordPart(inQuotes: boolean): void {
    const { text } = this;
    const [char, next] = [text[this.at++], text[this.at]];
    if (char === '\\' && next !== HOLE) this.at++;
    else if (char === '`') this.backticks();
    else if (char === '$') this.dollar(inQuotes);
    else if (inQuotes) return;
    else if (char === '"') this.double('"');
    else if (char === "'") {
      const close = text.indexOf("'", this.at);
      this.plain(close < 0 ? this.end : close + 1, 'single');
    }
  }

  private double(closer: '"' | undefined): void {
    while (this.at < this.end && this.text[this.at] !== closer) {
      if (this.text[this.at] === HOLE) this.holes.set(this.at++, 'double');
      else this.wordPart(true);
    }
    this.at++;
  }

  private backticks(): void {
    const start = this.at;
    this.command('`');
    if (!/\\["`\\$]/.test(this.text.slice(start, this.at)) || !this.text.slice(start, this.at).includes(HOLE)) return;
    throw new SyntaxError('a value cannot stand between backticks that hold escapes; write $( ) instead');
  }

  private dollar(inQuotes: boolean): void {
    const { text } = this;
    const next = text[this.at];
    if (text.startsWith('((', this.at)) this.arithmetic('(', ')');
    else if (next === '[') this.arithmetic('[', ']');
    else if (next === '(') {
      this.at++;
      this.command(')');
    } else if (next === '{') this.parameter(inQuotes);
    else if (next === '$' || next === '#') this.at++;
    else if (next === "'" && !inQuotes) {
      const length = /^'(?:[^'\\]|\\[\s\S])*'?/.exec(text.slice(this.at))![0].length;
      this.plain(this.at + length, 'ansi');
    }
  }

  private parameter(inQuotes: boolean): void {
    const { text } = this;
    const start = this.at++;
    if (++this.depth > MAX_DEPTH) throw new SyntaxError('the script is nested too deeply');
    while (this.at < this.end && text[this.at] !== '}') {
      if (text[this.at] === HOLE) this.holes.set(this.at++, 'word');
      else this.wordPart(inQuotes && text[this.at] !== '"');
    }
    const body = text.slice(start + 1, this.at++);
    this.depth--;
    if (!body.includes(HOLE)) return;
    if (/^[#!]?\w*(\[[^\]]*\0|(\[[^\]]*\])?:(?![-=?+]))/.test(body)) throw new SyntaxError(ARITHMETIC);
    if (/^[#!]?\w*\0/.test(body) || (inQuotes && body.includes("'"))) {
      throw new SyntaxError('a value cannot stand at this place in ${...}; assign it to a variable first');
    }
  }

  private arithmetic(open: string, close: string): void {
    let level = 0;
    do {
      const char = this.text[this.at++];
      if (char === HOLE) throw new SyntaxError(ARITHMETIC);
      level += char === open ? 1 : char === close ? -1 : 0;
    } while (level > 0 && this.at < this.end);
  }

  private hereDocumentStart(): HereDocument {
    const [all, dash, word] = /^<<(-?)[ \t]*((?:'[^']*'|"[^"]*"|\\.|[^\s;&|()<>])*)/.exec(
      this.text.slice(this.at, this.lineEnd()),
    )!;
    if (word!.includes(HOLE)) throw new SyntaxError("a value cannot be a here-document's delimiter");
    this.at += all.length;
    const delimiter = word!.replace(/'([^']*)'|"([^"]*)"|\\(.)/g, '$1$2$3');
    return { delimiter, quoted: delimiter !== word, stripsTabs: dash === '-' };
  }

  private hereDocument({ delimiter, quoted, stripsTabs }: HereDocument): void {
    const [start, outerEnd] = [this.at, this.end];
    let bodyEnd = outerEnd;
    while (this.at < outerEnd && bodyEnd === outerEnd) {
      const line = this.text.slice(this.at, this.lineEnd());
      if ((stripsTabs ? line.replace(/^\t+/, '') : line) === delimiter) bodyEnd = this.at;
      this.at += line.length + 1;
    }
    const after = this.at;
    if (quoted && this.text.slice(start, bodyEnd).includes(HOLE)) {
      throw new SyntaxError(
        `a value cannot stand in a quoted here-document; write <<${delimiter} without quotes, or pass the value through "env"`,
      );
    }
    [this.at, this.end] = [start, bodyEnd];
    if (!quoted) this.double(undefined);
    [this.at, this.end] = [after, outerEnd];
  }
}

/** The quoting of each hole, in order. Throws SyntaxError for a place where a value could not stay data. */
export function quotingOf(script: string): Quoting[] {
  const scanner = new Scanner(script);
  scanner.command();
  return Array.from(script.matchAll(/\0/g), ({ index }) => {
    const quoting = scanner.holes.get(index);
    if (!quoting)
      throw new SyntaxError('a value cannot stand at this place in a script; assign it to a variable first');
    return quoting;
  });
}
