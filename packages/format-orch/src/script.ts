// Puts values into a shell script as data. Each travels in a variable, and the script only names that variable.

import path from 'node:path';
import { type CommandWork, StepFailure, toText } from '@orch/core';
import { statOf } from '@orch/files';
import { type Evaluator, type Expression, parseTemplate, remembering } from './expressions.js';
import { HOLE, type Quoting, quotingOf } from './quoting.js';

interface Hole {
  expression: Expression;
  quoting: Quoting;
}

/** The path of a program, with arguments in which a shell would change nothing. */
const PLAIN_COMMAND = /^[\w.-]*\/[\w./-]+( [\w./=:,@%+-]+)*\n?$/;

/** Throws SyntaxError. */
export const parseScript = remembering((script: string): readonly (string | Hole)[] => {
  if (script.includes(HOLE)) throw new SyntaxError('a script cannot hold a NUL character');
  const parts = parseTemplate(script);
  if (parts.every((part) => typeof part === 'string')) return parts;
  const quotings = quotingOf(parts.map((part) => (typeof part === 'string' ? part : HOLE)).join(''));
  return parts.map((part) => (typeof part === 'string' ? part : { expression: part, quoting: quotings.shift()! }));
});

/** A `\` or `$` just before a hole stays a plain character, instead of joining what is put there. */
function sealed(script: string, quoting: Quoting): string {
  if (quoting === 'single') return script;
  const [, slashes, dollars] = /(\\*)(\$*)$/.exec(script.slice(-64))!;
  if (!dollars) return slashes!.length % 2 === 1 ? `${script}\\` : script;
  const isLive = quoting !== 'ansi' && (dollars.length - (slashes!.length % 2)) % 2 === 1;
  return isLive ? `${script.slice(0, -1)}\\$` : script;
}

export function scriptCommand(
  text: string,
  shell: 'sh' | 'bash' | undefined,
  cwd: string,
  evaluator: Evaluator,
  args: readonly string[] = [],
): Pick<CommandWork, 'argv' | 'values'> {
  if (args.length === 0 && PLAIN_COMMAND.test(text)) {
    // Starting a shell for it would double its cost. A shell still gives the better message if it is not there.
    const argv = text.trimEnd().split(' ');
    const stats = statOf(path.resolve(cwd, argv[0]!));
    if (shell !== 'bash' && stats?.isFile() && stats.mode & 0o111) return { argv };
  }
  let values: Record<string, string> | undefined;
  let count = 0;
  const reference = (value: string): string => {
    values ??= {};
    values[`ORCH_VALUE_${++count}`] = value;
    return `\${ORCH_VALUE_${count}}`;
  };
  let script = '';
  for (const part of parseScript(text)) {
    if (typeof part === 'string') script += part;
    else if (part.quoting !== 'comment')
      script = sealed(script, part.quoting) + fill(part, evaluator.value(part.expression), reference);
  }
  const argv = shell === 'bash' ? ['bash', '-eo', 'pipefail', '-c', '--', script] : ['/bin/sh', '-ec', '--', script];
  // The first word after the script is its $0.
  return { argv: args.length > 0 ? [...argv, argv[0]!, ...args] : argv, values };
}

function fill({ expression, quoting }: Hole, value: unknown, reference: (value: string) => string): string {
  const words = (Array.isArray(value) || value instanceof Set ? [...value] : [value]).map(toText);
  if (quoting === 'bare') return words.map((word) => `"${reference(word)}"`).join(' ');
  const text = words.join(' ');
  if (quoting.startsWith('integer') && !/^-?\d+$/.test(text)) {
    throw new StepFailure(`\${{ ${expression.text} }} must be an integer, because bash compares it as arithmetic`);
  }
  if (quoting === 'double' || quoting === 'integer-quoted') return reference(text);
  const quoted = `"${reference(text)}"`;
  return quoting === 'single' ? `'${quoted}'` : quoting === 'ansi' ? `'${quoted}$'` : quoted;
}
