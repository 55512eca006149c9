// Reads the logging commands, `##pipeline[name key=value;key=value]message`, out of one attempt's output.

import path from 'node:path';
import { type Annotation, didYouMean, type FlowHandle, type Stream } from '@orch/core';
import type { Result } from '../expression/syntax.js';
import { numberOf } from '../expression/values.js';
import { lookUp, sameName } from '../names.js';

const PREFIX = '##pipeline[';
const COMMAND = /^[ \t]*##pipeline\[(\w+)((?:\s[^\]]*)?)\](.*?)\r?\n?$/s;
/** The scheduler hands on a longer line in pieces. */
const PIECE_BYTES = 1 << 20;
const MAX_COMMAND_BYTES = 64 << 20;
const COMPLETIONS: readonly Result[] = ['Succeeded', 'SucceededWithIssues', 'Failed'];
/** An empty path, as from a variable that is not set, would stand for the whole working folder. */
const NEED_A_MESSAGE = ['addbuildtag', 'updatebuildnumber', 'prependpath', 'uploadfile', 'uploadsummary'];

export interface Upload {
  kind: 'file' | 'summary';
  /** Absolute. */
  file: string;
}

/** It is stored as the step's result. */
export interface Effects {
  variables?: { name: string; value: string; output: boolean; readonly: boolean }[];
  paths?: string[];
  runNumber?: string;
  completion?: { result: Result; message: string };
  uploads?: Upload[];
  annotations?: Annotation[];
}

interface Command {
  name: string;
  properties: Map<string, string>;
  message: string;
}

interface Speaker {
  name: string;
  /** The folder that its paths are relative to. */
  cwd: string;
  settableVariables?: readonly string[];
}

type Views = Pick<FlowHandle, 'addSecret' | 'annotate' | 'progress'>;

/** Undefined for an ordinary line. */
export function parseCommand(line: string): Command | undefined {
  const [, name, written, message] = COMMAND.exec(line) ?? [];
  if (name === undefined) return undefined;
  const properties = new Map<string, string>();
  for (const property of written!.split(';')) {
    const equals = property.indexOf('=');
    if (equals > 0) properties.set(property.slice(0, equals).trim(), property.slice(equals + 1).trim());
  }
  return { name: name.toLowerCase(), properties, message: message! };
}

export class LogReader {
  readonly effects: Effects = {};
  sawStderr = false;
  /** The start of a very long command. */
  private unfinished = '';
  private readonly commands = new Map<string, (command: Command) => void>([
    ['setvariable', (command) => this.setVariable(command)],
    ['logissue', (command) => this.logIssue(command)],
    ['complete', (command) => this.complete(command)],
    ['setprogress', (command) => this.setProgress(command)],
    ['addbuildtag', ({ message }) => this.annotate('tag', message)],
    ['updatebuildnumber', ({ message }) => this.updateRunNumber(message.trim())],
    ['prependpath', ({ message }) => this.add('paths', this.resolve(message))],
    ['uploadfile', ({ message }) => this.add('uploads', { kind: 'file', file: this.resolve(message) })],
    ['uploadsummary', ({ message }) => this.add('uploads', { kind: 'summary', file: this.resolve(message) })],
    ['logdetail', (command) => this.logDetail(command)],
  ]);

  constructor(
    private readonly views: Views,
    private readonly step: Speaker,
  ) {}

  /** Gives what is left to print. Lines are split as Latin-1, so that bytes which are not UTF-8 pass through. */
  read(stream: Stream, data: Buffer): Buffer {
    this.sawStderr ||= stream === 'stderr';
    if (stream === 'stderr' || (this.unfinished === '' && !data.includes(PREFIX))) return data;
    const text = this.unfinished + data.toString('latin1');
    const isCut = data.length > PIECE_BYTES && !text.endsWith('\n') && text.length < MAX_COMMAND_BYTES;
    this.unfinished = isCut && text.startsWith(PREFIX) ? text : '';
    const lines = this.unfinished === '' ? text.split(/(?<=\n)/) : [];
    return Buffer.from(lines.filter((line) => !this.obey(line)).join(''), 'latin1');
  }

  private obey(line: string): boolean {
    const command = line.includes(PREFIX) ? parseCommand(Buffer.from(line, 'latin1').toString()) : undefined;
    if (!command) return false;
    const action = this.commands.get(command.name);
    if (NEED_A_MESSAGE.includes(command.name) && command.message.trim() === '') {
      this.warn(`${command.name} needs a value after the "]"`);
    } else if (action) action(command);
    else {
      const hint = didYouMean(command.name, this.commands.keys());
      this.warn(`unknown logging command "${command.name}"${hint ? `; ${hint}` : ''}`);
    }
    return true;
  }

  private setVariable({ properties, message: value }: Command): void {
    const is = (key: string): boolean => sameName(lookUp(properties, key) ?? '', 'true');
    const name = lookUp(properties, 'variable');
    const { settableVariables } = this.step;
    if (is('isSecret')) this.views.addSecret(value);
    if (!name) this.warn('setvariable needs variable=NAME');
    else if (settableVariables && !settableVariables.some((allowed) => sameName(allowed, name))) {
      this.warn(`${name} is not among its settableVariables, and keeps its value`);
    } else this.add('variables', { name, value, output: is('isOutput'), readonly: is('isReadOnly') });
  }

  private logIssue({ properties, message }: Command): void {
    const keys = { file: 'sourcePath', line: 'lineNumber', column: 'columnNumber', code: 'code' };
    const fields = Object.entries(keys).map(([field, key]) => [field, lookUp(properties, key)]);
    const kind = sameName(lookUp(properties, 'type') ?? '', 'error') ? 'error' : 'warning';
    this.annotate(kind, message, Object.fromEntries(fields.filter(([, value]) => value)));
  }

  private complete({ properties, message }: Command): void {
    const result = COMPLETIONS.find((each) => sameName(each, lookUp(properties, 'result') ?? 'Succeeded'));
    if (result) this.effects.completion = { result, message };
    else this.warn(`the result of complete must be one of ${COMPLETIONS.join(', ')}`);
    if (result === 'SucceededWithIssues') this.annotate('warning', message || 'it succeeded with issues');
  }

  private setProgress({ properties, message }: Command): void {
    const percent = numberOf(lookUp(properties, 'value') ?? '');
    if (percent === undefined) this.warn('setprogress needs value=NUMBER');
    else this.views.progress(Math.min(1, Math.max(0, percent / 100)), message || undefined);
  }

  private updateRunNumber(runNumber: string): void {
    this.effects.runNumber = runNumber;
    this.annotate('label', runNumber);
  }

  private logDetail({ properties, message }: Command): void {
    const spell = (key: string): string => ['id', 'parentId'].find((known) => sameName(known, key)) ?? key;
    this.annotate('detail', message, Object.fromEntries(Array.from(properties, ([key, value]) => [spell(key), value])));
  }

  private resolve(written: string): string {
    return path.resolve(this.step.cwd, written.trim());
  }

  private warn(message: string): void {
    this.annotate('warning', message);
  }

  private annotate(kind: Annotation['kind'], text: string, fields?: Record<string, string>): void {
    const annotation = { kind, text, fields: { ...fields, step: this.step.name } };
    this.views.annotate(annotation);
    this.add('annotations', annotation);
  }

  private add<K extends 'variables' | 'paths' | 'uploads' | 'annotations'>(
    key: K,
    item: NonNullable<Effects[K]>[number],
  ): void {
    this.effects[key] ??= [];
    (this.effects[key] as (typeof item)[]).push(item);
  }
}
