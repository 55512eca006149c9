// The end of a step that has files, or whose ancestors have: checks what it made, decides whether its key held for as
// long as it ran, and stores it if so.

import { type Key, listSome, type Receipt, StepFailure } from '@orch/core';
import { statOf } from '@orch/files';
import type { Lineage, Outcome, Recorded, Settlement } from '@orch/scheduler';
import type { AncestorFiles } from './ancestor-files.js';
import { changesBetween, type FileChange, isUnwritten } from './changes.js';
import { type Check, type ReuseOptions, spoil } from './check.js';
import type { Declarations } from './declarations.js';
import type { Entries } from './entries.js';
import { digestOf } from './keys.js';
import { inputAndOutput, outputLinks } from './output-guards.js';
import { type FileState, NOTHING, type Snapshot } from './snapshots.js';
import { isLaterTwin } from './twins.js';

type Store = () => Promise<void>;

export class Recorder {
  constructor(
    private readonly state: FileState,
    private readonly declarations: Declarations,
    private readonly ancestors: AncestorFiles,
    private readonly entries: Entries | undefined,
    private readonly options: ReuseOptions,
  ) {}

  /** It completes `receipt`. */
  async record(check: Check, settlement: Settlement, receipt: Receipt): Promise<Recorded & { receipt: Receipt }> {
    const { step, before, hit, twins } = check;
    const { how, done } = settlement;
    const files = step.job.reuse?.files;
    const isReused = how === 'cache' || how === 'resume';
    const hasRun = typeof how !== 'string' && !this.options.dryRun;
    let [inputs, outputs] = [before?.inputs ?? NOTHING, (isReused && hit?.outputs) || NOTHING];
    let { lineage } = step;
    let error: string | undefined;
    let behindLinks: Key | undefined;
    try {
      if (!isReused && before) {
        inputs = await this.state.snapshot(files, 'inputs');
        outputs = await this.state.snapshot(files, 'outputs');
        receipt.outputs = outputs.entries;
        behindLinks = await this.behindUsersLinks(check, receipt);
      }
      if (hasRun && !check.tracing) lineage = await this.checkAncestors(check, receipt);
      if (done && !isLaterTwin(check)) this.declarations.checkReaders(step.position, outputs.matches);
      if (hasRun && done && before) {
        this.checkOutputs(check, inputs, outputs);
        const [change] = changesBetween(before.inputs, inputs);
        if (change) spoil(receipt, describeChange(change, 'one of its inputs'));
        this.checkModules(check, how, receipt);
        const store = await this.prepareEntry(check, settlement, receipt, outputs);
        if (store && receipt.stamps) this.ancestors.later({ ...step, startedAt: check.startedAt! }, store);
        else await store?.();
      }
      if (twins && done && (hasRun || isReused) && !receipt.twin) twins.last = { check, done, receipt, outputs };
    } catch (thrown) {
      if (!(thrown instanceof StepFailure)) throw thrown;
      if (done) error = thrown.message;
    } finally {
      check.printed?.discard();
    }
    const hasOutputs = Boolean(files?.outputs?.length);
    if (!hasOutputs) receipt.outputs = undefined;
    if (files) {
      const [role, snapshot] = hasOutputs ? (['outputs', outputs] as const) : (['inputs', inputs] as const);
      lineage = this.ancestors.descend(lineage, { step: step.position, files, role, snapshot }, receipt.outputs);
    }
    if (behindLinks) lineage = { ...lineage, files: digestOf([lineage.files, behindLinks]) };
    return { receipt, lineage, error };
  }

  private async checkAncestors({ step, startedAt }: Check, receipt: Receipt): Promise<Lineage> {
    const { position, lineage } = step;
    if (!lineage.made) return lineage;
    const changes = await this.ancestors.look({ position, lineage, startedAt: startedAt! });
    // The journal cannot wait for the next look, so a resumed run takes its own.
    if (!changes) receipt.stamps = this.ancestors.stampsOf(lineage);
    const [change] = changes ?? [];
    if (!change) return lineage;
    const { role, step: ancestor } = change.of;
    const whose = `${role === 'inputs' ? 'an input' : 'an output'} of ${ancestor?.name ?? 'an ancestor'}`;
    spoil(receipt, describeChange(change, whose, 'before it had ended'));
    return this.ancestors.passOn(position, lineage, changes!);
  }

  /** Throws StepFailure. */
  private checkOutputs({ step }: Check, inputs: Snapshot, outputs: Snapshot): void {
    if (outputs.unmatched.length > 0)
      throw new StepFailure(`its output ${listSome(outputs.unmatched)} matches nothing`);
    this.declarations.checkOwnership(step.position, outputs.matches);
    const inputPaths = new Set(inputs.matches.map((match) => match.path));
    const both = outputs.matches.find((match) => !match.stats.isDirectory() && inputPaths.has(match.path));
    if (both) throw inputAndOutput(both.name);
  }

  /** What a class imports as it runs is known only afterwards, so there is just the clock to go by. */
  private checkModules({ startedAt }: Check, { reads }: Outcome, receipt: Receipt): void {
    const since = Date.now() - (performance.now() - startedAt!);
    const changed = reads?.modules?.find((file) => (statOf(file)?.ctimeMs ?? 0) > since);
    if (changed) spoil(receipt, `${changed} changed while it ran`);
  }

  private async prepareEntry(
    check: Check,
    settlement: Settlement,
    receipt: Receipt,
    outputs: Snapshot,
  ): Promise<Store | undefined> {
    const { step, printed, before } = check;
    const { how, isSecret } = settlement;
    if (!printed) return undefined;
    const earlier = new Map(before!.outputs?.map(({ name, stats }) => [name, stats]));
    const untouched = outputs.matches
      .filter(({ name, stats }) => !stats.isDirectory() && earlier.has(name) && isUnwritten(earlier.get(name)!, stats))
      .map(({ name }) => name);
    if (untouched.length > 0) await this.entries!.markAccumulating(step);
    if (isSecret) receipt.notKept ??= 'it held a secret';
    if (printed.lossy) receipt.notKept ??= 'what it printed could not be stored';
    if (typeof how !== 'string' && how.foreign) receipt.notKept ??= 'it ran on a worker that differs from this machine';
    if (receipt.spoiled || receipt.notKept || this.options.only) return undefined;
    return this.entries!.prepare(check, settlement, receipt, outputs, untouched);
  }

  /** A link that the step did not make leads to its real outputs, which could not be restored through it. */
  private async behindUsersLinks({ step, before }: Check, receipt: Receipt): Promise<Key | undefined> {
    const { files } = step.job.reuse!;
    if (!files || before!.links.size === 0) return undefined;
    const inputs = [...outputLinks(files)].flatMap(([name, is]) => (before!.links.get(name) === is ? [name] : []));
    if (inputs.length === 0) return undefined;
    spoil(receipt, `its output ${listSome(inputs)} was a link`);
    receipt.cause = `its output ${listSome(inputs)} is a link that it did not make, so it is not cached`;
    return (await this.state.snapshot({ dir: files.dir, inputs }, 'inputs')).entries;
  }
}

function describeChange({ name, was, is }: FileChange, whose: string, when = 'while it ran'): string {
  const isFolder = (was ?? is ?? 'folder').startsWith('folder') && (is ?? 'folder').startsWith('folder');
  return isFolder ? `a file came and went in ${name}, ${whose}, ${when}` : `${name}, ${whose}, changed ${when}`;
}
