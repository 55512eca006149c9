const STALL_CHECK_MS = 1000;

interface Port {
  ref(): void;
  unref(): void;
}

/**
 * Calls `stalled` now and then while nothing but the coordinator could wake the thread. To find that out, the ports
 * that are open now are let go of, until Node says that the thread is about to end.
 */
export function watchForStalls(isWaiting: () => boolean, stalled: () => void): void {
  const handles = (process as { _getActiveHandles?(): unknown[] })._getActiveHandles?.();
  // It only gives a warning, so a Node without this is no reason to stop.
  if (!Array.isArray(handles)) return;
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
