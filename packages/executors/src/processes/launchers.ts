// Starts programs from small resident processes. Node's spawn copies the page tables of the whole coordinator each
// time, which takes longer than a short command and grows with the heap.
//
// They are Perl, which most systems have. A shell cannot give a child a session without running setsid, and that
// costs as much again as the command. Where there is no Perl, commands are spawned directly.

import { type ChildProcess, spawn } from 'node:child_process';
import type { CommandWork, Env } from '@orch/core';
import { findProgram } from '@orch/files';

export interface Exit {
  code: number;
  signal?: number;
}

/** Reads a length and then that many bytes of fields. Answers with the child's number, and later its wait status. */
const SCRIPT = `
use POSIX ();
$| = 1;
while (defined(my $length = <STDIN>)) {
  read(STDIN, my $request, $length) == $length or last;
  my ($out, $err, $folder, $count, @argv) = split /\\0/, $request, -1;
  my $pid = fork // last;
  if (!$pid) {
    POSIX::setsid();
    for (splice @argv, 0, $count) {
      my ($name, $value) = split /=/, $_, 2;
      if (defined $value) { $ENV{$name} = $value } else { delete $ENV{$name} }
    }
    open(STDIN, '<', '/dev/null') && open(STDOUT, '>', $out) && open(STDERR, '>', $err) && chdir($folder)
      && exec { $argv[0] } @argv;
    syswrite STDERR, "$argv[0]: $!\\n";
    POSIX::_exit($! == POSIX::ENOENT() ? 127 : 126);
  }
  print "$pid\\n";
  waitpid $pid, 0;
  print "$?\\n";
}`;

/** Variables that would change how Perl itself behaves. Commands still get them. */
const PERLS_OWN = /^(PERL|LC_|LANG)/;

class Launcher {
  alive = true;
  private readonly child: ChildProcess;
  private pending = '';
  private onLine: ((line: string | undefined) => void) | undefined;

  constructor(perl: string, env: NodeJS.ProcessEnv) {
    this.child = spawn(perl, ['-e', SCRIPT], { env, cwd: '/', detached: true, stdio: ['pipe', 'pipe', 'ignore'] });
    const died = (): void => {
      this.alive = false;
      this.onLine?.(undefined);
    };
    this.child.on('error', died).on('close', died);
    this.child.stdin?.on('error', () => {});
    this.child.stdout?.on('data', (data: Buffer) => {
      const lines = (this.pending + data.toString()).split('\n');
      this.pending = lines.pop()!;
      for (const line of lines) this.onLine?.(line);
    });
  }

  /** Resolves to undefined if it could not start the program. */
  run(fields: string[], onStart: (pid: number) => void): Promise<Exit | undefined> {
    return new Promise((resolve, reject) => {
      const onEnd = (line: string | undefined): void => {
        this.onLine = undefined;
        const [status, signal] = [Number(line), Number(line) & 127];
        if (line === undefined) reject(new Error('the process that started the command was killed'));
        else resolve(signal ? { code: 128 + signal, signal } : { code: status >> 8 });
      };
      this.onLine = (line) => {
        if (line === undefined) return resolve(undefined);
        this.onLine = onEnd;
        onStart(Number(line));
      };
      const request = fields.join('\0');
      this.child.stdin?.write(`${Buffer.byteLength(request)}\n${request}`);
    });
  }

  close(): void {
    this.child.stdin?.destroy();
    this.child.stdout?.destroy();
    this.child.unref();
  }
}

export class Launchers {
  private readonly idle: Launcher[] = [];
  private readonly env: NodeJS.ProcessEnv;
  private readonly withheld: Env;
  private perl = findProgram('perl', '/', '/usr/bin');

  constructor(env: NodeJS.ProcessEnv) {
    const entries = Object.entries(env) as [string, string][];
    this.env = Object.fromEntries(entries.filter(([name]) => !PERLS_OWN.test(name)));
    this.withheld = Object.fromEntries(entries.filter(([name]) => PERLS_OWN.test(name)));
  }

  /** Resolves to undefined if the program has not been started, and must be spawned. */
  async run(work: CommandWork, pipes: readonly string[], onStart: (pid: number) => void): Promise<Exit | undefined> {
    if (!this.perl || work.stdin !== undefined || work.interactive) return undefined;
    let launcher = this.idle.pop();
    while (!launcher?.alive) launcher = this.idle.pop() ?? new Launcher(this.perl, this.env);
    const variables = Object.entries({ ...this.withheld, PWD: work.cwd, ...work.env });
    const assignments = variables.map(([name, value]) => (value === null ? name : `${name}=${value}`));
    const exit = await launcher.run(
      [...pipes, work.cwd, String(variables.length), ...assignments, ...work.argv],
      onStart,
    );
    if (exit) this.idle.push(launcher);
    else this.perl = undefined;
    return exit;
  }

  close(): void {
    for (const launcher of this.idle.splice(0)) launcher.close();
  }
}
