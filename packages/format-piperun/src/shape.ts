// Tells a piperun file from the other formats. Every run loads this file, so it imports no code.

import type { Data } from '@orch/source';

const STEP_KEYS = ['pwsh', 'node', 'python', 'bash', 'script', 'task', 'approval'];

/** The lists must hold piperun's own kinds of entry, so that a native file with a mistake gets the native error. */
export function isPiperun(data: Data): boolean {
  if (!(data instanceof Map) || data.get('steps') instanceof Map) return false;
  const base = data.get('extends');
  return (
    (base instanceof Map && base.has('template')) ||
    lists(data.get('stages'), ['stage']) ||
    lists(data.get('jobs'), ['job', 'deployment']) ||
    lists(data.get('steps'), STEP_KEYS) ||
    [...data.keys()].some(isExpression)
  );
}

function lists(data: Data | undefined, keys: readonly string[]): boolean {
  const isOwnKey = (key: string): boolean => keys.includes(key) || key === 'template' || isExpression(key);
  const isOwn = (item: Data): boolean => (item instanceof Map ? [...item.keys()].some(isOwnKey) : isExpression(item));
  return Array.isArray(data) ? data.some(isOwn) : isExpression(data);
}

function isExpression(data: Data | undefined): boolean {
  return typeof data === 'string' && data.startsWith('${{');
}
