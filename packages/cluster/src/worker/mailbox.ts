// What a worker says to one coordinator. Messages go in batches, and steps that print are made to wait rather than
// let the server's memory fill up.

import { messageOf } from '@orch/core';
import type { Link } from '../link.js';
import type { Question, ToCoordinator, ToWorker } from '../protocol.js';

/** A step that is over within this time is reported in one message. */
const LINGER_MS = 5;
const MAX_UNREAD_BYTES = 4 << 20;

interface Asked {
  resolve(value: unknown): void;
  reject(error: Error): void;
}

export class Mailbox {
  private batch: ToCoordinator[] = [];
  private timer: NodeJS.Timeout | undefined;
  private readonly asked = new Map<number, Asked>();
  private questions = 0;
  private unreadBytes = 0;
  private catchingUp: Promise<unknown> | undefined;

  constructor(
    private readonly link: Link<ToWorker, ToCoordinator>,
    private readonly coordinator: string,
    private readonly onRefusal: (cause: string) => void,
  ) {}

  /** Goes with the next batch. A promise asks for no more until then. */
  post(message: ToCoordinator, bytes = 0): Promise<unknown> | undefined {
    this.batch.push(message);
    this.timer ??= setTimeout(() => this.send().catch((error) => this.onRefusal(messageOf(error))), LINGER_MS);
    this.unreadBytes += bytes;
    if (this.unreadBytes > MAX_UNREAD_BYTES / 2) this.catchingUp ??= this.catchUp();
    return this.unreadBytes > MAX_UNREAD_BYTES ? this.catchingUp : undefined;
  }

  /** Sends the batch now. Rejects if the server refuses it. */
  send(...messages: ToCoordinator[]): Promise<void> {
    const batch = this.batch.concat(messages);
    clearTimeout(this.timer);
    this.batch = [];
    this.timer = undefined;
    return this.link.send(this.coordinator, batch);
  }

  ask(question: Question): Promise<unknown> {
    const number = ++this.questions;
    return new Promise((resolve, reject) => {
      this.asked.set(number, { resolve, reject });
      this.send({ type: 'ask', number, question }).catch(reject);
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

  private async catchUp(): Promise<void> {
    const bytes = this.unreadBytes;
    await this.ask({ type: 'caught-up' }).catch(() => {});
    this.unreadBytes -= bytes;
    this.catchingUp = undefined;
  }
}
