import os from 'node:os';

export interface Exit {
  code: number;
  signal?: number;
}

export function exitOf(code: number | null, signal: NodeJS.Signals | null): Exit {
  return signal
    ? { code: 128 + os.constants.signals[signal], signal: os.constants.signals[signal] }
    : { code: code ?? 1 };
}

/** From the status that wait(2) gives. */
export function exitOfStatus(status: number): Exit {
  const signal = status & 127;
  return signal ? { code: 128 + signal, signal } : { code: status >> 8 };
}

export function describeExit({ code, signal }: Exit): string {
  const name = Object.entries(os.constants.signals).find(([, number]) => number === (signal ?? code - 128))?.[0];
  if (signal) return `was ended by ${name ?? `signal ${signal}`}`;
  if (code === 127) return 'exited with code 127: a program was not found. Install it, or add its folder to PATH.';
  if (code === 126) return 'exited with code 126: a program could not be run. Is it executable (chmod +x)?';
  return `exited with code ${code}${name && code < 160 ? ` (${name})` : ''}`;
}
