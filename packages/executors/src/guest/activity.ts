// What a thread still has going on besides its step.

const FILE_WORK = /^(FSReq|CloseReq|FileHandleCloseReq)/;
const SERVICE = /^(TCPServer|Pipe|UDP|Process)Wrap$/;

const isActive = (kind: RegExp): boolean => process.getActiveResourcesInfo().some((name) => kind.test(name));

export const hasFileWork = (): boolean => isActive(FILE_WORK);

/** Whether ending the thread would cut off a server, a child process or a file. */
export const isInUse = (): boolean => isActive(SERVICE) || hasFileWork();

export function onceNot(condition: () => boolean, everyMs: number, then: () => void): void {
  setTimeout(() => (condition() ? onceNot(condition, everyMs, then) : then()), everyMs);
}
