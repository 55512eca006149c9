// A list on the terminal that filters as one types. It reads standard input and draws on standard error.

import readline from 'node:readline';
import { writeFully } from '@orch/files';
import { fit, fitName, pad, widthOf } from './columns.js';
import { ERASE, overlay, terminalSize } from './overlay.js';
import { inert, type Style, styleFor, wantsColor } from './style.js';

const MAX_ROWS = 15;

export interface Menu {
  title: string;
  items: readonly { label: string; description?: string }[];
  /** Left and right move between them. The first is the default. */
  modes?: readonly string[];
  /** A letter that leaves, as Escape does, while nothing has been typed. */
  quitKey?: string;
  /** False after --no-color. */
  color?: boolean;
}

export interface Picked {
  /** In `items`. */
  index: number;
  mode?: string;
}

function holdsInOrder(text: string, word: string): boolean {
  let at = 0;
  return [...word].every((letter) => {
    at = text.indexOf(letter, at) + 1;
    return at > 0;
  });
}

/** The items that match every word: first by their label, then by their description, then by scattered letters. */
function matching(items: Menu['items'], query: string): number[] {
  const words = query.toLowerCase().split(' ');
  const ranks = items.map(({ label, description = '' }) => {
    const [name, about] = [label.toLowerCase(), description.toLowerCase()];
    const rank = (word: string): number =>
      name.includes(word) ? 0 : about.includes(word) ? 1 : holdsInOrder(name, word) ? 2 : Number.POSITIVE_INFINITY;
    return Math.max(...words.map(rank));
  });
  return [...ranks.keys()].filter((index) => Number.isFinite(ranks[index])).sort((a, b) => ranks[a]! - ranks[b]!);
}

class Picker {
  private query = '';
  private matches: number[];
  private cursor = 0;
  private mode = 0;

  constructor(
    private readonly menu: Menu,
    private readonly style: Style,
  ) {
    this.matches = [...menu.items.keys()];
  }

  get picked(): Picked | undefined {
    const index = this.matches[this.cursor];
    return index === undefined ? undefined : { index, mode: this.menu.modes?.[this.mode] };
  }

  isLeftBy(key: string): boolean {
    return key === 'escape' || key === '^c' || key === '^d' || (key === this.menu.quitKey && this.query === '');
  }

  press(text: string | undefined, key: string): void {
    const wrap = (at: number, count = 0): number => (count === 0 ? 0 : (at + count) % count);
    const { length } = this.matches;
    if (key === 'up' || key === '^p') this.cursor = wrap(this.cursor - 1, length);
    else if (key === 'down' || key === '^n' || key === 'tab') this.cursor = wrap(this.cursor + 1, length);
    else if (key === 'pageup') this.cursor = Math.max(0, this.cursor - MAX_ROWS);
    else if (key === 'pagedown') this.cursor = Math.max(0, Math.min(length - 1, this.cursor + MAX_ROWS));
    else if (key === 'left') this.mode = wrap(this.mode - 1, this.menu.modes?.length);
    else if (key === 'right') this.mode = wrap(this.mode + 1, this.menu.modes?.length);
    else if (key === 'backspace') this.search([...this.query].slice(0, -1).join(''));
    else if (key === '^u') this.search('');
    else if (key === '^w') this.search(this.query.replace(/\S*\s*$/, ''));
    else if (text && !/\p{Cc}/u.test(text)) this.search(this.query + text);
  }

  /** With the cursor left at the end of the query. */
  draw(): string {
    const { menu, style, matches, cursor } = this;
    const { columns, rows } = terminalSize();
    const width = columns - 1;
    const title = fit(inert(menu.title), Math.floor(width / 2));
    const prompt = ` › ${fitName(this.query, width - widthOf(title) - 3)}`;
    const height = Math.max(1, Math.min(MAX_ROWS, rows - 4));
    const first = Math.max(0, Math.min(cursor - Math.floor(height / 2), matches.length - height));
    const shown = matches.slice(first, first + height).map((index) => menu.items[index]!);
    const labelWidth = Math.min(width - 2, Math.max(0, ...shown.map(({ label }) => widthOf(inert(label)))));
    const lines = shown.map(({ label, description = '' }, row) => {
      const name = pad(fitName(inert(label), labelWidth), labelWidth);
      const about = fit(`  ${inert(description)}`, width - 2 - labelWidth);
      return `${first + row === cursor ? style.cyan(`> ${style.bold(name)}`) : `  ${name}`}${style.dim(about)}`;
    });
    if (lines.length === 0) lines.push(style.dim(fit('  nothing matches', width)));
    const modes = menu.modes?.map((mode, at) => (at === this.mode ? `[${mode}]` : ` ${mode} `)).join(' ');
    if (modes) lines.push(widthOf(modes) + 2 <= width ? `  ${modes}` : fit(`  [${menu.modes?.[this.mode]}]`, width));
    const keys = `↑↓ move${modes ? ', ←→ mode' : ''}, Enter picks, Esc leaves`;
    lines.push(style.dim(fit(`  ${matches.length}/${menu.items.length}  ${keys}`, width)));
    return `${ERASE}${overlay([style.bold(title) + prompt, ...lines])}\x1b[${widthOf(title + prompt) + 1}G`;
  }

  private search(query: string): void {
    this.query = query;
    this.matches = matching(this.menu.items, query);
    this.cursor = 0;
  }
}

/** Whether there is somebody to ask. */
export function canPick(): boolean {
  return process.stdin.isTTY === true && process.stderr.isTTY === true && process.env.TERM !== 'dumb';
}

/** Resolves to nothing after Escape, Ctrl-C or the end of input. It leaves the terminal as it found it. */
export function pick(menu: Menu): Promise<Picked | undefined> {
  const { stdin, stderr } = process;
  const picker = new Picker(menu, styleFor(wantsColor(true, menu.color !== false)));
  const draw = (): void => writeFully(2, picker.draw());
  return new Promise((resolve) => {
    const leave = (picked?: Picked): void => {
      stdin.off('keypress', onKey).off('end', leave);
      stderr.off('resize', draw);
      stdin.setRawMode(false).pause();
      writeFully(2, ERASE);
      resolve(picked);
    };
    const onKey = (text: string | undefined, { name = '', ctrl }: readline.Key): void => {
      const key = ctrl ? `^${name}` : name;
      if (picker.isLeftBy(key)) leave();
      else if ((key === 'return' || key === 'enter') && picker.picked) leave(picker.picked);
      else {
        picker.press(text, key);
        draw();
      }
    };
    readline.emitKeypressEvents(stdin);
    stdin.setRawMode(true).on('keypress', onKey).on('end', leave).resume();
    stderr.on('resize', draw);
    draw();
  });
}
