import type { Command } from 'commander';
import { exitAsInterrupted } from './signals.js';
import { EXIT, Terminal } from './terminal.js';

/** Resolves to the exit code, or to nothing for success. */
type Action = (terminal: Terminal) => Promise<unknown>;

/** Runs a command's action, and ends the process when its output has been written. */
export async function perform(command: Command, action: Action): Promise<never> {
  const terminal = new Terminal(command.opts().color !== false);
  let code: unknown;
  try {
    code = await action(terminal);
  } catch (error) {
    code = terminal.complain(error);
  } finally {
    terminal.screen.flush();
  }
  if (code === EXIT.interrupted && terminal.interruptedWith === code) await exitAsInterrupted();
  // Not left to the event loop: a step's thread may be stuck in a system call.
  return process.exit(typeof code === 'number' ? code : EXIT.success);
}

export function examples(...lines: string[]): string {
  return `\nExamples:\n${lines.map((line) => `  ${line}`).join('\n')}`;
}
