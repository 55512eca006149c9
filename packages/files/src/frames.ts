// A file of output in which each piece says whose it is: a step id, a stream and a length, then the bytes.

import fs from 'node:fs';

export interface Frame {
  /** Undefined for output of the run itself. */
  step: number | undefined;
  stream: 'stdout' | 'stderr';
  data: Buffer;
}

const HEADER_BYTES = 9;
const NO_STEP = 0xffffffff;

export function encodeFrame({ step, stream, data }: Frame): Buffer {
  const frame = Buffer.allocUnsafe(HEADER_BYTES + data.length);
  frame.writeUInt32BE(step ?? NO_STEP, 0);
  frame[4] = stream === 'stdout' ? 1 : 2;
  frame.writeUInt32BE(data.length, 5);
  data.copy(frame, HEADER_BYTES);
  return frame;
}

function decodeHeader(header: Buffer): Omit<Frame, 'data'> & { length: number } {
  const id = header.readUInt32BE(0);
  return {
    step: id === NO_STEP ? undefined : id,
    stream: header[4] === 1 ? 'stdout' : 'stderr',
    length: header.readUInt32BE(5),
  };
}

/** The whole frames among a stream's chunks. */
export async function* framesOf(chunks: AsyncIterable<Buffer>): AsyncGenerator<Frame> {
  let rest: Buffer = Buffer.alloc(0);
  for await (const chunk of chunks) {
    rest = rest.length > 0 ? Buffer.concat([rest, chunk]) : chunk;
    while (rest.length >= HEADER_BYTES) {
      const { step, stream, length } = decodeHeader(rest);
      if (rest.length < HEADER_BYTES + length) break;
      yield { step, stream, data: rest.subarray(HEADER_BYTES, HEADER_BYTES + length) };
      rest = rest.subarray(HEADER_BYTES + length);
    }
  }
}

/** The whole frames of a file, one in memory at a time. */
export function* readFrames(
  file: string,
  wanted: (step: number | undefined) => boolean = () => true,
): Generator<Frame> {
  const fd = fs.openSync(file, 'r');
  try {
    const { size } = fs.fstatSync(fd);
    const header = Buffer.alloc(HEADER_BYTES);
    for (let at = 0; fs.readSync(fd, header, 0, HEADER_BYTES, at) === HEADER_BYTES; ) {
      const { step, stream, length } = decodeHeader(header);
      at += HEADER_BYTES + length;
      if (at > size) return;
      if (!wanted(step)) continue;
      const data = Buffer.allocUnsafe(length);
      fs.readSync(fd, data, 0, length, at - length);
      yield { step, stream, data };
    }
  } finally {
    fs.closeSync(fd);
  }
}
