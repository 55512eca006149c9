// What the readers of stages, jobs, steps and variables share, and the including of templates.

import path from 'node:path';
import { InvalidInput } from '@orch/core';
import { displayPath } from '@orch/files';
import type { Data } from '@orch/source';
import type { Project } from '../project/project.js';
import { isEmpty } from '../template/directives.js';
import { type Expansion, locate } from '../template/expansion.js';
import { Node } from '../template/node.js';
import { Keys } from './keys.js';
import { bindPassed, type Parameter, readParameters } from './parameters.js';
import { Policy } from './policy.js';

const MAX_TEMPLATES = 100;
const MAX_LEVELS = 100;

/** The lists in which a template may stand, each with the name of its items. */
const SECTIONS = { stages: 'a stage', jobs: 'a job', steps: 'a step', variables: 'a variable' };
type Section = keyof typeof SECTIONS;

interface OpenTemplate {
  root: Node;
  declared: Map<string, Parameter>;
  values: Map<string, Data>;
}

export class Reader {
  readonly secrets = new Set<string>();
  readonly policy: Policy;
  /** The aliases under `resources.containers`. */
  containers: string[] = [];
  namesTargets = false;
  private readonly templates = new Set<string>();
  private readonly chain: string[] = [];

  /** Unless `toRun`, what only a run needs, such as a variable group, may be missing. */
  constructor(
    readonly expansion: Expansion,
    readonly project: Project,
    readonly toRun: boolean,
  ) {
    this.policy = new Policy(this.settings(project.find('config.yaml'), 'the settings'));
  }

  /** A file of settings, in which nothing is evaluated. */
  settings(file: string | undefined, what: string): Keys | undefined {
    if (file === undefined) return undefined;
    const root = Node.root(this.expansion, this.expansion.open(file, 'file'));
    return new Keys(root.holding(root.data), what);
  }

  reportMissing(node: Node, message: string, hint: string): void {
    if (this.toRun) node.report(message, hint);
    else node.warn(message, hint);
  }

  /** The items of a list, with those of its templates in their places. */
  *items(holder: Keys, section: Section, key: string = section): Generator<Keys> {
    for (const node of holder.list(key)) {
      if (isEmpty(node)) continue;
      const item = new Keys(node, SECTIONS[section]);
      if (item.has('template')) yield* this.include(item, section);
      else yield item;
    }
  }

  /** The keys of the template that `reference` names. */
  *within(reference: Keys, section: Section): Generator<Keys> {
    const template = this.open(reference);
    if (!template) return;
    const keys = new Keys(template.root.with('parameters', template.values), 'a template');
    if (!keys.has(section) && !hasDirective(template.root)) {
      reference.get('template')!.report(`the template has no "${section}"`);
    }
    this.chain.push(template.root.file);
    yield keys.allow('parameters', section);
    this.chain.pop();
  }

  open(reference: Keys): OpenTemplate | undefined {
    const written = reference.allow('template', 'parameters').required('template');
    const node = reference.get('template');
    const file = node && written !== undefined ? this.resolve(written, node) : undefined;
    if (!node || file === undefined) return undefined;
    this.checkLimits(file, node);
    try {
      const root = Node.root(this.expansion, this.expansion.open(file, 'template'));
      this.policy.noteInclusion(node, file);
      const declared = readParameters(root);
      return { root, declared, values: bindPassed(declared, reference) };
    } catch (error) {
      if (!(error instanceof InvalidInput) || this.expansion.files.has(file)) throw error;
      for (const problem of error.diagnostics) this.expansion.report({ location: locate(node.place), ...problem });
      return undefined;
    }
  }

  private *include(reference: Keys, section: Section): Generator<Keys> {
    for (const template of this.within(reference, section)) yield* this.items(template, section);
  }

  private resolve(written: string, node: Node): string | undefined {
    const [, name, repository] = /^(.*?)(?:@([\w-]+))?$/s.exec(written.replaceAll('\\', '/'))!;
    if (repository === undefined) return path.resolve(path.dirname(node.file), name!);
    if (repository === 'self') return path.join(this.project.dir, name!);
    const hint = 'check it out, and name the template by its path';
    return node.report(`the template is in the repository "${repository}", and orch fetches none`, hint);
  }

  private checkLimits(file: string, node: Node): void {
    if (this.templates.add(file).size > MAX_TEMPLATES) {
      this.expansion.giveUp(`the pipeline uses more than ${MAX_TEMPLATES} template files`, locate(node.place));
    }
    if (this.chain.length < MAX_LEVELS) return;
    const loop = [...this.chain.slice(this.chain.lastIndexOf(file)), file].map(displayPath).join(' -> ');
    this.expansion.giveUp(`templates are nested more than ${MAX_LEVELS} deep: ${loop}`, locate(node.place));
  }
}

function hasDirective({ data }: Node): boolean {
  return data instanceof Map && [...data.keys()].some((key) => key.startsWith('${{'));
}
