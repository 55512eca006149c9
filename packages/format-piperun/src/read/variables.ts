// Reads `variables`, in both its forms, with their groups and templates.

import { plainText, plainVariable, type Variable } from '../definition.js';
import { isConstant } from '../expression/parse.js';
import { spelled } from '../expression/values.js';
import { entriesOf, expand, isEmpty } from '../template/directives.js';
import type { Node } from '../template/node.js';
import { Keys, runtimeTextOf } from './keys.js';
import type { Reader } from './reader.js';

/** Each becomes visible to `${{ variables }}` as it is read. */
export function readVariables(reader: Reader, holder: Keys): Variable[] {
  const variables: Variable[] = [];
  for (const variable of declarations(reader, holder)) {
    const text = isConstant(variable.value.template) ? variable.value.text : undefined;
    reader.expansion.variables.set({ ...variable, value: text ?? '' });
    if (variable.secret && text !== undefined) reader.secrets.add(text);
    variables.push(variable);
  }
  return variables;
}

/** What `read` declares is not visible after it. */
export function inScope<T>({ expansion }: Reader, read: () => T): T {
  const outer = expansion.variables;
  expansion.variables = outer.copy();
  const result = read();
  expansion.variables = outer;
  return result;
}

function* declarations(reader: Reader, holder: Keys): Generator<Variable> {
  const node = holder.get('variables');
  if (node?.data instanceof Map) {
    for (const [name, value] of entriesOf(node)) yield plainVariable(name, runtimeTextOf(value));
    return;
  }
  for (const item of holder.list('variables')) {
    if (isEmpty(item)) continue;
    const keys = new Keys(item, 'a variable');
    const kind = keys.oneOf(['name', 'group', 'template']);
    if (kind === 'name') yield* named(keys);
    else if (kind === 'group') yield* group(reader, keys);
    else if (kind === 'template') {
      for (const template of reader.within(keys, 'variables')) yield* declarations(reader, template);
    }
  }
}

function named(keys: Keys): Variable[] {
  const name = keys.allow('name', 'value', 'readonly', 'isSecret').required('name');
  const written = keys.entries.get('value');
  const value = written ? runtimeTextOf(written) : plainText('');
  if (name === undefined) return [];
  return [{ name, value, readonly: keys.flag('readonly') ?? false, secret: keys.flag('isSecret') ?? false }];
}

function group(reader: Reader, reference: Keys): Variable[] {
  const name = reference.allow('group').required('group');
  if (name === undefined) return [];
  const file = reader.project.find(`groups/${name}.yaml`, `config/groups/${name}.yaml`);
  const keys = reader.settings(file, 'a variable group');
  if (keys) return Array.from(keys.entries, member);
  const hint = reader.project.hintFor('groups', name, `${name}.yaml`);
  reader.reportMissing(reference.get('group')!, `there is no variable group "${name}"`, hint);
  return [];
}

function member([name, node]: [string, Node]): Variable {
  if (!(node.data instanceof Map)) return plainVariable(name, plainText(spelled(expand(node))));
  const keys = new Keys(node, `"${name}"`);
  return { ...plainVariable(name, plainText(keys.text('value') ?? '')), secret: keys.flag('isSecret') ?? false };
}
