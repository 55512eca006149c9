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
      const [id, length] = [header.readUInt32BE(0), header.readUInt32BE(5)];
      const step = id === NO_STEP ? undefined : id;
      at += HEADER_BYTES + length;
      if (at > size) return;
      if (!wanted(step)) continue;
      const data = Buffer.allocUnsafe(length);
      fs.readSync(fd, data, 0, length, at - length);
      yield { step, stream: header[4] === 1 ? 'stdout' : 'stderr', data };
    }
  } finally {
    fs.closeSync(fd);
  }
}
