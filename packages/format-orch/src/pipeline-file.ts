// What the steps of one file have in common: its folder, its environment and its workspace.

import path from 'node:path';
import { type LoadHost, type Scope, toText } from '@orch/core';
import { type Definition, listOf, parseTarget, type StepDefinition, type Steps, slashed } from './definition.js';
import { Evaluator, soleExpression } from './expressions.js';
import type { PackageSteps } from './workspace/package-steps.js';
import type { Workspace } from './workspace/workspace.js';

export class PipelineFile {
  readonly dir: string;
  readonly secrets: string[];
  /** Absent unless one of its steps runs in packages. */
  workspace: Workspace | undefined;
  /** For each section, if there is a workspace. */
  readonly packageSteps = new Map<Steps, PackageSteps>();
  private readonly targets = new Map<string, { file: string; name: string }>();

  constructor(
    readonly file: string,
    readonly definition: Definition,
    readonly dotenv: ReadonlyMap<string, string>,
    readonly host: LoadHost,
  ) {
    this.dir = path.dirname(file);
    this.secrets = listOf(definition.secrets);
  }

  path(written: string): string {
    return path.resolve(this.dir, slashed(written));
  }

  target(written: string): { file: string; name: string } {
    if (!this.targets.has(written)) {
      const { file, name } = parseTarget(written);
      this.targets.set(written, { file: this.path(file), name });
    }
    return this.targets.get(written)!;
  }

  /** An evaluator that sees the file's environment. */
  evaluator(scope: Scope): Evaluator {
    const evaluator = new Evaluator(scope, this.host.env);
    // A variable that orch's own environment overrides still counts as declared.
    for (const [name, value] of this.dotenv) evaluator.env[name] = evaluator.variable(name) ?? value;
    declare(evaluator, this.definition.env);
    return evaluator;
  }
}

/** Each variable sees those before it. */
export function declare(evaluator: Evaluator, env: StepDefinition['env']): void {
  for (const name in env) {
    const written = env[name];
    // `NAME: ${{ env.NAME }}` only puts the variable in the key, and it may be unset.
    const isUnset =
      typeof written === 'string' &&
      written.includes(name) &&
      evaluator.variable(name) === undefined &&
      soleExpression(written)?.text.trim() === `env.${name}`;
    evaluator.env[name] = isUnset ? null : toText(evaluator.resolve(written));
  }
}
