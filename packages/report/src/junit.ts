// A run as JUnit XML, with a test case for each step.

import { stripVTControlCharacters } from 'node:util';
import type { RunState, StepState, Stream } from '@orch/core';
import { displayPath } from '@orch/files';
import { errorText, lastLines, rootFailures } from './failures.js';
import { workMs } from './step-time.js';
import { shortened } from './style.js';
import { type Excerpt, fairShare, type Tails } from './tails.js';
import { lastMoment } from './timing.js';

const ENTITIES: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;', '\r': '&#13;' };
/** XML 1.0 cannot hold these at all, even as references. */
const FORBIDDEN = /[^\t\n\r -\ud7ff\ue000-\ufffd\u{10000}-\u{10ffff}]/gu;

/** GitLab takes no file of 30 MB or more. */
const MAX_BYTES = 29_000_000;
const MAX_MESSAGE_LENGTH = 1000;
const MAX_ERROR_LENGTH = 16_000;
const LEFT_OUT = '[earlier output is left out]\n';
/** For the tags around a case's two streams, and their marks. */
const OUTPUT_OVERHEAD_BYTES = 150;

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

function verdictOf({ status, error }: StepState, failsTheRun: boolean, output?: Excerpt): Verdict | undefined {
  const message = shortened(error?.message ?? status, MAX_MESSAGE_LENGTH);
  if (failsTheRun) {
    // Many CI systems show nothing of a case but this.
    const parts = [shortened(errorText(error), MAX_ERROR_LENGTH), lastLines(output).join('\n')];
    return { tag: 'failure', message, detail: parts.filter(Boolean).join('\n\n') };
  }
  if (status === 'failed') return { tag: 'skipped', message: `failed, which was allowed: ${message}` };
  return status === 'succeeded' ? undefined : { tag: 'skipped', message: status };
}

function casesOf(state: RunState, tails: Tails, now: number): TestCase[] {
  const failures = new Set(rootFailures(state));
  const steps = state.ordered().filter((step) => !step.children?.length || failures.has(step));
  const cases: TestCase[] = steps.map((step) => ({
    name: step.name,
    ms: workMs(step, now),
    verdict: verdictOf(step, failures.has(step), tails.of(step)),
    output: tails.of(step),
  }));
  // A run that did not succeed must not look as if it had.
  if (state.status !== 'succeeded' && failures.size === 0) {
    const message = shortened(state.error?.message ?? `the run was ${state.status}`, MAX_MESSAGE_LENGTH);
    cases.push({ name: '(the run)', ms: 0, verdict: { tag: 'error', message } });
  }
  return cases;
}

/** The two streams as XML. */
function streamsOf({ pieces }: Excerpt): Buffer[] {
  const textOf = (stream: Stream): string =>
    pieces.map((piece) => (piece.stream === stream ? piece.text : '')).join('');
  return [textOf('stdout'), textOf('stderr')].map((text) => Buffer.from(escaped(text)));
}

/** From the start of a line if one is within reach, and never from within an entity or a character. */
function endOf(xml: Buffer, bytes: number): string {
  if (xml.length <= bytes) return xml.toString();
  const text = xml.subarray(xml.length - bytes).toString();
  return text.replace(/^[^\n]{0,1000}\n(?!$)|^\ufffd*(?:[#\w]{0,4};)?/, '');
}

function outputElements(output: Excerpt, bytes: number): string[] {
  const streams = streamsOf(output);
  const share = fairShare(
    streams.map((xml) => xml.length),
    bytes,
  );
  return streams.flatMap((xml, at) => {
    const mark = output.omitted > 0 || xml.length > share ? LEFT_OUT : '';
    return xml.length > 0 ? element(at === 0 ? 'system-out' : 'system-err', {}, mark + endOf(xml, share)) : [];
  });
}

/** `outputBytes` is negative where there is no room for output at all. */
function caseElement({ name, ms, verdict, output }: TestCase, classname: string, outputBytes = -1): string {
  const children = output && outputBytes >= 0 ? outputElements(output, outputBytes) : [];
  if (verdict) children.unshift(element(verdict.tag, { message: verdict.message }, escaped(verdict.detail ?? '')));
  return element(
    'testcase',
    { name, classname, time: seconds(ms) },
    nested(children.length > 0 ? [children.join('')] : [], 2),
  );
}

function isFailure({ verdict }: TestCase): boolean {
  return verdict !== undefined && verdict.tag !== 'skipped';
}

/** The cases that fit without their output, failures first, and the bytes that are left. One stands for the rest. */
function casesThatFit(all: readonly TestCase[], classname: string): { cases: TestCase[]; room: number } {
  const kept = new Set<TestCase>();
  let room = MAX_BYTES;
  for (const each of [...all.filter(isFailure), ...all.filter((other) => !isFailure(other))]) {
    room -= Buffer.byteLength(caseElement(each, classname)) + '\n    '.length;
    if (room < 0) break;
    kept.add(each);
  }
  const cases = all.filter((each) => kept.has(each));
  if (cases.length === all.length) return { cases, room };
  const failed = all.filter((each) => isFailure(each) && !kept.has(each)).length;
  const message = `they are left out to keep the file under 30 MB, and ${failed} of them failed`;
  const verdict: Verdict = { tag: failed > 0 ? 'failure' : 'skipped', message };
  return { cases: [...cases, { name: `(${all.length - cases.length} more steps)`, ms: 0, verdict }], room: 0 };
}

/** Failures share the room for output, and the other cases what they leave. */
function caseElements(cases: readonly TestCase[], classname: string, room: number): string[] {
  const sizeOf = ({ output }: TestCase): number[] =>
    output ? [streamsOf(output).reduce((sum, xml) => sum + xml.length, OUTPUT_OVERHEAD_BYTES)] : [];
  const ofFailures = cases.filter(isFailure).flatMap(sizeOf);
  const left = Math.max(
    0,
    ofFailures.reduce((rest, size) => rest - size, room),
  );
  const failureShare = fairShare(ofFailures, room);
  const otherShare = fairShare(cases.filter((each) => !isFailure(each)).flatMap(sizeOf), left);
  return cases.map((each) =>
    caseElement(each, classname, (isFailure(each) ? failureShare : otherShare) - OUTPUT_OVERHEAD_BYTES),
  );
}

export function junitXml(state: RunState, tails: Tails): string {
  const now = lastMoment(state);
  const { file = '', time = now } = state.start ?? {};
  const name = displayPath(file);
  const { cases, room } = casesThatFit(casesOf(state, tails, now), name);
  const count = (tag: Verdict['tag']): number => cases.filter(({ verdict }) => verdict?.tag === tag).length;
  const totals = {
    name,
    tests: cases.length,
    failures: count('failure'),
    errors: count('error'),
    time: seconds(now - time),
  };
  const timestamp = new Date(time).toISOString().replace(/\.\d+Z$/, '');
  const elements = caseElements(cases, name, room);
  const suite = element('testsuite', { ...totals, skipped: count('skipped'), timestamp }, nested(elements, 1));
  return `<?xml version="1.0" encoding="UTF-8"?>\n${element('testsuites', totals, nested([suite], 0))}`;
}
