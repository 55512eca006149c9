// Checks that keys make sense together: names, cycles, expressions and scripts. It looks at no file.

import { didYouMean, expandRange, isFields, LOCAL, MAX_STEPS, messageOf } from '@orch/core';
import type { Path } from '@orch/source';
import { checkEdges } from './check-edges.js';
import { readingsOf } from './choice/targets.js';
import {
  type Definition,
  inPackages,
  listOf,
  type Problem,
  SECTIONS,
  type ServiceDefinition,
  type StepDefinition,
  withDefaults,
} from './definition.js';
import { parseCondition, parseTemplate, soleExpression } from './expressions.js';
import { fansOut } from './instances.js';
import { patternsOf } from './matrix.js';
import { paramProblem } from './params.js';
import { checkResources } from './resources.js';
import { parseScript } from './script.js';
import { readinessFrom } from './sharing.js';

type Report = (path: Path, message: string, hint?: string) => void;
type Name = keyof StepDefinition;

const KINDS: Name[] = ['exec', 'run', 'pipeline', 'call', 'function', 'script'];
const WITH_EXPRESSIONS: Name[] = ['with', 'env', 'cwd', 'matrix', 'each', 'inputs', 'outputs', 'ignore', 'lock'];

export function checkMeaning(definition: Definition, earlier: readonly Problem[]): Problem[] {
  const problems: Problem[] = [];
  const report: Report = (path, message, hint) => void problems.push({ path, message, hint });
  const faulty = new Set(earlier.map(({ path }) => String(path.slice(0, 2))));
  for (const [name, param] of Object.entries(definition.params ?? {})) {
    const problem =
      param?.default === undefined || param.default === null ? undefined : paramProblem(param, param.default);
    if (problem) report(['params', name, 'default'], `the default of "${name}" ${problem}`);
  }
  if (definition.resources?.cpu) report(['resources', 'cpu'], '"cpu" is built in', 'set it with --jobs');
  checkEnv(definition, [], report);
  checkDefaultSteps(definition, report);
  checkTemplates(definition.lock, ['lock'], report);
  checkTemplates(definition.env, ['env'], report);
  if (definition.defaults) checkValues(definition.defaults, ['defaults'], definition, report);
  for (const section of SECTIONS) {
    const steps = definition[section] ?? [];
    for (const [name, step] of steps) {
      const path = [section, name];
      if (name.trim() === '' || /\p{Cc}/u.test(name)) report(path, 'a step needs a name on one line');
      checkValues(step, path, definition, report);
      // A key that was left out for its own fault would make its neighbours look wrong.
      if (!faulty.has(String(path))) checkCombination(step, withDefaults(step, definition.defaults), path, report);
    }
    checkEdges(section, definition, report);
  }
  return problems;
}

function checkDefaultSteps(definition: Definition, report: Report): void {
  const steps = new Map(definition.default_steps === undefined ? [] : definition.steps);
  listOf(definition.default_steps).forEach((target, index) => {
    if (readingsOf(target, steps).length === 0)
      report(['default_steps', index], `unknown step "${target}"`, didYouMean(target, steps.keys()));
  });
}

function attempt(path: Path, report: Report, check: () => unknown): void {
  try {
    check();
  } catch (error) {
    report(path, messageOf(error));
  }
}

function checkTemplates(value: unknown, path: Path, report: Report): void {
  if (typeof value === 'string') attempt(path, report, () => parseTemplate(value));
  else if (Array.isArray(value) || isFields(value)) {
    for (const [key, item] of Object.entries(value)) checkTemplates(item, [...path, key], report);
  }
}

function checkEnv({ env }: Pick<Definition, 'env'>, path: Path, report: Report): void {
  for (const name in env)
    if (!/^[^=\0]+$/.test(name)) report([...path, 'env', name], `"${name}" cannot name a variable`);
}

function checkValues(step: StepDefinition, path: Path, definition: Definition, report: Report): void {
  for (const key in step) {
    const [value, at] = [step[key as Name], [...path, key]];
    if (WITH_EXPRESSIONS.includes(key as Name) || (key === 'run' && Array.isArray(value)))
      checkTemplates(value, at, report);
    else if (typeof value !== 'string' || key === 'depends_on' || key === 'after') continue;
    else if (key === 'if') attempt(at, report, () => parseCondition(value));
    else if (key === 'run' || key === 'pretest' || key === 'donetest') attempt(at, report, () => parseScript(value));
    else if (key !== 'description' && value.includes('${{')) report(at, `expressions do not work in "${key}"`);
  }
  checkEnv(step, path, report);
  if (typeof step.service === 'object') checkReadiness(step.service, [...path, 'service', 'ready'], report);
  if (step.matrix || step.each) checkFanOut(step, path, report);
  checkResources(step, path, definition, report);
}

function checkReadiness({ ready }: ServiceDefinition, path: Path, report: Report): void {
  if (typeof ready === 'string') attempt(path, report, () => parseScript(ready));
  for (const [kind, value] of isFields(ready) ? Object.entries(ready) : []) {
    const text = String(value);
    attempt([...path, kind], report, () => (text.includes('${{') ? parseTemplate(text) : readinessFrom(kind, text)));
  }
}

function checkFanOut({ matrix, each }: StepDefinition, path: Path, report: Report): void {
  let count = Array.isArray(each) ? each.length : 1;
  if (matrix && Object.keys(matrix).length === 0) report([...path, 'matrix'], '"matrix" has no keys');
  if (typeof each === 'string' && !each.includes('${{'))
    report([...path, 'each'], '"each" must be a list, or an expression in ${{ }}');
  for (const [name, values] of Object.entries(matrix ?? {})) {
    if (Array.isArray(values)) count *= values.length;
    const plain =
      isFields(values) && 'match' in values && patternsOf(values)!.find((pattern) => !/^!|[*?[{(]/.test(pattern));
    if (plain) report([...path, 'matrix', name, 'match'], `"${plain}" has no wildcard`, 'for whole paths, use "glob"');
    if (typeof values !== 'string') continue;
    attempt([...path, 'matrix', name], report, () => {
      if (values.includes('${{') && (values.includes('..') || soleExpression(values))) return;
      const range = expandRange(values);
      if (!range)
        throw new Error(`"${values}" is not a list, a range or an expression; for one value, write [${values}]`);
      count *= range.length;
    });
  }
  if (count > MAX_STEPS) report([...path, 'matrix'], `it makes ${count} instances, past the limit of 1,000,000 steps`);
}

/** A key that the step itself gives must have an effect. An inherited one applies only where it can. */
function checkCombination(own: StepDefinition, step: StepDefinition, path: Path, report: Report): void {
  const [kind, second] = KINDS.filter((key) => own[key] !== undefined);
  if (second) report([...path, second], `a step has "${kind}" or "${second}", not both`, 'make two steps of it');
  const refuse = (key: Name, unless: unknown, message: string): void => {
    if (own[key] !== undefined && !unless) report([...path, key], `"${key}" ${message}`);
  };
  const tests = [step.pretest, step.donetest].filter((test) => test !== undefined);
  const isWork = kind !== undefined && kind !== 'pipeline';
  const hasScript =
    (kind === 'run' && !Array.isArray(step.run)) ||
    (typeof step.service === 'object' && typeof step.service.ready === 'string') ||
    tests.some((test) => !isFields(test));
  const notHere = kind === 'pipeline' ? 'belongs on the steps of the nested pipeline' : 'needs "run" or "exec"';
  refuse('parse', kind === 'run' && step.save !== undefined, 'needs "run" and "save"');
  refuse('shell', hasScript, 'needs a script, and a list in "run" uses no shell');
  refuse(
    'isolation',
    kind === 'exec' || kind === 'call' || kind === 'function' || tests.some(isFields),
    'is for classes; a command is always a process',
  );
  for (const key of ['max_parallel', 'fail_fast'] as const) refuse(key, fansOut(step), 'needs "matrix" or "each"');
  refuse('service', isWork || !own.service, notHere);
  refuse('interactive', isWork || !own.interactive, notHere);
  refuse('lock', kind || tests.length > 0, 'needs "run", "exec" or "pipeline"');
  for (const key of ['save', 'donetest', 'outputs', 'interactive', 'max_parallel'] as const)
    refuse(key, !step.service || !own[key], 'cannot go with "service"');
  refuse(
    'timeout',
    !step.service,
    'cannot go with "service"; "service: { timeout }" limits the wait until it is ready',
  );
  refuse(
    'cache',
    !own.cache || !(step.service || step.interactive),
    `has no effect, as ${step.service ? 'a service' : 'an interactive step'} is never cached`,
  );
  refuse('jobserver', kind === 'run' || kind === 'script', 'is for commands, and needs "run" or "script"');
  refuse('resources', isWork, notHere);
  refuse('runs_on', isWork || (!kind && tests.length > 0), notHere);
  refuse('cwd', isWork || tests.length > 0, notHere);
  refuse('cwd', kind !== 'script', 'cannot go with "script", which runs in its package\'s folder');
  refuse(
    'follows',
    !inPackages(step),
    'cannot go with packages: there, "depends_on" means the same package\'s instance',
  );
  refuse('inputs', kind !== 'pipeline', notHere);
  refuse('outputs', kind !== 'pipeline', notHere);
  refuse('clean_outputs', isWork, notHere);
  refuse('clean_outputs', !isWork || !own.clean_outputs || listOf(step.outputs).length > 0, 'needs "outputs"');
  refuse('cache', isWork || (kind === 'pipeline' && !own.cache), notHere);
  for (const key of ['retry', 'timeout', 'env', 'inherit'] as const)
    refuse(key, kind || tests.length > 0, 'needs "run", "exec" or "pipeline"');
  refuse('ignore', isWork && step.cache === 'auto', isWork ? 'needs "cache: auto"' : notHere);
  if (isWork && step.cache === 'auto' && !step.service && (step.runs_on ?? LOCAL) !== LOCAL) {
    const message = '"cache: auto" cannot go with "runs_on", as only the coordinator traces steps';
    const key = own.runs_on === undefined ? (own.cache === undefined ? kind : 'cache') : 'runs_on';
    report([...path, key], message, 'give the step "inputs", "outputs" and "cache: true"');
  }
  refuse('save', kind, 'needs "run", "exec" or "pipeline"');
  if (step.save !== undefined && step.donetest !== undefined) {
    report([...path, 'donetest'], '"donetest" cannot go with "save": a step that is found done has no result to save');
  }
}
