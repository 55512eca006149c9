// The program begins with prelude.sh, which is both a shell script and JavaScript that does nothing. Node forgets an
// ignored SIGHUP as it starts, as under nohup, and only a shell before it can tell: it cannot trap such a signal.
// dash drops the variables whose names are no identifiers, so the prelude hands those on in one of its own.

/** Takes over what the prelude has found. */
export function finishPrelude(): void {
  const { env } = process;
  for (const pair of env.ORCH_ODD_VARIABLES?.split('\x01') ?? []) {
    const equals = pair.indexOf('=');
    if (equals > 0) env[pair.slice(0, equals)] ??= pair.slice(equals + 1);
  }
  if (env.ORCH_NOHUP) process.on('SIGHUP', () => {});
  delete env.ORCH_ODD_VARIABLES;
  delete env.ORCH_NOHUP;
}
