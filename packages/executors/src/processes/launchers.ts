// Starts programs from resident shells. Node's spawn copies the page tables of the whole coordinator each time,
// which takes longer than a short command and grows with the heap. A shell is small.

import { type ChildProcess, spawn } from 'node:child_process';
import type { Socket } from 'node:net';
import type { CommandWork, Env } from '@orch/core';
import { findProgram } from './programs.js';
import { HAS_PROC } from './table.js';

export interface Exit {
  code: number;
  signal?: string;
}

const NAME = /^[A-Za-z_]\w*$/;
/** Variables that a shell would refuse, or would not pass on as they were given. */
const SHELLS_OWN = /^(OPTIND|IFS|E?UID|PPID|SHELLOPTS|BASH\w*|PWD|OLDPWD|RANDOM|SECONDS|LINENO|PS\d|_)$/;

const quote = (text: string): string => `'${text.replaceAll("'", "'\\''")}'`;

class Launcher {
  private readonly shell: ChildProcess;
  private pending = '';
  private onLine: ((line: string | undefined) => void) | undefined;
  alive = true;

  constructor(env: NodeJS.ProcessEnv) {
    this.shell = spawn('/bin/sh', [], { env, cwd: '/', detached: true, stdio: ['pipe', 'pipe', 'ignore'] });
    const died = (): void => {
      this.alive = false;
      this.onLine?.(undefined);
    };
    this.shell.on('error', died).on('close', died);
    this.shell.stdin?.on('error', () => {});
    this.shell.stdout?.on('data', (data: Buffer) => {
      const lines = (this.pending + data.toString()).split('\n');
      this.pending = lines.pop()!;
      for (const line of lines) this.onLine?.(line);
    });
  }

  run(script: string, onStart: (pid: number) => void): Promise<Exit> {
    return new Promise((resolve, reject) => {
      this.onLine = (line) => {
        if (line?.startsWith('/proc/')) return onStart(Number(line.slice('/proc/'.length)));
        this.onLine = undefined;
        if (line === undefined) reject(new Error('the shell that started the command was killed'));
        else resolve({ code: Number(line) });
      };
      // `$$` would be the resident shell's. A background job would tell its number, but would ignore SIGINT.
      this.shell.stdin?.write(`(cd -P /proc/self && echo "$PWD" && ${script}); echo $?\n`);
    });
  }

  close(): void {
    this.shell.stdin?.destroy();
    (this.shell.stdout as Socket | null)?.destroy();
    this.shell.unref();
  }
}

export class Launchers {
  private readonly idle: Launcher[] = [];
  private readonly setsid: string | undefined;

  constructor(private readonly env: NodeJS.ProcessEnv) {
    const passable = HAS_PROC && Object.keys(env).every((name) => NAME.test(name));
    this.setsid = passable ? findProgram('setsid', '/', '/usr/bin:/bin') : undefined;
  }

  accepts({ stdin, interactive, env }: CommandWork): boolean {
    if (!this.setsid || stdin !== undefined || interactive) return false;
    return !env || Object.keys(env).every((name) => NAME.test(name) && !SHELLS_OWN.test(name));
  }

  async run(
    work: CommandWork,
    [stdout, stderr]: readonly [string, string],
    onStart: (pid: number) => void,
  ): Promise<Exit> {
    let launcher = this.idle.pop();
    while (!launcher?.alive) launcher = this.idle.pop() ?? new Launcher(this.env);
    const prepare = `exec </dev/null >${quote(stdout)} 2>${quote(stderr)} && cd ${quote(work.cwd)} && unset OLDPWD`;
    const start = `exec ${this.setsid} -- ${work.argv.map(quote).join(' ')}`;
    const exit = await launcher.run(`${prepare}${assignments(work.env)} && ${start}`, onStart);
    this.idle.push(launcher);
    return exit;
  }

  close(): void {
    for (const launcher of this.idle.splice(0)) launcher.close();
  }
}

function assignments(env: Env = {}): string {
  const assign = ([name, value]: [string, string | null]): string =>
    value === null ? ` && unset ${name}` : ` && export ${name}=${quote(value)}`;
  return Object.entries(env).map(assign).join('');
}
