// Cuts a plan down to what a selection asks for, and what that needs. It is exact where the instances are known
// before the run. Where they are not, a step's own part is still exact, and it takes all that it might need.

import { amended, type Changes, InvalidInput, listSome, type Plan, type Selection } from '@orch/core';
import { isGathering } from '../definition.js';
import { fansOut, hasLists, type Instance } from '../instances.js';
import { KnownInstances } from '../known-instances.js';
import type { NativeStep } from '../native-step.js';
import type { Affected } from './affected.js';
import { ALL, Labels, type LabelTest, Part, type Which } from './part.js';
import { type Match, resolveTargets } from './resolve.js';

export interface Choice {
  steps: Plan;
  warnings: string[];
}

type ByLabel = ReadonlyMap<string, Instance[]>;

class Chooser {
  private readonly parts = new Map<string, Part>();
  private readonly listed = new Map<string, ByLabel | undefined>();
  /** By step, the instances whose ancestors have been asked for. */
  private readonly expanded = new Map<string, Labels>();
  /** A list in place of recursion, which a long chain would overflow. */
  private readonly pending: (() => Promise<void>)[] = [];

  constructor(
    private readonly steps: ReadonlyMap<string, NativeStep>,
    private readonly selection: Selection,
    private readonly known: KnownInstances,
    private readonly affected: ReadonlyMap<string, Affected> | undefined,
  ) {}

  async choose({ step: name, label, inner, isGuess, target }: Match, isNamed: boolean): Promise<void> {
    const affected = this.affected?.get(name);
    if (affected?.labels.isEmpty) return;
    const found = await this.narrow(name, label ?? ALL);
    for (const which of found.filter((each) => typeof each !== 'string' || affected?.labels.has(each) !== false)) {
      const part = this.partOf(name);
      if (inner !== undefined && !part.entered.has(inner)) part.entered.set(inner, new Labels());
      const isNew = (inner === undefined ? part.chosen : part.entered.get(inner)!).add(which);
      if (isNamed && inner === undefined) part.named.add(which);
      if (isNamed) this.gatherServices(name);
      if (label && which === label && !isGuess) part.promised.push({ target, label });
      if (typeof which === 'string' ? !affected?.fromOutside.has(which) : affected?.fromOutside.isEmpty)
        part.narrowable.add(which);
      if (!this.onlyGathers(name)) this.expand(name, which);
      else if (isNew) {
        for (const step of this.steps.get(name)!.dependsOn)
          this.pending.push(() => this.choose({ step, isGuess: true, target }, false));
      }
    }
  }

  async plan(): Promise<Plan> {
    for (const work of this.pending) await work();
    const { parts, steps } = this;
    if (this.selection.only) {
      const running = new Set(
        [...parts].flatMap(([name, part]) => (part.isAskedFor || steps.get(name)!.step.service ? name : [])),
      );
      for (const name of running) for (const link of steps.get(name)!.links) running.add(link);
      for (const [name, part] of parts) part.isKeptWhole = !running.has(name);
    }
    return [...steps.values()].flatMap((step) =>
      parts.has(step.name) ? amended(step, { part: parts.get(step.name) }) : [],
    );
  }

  /** Under --since, a step that is only a name for others stands for those of them that are affected. */
  private onlyGathers(name: string): boolean {
    const { step, links } = this.steps.get(name)!;
    return (
      this.affected !== undefined && !this.selection.only && isGathering(step) && !fansOut(step) && links.length === 0
    );
  }

  /** A step that is only a name for some services would otherwise start none of them. */
  private gatherServices(name: string): void {
    const { step, dependsOn } = this.steps.get(name)!;
    if (!isGathering(step) || !dependsOn.every((other) => this.steps.get(other)!.step.service)) return;
    for (const other of dependsOn) this.partOf(other).isGathered = true;
  }

  private partOf(name: string): Part {
    if (!this.parts.has(name)) this.parts.set(name, new Part(name, this.selection));
    return this.parts.get(name)!;
  }

  private async instancesOf(name: string): Promise<ByLabel | undefined> {
    if (!this.listed.has(name)) {
      const known = await this.known.of(name);
      const byLabel = new Map<string, Instance[]>(known?.instances.map(({ label }) => [label, []]));
      for (const instance of known?.instances ?? []) byLabel.get(instance.label)!.push(instance);
      this.listed.set(name, known?.isFinal ? byLabel : undefined);
    }
    return this.listed.get(name);
  }

  /** Labels in place of a test, where they are known. A whole step runs even if it has no instances. */
  private async narrow(name: string, which: Which): Promise<Which[]> {
    if (typeof which === 'string') return [which];
    const instances = await this.instancesOf(name);
    return instances?.size ? [...instances.keys()].filter((label) => which.matches(label)) : [which];
  }

  private need(name: string, which: Which): void {
    if (!this.partOf(name).needed.add(which)) return;
    this.pending.push(async () => {
      this.enter(name);
      for (const each of await this.narrow(name, which)) this.expand(name, each);
    });
  }

  /** The step gets as far as listing its instances. */
  private enter(name: string): Labels {
    if (!this.expanded.has(name)) {
      const { dependsOn, implied = [], links } = this.steps.get(name)!;
      this.expanded.set(name, new Labels());
      this.partOf(name);
      for (const other of [...dependsOn, ...implied]) this.need(other, ALL);
      for (const other of links) this.pending.push(async () => void this.enter(other));
    }
    return this.expanded.get(name)!;
  }

  private expand(name: string, which: Which): void {
    if (!this.enter(name).add(which)) return;
    this.pending.push(async () => {
      const instances = await this.instancesOf(name);
      if (!instances) return this.needAnyOf(this.steps.get(name)!, which);
      const edges = typeof which === 'string' ? (instances.get(which) ?? []).flatMap((each) => each.edges) : [];
      for (const { fanOut, instance } of edges) this.need(fanOut, instance);
    });
  }

  /** For a step whose instances, or their edges, only the run can tell. */
  private needAnyOf({ name, step, edges }: NativeStep, which: Which): void {
    for (const { step: other, instance = '' } of edges.toInstances) {
      if (other !== name) this.need(other, instance.includes('${{') ? ALL : instance);
    }
    if (edges.toPackages.length > 0) for (const other of edges.links) this.need(other, ALL);
    if (step.follows === undefined) return;
    const hasOwnEdges = edges.toInstances.some((edge) => edge.step === name);
    this.need(String(step.follows), hasOwnEdges ? ALL : hasLists(step) ? startsOf(which) : which);
  }
}

/** The labels that, with a comma and more, can give one of these. */
function startsOf(which: Which): LabelTest {
  if (typeof which === 'string') return { matches: (label) => which.startsWith(`${label},`) };
  return which.allowsStart ? { matches: (label) => which.allowsStart!(`${label},`) } : ALL;
}

/** Throws InvalidInput if nothing would get them. Gives a warning for the scripts that do not use them. */
function checkArguments(matches: readonly Match[], steps: ReadonlyMap<string, NativeStep>): string[] {
  if (matches.length === 0) throw new InvalidInput('arguments after -- need the name of a step, before the --');
  const named = [...new Set(matches.map(({ step }) => steps.get(step)!))];
  const commands = named.filter(({ step }) => (step.run ?? step.script) !== undefined);
  if (commands.length === 0 && matches.every(({ inner }) => inner === undefined)) {
    const names = listSome(named.map(({ name }) => name));
    throw new InvalidInput(`${names} cannot take arguments after --`, 'only a step with "run" or "script" can');
  }
  const deaf = commands.filter(
    ({ step: { run } }) => typeof run === 'string' && !/\$\{?[@*#1-9]|\b(getopts|shift)\b/.test(run),
  );
  return deaf.map(({ name }) => `${name} does not use the arguments after --; put "$@" in its script`);
}

/** `defaults` are what runs without targets, if not every step. Rejects with InvalidInput. */
export async function choose(
  plan: readonly NativeStep[],
  defaults: readonly string[],
  selection: Selection,
): Promise<Choice> {
  const { targets, only, args, changes } = selection;
  if (only && targets.length === 0) throw new InvalidInput('--only needs the names of the steps to run');
  const steps = new Map(plan.map((step) => [step.name, step]));
  const known = new KnownInstances(steps);
  const named = await resolveTargets(targets.length > 0 ? targets : defaults, args, steps, known);
  const warnings = args?.length ? checkArguments(named, steps) : [];
  const hasRest = targets.length > 0 ? selection.whole : defaults.length === 0;
  const rest = hasRest
    ? await resolveTargets(defaults.length > 0 ? defaults : [...steps.keys()], undefined, steps, known)
    : [];

  const affected = changes && (await (await import('./affected.js')).affectedBy(changes, plan, known));
  const chooser = new Chooser(steps, selection, known, affected);
  for (const match of named) await chooser.choose(match, true);
  for (const match of rest) await chooser.choose(match, false);
  return { steps: await chooser.plan(), warnings };
}

export async function isAnyAffected(plan: readonly NativeStep[], changes: Changes): Promise<boolean> {
  const known = new KnownInstances(new Map(plan.map((step) => [step.name, step])));
  const affected = await (await import('./affected.js')).affectedBy(changes, plan, known);
  return [...affected.values()].some(({ labels }) => !labels.isEmpty);
}
