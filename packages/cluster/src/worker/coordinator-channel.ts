// What a worker says to one coordinator. Messages go several at a time, and steps that print are made to wait rather than
// let the server's memory fill up.

import { messageOf } from '@orch/core';
import type { Link } from '../link.js';
import type { Question, ToCoordinator, ToWorker } from '../protocol.js';

/** What is said within this time goes in one message. */
const LINGER_MS = 10;
const RETRY_MS = 1000;
const MAX_UNREAD_BYTES = 4 << 20;

interface Asked {
  resolve(value: unknown): void;
  reject(error: Error): void;
}

export class CoordinatorChannel {
  private posted: ToCoordinator[] = [];
  private latest: Promise<void> | undefined;
  private closed = false;
  private timer: NodeJS.Timeout | undefined;
  private readonly asked = new Map<number, Asked>();
  private questions = 0;
  private unreadBytes = 0;
  private catchingUp: Promise<unknown> | undefined;

  constructor(
    private readonly link: Link<ToWorker, ToCoordinator>,
    private readonly coordinator: string,
  ) {}

  /** Goes in a moment. A promise asks for no more until then. */
  post(message: ToCoordinator, bytes = 0): Promise<unknown> | undefined {
    this.posted.push(message);
    this.timer ??= setTimeout(() => this.send(), LINGER_MS);
    this.unreadBytes += bytes;
    if (this.unreadBytes > MAX_UNREAD_BYTES / 2) this.catchingUp ??= this.catchUp();
    return this.unreadBytes > MAX_UNREAD_BYTES ? this.catchingUp : undefined;
  }

  /** Sends what has been posted, and these, now. */
  async send(...messages: ToCoordinator[]): Promise<void> {
    const all = this.posted.concat(messages);
    clearTimeout(this.timer);
    this.posted = [];
    this.timer = undefined;
    try {
      if (all.length > 0) this.latest = this.link.send(this.coordinator, all);
      await this.latest;
    } catch (error) {
      this.giveUp();
      if (all.length > 0) this.reportLoss(messageOf(error));
    }
  }

  ask(question: Question): Promise<unknown> {
    const number = ++this.questions;
    return new Promise((resolve, reject) => {
      this.asked.set(number, { resolve, reject });
      void this.send({ type: 'ask', number, question });
    }).finally(() => this.asked.delete(number));
  }

  hear({ number, value, error }: Extract<ToWorker, { type: 'answer' }>): void {
    if (error === undefined) this.asked.get(number)?.resolve(value);
    else this.asked.get(number)?.reject(new Error(error));
  }

  /** No answer is coming to what has been asked so far. */
  giveUp(): void {
    for (const { reject } of this.asked.values()) reject(new Error('lost the coordinator'));
  }

  /** Says the last word. */
  close(): Promise<void> {
    this.closed = true;
    return this.send({ type: 'left' });
  }

  /** The coordinator would otherwise wait for ever for what was lost. */
  private reportLoss(cause: string): void {
    this.link.send(this.coordinator, [{ type: 'garbled', cause }]).catch(() => {
      if (!this.closed) setTimeout(() => this.reportLoss(cause), RETRY_MS);
    });
  }

  private async catchUp(): Promise<void> {
    const bytes = this.unreadBytes;
    await this.ask({ type: 'caught-up' }).catch(() => {});
    this.unreadBytes -= bytes;
    this.catchingUp = undefined;
  }
}
