// One machine's place among the others, on BullMQ's relay: who is there, and messages to and from them.
// Messages arrive in order and once. They are lost only when a lease runs out or the server restarts.

import { decode, encode } from '@orch/core';
import { Relay } from 'bullmq';
import type { Redis } from 'ioredis';
import type { Address } from './address.js';
import { connect, serverInfo, within } from './connection.js';
import { explain, refusalOf, unusable } from './refusals.js';

type Role = 'coordinator' | 'worker';

interface Hearer<Message> {
  hear(from: string, message: Message): void;
  /** Messages to this machine may have been lost. */
  reset(): void;
}

interface Envelope {
  from: string;
  /** A command that was cut off is sent again, so an envelope may come twice. */
  number: number;
  text: string;
}

export const KEY_PREFIX = 'orch';
export const BEATS_PER_LEASE = 5;
const UNLIMITED = 2 ** 31 - 1;
const CLOSE_MS = 2000;

export class Link<In, Out> {
  hearer: Hearer<In> | undefined;
  private readonly relay: Relay;
  private readonly heard = new Map<string, number>();
  private sent = 0;
  private serverId: string | undefined;
  private refused: { why: string; at: number } | undefined;

  private constructor(
    readonly address: Address,
    readonly redis: Redis,
    role: Role,
  ) {
    this.relay = new Relay({
      connection: redis,
      prefix: KEY_PREFIX,
      namespace: address.project,
      name: role,
      leaseDuration: address.leaseMs,
      heartbeatInterval: Math.ceil(address.leaseMs / BEATS_PER_LEASE),
      maxMessageSize: UNLIMITED,
      inboxMaxLength: UNLIMITED,
    });
    // It tries again by itself.
    this.relay.on('error', (error) => this.noteError(error));
    redis.on('error', (error) => this.noteError(error));
  }

  /** Rejects with InvalidInput. */
  static async open<In, Out>(address: Address, role: Role): Promise<Link<In, Out>> {
    const link = new Link<In, Out>(address, await connect(address), role);
    try {
      await link.listen();
      return link;
    } catch (error) {
      await link.close();
      throw unusable(address, error);
    }
  }

  get id(): string {
    return this.relay.nodeId;
  }

  get online(): boolean {
    return this.redis.status === 'ready';
  }

  /** Why the server has refused something within the last lease, if it has. Heartbeats keep this up to date. */
  get refusal(): string | undefined {
    const { refused, address } = this;
    return refused && performance.now() - refused.at < address.leaseMs ? refused.why : undefined;
  }

  /** Waits while the server is away, and rejects if it refuses. */
  async send(to: string, messages: readonly Out[]): Promise<void> {
    const envelope: Envelope = { from: this.id, number: ++this.sent, text: encode(messages) };
    await this.relay.publish(to, envelope);
  }

  /** For a message that is repeated until it has had its effect, or that can be done without. */
  tell(to: string, message: Out): void {
    this.send(to, [message]).catch((error) => this.noteError(error));
  }

  /** Those whose leases hold. */
  async present(role: Role): Promise<Set<string>> {
    const nodes = await this.relay.getNodes();
    return new Set(nodes.filter((node) => node.info.name === role && node.lastHeartbeat).map((node) => node.id));
  }

  /** Waits for something that tidies up, unless the server is away. */
  async tidily(action: Promise<unknown>): Promise<void> {
    await within(
      this.online ? CLOSE_MS : 0,
      action.catch(() => {}),
    );
  }

  async close(): Promise<void> {
    this.hearer = undefined;
    await this.tidily(this.relay.close());
    this.redis.disconnect();
  }

  private noteError(error: unknown): void {
    if (refusalOf(this.address, error)) this.refused = { why: explain(this.address, error), at: performance.now() };
  }

  private async listen(): Promise<void> {
    await this.relay.subscribe<Envelope>(this.id, ({ data }) => this.receive(data));
    await this.checkServer();
    this.relay.on('recovered', () => this.hearer?.reset());
    this.redis.on('ready', () => this.checkServer().catch(() => this.hearer?.reset()));
  }

  /** A server that restarts from a snapshot keeps the lease, and forgets the latest messages. */
  private async checkServer(): Promise<void> {
    const known = this.serverId;
    this.serverId = /^run_id:(\w+)/m.exec(await serverInfo(this.redis))?.[1] ?? '';
    if (known !== undefined && (known !== this.serverId || known === '')) this.hearer?.reset();
  }

  private receive({ from, number, text }: Envelope): void {
    if (number <= (this.heard.get(from) ?? 0)) return;
    this.heard.set(from, number);
    for (const message of decode(text) as In[]) this.hearer?.hear(from, message);
  }
}
