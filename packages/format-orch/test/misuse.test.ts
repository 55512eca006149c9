// What each key says when it is misused. fixtures/cases/language and the docs show what each means.

import { Source } from '@orch/source';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { STEP_KEYS, TOP_KEYS } from '../src/keys.js';
import { startingContext } from '../src/params.js';
import { validateYaml } from '../src/validate.js';

const check = (text: string) => validateYaml(new Source('/orch.yaml', text));

function problemsOf(text: string): string[] {
  const { problems, diagnostics } = check(text);
  return [...diagnostics, ...problems].map(({ message, hint }) => `${message}; ${hint}`);
}

const STEPS = [
  ['exec: [a.ts]', '"exec" must be a file and a name'],
  ['call: [a.py]', '"call" must be a file and a name'],
  ['run: a, call: b.py:f', 'a step has "run" or "call", not both'],
  ['exec: a.ts, run: b', 'a step has "exec" or "run", not both'],
  ['run: { echo "a: b" }', 'put the whole value in quotes'],
  ['run: []', '"run" must be a script, or a list'],
  ['run: ', '"run" is empty'],
  ['run: "echo ${{ a + }}"', 'invalid expression ${{ a + }}'],
  ['run: "echo ${{ a"', 'never closes'],
  ['pipeline: "${{ context.file }}"', 'expressions do not work in "pipeline"'],
  ['script: a, run: b', 'a step has "run" or "script", not both'],
  ['script: a, cwd: b', '"cwd" cannot go with "script"'],
  ['packages: [], run: a', '"packages" must be a package\'s name or folder'],
  ['depends_on: ^build, script: a', '^build is for steps that run in packages, and "build" does not'],
  ['depends_on: biuld', 'unknown step "biuld"; did you mean "build"?'],
  ['depends_on: step', 'cycle: step -> step'],
  ['depends_on: "build, build"', 'write a list: [build, build]'],
  ['needs: build', 'did you mean "depends_on"?'],
  ['description: [a]', '"description" must be text'],
  ['with: [a]', '"with" must be a map'],
  ['save: x', '"save" needs "run", "exec" or "pipeline"'],
  ['parse: json, run: a', '"parse" needs "run" and "save"'],
  ['parse: jsn, run: a, save: x', 'did you mean "json"?'],
  ['if: "a ==="', 'invalid expression'],
  ['if: "${{ a }} && b"', '"if" must be one expression'],
  ['service: true', '"service" needs "run" or "exec"'],
  ['service: { redy: a }, run: a', 'did you mean "ready"?'],
  ['service: { ready: { port: 70000 } }, run: a', '"port" must be a number from 1 to 65535'],
  ['service: { ready: { url: localhost } }, run: a', '"url" must be like http://'],
  ['service: { ready: { output: "(" } }, run: a', '"output" must be a regular expression'],
  ['service: true, run: a, timeout: 1s', '"service: { timeout }" limits the wait'],
  ['service: true, run: a, save: x', '"save" cannot go with "service"'],
  ['interactive: true, run: a, cache: true', 'an interactive step is never cached'],
  ['lock: deploy', '"lock" needs "run", "exec" or "pipeline"'],
  ['after: biuld', 'did you mean "build"?'],
  ['follows: build, run: a', '"build"'],
  ['fail_fast: true, run: a', '"fail_fast" needs "matrix" or "each"'],
  ['ignore: { file: a }, run: a, cache: auto', 'did you mean "files"?'],
  ['when: sucess', 'did you mean "success"?'],
  ['matrix: { n: 5..1 }', 'runs backwards'],
  ['matrix: { n: a }', 'for one value, write [a]'],
  ['matrix: { a: 1..1001, b: 1..1000 }', 'past the limit of 1,000,000'],
  ['matrix: {}', 'has no keys'],
  ['each: [a, b]', '"each" must be a list of argument maps'],
  ['max_parallel: 2', 'needs "matrix" or "each"'],
  ['max_parallel: 0', 'at least 1'],
  ['retry: -1', '"retry" must be a number of further attempts'],
  ['retry: { tims: 1 }', 'did you mean "times"?'],
  ['timeout: 5 minutes', '"timeout" must be a duration'],
  ['allow_failure: yes', 'write true'],
  ['pretest: { exe: a.ts }', 'did you mean "exec"?'],
  ['donetest: b, run: a, save: x', '"donetest" cannot go with "save"'],
  ['resources: { bd: 1 }, run: a', 'unknown resource "bd"; did you mean "db"?'],
  ['resources: { memory: 4 }, run: a', 'the amount of "memory" must be a size such as 512MB or 4GB, not "4"'],
  ['resources: { cpu: most }, run: a', 'the amount of "cpu" must be a number above zero, or all, not "most"'],
  ['jobserver: true', 'is for commands'],
  ['jobserver: socket, run: a', 'true, false, pipe or fifo'],
  ['resources: { db: 2 }, run: a', 'whose capacity is 1'],
  ['env: { A: [b] }', '"env" must be a map of variable names to text'],
  ['env: { "A=B": c }, run: a', 'cannot name a variable'],
  ['cwd: sub, pipeline: a.yaml', 'belongs on the steps of the nested pipeline'],
  ['shell: zsh', 'one of sh, bash'],
  ['shell: bash, run: [a]', 'uses no shell'],
  ['isolation: process, run: a', 'a command is always a process'],
  ['inputs: { a: b }', '"inputs" must be a glob pattern'],
  ['outputs: a, pipeline: a.yaml', 'belongs on the steps of the nested pipeline'],
  ['run: a, cache: share', '"cache" must be true, false, auto or shared'],
  ['run: a, ignore: { network: true }', '"ignore" needs "cache: auto"'],
  ['run: a, cache: auto, ignore: { file: a }', 'did you mean "files"?'],
  ['run: a, cache: auto, runs_on: gpu', 'only the coordinator traces steps'],
  ['clean_outputs: true, run: a', '"clean_outputs" needs "outputs"'],
  ['inherit: [A]', '"inherit" needs "run"'],
  ['run: a, inherit: [A=1]', '"inherit" must be a list of variable names'],
  ['cache: true', '"cache" needs "run" or "exec"'],
  ['runs_on: [a]', '"runs_on"'],
];

const FILES = [
  ['lock: [a]', '"lock" must be a name'],
  ['keep_runs: often', '"keep_runs" must be'],
  ['description: { a: b }', '"description" must be text'],
  ['params: { n: { type: int } }', '"params" must be'],
  ['params: { n: { type: number, default: a } }', 'the default of "n" must be a number'],
  ['default_steps: biuld', 'unknown step "biuld"'],
  ['finally: { a: { packages: b }, c: { script: d, follows: a } }', '"follows" cannot go with packages'],
  ['context: [a]', '"context" must be a map'],
  ['env: { A: "${{ ) }}" }', 'invalid expression'],
  ['secrets: { A: b }', '"secrets" must be a list'],
  ['resources: { cpu: 4 }', 'set it with --jobs'],
  ['defaults: { run: a }', '"run" cannot be a default'],
  ['on_success: [a]', 'must be a map of names to steps'],
  ['on_failure: { a: echo b }', 'write { run: "echo b" }'],
  ['finally: { a: { depends_on: build } }', 'already runs after all of "steps"'],
  ['finaly: {}', 'did you mean "finally"?'],
];

test.for(STEPS)('step { %s }', ([keys, message]) => {
  const text = `resources: { db: 1 }\nsteps:\n  build:\n  step: { ${keys} }`;
  expect(problemsOf(text)).toEqual([expect.stringContaining(message)]);
});

test.for(FILES)('%s', ([line, message]) => {
  expect(problemsOf(`${line}\nx-ignored: 1\nsteps: { build: }`)).toEqual([expect.stringContaining(message)]);
});

test('the tables above leave out no key', () => {
  const missing = (keys, table) =>
    Object.keys(keys).filter((key) => !table.some(([text]) => text.startsWith(`${key}:`)));
  expect([...missing(STEP_KEYS, STEPS), ...missing(TOP_KEYS, FILES)]).toEqual([]);
});

test.for([
  [
    { n: '2', ok: 'no', list: '[1]', mode: 'a' },
    { n: 2, ok: false, list: [1], mode: 'a' },
  ],
  [{ n: 'two', mode: 'a' }, '"n" must be a number'],
  [{ list: '[', mode: 'a' }, '"list" must be JSON'],
  [{ mode: 'c' }, 'must be one of a, b'],
  [{ mdoe: 'a' }, '"mdoe" was given; did you mean "mode"?'],
])('the parameters %j', ([given, expected]) => {
  const params = '{ n: { default: 1 }, ok: { default: true }, list: { default: [] }, mode: { values: [a, b] } }';
  const { definition } = check(`params: ${params}\nsteps:`);
  const start = () => startingContext(definition, { values: new Map(), assignments: new Map(Object.entries(given)) });
  if (typeof expected === 'string') expect(start).toThrow(expected);
  else expect(Object.fromEntries(start())).toEqual(expected);
});

test('no value of any key crashes the validator', () => {
  const word = fc.constantFrom('a', '', '1..3', '${{ 1 }}', '${{', 'glob', 'exec', 'times', 'default', '__proto__');
  const value = fc.anything({ key: word, values: [word, fc.constantFrom(0, 1, -1, true, null)], maxDepth: 2 });
  const keysOf = (table, ...more) =>
    fc.dictionary(fc.constantFrom(...Object.keys(table), ...more), value, { maxKeys: 3 });
  fc.assert(
    fc.property(keysOf(TOP_KEYS, 'finally'), keysOf(STEP_KEYS), keysOf(STEP_KEYS), (top, defaults, step) => {
      expect(problemsOf(JSON.stringify({ ...top, defaults, steps: { step } }))).toBeInstanceOf(Array);
    }),
    { numRuns: 1500 },
  );
});
