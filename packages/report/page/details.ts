// All that is known about the selected step, or about the run while none is selected.

import { formatBytes, formatDuration } from '@orch/core';
import type { PageAttempt, PageStep } from '../src/page-types.js';
import { button, type Child, count, el, fill, panel, withAttributes } from './dom.js';
import { mark } from './marks.js';
import { lookOf, type Model } from './model.js';
import {
  annotationSection,
  block,
  facts,
  outputSections,
  type Remark,
  section,
  stepLink,
  stepLinks,
} from './sections.js';
import { statesSection } from './states.js';

const MAX_FAILURES = 20;
const MAX_FAILURES_ON_TOP = 3;
const SLOWEST = 5;
const LAST_LINES = 4;
const KINDS = ['error', 'warning', 'summary', 'file', 'detail'];
const KEYS: [string, string][] = [
  ['/', 'filter'],
  ['j k', 'the next and the previous step'],
  ['f', 'the next failure'],
  ['+ − 0', 'zoom the view that has the focus'],
  ['Esc', 'back to the run'],
];

function attemptRow({ start, end, status, worker, error }: PageAttempt, index: number): HTMLElement {
  const when = `at ${formatDuration(start)}${worker ? ` on ${worker}` : ''}`;
  const name = el('span.name', `Attempt ${index + 1} `, el('span.quiet', when));
  const row = el('div.label', mark(status), name, el('span.note', formatDuration(end - start)));
  return el('div.attempt', row, error && el('p.quiet', error));
}

function changeRows({ changes = [] }: PageStep): Child[] {
  return changes.map(({ key, how, value }) => el('div.change', el('p', `${how} `, el('code', key)), block('', value)));
}

function whySection({ why: { headline, reasons } }: PageStep): Child {
  const list = reasons.length > 0 && el('ul', ...reasons.map((reason) => el('li', reason)));
  return section('Why', el('p', `It ${headline}${list ? ', because:' : '.'}`), list);
}

function filesSection({ files }: PageStep): Child {
  const more = files?.more ? `And ${count(files.more)} more. orch why --files lists them all.` : '';
  return (
    files && section('Files in its last traced run', block('', files.lines.join('\n')), more && el('p.quiet', more))
  );
}

function dependenciesOf({ after = [], linkedTo = [], linkedFlows = [], children }: PageStep): number[] {
  return [...after, ...linkedTo, ...(children ? linkedFlows : [])];
}

function statusText({ status, allowFailure, reused }: PageStep): string {
  if (reused) return 'reused';
  return status === 'failed' && allowFailure ? 'failed, which is allowed' : status;
}

function aboutStep(step: PageStep, model: Model): Child[] {
  const { ms, exitCode, reads = [], annotations = [] } = step;
  const dependents = model.ordered.filter((other) => dependenciesOf(other).includes(step.id));
  // Of a large fan-out only the first are listed, and those should be the ones that failed.
  const children = model
    .steps(step.children)
    .sort((a, b) => Number(b.status === 'failed') - Number(a.status === 'failed'));
  return [
    step.description && el('p', step.description),
    facts([
      ['Status', statusText(step)],
      ['Time', ms !== undefined && `${formatDuration(ms)}${model.critical.has(step) ? ', on the critical path' : ''}`],
      ['CPU time', step.cpuMs !== undefined && formatDuration(step.cpuMs)],
      ['Peak memory', step.peakMemoryBytes !== undefined && formatBytes(step.peakMemoryBytes)],
      ['Exit code', exitCode ? String(exitCode) : undefined],
      ['Progress', step.progress],
    ]),
    section('Error', block('.error', step.error)),
    ...outputSections(step),
    annotationSection(annotations.map((annotation) => ({ annotation }))),
    statesSection(step),
    section('Attempts', ...step.attempts.map(attemptRow)),
    whySection(step),
    filesSection(step),
    section('Context reads', reads.length > 0 && el('p.keys', ...reads.map((key) => el('code', key)))),
    section('Context changes', ...changeRows(step)),
    section('Arguments', block('', step.args)),
    section('Result', block('', step.result)),
    section('Inside it', ...stepLinks(children, model)),
    section('Part of', ...stepLinks(model.flowsAround(step).slice(0, 1), model)),
    section('After', ...stepLinks(model.steps(dependenciesOf(step)), model)),
    section('Before', ...stepLinks(dependents, model)),
  ];
}

function failureRows(step: PageStep, model: Model): Child[] {
  const last = step.outputs?.find(({ attempt }) => (attempt ?? step.attempts.length) === step.attempts.length);
  const printed = last?.pieces.map(({ text }) => text).join('') ?? '';
  const lines = printed.trimEnd().split('\n').slice(-LAST_LINES).join('\n');
  return [stepLink(step, model), block('.error', step.error, lines && el('div.quiet', lines))];
}

function failureList(model: Model, most: number): Child[] {
  const failures = model.steps(model.run.failures);
  const explained = failures.slice(0, most).flatMap((step) => failureRows(step, model));
  return [...explained, ...stepLinks(failures.slice(most), model)];
}

/** On a narrow screen the details come last, and failures must not. */
export function failuresPanel(model: Model): Child {
  const rows = [block('.error', model.run.error), ...failureList(model, MAX_FAILURES_ON_TOP)];
  return rows.some(Boolean) && panel('failures', 'Failures', [], el('div.body', ...rows));
}

function waitRows(model: Model): Child[] {
  return model.run.waits.map(({ step, ms, what }) => {
    const link = stepLink(model.run.steps[step]!, model);
    link.lastElementChild!.textContent = `${formatDuration(ms)} for ${what}`;
    return link;
  });
}

/** The heading has the label and the tags. */
function remarksOf({ run }: Model): Remark[] {
  const all = [undefined, ...run.steps].flatMap((author) =>
    ((author ?? run).annotations ?? []).map((annotation) => ({ annotation, author })),
  );
  return KINDS.flatMap((kind) => all.filter(({ annotation }) => annotation.kind === kind));
}

function onlyWide(child: Child): Child {
  if (child instanceof Element) child.classList.add('only-wide');
  return child;
}

function aboutRun(model: Model): Child[] {
  const { run, ordered } = model;
  const running = ordered.filter((step) => step.status === 'running');
  const slowest = ordered.filter((step) => step.ms && !step.children).sort((a, b) => b.ms! - a.ms!);
  return [
    facts([
      ['Steps', run.counts],
      ['Progress', run.progress],
    ]),
    onlyWide(section('Error', block('.error', run.error))),
    onlyWide(section('Failures', ...failureList(model, MAX_FAILURES))),
    section('Running', ...stepLinks(running, model)),
    annotationSection(remarksOf(model)),
    section('Critical path', ...stepLinks(model.steps(run.criticalPath.steps), model)),
    section('Longest waits', ...waitRows(model)),
    section('Slowest steps', ...stepLinks(slowest.slice(0, SLOWEST), model)),
    ...outputSections(run),
    onlyWide(section('Keys', facts(KEYS))),
  ];
}

export function details(model: Model): HTMLElement {
  const head = el('header');
  const body = withAttributes(el('div.scroller'), { tabindex: 0 });
  function draw(): void {
    const step = model.selected;
    document.body.classList.toggle('has-selection', step !== undefined);
    const hadFocus = head.contains(document.activeElement) || body.contains(document.activeElement);
    const close = button('.close', 'Back to the run (Esc)', () => model.select(undefined), '✕');
    fill(head, step ? [mark(lookOf(step)), el('h2.step', step.name), close] : [el('h2', 'This run')]);
    fill(body, step ? aboutStep(step, model) : aboutRun(model)).scrollTop = 0;
    // The end of a log is what tells how it went.
    for (const output of body.querySelectorAll('.output')) output.scrollTop = output.scrollHeight;
    if (hadFocus) body.focus({ preventScroll: true });
  }
  model.on('selection', draw);
  draw();
  return withAttributes(el('aside.panel.details', head, body), { 'aria-label': 'Details' });
}
