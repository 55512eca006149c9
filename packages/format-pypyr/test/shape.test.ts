import { Source } from '@orch/source';
import { parseYaml } from '@orch/source/yaml';
import { expect, test } from 'vitest';
import { isPypyr } from '../src/shape.js';

const claims = (text: string) => isPypyr(parseYaml(new Source('/a.yaml', text)).value);

test.for([
  'steps: [pypyr.steps.stop]',
  'steps: [mine, lib.other]',
  "steps: [{name: mine, run: '{wanted}'}]",
  'steps: [{name: mine, run: !py a > 1, in: {a: 2}}]',
  'steps: [{name: lib.mine, run: !py a > 1}]',
  'jobs: [{name: pypyr.steps.echo}]',
  'build: [{name: mine, in: {a: 1}}]',
  'context_parser: mine',
])('is pypyr: %s', (text) => expect(claims(text)).toBe(true));

test.for([
  'steps: {build: {run: make}}',
  'steps: [{name: build, run: make all}]',
  'steps: [{name: build, run: [make, all]}]',
  "steps: [{name: build.js, run: 'node build.js'}]",
  'steps: [{name: build, exec: a.ts}]',
  'steps: [{name: build, bash: make}]',
  'steps: []',
  'secrets: [TOKEN]',
  '[pypyr.steps.stop]',
])('is not pypyr: %s', (text) => expect(claims(text)).toBe(false));
