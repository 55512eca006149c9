// Finds the task that a step names, and gives it its inputs.

import path from 'node:path';
import { InvalidInput, StepFailure } from '@orch/core';
import { displayPath, statOf } from '@orch/files';
import { spelled } from '../expression/values.js';
import { envName, lookUp } from '../names.js';
import { Keys } from '../read/keys.js';
import { Expansion } from '../template/expansion.js';
import { Node } from '../template/node.js';
import type { Project } from './project.js';

interface Task {
  /** The Node program. */
  target: string;
  version: string;
  inputs: { name: string; required: boolean; fallback: string | undefined }[];
}

/** `reference` is `Name`, `Name@1` or `Name@1.2.3`. It is looked up as the step starts: an earlier one may install it. */
export function findTask(project: Project, reference: string): Task {
  const [name = '', version] = reference.split('@');
  const tasks: Task[] = [];
  for (const file of project.findAll(`tasks/${name}/task.json`)) {
    const task = readTask(file);
    if (version === undefined || `${task.version}.`.startsWith(`${version}.`)) return task;
    tasks.push(task);
  }
  if (tasks.length > 0) {
    throw new StepFailure(
      `the task ${name} has version ${tasks.map((task) => task.version).join(' and ')}, not ${version}`,
    );
  }
  throw new StepFailure(`there is no task "${name}"; ${project.hintFor('tasks', name, `${name}/task.json`)}`);
}

/** As the variables INPUT_NAME. */
export function inputsOf(task: Task, given: ReadonlyMap<string, string>): Map<string, string> {
  const inputs = new Map(Array.from(given, ([name, value]) => [envName(`INPUT_${name}`), value]));
  for (const { name, required, fallback } of task.inputs) {
    const value = lookUp(given, name) ?? fallback;
    if (value !== undefined) inputs.set(envName(`INPUT_${name}`), value);
    else if (required) throw new StepFailure(`the task needs the input "${name}"`);
  }
  return inputs;
}

/** JSON is read as YAML, which gives its faults a position. */
function readTask(file: string): Task {
  const expansion = new Expansion({ name: () => undefined, counter: () => 0 });
  const root = Node.root(expansion, expansion.open(file, 'task'));
  const keys = new Keys(root.holding(root.data), 'a task');
  const version = keys.map('version');
  const node = keys.map('execution')?.map('node') ?? root.report('a task needs "execution.node.target"');
  const task = {
    target: path.resolve(path.dirname(file), node?.required('target') ?? ''),
    version: ['major', 'minor', 'patch'].map((part) => version?.count(part) ?? 0).join('.'),
    inputs: Array.from(keys.list('inputs'), readInput),
  };
  if (node?.get('target') && !statOf(task.target))
    node.get('target')!.report(`${displayPath(task.target)} does not exist`);
  if (expansion.problems.size > 0) throw new InvalidInput([...expansion.problems.values()]);
  return task;
}

function readInput(node: Node): Task['inputs'][number] {
  const keys = new Keys(node, 'an input');
  const fallback = keys.entries.get('defaultValue');
  return {
    name: keys.required('name') ?? '',
    required: keys.flag('required') ?? false,
    fallback: fallback && spelled(fallback.data),
  };
}
