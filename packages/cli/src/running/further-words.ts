// The words after `--` on the command line of `orch run`.

import { InvalidInput, type Pipeline } from '@orch/core';
import { split } from '../options.js';
import type { RunFlags } from './once.js';

const SEPARATOR = '--';

/** commander gives the words on both sides of the separator as one list. */
export function separate(words: readonly string[], argv: readonly string[]): [own: string[], further: string[]] {
  const at = argv.indexOf(SEPARATOR);
  const own = words.length - (at < 0 ? 0 : argv.length - at - 1);
  return own < 0 ? [[...words], []] : [words.slice(0, own), words.slice(own)];
}

async function namesStep(pipeline: Pipeline, word: string): Promise<boolean> {
  if (/[*?]/.test(word)) return pipeline.outline().steps.some(({ name }) => name === word);
  try {
    await pipeline.check({ targets: [word] });
    return true;
  } catch (error) {
    if (error instanceof InvalidInput) return false;
    throw error;
  }
}

/** They are arguments for commands, unless all of them make sense as orch's own, which is how 0.1 read them. */
export async function withFurtherWords(flags: RunFlags, pipeline: Pipeline): Promise<RunFlags> {
  const { furtherWords: words = [] } = flags;
  if (words[0] === SEPARATOR) return { ...flags, args: words.slice(1) };
  for (const word of words) {
    if (!/^[^-=][^=]*=/.test(word) && !(await namesStep(pipeline, word))) return { ...flags, args: words };
  }
  const { names, assignments } = split(words);
  const warning = 'the words after -- are taken as steps and values; to pass them to the commands, write a second --';
  return {
    ...flags,
    targets: [...(flags.targets ?? []), ...names],
    assignments: new Map([...(flags.assignments ?? []), ...assignments]),
    warnings: [...(flags.warnings ?? []), warning],
  };
}
