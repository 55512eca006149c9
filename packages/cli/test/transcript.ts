import { expect } from 'vitest';
import type { Project } from './rig.js';

const trimmed = (text: string): string => text.replace(/[ \t]+$/gm, '').trimEnd();

/** Runs each `$ command`. The lines below it are its standard output, and then `[N]` for an exit code other than 0. */
export async function replay(project: Project, transcript: string): Promise<void> {
  for (const exchange of transcript.split(/^\$ /m).slice(1)) {
    const [command, ...expected] = exchange.split('\n');
    const { stdout, stderr, code } = await project.shell(command);
    const actual = [trimmed(stdout.replaceAll(project.dir, '<dir>')), code === 0 ? '' : `[${code}]`].filter(Boolean);
    expect(actual.join('\n'), `$ ${command}\n${stderr}`).toBe(trimmed(expected.join('\n')));
  }
}
