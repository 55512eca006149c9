// A run as JUnit XML, with a test case for each step.

import { stripVTControlCharacters } from 'node:util';
import type { RunState, StepState, Stream } from '@orch/core';
import { displayPath } from '@orch/files';
import { errorText, rootFailures } from './failures.js';
import type { Excerpt, Tails } from './tails.js';
import { lastMoment, spentMs } from './timing.js';

const ENTITIES: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;', '\r': '&#13;' };
/** XML 1.0 cannot hold these at all, even as references. */
const FORBIDDEN = /[^\t\n\r -\ud7ff\ue000-\ufffd\u{10000}-\u{10ffff}]/gu;

type Attributes = Record<string, string | number>;

interface Verdict {
  tag: 'failure' | 'error' | 'skipped';
  message: string;
  detail?: string;
}

interface TestCase {
  name: string;
  ms: number;
  verdict: Verdict | undefined;
  output?: Excerpt;
}

function escaped(text: string): string {
  return stripVTControlCharacters(text)
    .replace(FORBIDDEN, '\ufffd')
    .replace(/[&<>"\r]/g, (character) => ENTITIES[character]!);
}

/** `content` is XML already. */
function element(tag: string, attributes: Attributes, content = ''): string {
  const written = Object.entries(attributes).map(
    ([name, value]) => ` ${name}="${escaped(String(value)).replaceAll('\n', '&#10;').replaceAll('\t', '&#9;')}"`,
  );
  return `<${tag}${written.join('')}${content ? `>${content}</${tag}>` : '/>'}`;
}

function nested(elements: readonly string[], depth: number): string {
  const indent = '  '.repeat(depth);
  return elements.length > 0 ? `${elements.map((xml) => `\n${indent}  ${xml}`).join('')}\n${indent}` : '';
}

function seconds(ms: number): string {
  return (ms / 1000).toFixed(3);
}

function verdictOf({ status, error }: StepState, failsTheRun: boolean): Verdict | undefined {
  const message = error?.message ?? status;
  if (failsTheRun) return { tag: 'failure', message, detail: errorText(error) };
  if (status === 'failed') return { tag: 'skipped', message: `failed, which was allowed: ${message}` };
  return status === 'succeeded' ? undefined : { tag: 'skipped', message: status };
}

function casesOf(state: RunState, tails: Tails, now: number): TestCase[] {
  const failures = new Set(rootFailures(state));
  const steps = state.ordered().filter((step) => !step.children?.length || failures.has(step));
  const cases: TestCase[] = steps.map((step) => ({
    name: step.name,
    ms: spentMs(step, now),
    verdict: verdictOf(step, failures.has(step)),
    output: tails.of(step),
  }));
  // A run that did not succeed must not look as if it had.
  if (state.status !== 'succeeded' && failures.size === 0) {
    const message = state.error?.message ?? `the run was ${state.status}`;
    cases.push({ name: '(the run)', ms: 0, verdict: { tag: 'error', message } });
  }
  return cases;
}

function outputElements({ pieces, omitted }: Excerpt): string[] {
  const streams: [Stream, string][] = [
    ['stdout', 'system-out'],
    ['stderr', 'system-err'],
  ];
  return streams.flatMap(([stream, tag]) => {
    const text = pieces.map((piece) => (piece.stream === stream ? piece.text : '')).join('');
    return text ? element(tag, {}, escaped(`${omitted > 0 ? '[earlier output is left out]\n' : ''}${text}`)) : [];
  });
}

function caseElement({ name, ms, verdict, output }: TestCase, classname: string): string {
  const children = output ? outputElements(output) : [];
  if (verdict) children.unshift(element(verdict.tag, { message: verdict.message }, escaped(verdict.detail ?? '')));
  return element('testcase', { name, classname, time: seconds(ms) }, nested(children, 2));
}

export function junitXml(state: RunState, tails: Tails): string {
  const now = lastMoment(state);
  const { file = '', time = now } = state.start ?? {};
  const name = displayPath(file);
  const cases = casesOf(state, tails, now);
  const count = (tag: Verdict['tag']): number => cases.filter(({ verdict }) => verdict?.tag === tag).length;
  const totals = {
    name,
    tests: cases.length,
    failures: count('failure'),
    errors: count('error'),
    time: seconds(now - time),
  };
  const timestamp = new Date(time).toISOString().replace(/\.\d+Z$/, '');
  const elements = cases.map((each) => caseElement(each, name));
  const suite = element('testsuite', { ...totals, skipped: count('skipped'), timestamp }, nested(elements, 1));
  return `<?xml version="1.0" encoding="UTF-8"?>\n${element('testsuites', totals, nested([suite], 0))}`;
}
