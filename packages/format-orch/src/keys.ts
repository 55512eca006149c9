// Every key of a pipeline file: what it takes, and what it means. The validator and the JSON Schema both come
// from these tables.

import { BYTES_PATTERN, DURATION_PATTERN } from '@orch/core';
import { asLabel, asText, asValue, type Data } from '@orch/source';
import * as v from 'valibot';

export interface Key {
  schema: v.GenericSchema;
  /** Completes "must be ...". */
  expects: string;
  description: string;
  /** Turns YAML into the value. By default scalars are as YAML reads them. */
  read?(data: Data): unknown;
  /** The keys of its map form, for suggestions. */
  fields?: readonly string[];
}

/** valibot takes a list for a map. */
const notList = v.check<unknown>((value) => !Array.isArray(value));
const asMap = (schema: v.GenericSchema): v.GenericSchema => v.pipe(v.unknown(), notList, schema);
const mapOf = (values: v.GenericSchema): v.GenericSchema => asMap(v.record(v.string(), values));

const Text = v.union([v.string(), v.number(), v.boolean()]);
const Name = v.union([v.pipe(v.string(), v.nonEmpty()), v.number()]);
const Names = v.union([Name, v.array(Name)]);
const Count = v.pipe(v.number(), v.integer(), v.minValue(0));
const Amount = v.pipe(v.number(), v.finite(), v.gtValue(0));
const matching = (pattern: string): v.GenericSchema => v.pipe(v.string(), v.regex(new RegExp(pattern)));
const Variable = matching('^[A-Za-z_*][\\w.*-]*$');
const Duration = v.union([matching(DURATION_PATTERN), v.pipe(v.number(), v.finite(), v.minValue(0))]);
const DurationAboveZero = v.union([matching(`^(?=.*[1-9])${DURATION_PATTERN}`), Amount]);
const Retry = v.strictObject({
  times: Count,
  delay: v.optional(Duration),
  backoff: v.optional(v.picklist(['fixed', 'linear', 'exponential'])),
  max_delay: v.optional(Duration),
  jitter: v.optional(v.boolean()),
});
const Service = v.strictObject({
  ready: v.optional(
    v.union([
      Text,
      v.strictObject({ port: Name }),
      v.strictObject({ url: v.string() }),
      v.strictObject({ output: Name }),
    ]),
  ),
  timeout: v.optional(DurationAboveZero),
});
const Ignore = v.strictObject({ files: v.optional(Names), env: v.optional(Names), network: v.optional(v.boolean()) });
const Param = v.strictObject({
  type: v.optional(v.picklist(['string', 'number', 'boolean', 'json'])),
  default: v.optional(v.unknown()),
  values: v.optional(v.pipe(v.array(v.unknown()), v.nonEmpty())),
  description: v.optional(Text),
});

const text = (description: string, expects = 'text'): Key => ({ schema: Name, expects, description, read: asText });
const flag = (description: string): Key => ({ schema: v.boolean(), expects: 'true or false', description });
const choice = (options: string[], description: string): Key => ({
  schema: v.picklist(options),
  expects: `one of ${options.join(', ')}`,
  description,
  fields: options,
});
const globs = (description: string): Key => ({
  schema: v.union([Name, v.array(v.union([Name, v.array(Names)]))]),
  expects: 'a glob pattern or a list of them',
  description,
  read: asText,
});
const test = (description: string): Key => ({
  schema: v.union([Text, v.strictObject({ exec: v.string() })]),
  expects: 'a shell script, or { exec: file:Name }',
  description,
  read: asText,
  fields: ['exec'],
});
const env = (description: string): Key => ({
  schema: mapOf(v.nullable(Text)),
  expects: 'a map of variable names to text',
  description,
  read: asText,
});
const description: Key = { schema: Text, expects: 'text', description: 'Shown in listings and reports.', read: asText };

export const STEP_KEYS: Record<string, Key> = {
  exec: text(
    'file:Name, a TypeScript, JavaScript or Python class or function.',
    'a file and a name, as in src/build.ts:Build',
  ),
  call: text(
    'file:name, a plain function, which gets the args and no context.',
    'a file and a name, as in etl.py:load',
  ),
  run: {
    schema: v.union([Text, v.pipe(v.array(Text), v.nonEmpty())]),
    expects: 'a script, or a list of a program and its arguments',
    description: 'A shell script, or a list of a program and its arguments, which no shell reads.',
    read: asText,
  },
  pipeline: text('Another pipeline file. Its final context is the result.', 'the path of a pipeline file'),
  script: text('A script of package.json. It runs in each package that has it.', "a script's name"),
  packages: {
    schema: v.union([Name, v.pipe(v.array(Name), v.nonEmpty())]),
    expects: "a package's name or folder, a pattern such as 'apps/*', or a list of them",
    description: "The packages that it runs in, by name or folder. '*' is all, and ! leaves some out.",
    read: asText,
  },
  depends_on: {
    schema: Names,
    expects: 'a step name or a list of them',
    description:
      'Steps that must end first. build[core] is one instance, and ^build is build in the packages that it depends on.',
    read: asText,
  },
  after: {
    schema: Names,
    expects: 'a step name or a list of them',
    description: "As depends_on, but those steps' files, and their ancestors', are not in its key.",
    read: asText,
  },
  follows: text(
    'A step that fans out. This one gets an instance for each of those, which waits for that alone.',
    'a step name',
  ),
  description,
  with: {
    schema: mapOf(v.unknown()),
    expects: 'a map of arguments',
    description: "The step's arguments, seen as args.",
  },
  save: text('The context key that gets the result.', 'a context key'),
  parse: choice(['json', 'lines'], "How to read a command's saved output."),
  if: { schema: Text, expects: 'an expression', description: 'An expression. The step is skipped when it is false.' },
  when: choice(
    ['success', 'failure', 'always'],
    'Whether it runs when no ancestor has failed, when one has, or always.',
  ),
  matrix: {
    schema: mapOf(
      v.union([v.array(v.unknown()), v.string(), v.strictObject({ glob: Names }), v.strictObject({ match: Names })]),
    ),
    expects: 'a map of names to a list, a range such as 1..5, { glob: pattern }, { match: pattern } or an expression',
    description: 'One instance for each combination of the values.',
    read: asLabel,
    fields: ['glob', 'match'],
  },
  each: {
    schema: v.union([v.array(v.union([mapOf(v.unknown()), v.pipe(v.string(), v.regex(/\$\{\{/))])), v.string()]),
    expects: 'a list of argument maps, or an expression that gives one',
    description: 'One instance for each map of arguments.',
    read: asLabel,
  },
  max_parallel: {
    schema: v.pipe(v.number(), v.integer(), v.minValue(1)),
    expects: 'a whole number, at least 1',
    description: 'The most instances that run at once.',
  },
  fail_fast: flag('After an instance has failed, no further one starts.'),
  retry: {
    schema: v.union([Count, Retry]),
    expects:
      'a number of further attempts, or { times, delay, backoff: fixed | linear | exponential, max_delay, jitter }',
    description: 'Further attempts after a failure.',
    fields: Object.keys(Retry.entries),
  },
  timeout: {
    schema: DurationAboveZero,
    expects: 'a duration above zero, such as 500ms, 30s or 1h30m, or a number of seconds',
    description: 'The time limit for each attempt.',
  },
  allow_failure: flag('Its failure neither blocks its dependents nor fails the run.'),
  service: {
    schema: v.union([v.boolean(), asMap(Service)]),
    expects: 'true, or { ready, timeout }, where ready is a script, { port }, { url } or { output }',
    description: 'It is a server, which runs for as long as its dependents need it.',
    fields: ['ready', 'timeout', 'port', 'url', 'output'],
  },
  interactive: flag("It gets orch's standard input and its terminal. One runs at a time, and it is never cached."),
  lock: text("A name that only one step or run holds at a time, among this user's runs on the machine.", 'a name'),
  pretest: test('A check that comes first. Its failure fails the step.'),
  donetest: test('A check that the work is done. It is tried before the step, and after it.'),
  resources: {
    schema: mapOf(v.union([Amount, v.string()])),
    expects: 'a map of resource names to amounts above zero',
    description: 'What it holds while it runs, such as memory: 4GB. cpu defaults to 1, and may be all.',
  },
  jobserver: {
    schema: v.union([v.boolean(), v.picklist(['pipe', 'fifo'])]),
    expects: 'true, false, pipe or fifo',
    description: "Its make, ninja or cargo shares the run's jobs, through GNU make's jobserver.",
    fields: ['pipe', 'fifo'],
  },
  runs_on: text('With --queue: the label of the workers that may run it, or local for the coordinator.', 'a label'),
  env: env('Its environment variables.'),
  inherit: {
    schema: v.union([Variable, v.array(Variable)]),
    expects: 'a list of variable names, which may hold *',
    description: "The only variables of orch's own that it gets, besides the basic ones. They count in its key.",
    read: asText,
  },
  cwd: text('Its working folder, relative to the file.', 'a folder'),
  shell: choice(['sh', 'bash'], 'The shell for its scripts: sh -e, or bash -eo pipefail.'),
  isolation: choice(['thread', 'process'], 'Whether a class runs on a worker thread or in a process of its own.'),
  inputs: globs('The files that it reads. It is cached on their names and contents.'),
  outputs: globs('The files that it writes. The cache restores them.'),
  clean_outputs: flag('Removes its outputs before each attempt.'),
  cache: {
    schema: v.union([v.boolean(), v.picklist(['auto', 'shared'])]),
    expects: 'true, false, auto or shared',
    description:
      'auto caches it on the files that it is seen to use. true caches it even without inputs or outputs, and shared also for other checkouts. false makes it run every time.',
    fields: ['true', 'false', 'auto', 'shared'],
  },
  ignore: {
    schema: asMap(Ignore),
    expects: '{ files: globs, env: variable names, network: true | false }',
    description: 'With cache: auto, the files, variables and connections that do not count.',
    read: readIgnore,
    fields: Object.keys(Ignore.entries),
  },
};

function readIgnore(data: Data): unknown {
  if (!(data instanceof Map)) return asValue(data);
  return Object.fromEntries([...data].map(([key, value]) => [key, key === 'network' ? asValue(value) : asText(value)]));
}

function readParams(data: Data): unknown {
  if (!(data instanceof Map)) return asValue(data);
  const read = (param: Data): unknown => {
    if (!(param instanceof Map)) return asValue(param);
    const isText = (key: string): boolean => param.get('type') === 'string' && (key === 'default' || key === 'values');
    return Object.fromEntries([...param].map(([key, value]) => [key, isText(key) ? asText(value) : asValue(value)]));
  };
  return Object.fromEntries([...data].map(([name, param]) => [name, read(param)]));
}

export const TOP_KEYS: Record<string, Key> = {
  description,
  default_steps: {
    schema: v.union([Name, v.pipe(v.array(Name), v.nonEmpty())]),
    expects: 'a step name or a list of them',
    description: 'What runs when no step is named. Without it, every step does.',
    read: asText,
  },
  params: {
    schema: mapOf(v.nullable(Param)),
    expects: 'a map of names to { type: string | number | boolean | json, default, values, description }',
    description: 'Typed context keys, set with key=value. One with no default is required.',
    read: readParams,
    fields: Object.keys(Param.entries),
  },
  context: { schema: mapOf(v.unknown()), expects: 'a map', description: 'The starting values of the context.' },
  env: env('Environment variables for every step.'),
  lock: text("A name that only one run or step holds at a time, among this user's runs on the machine.", 'a name'),
  secrets: {
    schema: Names,
    expects: 'a list of variable names',
    description: 'Environment variables whose values print as ***.',
    read: asText,
  },
  resources: {
    schema: mapOf(v.union([Amount, matching(`^(?=.*[1-9])(?=.*[a-zA-Z])${BYTES_PATTERN}`)])),
    expects: 'a map of resource names to capacities above zero',
    description: 'Capacities that steps share. cpu and memory are built in: see --jobs and --memory.',
  },
  keep_runs: {
    schema: v.union([v.pipe(Count, v.minValue(1)), matching(`^(?=.*[1-9])(?=.*[a-z])${DURATION_PATTERN}`)]),
    expects: 'a number of runs above zero, or an age such as 90d',
    description: 'How many runs keep their journals, or for how long. The default is 20.',
  },
};

export const SECTION_DESCRIPTIONS = {
  steps: 'The steps, by name.',
  on_success: 'Steps that run after all the others have succeeded.',
  on_failure: 'Steps that run after the others, if one has failed.',
  finally: 'Steps that run last, after Ctrl-C too.',
};

export const DEFAULTS_DESCRIPTION = 'Step keys that every step inherits.';

/** Keys that say what a step is, so that it makes no sense to inherit them. */
export const NOT_INHERITED: readonly string[] = [
  'script',
  'packages',
  'exec',
  'call',
  'run',
  'pipeline',
  'depends_on',
  'after',
  'follows',
  'service',
];

/** Any other key may be left empty. An empty one of these would make a step that quietly does nothing. */
export const NEVER_EMPTY: readonly string[] = ['script', 'packages', 'exec', 'call', 'run', 'pipeline'];
