// Tells a pypyr file by its shape. It imports nothing, because every YAML pipeline is shown to it.

import type { Data } from '@orch/source';

const MODULE = /^[\p{L}_][\p{L}\p{N}_-]*(\.[\p{L}\p{N}_-]+)*$/u;
const OTHER_FORMATS_KEYS = [
  'exec',
  'pipeline',
  'depends_on',
  'pwsh',
  'node',
  'python',
  'bash',
  'script',
  'task',
  'template',
];
/** As a condition. Any other text under `run` is taken for a command. */
const EXPRESSION = /^\{[^{}]*\}$/;
const COMPARISON = / (==|!=|[<>]=?|in|is|and|or) |^not |^\w+$/;

function nameOf(step: Data): string {
  const name = step instanceof Map ? step.get('name') : step;
  return typeof name === 'string' ? name : '';
}

function couldBeStep(step: Data): boolean {
  if (!MODULE.test(nameOf(step))) return false;
  if (!(step instanceof Map)) return true;
  if (OTHER_FORMATS_KEYS.some((key) => step.has(key))) return false;
  const run = step.get('run');
  if (typeof run !== 'string') return !Array.isArray(run);
  // The tag of a `!py` condition cannot be seen from here.
  return step.has('in') || EXPRESSION.test(run) || (nameOf(step).includes('.') && COMPARISON.test(run));
}

export function isPypyr(data: Data): boolean {
  if (!(data instanceof Map) || data.get('steps') instanceof Map) return false;
  if (typeof data.get('context_parser') === 'string') return true;
  const groups = [...data.values()].filter((value) => Array.isArray(value));
  if (groups.some((group) => group.some((step) => nameOf(step).startsWith('pypyr.')))) return true;
  const steps = data.get('steps');
  if (Array.isArray(steps)) return steps.length > 0 && steps.every(couldBeStep);
  return groups.some(
    (group) => group.every(couldBeStep) && group.some((step) => step instanceof Map && step.has('in')),
  );
}
