import { describeWarning, InvalidInput } from '@orch/core';
import { readSource, Source } from '@orch/source';
import { parseYaml } from '@orch/source/yaml';
import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { Project } from '../../cli/test/rig.js';
import { preview } from '../src/load.js';
import { isPiperun } from '../src/shape.js';

vi.stubEnv('HOME', new Project().env.HOME);

function read(text, files = {}, given = {}, toRun = true) {
  const project = new Project({ 'p.yaml': text, ...files });
  return preview(readSource(project.path('p.yaml')), new Map(Object.entries(given)), toRun);
}

const stepsOf = (definition) => definition.stages.flatMap((stage) => stage.jobs).flatMap((job) => job.steps);
const scripts = (...args) => stepsOf(read(...args)).map((step) => step.body.text);
const short = (problem) => describeWarning(problem).replace(/[^\s:]*\/work\//g, '');

function problems(...args) {
  try {
    read(...args);
  } catch (error) {
    if (error instanceof InvalidInput) return error.diagnostics.map(short);
    throw error;
  }
  return [];
}

describe('a name that is missing', () => {
  const warnings = (step) =>
    read(`parameters: { region: east }\nsteps:\n- ${step}`).warnings.map((each) => short(each).replace(/^\S+ /, ''));

  test.for([
    ['{ script: a, condition: always }', 'unknown name "always" counts as empty; call it as always()'],
    ['script: ${{ paramters.region }}', 'unknown name "paramters" counts as empty; did you mean "parameters"?'],
    ['script: ${{ parameters.regoin }}', 'unknown parameter "regoin" counts as empty; did you mean "region"?'],
    [
      '${{ if dependencies.A }}: []',
      'unknown name "dependencies" counts as empty; only the run knows it, so write $[ ]',
    ],
    [
      '{ script: a, env: { A: "$[ upper(east) ]" } }',
      `unknown name "east" counts as empty; write 'east' for text, or variables.east for a variable`,
    ],
  ])('warns in %s', ([step, warning]) => {
    expect(warnings(step)).toEqual([warning]);
  });

  test("does not warn for a loop's variable, a variable or an optional parameter", () => {
    const step = `\${{ each r in parameters }}: [{ script: "\${{ parameters.extra }}", condition: "eq(r.key, variables.x)" }]`;
    expect(warnings(step)).toEqual([]);
  });
});

describe('templates', () => {
  test('a value is never evaluated a second time', () => {
    const text = 'parameters: [{ name: p }]\nsteps: [{ template: t.yaml, parameters: { q: "${{ parameters.p }}" } }]';
    expect(scripts(text, { 't.yaml': 'steps: [{ script: "${{ parameters.q }}" }]' }, { p: '${{ oops( }}' })).toEqual([
      '${{ oops( }}',
    ]);
  });

  test('a branch that is not taken is not read', () => {
    expect(scripts('steps:\n- ${{ if false }}:\n  - template: absent.yaml\n- ${{ else }}:\n  - script: b')).toEqual([
      'b',
    ]);
  });

  test('variables are seen from where they are declared, within their scope', () => {
    const text = `
      variables:
        - { name: a, value: 1.10 }
        - { name: fixed, value: kept, readonly: true }
        - name: b
          value: \${{ variables.A }}!
      jobs:
        - job: One
          steps: [{ template: t.yaml }]
          variables: { b: inner, fixed: lost }
        - job: Two
          steps: [{ template: t.yaml }]`;
    const files = { 't.yaml': 'steps:\n- script: ${{ variables.b }} ${{ variables.fixed }} ${{ pipeline.name }}' };
    expect(scripts(text, files)).toEqual(['inner kept p', '1.10! kept p']);
  });

  test('a loop can copy a step key by key, and lists are spliced', () => {
    const text = `
      parameters:
        - { name: work, type: stepList, default: [{ script: a, name: first }, { script: b }] }
        - { name: extra, type: object, default: { timeoutInMinutes: 2 } }
      steps:
        - \${{ each step in parameters.work }}:
            - \${{ each pair in step }}:
                \${{ pair.key }}: \${{ pair.value }}
            - \${{ insert }}: \${{ parameters.extra }}
              script: after \${{ step.script }}
        - \${{ parameters.work }}`;
    const steps = stepsOf(read(text)).map(({ name, body, timeoutMs }) => [name, body.text, timeoutMs].join());
    expect(steps).toEqual([
      'first,a,',
      'step2,after a,120000',
      'step3,b,',
      'step4,after b,120000',
      'first#2,a,',
      'step6,b,',
    ]);
  });

  test('steps that are passed keep the place where they were written', () => {
    const text =
      'extends:\n  template: org/base.yaml\n  parameters:\n    work:\n    - template: mine.yaml\n    - { script: x, enabled: maybe }';
    const files = { 'org/base.yaml': 'steps: ${{ parameters.work }}', 'mine.yaml': 'steps: []' };
    expect(problems(text, files)).toEqual(['p.yaml:6:29: "enabled" must be true or false']);
  });

  test('--param reaches an extended template, unless the pipeline passes its own', () => {
    const text =
      'parameters: [{ name: a }]\nextends: { template: t.yaml, parameters: { a: "${{ parameters.a }}!", b: file } }';
    const files = {
      't.yaml': 'parameters: { a: "", b: "" }\nsteps: [{ script: "${{ parameters.a }} ${{ parameters.b }}" }]',
    };
    expect(scripts(text, files, { a: '1', b: '2' })).toEqual(['1! 2']);
  });

  test('a status in ${{ }} is left to the run, and refused in a directive', () => {
    expect(stepsOf(read('steps: [{ script: a, condition: "${{ failed() }}" }]'))[0].condition.text).toBe(
      '$[ failed() ]',
    );
    expect(problems('steps:\n- ${{ if failed() }}: []')[0]).toContain('not known until the pipeline runs');
  });

  const chain = Object.fromEntries(Array.from({ length: 101 }, (_, i) => [`t${i}.yaml`, 'steps: []']));
  const includeAll = Object.keys(chain).map((name) => `{ template: ${name} }`);
  const again = (parameters) => `steps:\n- template: p.yaml\n  parameters:\n    ${parameters}`;
  test.for([
    ['steps: [{ template: p.yaml }]', 'nested more than 100 deep: p.yaml -> p.yaml'],
    ['extends: { template: p.yaml }', 'the template extends itself'],
    [`steps: [${includeAll}]`, 'more than 100 template files'],
    [again('a: ["${{ parameters }}", "${{ parameters }}"]'), 'more than 1,000,000 values'],
    [again('a: [[[{ b: "${{ parameters.a }}" }]]]'), 'nested more than 200 levels'],
    [again('a: x${{ parameters.a }}${{ parameters.a }}'), '16 MiB'],
    ['jobs: [{ job: A, strategy: { parallel: 99999999 }, steps: [] }]', 'more than 1,000,000 values'],
  ])('limit %#', ([text, message]) => {
    expect(problems(text, message.includes('files') ? chain : {}).join('\n')).toContain(message);
  });
});

describe('checks', () => {
  test('every problem comes at once, with its place', () => {
    const text = [
      'variables: [{ group: absent }]',
      'resources: { containers: [{ container: box }] }',
      'jobs:',
      '- job: Build',
      '  dependsOn: Tset',
      '  steps:',
      '  - script: |',
      '      echo one',
      "      echo ${{ uper('x') }}",
      '  - pwhs: x',
      '  - template: x.yaml@shared',
      '- { job: Test, dependsOn: test, steps: [], strategy: { matrix: {}, parallel: 2 } }',
      '- { deployment: Ship, environment: sea, strategy: { canary: {} } }',
    ];
    expect(problems(text.join('\n'))).toEqual([
      'p.yaml:1:22: there is no variable group "absent"; it belongs in .pipeline/groups/absent.yaml or ~/.piperun/groups/absent.yaml',
      'p.yaml:2:27: a container needs "image"',
      'p.yaml:5:14: unknown job "Tset"; did you mean "Test"?',
      'p.yaml:9:16: invalid expression: unknown function "uper"; did you mean "upper"?',
      'p.yaml:10:5: a step needs one of pwsh, node, python, bash, script, task, approval; did you mean "pwsh"?',
      'p.yaml:11:15: the template is in the repository "shared", and orch fetches none; check it out, and name the template by its path',
      'p.yaml:12:68: "strategy" cannot have both "matrix" and "parallel"',
      'p.yaml:12:27: jobs depend on each other: Test -> Test',
      'p.yaml:13:61: "canary" needs "increments"; for example: increments: [10, 100]',
    ]);
  });

  test('what piperun passes over only warns', () => {
    const text = 'trigger: none\nsteps: [{ script: a, condtion: b }, { template: t.yaml, parameters: { n: x } }]';
    const { warnings } = read(text, { 't.yaml': 'parameters: [{ name: n, type: number }]\nsteps: []' }, { who: '1' });
    expect(warnings.map(short)).toEqual([
      'unknown parameter "who" is ignored',
      'p.yaml:2:22: unknown key "condtion" in a step is ignored; did you mean "condition"?',
      'p.yaml:2:74: the parameter "n" must be a number, not "x"',
    ]);
  });

  test('a pipeline that is only looked at needs no parameters and no groups', () => {
    const text = 'parameters: [{ name: p }]\nvariables: [{ group: g }]\nsteps:\n- template: ${{ parameters.p }}.yaml';
    expect(problems(text, {}, {}, false)).toEqual([]);
    expect(problems(text)[0]).toContain('"p" is required');
  });

  test('no document makes the reader crash', () => {
    const words =
      'stages jobs steps stage job deployment script task name value parameters variables strategy matrix parallel canary on dependsOn condition type default env target extends template pool cache';
    const expressions = [
      '${{ if a }}',
      '${{ else }}',
      '${{ each a in parameters }}',
      '${{ insert }}',
      '${{ a }}',
      '${{ parameters }}',
      '$[ a',
    ];
    const word = fc.constantFrom(...words.split(' '), ...expressions);
    const { value, map } = fc.letrec((tie) => ({
      value: fc.oneof(
        { maxDepth: 5 },
        fc.oneof(word, fc.constantFrom(null, true, 2, '')),
        fc.array(tie('map'), { maxLength: 2 }),
        tie('map'),
      ),
      map: fc.dictionary(word, tie('value'), { maxKeys: 4 }),
    }));
    const within = [
      (x) => x,
      (x) => ({ steps: [{ script: '', ...x }] }),
      (x) => ({ jobs: [{ job: 'a', ...x }] }),
      (x) => ({ jobs: [{ deployment: 'a', strategy: x }] }),
    ];
    const file = new Project().path('p.yaml');
    const property = fc.property(
      fc.oneof(value, map),
      fc.constantFrom(...within),
      fc.boolean(),
      (data, wrap, toRun) => {
        try {
          return preview(new Source(file, JSON.stringify(wrap(data))), new Map(), toRun).stages !== undefined;
        } catch (error) {
          if (!(error instanceof InvalidInput)) throw error;
          return error.diagnostics.every((problem) => problem.location);
        }
      },
    );
    fc.assert(property, { numRuns: 1000 });
  });
});

describe('the policy', () => {
  const files = {
    '.pipeline/config.yaml':
      'policy: { template: ../base.yaml, allowScripts: false, allowedTasks: [Lint], maxParameters: 1 }',
    'base.yaml': `
      steps:
        - template: scan.yaml
        - \${{ each step in parameters.work }}:
            - \${{ each pair in step }}:
                \${{ pair.key }}: \${{ pair.value }}`,
    'scan.yaml': 'steps: [{ script: scan }]',
  };
  const passing = (work) => `extends: { template: base.yaml, parameters: { work: [${work}] } }`;

  test("leaves the template's own steps alone", () => {
    expect(scripts(passing('{ task: Lint@1 }'), files)).toEqual(['scan', 'Lint@1']);
  });

  test.for([
    [passing('{ script: x }'), 'allows no script steps'],
    [passing('{ task: Other@1 }'), 'does not allow the task Other@1'],
    ['steps: [{ task: Lint@1 }]', 'requires extending base.yaml'],
    ['extends: { template: base.yaml, parameters: { a: 1, b: 2 } }', 'allows at most 1 parameters'],
  ])('refuses %s', ([text, message]) => {
    expect(problems(text, files)).toEqual([expect.stringContaining(message)]);
  });

  test('limits the kinds of step', () => {
    const policy = { '.pipeline/config.yaml': 'policy: { allowedStepTypes: [node] }' };
    expect(problems('steps: [{ node: a }, { bash: b }]', policy)).toEqual([
      expect.stringContaining('allows no bash steps'),
    ]);
  });
});

test.for([
  ['steps: [{ pwsh: a }]', true],
  ['steps: [{ template: a.yaml }]', true],
  ['steps: [{ "${{ if true }}": [] }]', true],
  ['jobs: [{ deployment: a }]', true],
  ['stages: ${{ parameters.all }}', true],
  ['extends: { template: a.yaml }', true],
  ['steps: { node: { run: a } }', false],
  ['jobs: { a: { run: a } }', false],
  ['steps: [{ name: a, run: b }, { exec: c }]', false],
  ['steps: [pypyr.steps.echo]\njobs: [{ name: a.b }]', false],
])('the shape of %j', ([text, expected]) => {
  expect(isPiperun(parseYaml(new Source('/p.yaml', text)).value)).toBe(expected);
});
