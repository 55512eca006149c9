// The `policy` of config.yaml: the template that pipelines must extend, and the steps that they may add to it.

import path from 'node:path';
import { displayPath } from '@orch/files';
import { SCRIPT_KINDS, type StepKind } from '../definition.js';
import { sameName } from '../names.js';
import type { Node } from '../template/node.js';
import type { Keys } from './keys.js';

export class Policy {
  /** The files whose own steps it does not limit. */
  readonly trusted = new Set<string>();
  private readonly source: string = '';
  private readonly template: string | undefined;
  private readonly stepTypes: string[] | undefined;
  private readonly tasks: string[] | undefined;
  private readonly allowsScripts: boolean = true;
  private readonly maxParameters: number | undefined;

  constructor(settings: Keys | undefined) {
    const keys = settings?.allow('policy').map('policy');
    if (!keys) return;
    keys.allow('template', 'allowedStepTypes', 'allowedTasks', 'allowScripts', 'maxParameters');
    const template = keys.text('template');
    this.source = `the policy in ${displayPath(keys.node.file)}`;
    this.template = template && path.resolve(path.dirname(keys.node.file), template);
    this.stepTypes = keys.has('allowedStepTypes') ? keys.texts('allowedStepTypes') : undefined;
    this.tasks = keys.has('allowedTasks') ? keys.texts('allowedTasks') : undefined;
    this.allowsScripts = keys.flag('allowScripts') ?? true;
    this.maxParameters = keys.count('maxParameters');
    if (this.template) this.trusted.add(this.template);
  }

  noteInclusion(reference: Node, file: string): void {
    if (this.vouchesFor(reference, 'template')) this.trusted.add(file);
  }

  /** `extended` are the templates that the pipeline extends, directly or not. */
  checkExtends(pipeline: Keys, extended: readonly string[]): void {
    if (this.template && !extended.includes(this.template)) {
      (pipeline.get('extends') ?? pipeline.node).report(
        `${this.source} requires extending ${displayPath(this.template)}`,
      );
    }
    const passed = pipeline.map('extends')?.map('parameters');
    if (passed && this.maxParameters !== undefined && passed.entries.size > this.maxParameters) {
      passed.node.report(`${this.source} allows at most ${this.maxParameters} parameters`);
    }
  }

  checkStep(kind: StepKind, body: string, node: Node): void {
    if (this.vouchesFor(node, kind)) return;
    const isScript = SCRIPT_KINDS.some((each) => each === kind);
    const isBody = (task: string): boolean => sameName(task, body) || sameName(task, body.split('@')[0]!);
    if ((isScript && !this.allowsScripts) || (this.stepTypes && !this.stepTypes.includes(kind))) {
      node.report(`${this.source} allows no ${kind} steps`, undefined, 'key');
    } else if (kind === 'task' && this.tasks && !this.tasks.some(isBody)) {
      node.report(`${this.source} does not allow the task ${body}`);
    }
  }

  /** The key itself must be spelled in a trusted file: one that a loop copies there is still the pipeline's. */
  private vouchesFor(node: Node, key: string): boolean {
    return this.trusted.has(node.file) && node.place.path.at(-1) === key;
  }
}
