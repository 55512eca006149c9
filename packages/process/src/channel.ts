import type { Socket } from 'node:net';
import type { Channel } from './launcher.js';

/** Lines of text, both ways. */
export function channelOver(socket: Socket, hear: (line: string) => void): Channel {
  let pending = '';
  // The process's exit tells all that a broken connection would.
  socket.setEncoding('utf8').on('error', () => {});
  socket.on('data', (text: string) => {
    const lines = text.split('\n');
    lines[0] = pending + lines[0];
    pending = lines.pop()!;
    for (const line of lines) hear(line);
  });
  return {
    send: (line) => void socket.write(`${line}\n`),
    end: () => void socket.end(),
    closed: new Promise((resolve) => socket.on('close', () => resolve())),
  };
}
