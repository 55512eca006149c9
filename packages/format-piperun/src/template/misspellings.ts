// Anything that is missing is empty text, so a misspelt name would silently skip a step. It gets a warning.

import { didYouMean } from '@orch/core';
import { FUNCTION_NAMES } from '../expression/functions.js';
import type { Template } from '../expression/parse.js';
import { type Expression, partsOf } from '../expression/syntax.js';
import { printed } from '../expression/values.js';
import { lookUp, sameName } from '../names.js';
import type { Node } from './node.js';

const COMPILE_TIME = ['parameters', 'variables', 'pipeline'];
const RUNTIME = [...COMPILE_TIME, 'dependencies', 'stageDependencies'];

type Phase = 'compile time' | 'runtime';

/** `template` is the node's value, or with `part` its key. */
export function warnOfMisspellings(node: Node, template: Template, phase: Phase, part?: 'key'): void {
  const expressions = template.flatMap((each) => (typeof each === 'string' ? [] : partsOf(each)));
  for (const expression of expressions) {
    if (expression.kind === 'name') checkName(node, expression.name, phase, part);
    else if (expression.kind === 'access') checkParameter(node, expression.target, expression.keys[0]!, part);
  }
}

function checkName(node: Node, name: string, phase: Phase, part?: 'key'): void {
  const known = [...(phase === 'runtime' ? RUNTIME : COMPILE_TIME), ...node.names.keys()];
  if (!known.some((each) => sameName(each, name))) {
    node.warn(`unknown name "${name}" counts as empty`, hintFor(name, known), part);
  }
}

function hintFor(name: string, known: readonly string[]): string {
  if (RUNTIME.some((each) => sameName(each, name))) return 'only the run knows it, so write $[ ]';
  if (FUNCTION_NAMES.some((each) => sameName(each, name))) return `call it as ${name}()`;
  return didYouMean(name, known) ?? `write '${name}' for text, or variables.${name} for a variable`;
}

/** A template may ask for a parameter that it was not given, so only a near miss counts. */
function checkParameter(node: Node, target: Expression, key: Expression, part?: 'key'): void {
  if (target.kind !== 'name' || !sameName(target.name, 'parameters') || key.kind !== 'literal') return;
  const parameters = node.names.get('parameters');
  const name = printed(key.value);
  if (!(parameters instanceof Map) || lookUp(parameters, name) !== undefined) return;
  const hint = didYouMean(name, parameters.keys());
  if (hint) node.warn(`unknown parameter "${name}" counts as empty`, hint, part);
}
