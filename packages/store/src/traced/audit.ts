// --audit: the files of the project that a step with listed inputs used without declaring them.

import path from 'node:path';
import { realPathOf } from '@orch/files';
import type { Made, Position } from '@orch/scheduler';
import type { Check } from '../reuse/check.js';
import { namesOfKind } from '../reuse/key-parts.js';
import { kindOf } from './calls.js';
import { gapsIn } from './doubts.js';
import { isInGit } from './places.js';
import { hasChanged } from './rules.js';
import type { TracedRun } from './traced-run.js';
import type { TracedStep } from './traced-step.js';
import { Look, usesOf } from './uses.js';
import { declaredBy } from './viewer.js';

export class Audit {
  private findings = 0;
  private unseen = 0;
  /** The inputs of steps that declare no outputs, which are in their dependents' keys too. */
  private readonly passedOn: [step: Position, isInput: (file: string) => boolean][] = [];

  constructor(private readonly run: TracedRun) {}

  judge(audited: TracedStep, check: Check): void {
    const { places, options } = this.run;
    const { name, job, position } = check.step;
    const calls = audited.calls();
    audited.discardLog();
    const [isInput, isOutput] = [declaredBy(job, 'inputs'), declaredBy(job, 'outputs')];
    if (!job.reuse!.files!.outputs?.length) this.passedOn.push([position, isInput]);
    if (!calls) return;
    const [gap] = gapsIn(calls.filter(({ operation }) => operation !== 'running'));
    if (gap) {
      this.unseen++;
      options.warn(`${name} cannot be audited: ${gap}`);
      return;
    }
    const isCovered = this.coveredBy(check);
    const view = audited.viewOf(this.run.freshDisk());
    const findings: string[] = [];
    for (const use of usesOf(calls).values()) {
      const file = use.path;
      // An input may be a link, or lie behind one.
      const isDeclared = (each: string): boolean => isInput(each) || isOutput(each);
      if (!places.isInProject(file) || view.isIgnored(file) || [file, ...use.vias].some(isDeclared)) continue;
      const now = view.disk.statOf(file);
      const isRefresh = isInGit(file) && file.endsWith('/index');
      if (hasChanged(use, now) && kindOf(now ?? use.found) !== 'folder' && !isRefresh)
        findings.push(`${name} wrote ${places.nameOf(file)}, which is not among its outputs`);
      else if (kindOf(use.found) === 'file' && use.look >= Look.examined && !isCovered(file))
        findings.push(`${name} read ${places.nameOf(file)}, which is not among its inputs`);
    }
    this.findings += findings.length;
    for (const finding of findings.sort()) options.warn(finding);
  }

  verdict(): string | undefined {
    if (this.findings > 0) return `the audit found ${this.findings} undeclared file${this.findings > 1 ? 's' : ''}`;
    return this.unseen > 0 ? 'the audit could not trace every step' : undefined;
  }

  /** What its key covers besides its inputs: its code, its lock files, and what its ancestors declare. */
  private coveredBy({ key, step }: Check): (file: string) => boolean {
    const { root } = this.run.options;
    const files = new Set(namesOfKind(key, 'code').map((name) => realPathOf(path.resolve(root, name))));
    const nodes = new Set<Made>(step.lineage.made ? [step.lineage.made] : []);
    for (const { own, before } of nodes) {
      for (const earlier of before) nodes.add(earlier);
      const dir = own && realPathOf(own.files.dir);
      for (const name in own?.outputs) files.add(path.resolve(dir!, name));
    }
    const locks = namesOfKind(key, 'lock').map((name) => path.basename(name));
    // A lock file stands for the packages that it installs.
    const isInstalled = (file: string): boolean =>
      locks.includes(path.basename(file)) || (locks.length > 0 && /\/(node_modules|site-packages)\//.test(file));
    const isAncestors = (file: string): boolean =>
      this.passedOn.some(([other, isInput]) => step.position.follows(other) && isInput(file)) ||
      this.run.owners.isLeftByAncestor(file, step.position);
    return (file) => files.has(file) || isInstalled(file) || isAncestors(file);
  }
}
