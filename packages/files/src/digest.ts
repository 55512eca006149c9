import crypto from 'node:crypto';

const LENGTH = 32;

/** The first 128 bits of SHA-256, in hex. */
export function digest(data: string | Uint8Array): string {
  return crypto.hash('sha256', data).slice(0, LENGTH);
}

export async function digestStream(chunks: AsyncIterable<Uint8Array>): Promise<string> {
  const hash = crypto.createHash('sha256');
  for await (const chunk of chunks) hash.update(chunk);
  return hash.digest('hex').slice(0, LENGTH);
}
