// What one step can see: the context as its ancestors left it, and how they ended.

import {
  type ContextView,
  type Env,
  type Failure,
  type Fields,
  lend,
  objectOver,
  type Plan,
  type Scope,
  type StepOutcome,
  type StepView,
  type StoredValues,
  type Version,
} from '@orch/core';
import type { StepRun } from './step-run.js';

/** A context for expressions. Nothing that is done to it reaches the real one. */
export function borrow(view: ContextView, stored: StoredValues | undefined, onRead?: (key: string) => void): Fields {
  const version = (key: string): ReturnType<ContextView['version']> => {
    onRead?.(key);
    return view.version(key);
  };
  const refuse = (): never => {
    throw new TypeError('an expression cannot change the context');
  };
  return objectOver({
    get: (key) => lend(stored ? stored.open(version(key)?.value) : version(key)?.value),
    has: (key) => version(key)?.exists ?? false,
    keys: () => view.keys(),
    set: refuse,
    delete: refuse,
  });
}

export class StepScope implements Scope {
  readonly view: StepView;
  /** The keys that were read through `context`. */
  reads: Set<string> | undefined;

  constructor(private readonly step: StepRun) {
    this.view = step.plan.ledger.view(step.plan.placeOf(step));
  }

  get name(): string {
    return this.step.name;
  }

  get context(): Fields {
    this.reads ??= new Set();
    return borrow(this.view, this.stored, (key) => this.reads?.add(key));
  }

  get stored(): StoredValues | undefined {
    return this.step.run.settings.stored;
  }

  version(key: string): Version | undefined {
    this.reads ??= new Set();
    this.reads.add(key);
    return this.view.version(key);
  }

  get env(): Env | undefined {
    return this.step.plan.scope.env;
  }

  get startedAt(): number {
    return this.step.run.startedAt;
  }

  get runId(): string {
    return this.step.plan.scope.outer.runId;
  }

  get uncertain(): boolean {
    return this.step.uncertain;
  }

  ancestor(name: string): StepOutcome | undefined {
    const { plan } = this.step;
    const found =
      (plan.scope.isFanOut ? this.sibling(name) : plan.stepNamed(name)) ?? plan.linksAround?.instanceNamed(name);
    return found && this.step.follows(found) ? found.outcome : plan.scope.outer.ancestor(name);
  }

  ancestors(): string[] {
    const { plan, node } = this.step;
    const { graph, scope } = plan;
    const own = graph.steps.flatMap((step, other) => (step && graph.isAncestor(other, node) ? [step.name] : []));
    return [...new Set([...scope.outer.ancestors(), ...(scope.isFanOut ? [] : own)])];
  }

  failures(): Failure[] | undefined {
    return this.step.plan.scope.outer.failures();
  }

  instancesOf(fanOut: string): Plan | undefined {
    return this.step.plan.linksAround?.instancesOf(fanOut);
  }

  /** An instance of its own fan-out, by a name like `build[core]`. */
  private sibling(name: string): StepRun | undefined {
    const { plan } = this.step;
    const start = `${plan.scope.owner!.step!.name}[`;
    return name.startsWith(start) && name.endsWith(']') ? plan.stepNamed(name.slice(start.length, -1)) : undefined;
  }

  /** It has got further ancestors, so what it has seen so far no longer holds. */
  forget(): void {
    this.view.seen = undefined;
  }
}
