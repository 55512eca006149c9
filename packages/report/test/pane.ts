// A shell in a real pseudo-terminal, by way of a tmux server of the test's own.

import path from 'node:path';
import type { TestContext } from 'vitest';
import { needs, type Project, until } from '../../cli/test/rig.js';

export class Pane {
  private constructor(private readonly project: Project) {}

  /** The prompt is `$`. The server ends with the test. */
  static async open(context: TestContext, project: Project, shell = 'PS1="$ " bash --norc'): Promise<Pane> {
    needs(context, 'tmux');
    const pane = new Pane(project);
    project.write({ '../tmux.conf': 'set -g history-limit 30000\nset -g default-shell /bin/sh\nset -g status off\n' });
    context.onTestFinished(async () => void (await pane.tmux('kill-server')));
    await pane.tmux('-f', '../tmux.conf', 'new-session', '-d', '-x', '80', '-y', '24', shell);
    await pane.shows(/^\$/m);
    return pane;
  }

  async type(text: string, ...keys: string[]): Promise<void> {
    await this.tmux('send-keys', '-l', '--', text);
    await this.press(...keys);
  }

  async press(...keys: string[]): Promise<void> {
    if (keys.length > 0) await this.tmux('send-keys', ...keys);
  }

  async resize(columns: number, rows: number): Promise<void> {
    await this.tmux('resize-window', '-x', String(columns), '-y', String(rows));
  }

  /** With all that has scrolled away. */
  async text(): Promise<string> {
    return (await this.tmux('capture-pane', '-p', '-S', '-')).trimEnd();
  }

  async shows(pattern: RegExp): Promise<string> {
    let text = '';
    await until(async () => {
      text = await this.text();
      return pattern.test(text);
    });
    return text;
  }

  /** Copies every byte that the terminal gets into a file of the project. */
  async record(name: string): Promise<void> {
    await this.tmux('pipe-pane', `cat >'${this.project.path(name)}'`);
  }

  /** Whether the cursor is visible and long lines wrap. */
  async isSane(): Promise<boolean> {
    return (await this.tmux('display-message', '-p', '#{cursor_flag}#{wrap_flag}')).trim() === '11';
  }

  private async tmux(...args: string[]): Promise<string> {
    const socket = path.join(this.project.dir, '../socket');
    return (await this.project.spawn('tmux', ['-u', '-S', socket, ...args]).ended).stdout;
  }
}
