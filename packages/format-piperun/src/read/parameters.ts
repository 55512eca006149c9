// Typed parameters: their declarations, and the values that they get.

import { didYouMean } from '@orch/core';
import type { Data } from '@orch/source';
import { areEqual, isCollection, jsonOf, numberOf, parseJson, spelled, unspelled } from '../expression/values.js';
import { lookUp } from '../names.js';
import { expand } from '../template/directives.js';
import type { Node } from '../template/node.js';
import { Keys } from './keys.js';

interface Type {
  /** For messages. */
  expects: string;
  /** Undefined if the value does not fit. */
  convert(value: Data): Data | undefined;
  /** Stands in for a required value where the pipeline is only looked at. */
  sample: Data;
}

const MAP: Type = { expects: 'a map', convert: (value) => (value instanceof Map ? value : undefined), sample: null };
const LIST: Type = { expects: 'a list', convert: (value) => (Array.isArray(value) ? value : undefined), sample: [] };
const SCALAR_TYPES = ['string', 'number', 'boolean'];
const TYPES = new Map<string, Type>([
  ['string', { expects: 'text', convert: (value) => (isCollection(value) ? undefined : spelled(value)), sample: null }],
  ['number', { expects: 'a number', convert: numberOf, sample: 1 }],
  ['boolean', { expects: 'true or false', convert: booleanOf, sample: false }],
  ['object', { expects: 'JSON', convert: (value) => value, sample: [] }],
  ...['step', 'job', 'stage'].flatMap((name): [string, Type][] => [
    [name, MAP],
    [`${name}List`, LIST],
  ]),
]);

function booleanOf(value: Data): boolean | undefined {
  const text = spelled(value);
  return /^(true|yes|1|false|no|0)$/i.test(text) ? /^(true|yes|1)$/i.test(text) : undefined;
}

export class Parameter {
  constructor(
    readonly name: string,
    private readonly type: string,
    private readonly allowed: Data[],
    readonly node: Node,
    public fallback?: Data,
  ) {}

  /** Text stands in as `<name>`. */
  get sample(): Data {
    return this.allowed[0] ?? (this.type === 'string' ? `<${this.name}>` : TYPES.get(this.type)!.sample);
  }

  /** A value that does not fit stays as it is, and comes with the problem. */
  fit(given: Data): { value: Data; problem?: string } {
    const { expects, convert } = TYPES.get(this.type)!;
    const value = convert(given);
    const refusal = (wanted: string): string =>
      `the parameter "${this.name}" must be ${wanted}, not ${jsonOf(given).slice(0, 80)}`;
    if (value === undefined) return { value: given, problem: refusal(expects) };
    if (this.allowed.length === 0 || this.allowed.some((allowed) => areEqual(allowed, value))) return { value };
    return { value, problem: refusal(`one of ${this.allowed.map(spelled).join(', ')}`) };
  }

  /** Text from outside the files is JSON for every type that is not a scalar. */
  fitArgument(given: Data): ReturnType<Parameter['fit']> {
    if (typeof given !== 'string' || SCALAR_TYPES.includes(this.type)) return this.fit(given);
    const value = parseJson(given);
    if (value !== undefined) return this.fit(value);
    return { value: null, problem: `the parameter "${this.name}" must be JSON, not ${jsonOf(given).slice(0, 80)}` };
  }
}

/** Reads a file's `parameters`: a list of declarations, or a map of names to defaults. */
export function readParameters(file: Node): Map<string, Parameter> {
  // Taken as it is written, because a directive beside it needs the parameters.
  const written = file.data instanceof Map ? file.data.get('parameters') : undefined;
  const holder = new Keys(file.holding(null), 'the file');
  holder.entries.set('parameters', file.child('parameters', written ?? null));
  const declared =
    written instanceof Map
      ? Array.from(holder.map('parameters')!.entries, untyped)
      : Array.from(holder.list('parameters'), typed);
  const parameters = new Map<string, Parameter>();
  for (const parameter of declared.filter((each) => each !== undefined)) {
    if (lookUp(parameters, parameter.name)) parameter.node.report(`there are two parameters named "${parameter.name}"`);
    parameters.set(parameter.name, parameter);
  }
  return parameters;
}

function untyped([name, node]: [string, Node]): Parameter {
  const fallback = expand(node);
  return new Parameter(name, typeOf(fallback), [], node, fallback);
}

function typeOf(fallback: Data | undefined): string {
  if (fallback !== undefined && isCollection(fallback)) return 'object';
  const type = typeof unspelled(fallback ?? null);
  return SCALAR_TYPES.includes(type) ? type : 'string';
}

function typed(node: Node): Parameter | undefined {
  const keys = new Keys(node, 'a parameter').allow('name', 'type', 'default', 'values', 'displayName');
  const name = keys.required('name');
  const written = keys.entries.get('default');
  const fallback = written && expand(written);
  const type = keys.text('type') ?? typeOf(fallback);
  if (!TYPES.has(type)) {
    const hint = didYouMean(type, TYPES.keys()) ?? `the types are ${[...TYPES.keys()].join(', ')}`;
    return keys.get('type')?.report(`unknown type "${type}"`, hint);
  }
  if (name === undefined) return undefined;
  const allowed = Array.from(keys.list('values'), (item) => expand(item));
  const parameter = new Parameter(name, type, allowed, node, fallback);
  if (fallback === undefined || unspelled(fallback) === null) return parameter;
  const { value, problem } = parameter.fit(fallback);
  if (problem) written?.report(problem);
  parameter.fallback = value;
  return parameter;
}

/** The parameters of a template. piperun does not check them, so what does not fit only gets a warning. */
export function bindPassed(declared: Map<string, Parameter>, reference: Keys): Map<string, Data> {
  const values = new Map<string, Data>();
  for (const { name, fallback } of declared.values()) if (fallback !== undefined) values.set(name, fallback);
  for (const [name, node] of reference.map('parameters')?.entries ?? []) {
    const parameter = lookUp(declared, name);
    const { value, problem } = parameter?.fit(expand(node)) ?? { value: expand(node) };
    if (problem) node.warn(problem);
    values.set(parameter?.name ?? name, value);
  }
  return values;
}

/** Sets those of the values from outside that are declared. */
export function bindArguments(
  declared: Map<string, Parameter>,
  given: ReadonlyMap<string, Data>,
  values: Map<string, Data>,
): void {
  for (const [name, argument] of given) {
    const parameter = lookUp(declared, name);
    if (!parameter) continue;
    const { value, problem } = parameter.fitArgument(argument);
    if (problem) parameter.node.report(problem);
    values.set(parameter.name, value);
  }
}
