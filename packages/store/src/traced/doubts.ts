// What the tracer's notes, as opposed to its calls for files, say against storing a step. No I/O.

import type { Call } from './calls.js';

/** Name lookups, and the ports that a resolver connects to only to choose an address. */
const SYSTEM_PORTS = [0, 53, 65535];
const SYSTEM_SOCKET = /^\/(dev\/log$|(var\/)?run\/(nscd|systemd|avahi-daemon)\/|var\/lib\/sss\/)/;
const THIS_MACHINE = /^(127\.|0\.0\.0\.0$|::1?$|::ffff:127\.)/;
const SETS_ID = 0o6000;

const notes = (calls: readonly Call[], operation: Call['operation']): Call[] =>
  calls.filter((call) => call.operation === operation);

/** Why tracing is not possible here, as the end of a sentence. */
export function refusalIn(calls: readonly Call[]): string | undefined {
  const [refusal] = notes(calls, 'refused');
  return refusal && (/^(ptrace|seccomp)$/.test(refusal.program) ? `${refusal.program}: ${refusal.path}` : refusal.path);
}

/** Why the calls are not all that was done. A service's go on after its dependent has ended. */
export function gapsIn(calls: readonly Call[], isRunning = false): string[] {
  const refusal = refusalIn(calls);
  if (refusal) return [`tracing is not possible here (${refusal})`];
  if (notes(calls, 'full').length > 0)
    return ['it used more files than orch keeps track of. List its "inputs" and "outputs", with "cache: true"'];
  const attempts = notes(calls, 'begin').length;
  if (attempts === 0) return ['its trace was lost'];
  if (!isRunning && notes(calls, 'end').length < attempts) return ['its process was still running when it ended'];
  return [
    ...notes(calls, 'unseen').map(({ program, path }) => `${program} ${path}, so it cannot be traced`),
    ...notes(calls, 'running').map(({ program }) => `its process ${program} was still running when it ended`),
  ];
}

/** `addresses` are this machine's own. */
export function connectionsIn(calls: readonly Call[], addresses: () => readonly string[]): string[] {
  const listening = new Set(notes(calls, 'listen').map(({ path }) => path));
  return notes(calls, 'connect').flatMap(({ program, path: address }) => {
    const [, host, port] = /^([^/@]\S*) (\d+)$/.exec(address) ?? [];
    const isAllowed =
      host === undefined
        ? listening.has(address) || SYSTEM_SOCKET.test(address)
        : SYSTEM_PORTS.includes(Number(port)) ||
          (listening.has(`* ${port}`) &&
            (THIS_MACHINE.test(host) || addresses().includes(host.replace('::ffff:', ''))));
    if (isAllowed) return [];
    const shown = host === undefined ? address : `${host.includes(':') ? `[${host}]` : host}:${port}`;
    return [`${program} connected to ${shown}. If the answer does not matter: ignore: { network: true }`];
  });
}

/** How tracing itself may have made the step fail. */
export function hindranceIn(calls: readonly Call[], isRoot: boolean): string | undefined {
  if (refusalIn(calls)) return undefined;
  const mend = 'Give the step "cache: false", or "cache: true" with "inputs"';
  const privileged = isRoot ? undefined : notes(calls, 'run').find(({ found }) => found && found.mode & SETS_ID);
  if (privileged) return `${privileged.path} cannot gain its privileges while orch traces it. ${mend}`;
  const tracer = notes(calls, 'ptrace').find(({ program }) => program !== 'orch-launcher');
  const who = 'as a debugger or LeakSanitizer does';
  return tracer && `${tracer.program} uses ptrace, ${who}, which fails while orch traces it. ${mend}`;
}
