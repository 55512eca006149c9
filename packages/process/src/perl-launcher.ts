// Starts programs from small resident processes. Node's spawn copies the page tables of the whole coordinator each
// time, which takes longer than a short command and grows with the heap.
//
// They are Perl, which most systems have. A shell cannot give a child a session without running setsid, and that
// costs as much again as the command. Where there is no Perl, commands are spawned directly.

import { type ChildProcess, spawn } from 'node:child_process';
import os from 'node:os';
import type { Env } from '@orch/core';
import { findProgram } from '@orch/files';
import type { Exit } from './exit.js';
import type { Launched, Launcher, ProcessSpec } from './launcher.js';
import type { PipePair } from './pipes.js';

/** Perl's own module for setsid makes each fork a fifth dearer, so the system is called by number where that is known. */
const SETSID_CALL = process.platform === 'linux' && ({ x64: 112, arm64: 157 } as Record<string, number>)[process.arch];

/**
 * Reads a length and then that many bytes of fields. Answers with the child's number, and later its wait status.
 * All that can be is done before the fork, since afterwards each page that is touched has to be copied.
 * Once a second it looks whether orch has been killed, so that a resumed run does not meet the old command.
 */
const SCRIPT = `
${SETSID_CALL ? '' : 'use POSIX ();'}
open(my $requests, '<&', STDIN) && open(my $answers, '>&', STDOUT) && open(STDIN, '<', '/dev/null') or exit;
my ($orch, $pid) = getppid;
$SIG{ALRM} = sub { kill 'TERM', -$pid if $pid && getppid != $orch; alarm 1 };
alarm 1;
while (defined(my $length = <$requests>)) {
  read($requests, my $request, $length) == $length or last;
  my ($out, $err, $folder, $count, @argv) = split /\\0/, $request, -1;
  for (splice @argv, 0, $count) {
    my ($name, $value) = split /=/, $_, 2;
    if (defined $value) { $ENV{$name} = $value } else { delete $ENV{$name} }
  }
  open(STDOUT, '>', $out) && open(STDERR, '>', $err) && chdir($folder) or last;
  $pid = fork // last;
  if (!$pid) {
    ${SETSID_CALL ? `syscall ${SETSID_CALL}` : 'POSIX::setsid()'};
    exec { $argv[0] } @argv;
    my $code = $! == ${os.constants.errno.ENOENT} ? 127 : 126;
    syswrite STDERR, "$argv[0]: $!\\n";
    exit $code;
  }
  syswrite $answers, "$pid\\n";
  waitpid $pid, 0;
  undef $pid;
  open(STDOUT, '>', '/dev/null') && open(STDERR, '>', '/dev/null') && chdir('/');
  syswrite $answers, "$?\\n";
}`;

/** Variables that would change how Perl itself behaves. Commands still get them. */
const PERLS_OWN = /^(PERL|LC_|LANG)/;

class PerlProcess {
  alive = true;
  private readonly child: ChildProcess;
  private pending = '';
  private onLine: ((line: string | undefined) => void) | undefined;
  /** What it has on top of `env`, from its last command. */
  private variables: Env = {};

  constructor(
    perl: string,
    private readonly env: NodeJS.ProcessEnv,
  ) {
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
  launch(spec: ProcessSpec, pipes: readonly string[]): Promise<Launched | undefined> {
    const changes = this.changeTo(spec.env ?? {});
    const exit = (): Promise<Exit> =>
      new Promise((resolve, reject) => {
        this.onLine = (line) => {
          this.onLine = undefined;
          const [status, signal] = [Number(line), Number(line) & 127];
          if (line === undefined) reject(new Error('the process that started the command was killed'));
          else resolve(signal ? { code: 128 + signal, signal } : { code: status >> 8 });
        };
      });
    return new Promise((resolve) => {
      this.onLine = (line) => resolve(line === undefined ? undefined : { pid: Number(line), exited: exit() });
      const request = [...pipes, spec.cwd, changes.length, ...changes, ...spec.argv].join('\0');
      this.child.stdin?.write(`${Buffer.byteLength(request)}\n${request}`);
    });
  }

  close(): void {
    this.child.stdin?.destroy();
    this.child.stdout?.destroy();
    this.child.unref();
  }

  /** `NAME=value` for each variable that has to be set, and `NAME` for each that has to go. */
  private changeTo(variables: Env): string[] {
    const changes: string[] = [];
    const valueIn = (layer: Env, name: string): string | null | undefined =>
      Object.hasOwn(layer, name) ? layer[name] : this.env[name];
    for (const name in { ...this.variables, ...variables }) {
      const value = valueIn(variables, name);
      if (value !== valueIn(this.variables, name)) changes.push(typeof value === 'string' ? `${name}=${value}` : name);
    }
    this.variables = variables;
    return changes;
  }
}

export class PerlLauncher implements Launcher {
  private readonly idle: PerlProcess[] = [];
  private readonly env: NodeJS.ProcessEnv;
  private readonly withheld: Env;
  private perl = findProgram('perl', '/', '/usr/bin');

  constructor(env: NodeJS.ProcessEnv) {
    const entries = Object.entries(env) as [string, string][];
    this.env = Object.fromEntries(entries.filter(([name]) => !PERLS_OWN.test(name)));
    this.withheld = Object.fromEntries(entries.filter(([name]) => PERLS_OWN.test(name)));
  }

  async launch(spec: ProcessSpec, pipes: PipePair): Promise<Launched | undefined> {
    if (!this.perl || spec.stdin !== undefined || spec.interactive || spec.hear) return undefined;
    let launcher = this.idle.pop();
    while (!launcher?.alive) launcher = this.idle.pop() ?? new PerlProcess(this.perl, this.env);
    const launched = await launcher.launch({ ...spec, env: { ...this.withheld, ...spec.env } }, pipes.paths);
    if (!launched) this.perl = undefined;
    launched?.exited.then(
      () => this.idle.push(launcher),
      () => {},
    );
    return launched;
  }

  close(): void {
    for (const launcher of this.idle.splice(0)) launcher.close();
  }
}
