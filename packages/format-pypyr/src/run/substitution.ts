// Fills in the `{expressions}` and tags of a value, at any depth.

import { writeJson } from '../data/json.js';
import { attributeOf, itemOf } from '../values/access.js';
import { tooDeep, typeError, valueError } from '../values/errors.js';
import { formatValue } from '../values/format-spec.js';
import { Dict, PySet, Tuple, typeName, type Value } from '../values/model.js';
import { PyObject } from '../values/object.js';
import { Tagged } from '../values/objects.js';
import { verbatim } from '../values/pprint.js';
import { escapeNonAscii, repr, str } from '../values/repr.js';
import type { Context } from './context.js';
import { type Field, parseTemplate } from './template.js';

const MAX_DEPTH = 400;
/** How `!sic` was spelled before there were tags. */
const OLD_SIC = /^\[sic\]"(.*)"$/s;

export class Substitution {
  /** A collection that appears twice is copied once, so that YAML's aliases stay aliases. */
  private copies: Map<Value, Value> | undefined;

  constructor(private readonly context: Context) {}

  /** With `recursive`, as after `:rf`, what is inserted into longer text is filled in as well. */
  apply(value: Value, recursive = false, depth = 0): Value | Promise<Value> {
    if (depth > MAX_DEPTH) throw tooDeep();
    if (typeof value === 'string') {
      return OLD_SIC.exec(value)?.[1] ?? (/[{}]/.test(value) ? this.fill(value, recursive, depth + 1) : value);
    }
    if (value instanceof Tagged) return this.resolve(value, depth + 1);
    if (value === null || typeof value !== 'object' || value instanceof PyObject || Buffer.isBuffer(value))
      return value;
    return this.copies?.get(value) ?? this.copy(value, recursive, depth + 1);
  }

  private async copy(value: Value[] | Tuple | Dict | PySet, recursive: boolean, depth: number): Promise<Value> {
    let copy: typeof value;
    if (value instanceof Dict) {
      copy = new Dict();
      for (const [key, item] of [...value]) {
        copy.set(await this.apply(key, recursive, depth), await this.apply(item, recursive, depth));
      }
    } else {
      const items: Value[] = [];
      for (const item of Array.isArray(value) ? value : value instanceof Tuple ? value.items : value.items()) {
        items.push(await this.apply(item, recursive, depth));
      }
      copy = Array.isArray(value) ? items : value instanceof Tuple ? new Tuple(items) : new PySet(items);
    }
    if (verbatim.has(value)) verbatim.add(copy);
    this.copies ??= new Map();
    this.copies.set(value, copy);
    return copy;
  }

  private async resolve(tagged: Tagged, depth: number): Promise<Value> {
    const { tag, value } = tagged;
    if (tag === '!sic') return value;
    if (tag === '!py') return this.evaluate(value);
    if (tag === '!jsonify') return writeJson(await this.apply(value, false, depth), { ascii: true });
    return typeof value === 'string' ? tagged : new Tagged(tag, await this.apply(value, false, depth));
  }

  private evaluate(source: Value): Value | Promise<Value> {
    const { context } = this;
    if (typeof source === 'string') return context.runtime.python.evaluate(context, source);
    throw typeError(`YAML read the expression !py ${repr(source)} as a ${typeName(source)}. Put it in quotes.`);
  }

  private async fill(template: string, recursive: boolean, depth: number): Promise<Value> {
    const parts = parseTemplate(template);
    let text = '';
    for (const part of parts) {
      if (typeof part === 'string') {
        text += part;
        continue;
      }
      let value = await this.lookUp(part);
      const written = part.spec.includes('{') ? str(await this.fill(part.spec, false, depth + 1)) : part.spec;
      const mode = /^(rf|ff)?/.exec(written)![0];
      const spec = written.slice(mode.length);
      const isDeep = mode === 'rf' || (recursive && mode !== 'ff');
      if (isDeep) value = await this.apply(value, true, depth);
      if (part.conversion !== undefined) value = await this.convert(value, part.conversion);
      if (parts.length === 1 && !isDeep && mode !== 'ff') value = await this.apply(value, false, depth);
      if (parts.length === 1 && spec === '') return value;
      text += await this.render(value, spec);
    }
    return text;
  }

  private async lookUp({ name, accessors }: Field): Promise<Value> {
    const { context } = this;
    const { python } = context.runtime;
    if (/^\d*$/.test(name)) throw typeError(`{${name}} names no key. For literal braces, write {{ and }}.`);
    if (python.runsInBackground) await python.catchUp();
    let value = await context.refresh(context.need(name));
    for (const accessor of accessors) {
      const key = 'key' in accessor ? accessor.key : accessor.attribute;
      if (python.isOwn(value)) value = await python.call('key' in accessor ? 'get_item' : 'get_attribute', value, key);
      else if ('attribute' in accessor) value = attributeOf(value, accessor.attribute);
      else value = itemOf(value, key);
    }
    return value;
  }

  private async convert(value: Value, conversion: string): Promise<string> {
    const { python } = this.context.runtime;
    if (conversion === 's') return this.context.str(value);
    if (conversion !== 'r' && conversion !== 'a') throw valueError(`Unknown conversion specifier ${conversion}`);
    const text = python.owns(value) ? str(await python.call('repr', value)) : repr(value);
    return conversion === 'a' ? escapeNonAscii(text) : text;
  }

  private async render(value: Value, spec: string): Promise<string> {
    const { python } = this.context.runtime;
    return python.owns(value) ? str(await python.call('format', value, spec)) : formatValue(value, spec);
  }
}
