// Stored values cross in pieces, as a worker's questions and their answers, so that they need no shared folder and
// neither the server nor either end holds one whole.

import fs from 'node:fs';
import { type Secrets, STORED, StepFailure, storedIn } from '@orch/core';
import { Hasher } from '@orch/files';
import { fileHoldsSecret, type RunValues } from '@orch/store';
import type { Question } from './protocol.js';

const PIECE_BYTES = 2 << 20;

type Put = Extract<Question, { type: 'put-value' }>;

/** Empty at the end. */
export async function readPiece({ files }: RunValues, hash: string, offset: number): Promise<Buffer> {
  const file = await fs.promises.open(files.file(hash));
  try {
    const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(PIECE_BYTES), 0, PIECE_BYTES, offset);
    return buffer.subarray(0, bytesRead);
  } finally {
    await file.close();
  }
}

/** Puts files together from pieces that come in order, each sender's apart. */
export class IncomingValues {
  private readonly temporaries = new Map<string, string>();

  constructor(private readonly values: RunValues) {}

  /** Resolves to true once it has the value. An empty piece is the last. */
  async take({ order, hash, offset, data }: Omit<Put, 'type'>): Promise<boolean> {
    const { files } = this.values;
    const id = `${order} ${hash}`;
    if (offset === 0 && (await files.recover(hash))) return true;
    if (offset === 0) this.temporaries.set(id, files.temporary());
    const temporary = this.temporaries.get(id)!;
    await fs.promises.appendFile(temporary, data);
    if (data.length > 0) return false;
    this.temporaries.delete(id);
    if ((await new Hasher().hash(temporary, fs.statSync(temporary))) !== hash) {
      fs.rmSync(temporary);
      throw new StepFailure('a large value was damaged on its way between the machines');
    }
    files.add(temporary, hash);
    return true;
  }
}

/** A worker's side. */
export class ValueTransfer {
  private readonly incoming: IncomingValues;
  private readonly fetching = new Map<string, Promise<void>>();

  constructor(
    private readonly values: RunValues,
    private readonly secrets: Secrets,
    private readonly ask: (question: Question) => Promise<unknown>,
  ) {
    this.incoming = new IncomingValues(values);
  }

  /** Gets those that the data refers to. */
  async fetch<T>(data: T): Promise<T> {
    for (const { [STORED]: hash } of storedIn(data)) {
      this.values.any = true;
      // An earlier try may have been cut off.
      this.fetching.set(hash, this.fetching.get(hash)?.catch(() => this.fetchOne(hash)) ?? this.fetchOne(hash));
      await this.fetching.get(hash);
    }
    return data;
  }

  /** Hands over those that a step has made. */
  async send(order: number, made: unknown): Promise<void> {
    for (const { [STORED]: hash } of storedIn(made)) {
      if (await fileHoldsSecret(this.values.files.file(hash), this.secrets))
        throw new StepFailure(
          'its result holds a secret that cannot be kept out of the queue. Give it "runs_on: local".',
        );
      for (let offset = 0, isThere = false; !isThere; ) {
        const data = await readPiece(this.values, hash, offset);
        isThere = (await this.ask({ type: 'put-value', order, hash, offset, data })) as boolean;
        offset += data.length;
      }
    }
  }

  private async fetchOne(hash: string): Promise<void> {
    for (let offset = 0, isHere = this.values.files.has(hash); !isHere; ) {
      const data = (await this.ask({ type: 'value', hash, offset })) as Buffer;
      isHere = await this.incoming.take({ order: 0, hash, offset, data });
      offset += data.length;
    }
  }
}
