// A real redis-server on a free loopback port, and workers in copies of a project. All of it ends with the test.

import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import { expect, type TestContext } from 'vitest';
import { type Ended, needs, Project, type Started, until } from '../../cli/test/rig.js';

type Files = Record<string, string>;

export async function freePort(): Promise<number> {
  const server = net.createServer();
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  const { port } = server.address() as net.AddressInfo;
  await new Promise((resolve) => server.close(resolve));
  return port;
}

/** Waits for a process to print something. Fails if it ends first. */
export async function said(started: Started, text: string, stream: 'stdout' | 'stderr' = 'stderr'): Promise<void> {
  let ended = false;
  void started.ended.then(() => (ended = true));
  // If it gives up, the next line shows what was printed instead.
  await until(() => ended || started.output[stream].includes(text)).catch(() => {});
  expect(started.output[stream], started.output.stderr).toContain(text);
}

export function isAlive(pid: number): boolean {
  try {
    return !/\) Z/.test(fs.readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}

export interface Worker extends Started {
  project: Project;
  name: string;
}

export class Farm {
  /** The coordinator's checkout. */
  readonly project: Project;
  /** A folder that every machine sees. Steps find it in $SHARED. */
  readonly shared = new Project();
  port = 0;
  /** What the URL ends with. */
  settings = '';
  server!: Started;
  private serverArgs: string[] = [];
  private readonly started: Started[] = [];

  constructor(
    context: TestContext,
    readonly files: Files,
  ) {
    needs(context, 'redis-server');
    this.project = this.checkout();
    context.onTestFinished(({ task }) => {
      for (const { child, output } of this.started) {
        if (task.result?.state === 'fail')
          console.error(`${child.spawnargs.join(' ')}, exit ${child.exitCode ?? child.signalCode}:\n${output.stderr}`);
        child.kill('SIGKILL');
      }
    });
  }

  static async open(context: TestContext, files: Files, ...serverArgs: string[]): Promise<Farm> {
    const farm = new Farm(context, files);
    await farm.startServer(serverArgs);
    return farm;
  }

  get url(): string {
    return `redis://127.0.0.1:${this.port}${this.settings}`;
  }

  checkout(changes: Files = {}): Project {
    const project = new Project({ ...this.files, ...changes });
    project.env.SHARED = this.shared.dir;
    // Tests pause machines. Without job control, Linux hangs up on a paused process when another test's interactive
    // step leaves their process group.
    project.isDetached = true;
    return project;
  }

  /** `PORT` among the arguments stands for the port. A second call restarts it on the same one. */
  async startServer(args = this.serverArgs): Promise<void> {
    const isRestart = this.port !== 0;
    this.serverArgs = args;
    for (;;) {
      if (!isRestart) this.port = await freePort();
      const own = ['--bind', '127.0.0.1', '--port', 'PORT', '--save', '', '--dir', this.shared.dir, ...args];
      const server = this.keep(
        this.shared.spawn(
          'redis-server',
          own.map((arg) => (arg === 'PORT' ? String(this.port) : arg)),
        ),
      );
      await until(() => /Ready to accept/.test(server.output.stdout) || server.child.exitCode !== null);
      this.server = server;
      if (server.child.exitCode === null) return;
      // Another test may have taken the port meanwhile.
      expect((await server.ended).stdout).toMatch(/Address already in use/);
    }
  }

  async killServer(): Promise<void> {
    this.server.child.kill('SIGKILL');
    await this.server.ended;
  }

  async redis(...args: string[]): Promise<string> {
    return (await this.shared.spawn('redis-cli', ['-p', String(this.port), ...args]).ended).stdout.trim();
  }

  async bytesReceived(): Promise<number> {
    return Number(/total_net_input_bytes:(\d+)/.exec(await this.redis('info', 'stats'))![1]);
  }

  /** The keys of runs' queues. */
  async runKeys(): Promise<string[]> {
    return (await this.redis('keys', 'orch:*:runs:*')).split('\n').filter(Boolean);
  }

  async worker(args: string[] = [], { project = this.checkout(), env = {}, url = this.url } = {}): Promise<Worker> {
    const jobs = args.includes('-j') ? [] : ['-j', '1'];
    const started = this.keep(project.start(['worker', ...jobs, ...args], { ORCH_QUEUE: url, ...env }));
    await said(started, 'is ready');
    return { ...started, project, name: /Worker (\S+)/.exec(started.output.stderr)![1] };
  }

  workers(count: number, args: string[] = []): Promise<Worker[]> {
    return Promise.all(Array.from({ length: count }, () => this.worker(args)));
  }

  start(args: string[] = [], { project = this.project, env = {}, url = this.url } = {}): Started {
    const outputs = ['--context-out', 'context.json', '--summary', 'summary.json'];
    return this.keep(project.start(['run', '--queue', url, ...outputs, ...args], env));
  }

  run(...args: string[]): Promise<Ended> {
    return this.start(args).ended;
  }

  /** Runs it and expects success. */
  async succeed(...args: string[]): Promise<Ended> {
    const ended = await this.run(...args);
    expect(ended.code, ended.stderr).toBe(0);
    return ended;
  }

  context() {
    return this.project.json('context.json');
  }

  step(name: string) {
    return this.project.json('summary.json').steps.find((step) => step.name === name);
  }

  /** The final context of a run with no queue, in a checkout of its own. */
  async localContext(...args: string[]) {
    const project = this.checkout();
    const ended = await project.orch('run', '--context-out', 'context.json', ...args);
    expect(ended.code, ended.stderr).toBe(0);
    return project.json('context.json');
  }

  /** The events of the last run's journal. */
  journal() {
    const runs = this.project.path('.orch/runs');
    const folder = path.join(runs, fs.readdirSync(runs)[0]);
    const last = Math.max(...fs.readdirSync(folder).map(Number).filter(Boolean));
    const text = fs.readFileSync(path.join(folder, String(last), 'journal.jsonl'), 'utf8');
    return text
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
  }

  /** Lets the steps go on that wait for this file. */
  release(name: string): void {
    this.shared.write({ [name]: '' });
  }

  /** The lines that steps have added to a shared file, once there are so many. */
  async lines(name: string, count = 1): Promise<string[]> {
    const read = () => (this.shared.has(name) ? this.shared.read(name).split('\n').slice(0, -1) : []);
    await until(() => read().length >= count);
    return read();
  }

  private keep(started: Started): Started {
    this.started.push(started);
    return started;
  }
}

/** A shell script that waits for `release`. It gives up once the test's folders are gone. */
export function waitFor(name: string): string {
  return `until test -e $SHARED/${name}; do test -d $SHARED; sleep 0.05; done`;
}
