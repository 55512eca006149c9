// Lends idle cpus to steps through GNU make's protocol.
//
// Each step has a pipe of its own. With one for all, nobody could tell whose tokens a killed make had taken with it.
// The protocol has no way to ask for a token, so spare ones are offered in turn, and taken back if they are not used.

import fs from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import type { CommandWork, Env } from '@orch/core';
import { findProgram } from '@orch/files';
import type { ProcessSpec } from '../launcher.js';
import type { Spawner } from '../spawner.js';
import { withJobserver } from './makeflags.js';
import { TokenPipe } from './tokens.js';

/** Offers are renewed quickly while tokens are changing hands. */
const ROUND = { busyMs: 3, quietMs: 20, quietAfter: 50 };
/** Past those that scripts redirect, and those that Node keeps from its children, as it would under `npm run`. */
const [READ_FD, WRITE_FD] = [40, 41];
const MOST_TOKENS = 4096;

/** The scheduler's SpareCpus. */
interface Lender {
  borrowCpu(): (() => void) | undefined;
  readonly wantsCpusBack: boolean;
}

/** What one step has of the jobserver. */
export interface Share extends Pick<ProcessSpec, 'files'> {
  env: Env;
  /** Gives back all that it has borrowed, whether or not its tokens came back. */
  close(): void;
}

class Account {
  readonly borrowed: (() => void)[] = [];
  /** Whether it used all that it was last offered. */
  isHungry = true;
  private offered = 0;

  constructor(
    readonly pipe: TokenPipe,
    cpus: number,
    readonly lender: Lender | undefined,
  ) {
    pipe.put(cpus - 1);
  }

  /** Takes back the tokens that lie unused. Returns whether it has taken or returned any itself. */
  collect(): boolean {
    if (this.borrowed.length === 0) return false;
    const unused = this.pipe.take(Math.min(this.borrowed.length, MOST_TOKENS)).length;
    for (const giveBack of this.borrowed.splice(0, unused)) giveBack();
    const { offered } = this;
    this.isHungry = offered > 0 && unused === 0;
    this.offered = 0;
    return unused !== offered;
  }

  /** False if no cpu is spare. */
  offer(): boolean {
    const giveBack = this.borrowed.length < MOST_TOKENS ? this.lender?.borrowCpu() : undefined;
    if (!giveBack) return false;
    this.borrowed.push(giveBack);
    this.offered++;
    this.pipe.put(1);
    return true;
  }
}

export class Jobserver {
  /** Whoever was offered a token longest ago is first. */
  private readonly accounts = new Set<Account>();
  private readonly forms = new Map<string, Promise<'pipe' | 'fifo'>>();
  private isLending = false;

  constructor(private readonly spawner: Spawner) {}

  /** With `form: true`, it is the one that the make on the step's PATH takes. `cpus` are those that it holds anyway. */
  async open(
    form: NonNullable<CommandWork['jobserver']>,
    spec: Pick<ProcessSpec, 'cwd' | 'env'>,
    cpus: number,
    lender?: Lender,
  ): Promise<Share> {
    const variable = (name: string): string => ({ ...this.spawner.env, ...spec.env })[name] ?? '';
    const chosen = form === true ? await this.formFor(findProgram('make', spec.cwd, variable('PATH'))) : form;
    const fifo = await this.spawner.makeFifo();
    const account = new Account(new TokenPipe(fifo), cpus, lender);
    this.accounts.add(account);
    // ninja looks for tokens only as it starts, and as a job ends.
    while (account.offer());
    if (!this.isLending) void this.lend();
    const address = chosen === 'fifo' ? `fifo:${fifo.replace(/[\s\\]/g, '\\$&')}` : `${READ_FD},${WRITE_FD}`;
    const flags = withJobserver(variable('MAKEFLAGS'), ['-j', `--jobserver-auth=${address}`]);
    return {
      env: { MAKEFLAGS: flags, CARGO_MAKEFLAGS: null },
      files: chosen === 'pipe' ? { [READ_FD]: fifo, [WRITE_FD]: fifo } : undefined,
      close: () => {
        this.accounts.delete(account);
        for (const giveBack of account.borrowed.splice(0)) giveBack();
        account.pipe.close();
        fs.rmSync(fifo, { force: true });
      },
    };
  }

  private async lend(): Promise<void> {
    this.isLending = true;
    for (let quiet = 0; this.accounts.size > 0; quiet++) {
      await delay(quiet < ROUND.quietAfter ? ROUND.busyMs : ROUND.quietMs, undefined, { ref: false });
      for (const account of this.accounts) {
        if ((this.accounts.size > 1 || account.lender?.wantsCpusBack) && account.collect()) quiet = 0;
      }
      // Steps that are ready get what has come back first.
      await Promise.resolve();
      const all = [...this.accounts];
      const order = [...all.filter(({ isHungry }) => isHungry), ...all.filter(({ isHungry }) => !isHungry)];
      for (let turn = 0; order[turn % order.length]?.offer(); turn++) {
        this.accounts.delete(order[turn % order.length]!);
        this.accounts.add(order[turn % order.length]!);
      }
    }
    this.isLending = false;
  }

  /** make before 4.4 stops with an error at the named form, and ninja takes no other. */
  private formFor(make: string | undefined): Promise<'pipe' | 'fifo'> | 'fifo' {
    if (!make) return 'fifo';
    if (!this.forms.has(make)) this.forms.set(make, this.askForm(make));
    return this.forms.get(make)!;
  }

  private async askForm(make: string): Promise<'pipe' | 'fifo'> {
    let printed = '';
    const output = (_: unknown, data: Buffer): void => {
      printed += data.toString();
    };
    const child = await this.spawner.spawn({ argv: [make, '--version'], cwd: '/', output });
    await child.exited.finally(() => child.release());
    const [, major, minor] = /GNU Make (\d+)\.(\d+)/.exec(printed) ?? [];
    return Number(major) * 100 + Number(minor) >= 404 ? 'fifo' : 'pipe';
  }
}
