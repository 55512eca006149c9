// Finds the mistakes that pypyr would pass over in silence, or meet only in the middle of a run.

import path from 'node:path';
import { type Diagnostic, didYouMean, type LoadHost } from '@orch/core';
import type { Path, Source } from '@orch/source';
import { pythonProgram } from './python/python.js';
import type { Config } from './run/config.js';
import { isLiteral, stepNameOf } from './run/listing.js';
import { BACKOFFS, checkLoops } from './run/loops.js';
import { BUILT_IN_PARSERS, builtInParser } from './run/parsers.js';
import { BUILT_IN_STEPS, findModule, isReserved, suggestStep } from './steps/index.js';
import { asPyError } from './values/errors.js';
import { Dict, sequenceOf, type Value } from './values/model.js';
import { str } from './values/repr.js';

const DECORATORS = 'name in description comment foreach while run skip swallow retry onError'.split(' ');
const LOOP_KEYS = {
  while: ['max', 'stop', 'sleep', 'errorOnMax'],
  retry: ['max', 'sleep', 'sleepMax', 'backoff', 'backoffArgs', 'jrc', 'stopOn', 'retryOn'],
};
/** Names the top-level modules that Python cannot find. It imports none of them. */
const FIND_MISSING = `import importlib.util, os, sys
sys.path = [folder for folder in sys.path if folder]
for name in sys.argv[1:]:
    if not importlib.util.find_spec(name): os.write(3, name.encode() + b"\\n")`;

export async function validate(source: Source, groups: Dict, config: Config, host: LoadHost): Promise<Diagnostic[]> {
  const checker = new Checker(groups);
  const { default_group, default_success_group, default_failure_group } = config.settings;
  // Other keys may only hold data for anchors.
  const hasBuiltIn = (steps: Value): boolean => !!sequenceOf(steps)?.some((step) => isReserved(str(stepNameOf(step))));
  const evident = [...groups].flatMap(([name, steps]) => (hasBuiltIn(steps) ? [name] : []));
  checker.checkGroups([default_group, default_success_group, default_failure_group, ...evident]);
  checker.checkParser();
  await checker.checkModules([config.cwd, path.dirname(source.file)], host);
  if (checker.problems.length === 0) return [];
  const yaml = (await import('@orch/source/yaml')).parseYaml(source);
  return checker.problems
    .map(({ at, part, message, hint }) => ({ message, hint, location: yaml.locate(at, part) }))
    .sort((a, b) => a.location.line - b.location.line);
}

class Checker {
  readonly problems: { at: Path; part?: 'key'; message: string; hint?: string }[] = [];
  private readonly reached = new Set<Value>();
  private readonly modules: { name: string; what: 'step' | 'context parser'; at: Path }[] = [];

  constructor(private readonly groups: Dict) {}

  checkGroups(names: readonly Value[]): void {
    for (const name of names) this.reached.add(name);
    for (const name of this.reached) {
      const steps = this.groups.get(name) ?? [];
      if (!Array.isArray(steps)) this.report([str(name)], `the group "${str(name)}" must be a list of steps`);
      else for (const [index, step] of steps.entries()) this.checkStep(step, [str(name), index]);
    }
  }

  checkParser(): void {
    const name = this.groups.get('context_parser');
    const at = ['context_parser'];
    if (typeof name !== 'string' || builtInParser(name)) return;
    const hint = didYouMean(name.split('.').at(-1)!, BUILT_IN_PARSERS)?.replace('"', '"pypyr.parser.');
    if (isReserved(name)) this.report(at, `unknown context parser "${name}"`, hint);
    else this.modules.push({ name, what: 'context parser', at });
  }

  async checkModules(folders: readonly string[], host: LoadHost): Promise<void> {
    const topOf = (name: string): string => name.split('.')[0]!;
    const elsewhere = this.modules.filter(({ name }) => !findModule(name, folders));
    const missing = await missingInPython(new Set(elsewhere.map(({ name }) => topOf(name))), host);
    for (const { name, what, at } of elsewhere.filter((module) => missing.has(topOf(module.name)))) {
      const places = 'it is neither beside the pipeline, nor in the current folder, nor installed';
      this.report(at, `unknown ${what} "${name}"`, (what === 'step' && suggestStep(name)) || places);
    }
  }

  private report(at: Path, message: string, hint?: string, part?: 'key'): void {
    this.problems.push({ at, part, message, hint });
  }

  private checkStep(step: Value, at: Path): void {
    const name = stepNameOf(step);
    const nameAt = step instanceof Dict ? [...at, 'name'] : at;
    if (typeof name !== 'string' || name === '') this.report(nameAt, 'a step needs the name of a module');
    else if (!isReserved(name)) this.modules.push({ name, what: 'step', at: nameAt });
    else if (!BUILT_IN_STEPS.has(name)) this.report(nameAt, `unknown step "${name}"`, suggestStep(name));
    if (!(step instanceof Dict)) return;
    this.checkDecorators(step, at);
    const inputs = step.get('in') ?? new Dict();
    const key = /^pypyr\.steps\.(call|jump|switch)$/.exec(str(name))?.[1];
    if (!(inputs instanceof Dict)) this.report([...at, 'in'], '"in" must be a mapping');
    else if (key) this.checkRoute(inputs.get(key), [...at, 'in', key]);
  }

  private checkDecorators(step: Dict, at: Path): void {
    this.checkKeys(step, DECORATORS, at, 'decorator');
    try {
      checkLoops(step);
    } catch (error) {
      this.report(at, asPyError(error).message);
    }
    for (const [name, keys] of Object.entries(LOOP_KEYS)) {
      const loop = step.get(name);
      if (!(loop instanceof Dict)) continue;
      this.checkKeys(loop, keys, [...at, name], `${name} setting`);
      const backoff = loop.get('backoff');
      if (!isLiteral(backoff) || backoff.includes('.') || BACKOFFS.includes(backoff)) continue;
      this.report([...at, name, 'backoff'], `unknown back-off "${backoff}"`, didYouMean(backoff, BACKOFFS));
    }
  }

  private checkKeys(dict: Dict, known: readonly string[], at: Path, what: string): void {
    for (const key of dict.keys().map((each) => str(each))) {
      const hint = (): string => didYouMean(key, known) ?? `it can be ${known.join(', ')}`;
      if (!known.includes(key)) this.report([...at, key], `unknown ${what} "${key}"`, hint(), 'key');
    }
  }

  /** Follows whatever names groups in the input of call, jump or switch. */
  private checkRoute(route: Value | undefined, at: Path): void {
    if (Array.isArray(route)) {
      for (const [index, item] of route.entries()) this.checkRoute(item, [...at, index]);
    } else if (route instanceof Dict) {
      for (const key of ['groups', 'success', 'failure', 'call', 'default'])
        this.checkRoute(route.get(key), [...at, key]);
    } else if (isLiteral(route)) {
      const names = this.groups.keys().map((key) => str(key));
      if (this.groups.has(route)) this.reached.add(route);
      else this.report(at, `unknown group "${route}"`, didYouMean(route, names));
    }
  }
}

async function missingInPython(names: ReadonlySet<string>, host: LoadHost): Promise<ReadonlySet<string>> {
  const missing = new Set<string>();
  if (names.size === 0) return missing;
  const start = { argv: [pythonProgram(host), '-c', FIND_MISSING, ...names], cwd: process.cwd() };
  const listener = { hear: (name: string) => missing.add(name), output() {}, exit() {} };
  const python = await host.startHelper(start, listener).catch(() => undefined);
  await python?.dismiss();
  // With no Python, nothing is installed.
  return python ? missing : names;
}
