// How GNU make's jobserver is announced in variables. This file is loaded by every run, so it imports nothing.

/** In the order in which cargo looks. */
const FLAG_VARIABLES = ['CARGO_MAKEFLAGS', 'MAKEFLAGS', 'MFLAGS'] as const;
const ANNOUNCEMENT = /^--jobserver-(?:auth|fds)=(.*)/s;
const JOB_LIMIT = /^(-j|--jobs=?)\d*$/;

/** Options come first. After `--` there are variables, whose values may hold anything. */
function split(flags: string): { options: string[]; variables: string[] } {
  const words: string[] = flags.match(/(?:\\.|\S)+/gs) ?? [];
  const end = words.includes('--') ? words.indexOf('--') : words.length;
  return { options: words.slice(0, end), variables: words.slice(end) };
}

/** `R,W` or `fifo:PATH`. The last announcement counts. */
function announcedIn(flags: string | undefined): string | undefined {
  if (!flags) return undefined;
  const word = split(flags).options.findLast((option) => ANNOUNCEMENT.test(option));
  return word && ANNOUNCEMENT.exec(word)![1]!.replace(/\\(.)/gs, '$1');
}

/** The flags with `jobserver` in place of what they say about jobs. Without one, a -j would start a pool of its own. */
export function withJobserver(flags: string, jobserver: readonly string[]): string {
  const { options, variables } = split(flags);
  const others = options.filter((option) => !ANNOUNCEMENT.test(option) && !JOB_LIMIT.test(option));
  return [...others, ...jobserver, ...variables].join(' ');
}

/** Removes an outer jobserver from the variables, and returns where it is. */
export function takeJobserver(env: NodeJS.ProcessEnv): string | undefined {
  let found: string | undefined;
  for (const name of FLAG_VARIABLES) {
    const announced = announcedIn(env[name]);
    if (announced !== undefined) env[name] = withJobserver(env[name]!, []);
    found ??= announced;
  }
  return found;
}
