// For `orch init --workspaces`: writes a pipeline file from the packages' scripts.

import { InvalidInput, type LoadHost, listSome } from '@orch/core';
import { DependencyGraph } from '@orch/core/dependency-graph';
import { displayPath } from '@orch/files';
import type { StepDefinition } from '../definition.js';
import { graphStepsOf } from '../edges.js';
import type { Package } from './manifest.js';
import { readTurbo, type Task, type Turbo } from './turbo.js';
import { readWorkspace, type Workspace } from './workspace.js';

const DEFAULT_STEPS = ['build', 'test', 'lint'];
/** Package managers run these themselves, as they install and publish. */
const LIFECYCLE = /^((pre|post)?(install|uninstall|prepare|pack|publish|version)|prepublishOnly|dependencies)$/;
/** By their names, these never end or act on the world, so a stored result must not stand in for them. */
const ACTING =
  /(^|[:_-])(dev|start|serve|watch|preview|storybook$|studio|clean|clear|reset|deploy|release|publish|db|migrate|seed|push|pull|sync)($|[:_-])/;
const BUILDING = /^(build|compile)($|[:_-])/;
/** In the name of a build, these say only what is built. */
const VARIANTS = /dev|preview|storybook|studio|release|db/g;
const SERVING = /^(dev|serve|watch)$/;
const NEEDS_BUILD = /^(test|e2e)($|[:_-])/;
const NEEDS_DEPENDENCIES = /^(build|compile|typecheck|type-check|check-types|types|lint|check|dev|start)($|[:_-])/;
const STARTS_RUNNER = /(^|[\s;&|(])(turbo|orch)\s/;
const ROOT = '//';

interface Starter extends StepDefinition {
  depends_on: string[];
  packages?: string[];
}

class Draft {
  readonly steps = new Map<string, Starter>();
  readonly notes: string[] = [];
  private readonly tasks: Map<string, Task>;

  constructor(
    private readonly workspace: Workspace,
    turbo: Turbo | undefined,
  ) {
    this.tasks = new Map(turbo?.tasks);
    const scripts = new Set(workspace.packages.flatMap(scriptsOf));
    const builds = [...new Set(workspace.packages.flatMap(buildsOf))].sort();
    for (const script of scripts) if (!this.tasks.has(script)) this.tasks.set(script, guess(script, builds));
    this.addSteps();
    for (const [name, step] of this.steps) step.depends_on = this.edgesOf(name, step);
    this.breakCycles();
  }

  private having(script: string): Package[] {
    return this.workspace.packages.filter((each) => scriptsOf(each, true).includes(script));
  }

  private addSteps(): void {
    const { root } = this.workspace;
    const named = new Set([...this.tasks.keys()].map((name) => (name.startsWith(`${ROOT}#`) ? name : scriptOf(name))));
    for (const name of named) {
      const script = scriptOf(name);
      const isRoot = name !== script;
      const having = isRoot ? [root].filter((each) => scriptsOf(each, true).includes(script)) : this.having(script);
      const tasks = this.tasksOf(name).map(([, task]) => task);
      const isNeeded = [...this.tasks.values()].some(({ dependsOn }) =>
        dependsOn.some((each) => each.replace(/^\^/, '') === name),
      );
      if (having.length === 0 && (isRoot || (!isNeeded && tasks.every(({ dependsOn }) => dependsOn.length === 0)))) {
        this.notes.push(`the task ${name}, as no package.json has such a script for it to run`);
        continue;
      }
      const runners = this.workspace.packages.filter((each) => each.scripts.has(script) && !having.includes(each));
      const step: Starter = having.length > 0 ? { script, depends_on: [] } : { packages: ['*'], depends_on: [] };
      if (isRoot) step.packages = ['.'];
      else if (having.length > 0 && runners.length > 0) step.packages = runners.map((each) => `!${each.name}`);
      if (having.length > 0) Object.assign(step, mannerOf(tasks));
      step.description = this.tasks.get(name)?.description;
      this.steps.set(this.stepName(name), step);
    }
  }

  /** The task itself, and those that give single packages their own settings. */
  private tasksOf(name: string): [string, Task][] {
    const isOwn = (other: string): boolean =>
      other === name || (!other.startsWith(`${ROOT}#`) && scriptOf(other) === name);
    return [...this.tasks].filter(([other]) => isOwn(other));
  }

  private stepName(task: string): string {
    if (!task.startsWith(`${ROOT}#`)) return scriptOf(task);
    const script = scriptOf(task);
    return this.tasksOf(script).length > 0 ? `root:${script}` : script;
  }

  private edgesOf(name: string, step: Starter): string[] {
    const isRoot = step.packages?.[0] === '.';
    const tasks = this.tasksOf(isRoot ? `${ROOT}#${step.script}` : name);
    const edges = new Set<string>();
    for (const [task, { dependsOn }] of tasks) {
      const owner = isRoot || !task.includes('#') ? undefined : task.slice(0, task.lastIndexOf('#'));
      for (const written of dependsOn) {
        const edge = this.edgeFor(isRoot && !/[#^]/.test(written) ? `${ROOT}#${written}` : written, name, owner);
        if (edge === undefined) this.notes.push(`that ${task} depends on ${written}, which has no script to run`);
        else edges.add(edge);
      }
    }
    const general = new Set(this.tasks.get(name)?.dependsOn);
    for (const [task, { dependsOn }] of tasks.filter(([other]) => !isRoot && other !== name)) {
      const [extra, fewer] = [
        dependsOn.filter((each) => !general.has(each) && !each.includes('#')),
        [...general].filter((each) => !dependsOn.includes(each)),
      ];
      if (this.having(name).length > 1 && extra.length + fewer.length > 0)
        this.notes.push(
          `that ${task} has an order of its own: every ${name} waits for ${listSome([...extra, ...fewer])}`,
        );
    }
    return [...edges];
  }

  /** An edge to one instance can be kept to the `owner`, the one package that asked for it. */
  private edgeFor(written: string, from: string, owner: string | undefined): string | undefined {
    const task = written.replace(/^\^/, '');
    const name = this.stepName(task);
    const step = this.steps.get(name);
    if (!step || !task.includes('#')) return step && written;
    const named = task.slice(0, task.lastIndexOf('#'));
    const where = named === ROOT ? this.workspace.root : this.workspace.packages.find((each) => each.name === named);
    const exists =
      named === ROOT ? step.packages?.[0] === '.' : where && (!step.script || this.having(name).includes(where));
    if (!where || !exists) return undefined;
    const literal = JSON.stringify(where.name).replaceAll('"', "'");
    if (owner !== undefined) return `${name}[\${{ args.package === '${owner}' ? ${literal} : null }}]`;
    return name === from
      ? `${name}[\${{ args.package === ${literal} ? null : ${literal} }}]`
      : `${name}[${where.name}]`;
  }

  /** turbo lets tasks wait for each other in different packages. Steps cannot. */
  private breakCycles(): void {
    for (;;) {
      const graph = new DependencyGraph(graphStepsOf([...this.steps]));
      const [cycle] = graph.cycles();
      if (!cycle) return;
      const edges = cycle.flatMap((name) => {
        const inCycle = graph
          .step(name)!
          .all.filter(({ step }) => cycle.includes(step) && (step !== name || cycle.length === 2));
        return inCycle.map((edge) => ({ name, edge }));
      });
      const { name, edge } = edges.findLast(({ edge: each }) => each.packages === 'dependencies') ?? edges.at(-1)!;
      const [removed] = this.steps.get(name)!.depends_on.splice(edge.index, 1);
      this.notes.push(
        `that ${name} depends on ${removed}, as steps cannot wait for each other in a circle (${cycle.join(' -> ')})`,
      );
    }
  }
}

function isActing(script: string): boolean {
  return ACTING.test(BUILDING.test(script) ? script.replace(VARIANTS, '') : script);
}

/** The scripts that make what the package's dependents need. A `build` is taken to run the others. */
function buildsOf(each: Package): string[] {
  const builds = scriptsOf(each).filter((script) => BUILDING.test(script) && !isActing(script));
  const whole = ['build', 'compile'].find((script) => builds.includes(script));
  return whole ? [whole] : builds;
}

function guess(script: string, builds: readonly string[]): Task {
  // Steps cannot wait for each other in a circle, so one build waits for none that is listed after it.
  const awaited = builds.includes(script) ? builds.slice(0, builds.indexOf(script) + 1) : builds;
  const ofDependencies = NEEDS_DEPENDENCIES.test(script) ? awaited.map((build) => `^${build}`) : [];
  return {
    dependsOn: NEEDS_BUILD.test(script) ? [...builds] : ofDependencies,
    isCached: !isActing(script),
    isPersistent: SERVING.test(script),
  };
}

/** `tasks` become one step, so the most careful setting among them holds. */
function mannerOf(tasks: readonly Task[]): StepDefinition {
  if (tasks.every(({ isPersistent }) => isPersistent)) return { service: true };
  if (tasks.some(({ isInteractive, isPersistent }) => isInteractive && !isPersistent)) return { interactive: true };
  return tasks.some(({ isCached, isPersistent }) => !isCached || isPersistent) ? { cache: false } : {};
}

function scriptOf(task: string): string {
  return task.slice(task.lastIndexOf('#') + 1);
}

/** Those that do a package's own work. A hook or a lifecycle script counts only where it is asked for by name. */
function scriptsOf({ scripts }: Package, isAskedFor: unknown = false): string[] {
  const isHook = (name: string): boolean =>
    LIFECYCLE.test(name) || scripts.has(/^(?:pre|post)(.+)/.exec(name)?.[1] ?? '');
  const isComment = (name: string): boolean => !/^\w/.test(name) || name.includes('#');
  return [...scripts].flatMap(([name, text]) =>
    STARTS_RUNNER.test(text) || isComment(name) || (isAskedFor !== true && isHook(name)) ? [] : name,
  );
}

function scalar(value: unknown): string {
  const isPlain = /^\^?[a-z][\w-]*(:[\w-]+)*$/i.test(String(value)) && !/^(true|false|null)$/i.test(String(value));
  if (typeof value !== 'string' || isPlain) return String(value);
  return /['\\\p{Cc}]/u.test(value) ? JSON.stringify(value) : `'${value}'`;
}

function flow(value: unknown): string {
  if (!Array.isArray(value)) return scalar(value);
  return value.length === 1 ? scalar(value[0]) : `[${value.map(scalar).join(', ')}]`;
}

function lineOf([name, { script, packages, depends_on, ...rest }]: [string, Starter]): string {
  const keys = Object.entries({ script, packages, depends_on, ...rest });
  const given = keys.filter(([, value]) => [value ?? []].flat().length > 0);
  return `  ${scalar(name)}: { ${given.map(([key, value]) => `${key}: ${flow(value)}`).join(', ')} }`;
}

/** `notes` say what the user should know of it. Rejects with InvalidInput. */
export async function starterFor(
  dir: string,
  host: Pick<LoadHost, 'remember'>,
): Promise<{ text: string; notes: string[] }> {
  const workspace = await readWorkspace(dir, host);
  const turbo = await readTurbo(workspace);
  const { steps, notes: lost } = new Draft(workspace, turbo);
  if (![...steps.values()].some(({ script }) => script)) {
    const files = listSome(
      (workspace.packages.length > 0 ? workspace.packages : [workspace.root]).map(({ file }) => displayPath(file)),
    );
    throw new InvalidInput(
      `there is no script to make a step of, in ${files}`,
      'for a small example project, run: orch init',
    );
  }
  const usual = DEFAULT_STEPS.filter((name) => steps.has(name));
  // Without default steps, a bare `orch run` would also deploy, clean and serve.
  const cached = [...steps].flatMap(([name, step]) =>
    step.cache === false || step.service || step.interactive || !step.script ? [] : name,
  );
  const defaults = usual.length > 0 ? usual : cached.length < steps.size ? cached : [];
  const lines = [
    'defaults: { cache: auto }',
    ...(defaults.length > 0 ? [`default_steps: [${defaults.map(scalar).join(', ')}]`] : []),
    'steps:',
    ...[...steps].map(lineOf),
  ];
  const notes = [...new Set([...lost, ...(turbo?.lost ?? [])])].map((each) => `Not carried over: ${each}.`);
  if (turbo?.traced.size)
    notes.push(
      `Not carried over: ${[...turbo.traced].join(', ')}. With "cache: auto", orch sees what each script reads and writes.`,
    );
  notes.unshift(
    turbo
      ? `The order is that of ${displayPath(turbo.file)}.`
      : "The order is a guess from the scripts' names: check each depends_on.",
  );
  return { text: `${lines.join('\n')}\n`, notes };
}
