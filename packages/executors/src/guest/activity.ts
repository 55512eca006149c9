// What a thread still has going on besides its step.

const FILE_WORK = /^(FSReq|CloseReq|FileHandleCloseReq)/;
const SERVICE = /^(TCPServer|Pipe|UDP|Process)Wrap$/;
const STALL_CHECK_MS = 1000;

const isActive = (kind: RegExp): boolean => process.getActiveResourcesInfo().some((name) => kind.test(name));

export const hasFileWork = (): boolean => isActive(FILE_WORK);

/** Whether ending the thread would cut off a server, a child process or a file. */
export const isInUse = (): boolean => isActive(SERVICE) || hasFileWork();

export function onceNot(condition: () => boolean, everyMs: number, then: () => void): void {
  setTimeout(() => (condition() ? onceNot(condition, everyMs, then) : then()), everyMs);
}

interface Port {
  ref(): void;
  unref(): void;
}

/**
 * Calls `stalled` now and then while nothing but the coordinator could wake the thread. To find that out, the ports
 * that are open now are let go of, until Node says that the thread is about to end.
 */
export function watchForStalls(isWaiting: () => boolean, stalled: () => void): void {
  const handles = (process as { _getActiveHandles?(): unknown[] })._getActiveHandles?.() ?? [];
  const ports = handles.filter((handle) => handle instanceof MessagePort) as unknown as Port[];
  const check = (): void => {
    if (isWaiting()) for (const port of ports) port.unref();
  };
  setInterval(check, STALL_CHECK_MS).unref();
  process.on('beforeExit', () => {
    for (const port of ports) port.ref();
    stalled();
  });
}
