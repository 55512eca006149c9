// Finds the pipelines in and below the current folder. It only reads files: a TypeScript pipeline is not imported.

import fs from 'node:fs';
import path from 'node:path';
import { looksLikePipeline } from '@orch/api/wiring';
import { InvalidInput, isPython } from '@orch/core';
import { statOf } from '@orch/files';
import { SCRIPT_FILE } from '@orch/loader';
import { inert } from '@orch/report';
import { table } from '@orch/report/columns';
import { canPick, pick } from '@orch/report/picker';
import { readSource, type Source } from '@orch/source';
import { parseYaml } from '@orch/source/yaml';
import { IMPORTS_PIPELINE, MAX_PIPELINE_BYTES, noDefaultFile } from './files.js';
import type { Terminal } from './terminal.js';

/** These keep the search short in a home folder or a large checkout. The nearest folders come first. */
const MAX_FOLDERS = 2000;
const SKIPPED = /^(\..*|node_modules|venv|site-packages|__pycache__|dist|vendor|.*-lock\.yaml)$/;
/** Parsing is slow, and most YAML in a project has none of these. */
const PIPELINE_WORDS = /\b(steps|jobs|stages|extends)\b/;
const IMPORTS_PYTHON_PIPELINE = /^from orch import [^\n]*\bpipeline\b/m;

interface FoundPipeline {
  /** Relative to the current folder. */
  file: string;
  description?: string;
}

function entriesOf(folder: string): fs.Dirent[] {
  try {
    return fs.readdirSync(folder, { withFileTypes: true });
  } catch {
    return [];
  }
}

function* files(): Generator<string> {
  const folders = ['.'];
  for (const folder of folders) {
    for (const entry of entriesOf(folder).filter(({ name }) => !SKIPPED.test(name))) {
      if (!entry.isDirectory()) yield path.join(folder, entry.name);
      else if (folders.length < MAX_FOLDERS) folders.push(path.join(folder, entry.name));
    }
  }
}

function asYamlPipeline(file: string, source: Source): FoundPipeline | undefined {
  try {
    const { value } = parseYaml(source);
    if (!looksLikePipeline(source.file, value)) return undefined;
    const description = value instanceof Map ? (value.get('description') ?? value.get('name')) : undefined;
    return { file, description: typeof description === 'string' ? description.trim() : undefined };
  } catch (error) {
    if (!(error instanceof InvalidInput)) throw error;
    // A pipeline with a slip in it is still offered, so that running it says what the slip is.
    return /^steps:/m.test(source.text) ? { file, description: '(not valid YAML)' } : undefined;
  }
}

function sourceOf(file: string): Source | undefined {
  const stats = statOf(file);
  try {
    return stats?.isFile() && stats.size <= MAX_PIPELINE_BYTES ? readSource(path.resolve(file)) : undefined;
  } catch {
    return undefined;
  }
}

function asPipeline(file: string): FoundPipeline | undefined {
  if (SCRIPT_FILE.test(file)) return IMPORTS_PIPELINE.test(sourceOf(file)?.text ?? '') ? { file } : undefined;
  if (isPython(file)) return IMPORTS_PYTHON_PIPELINE.test(sourceOf(file)?.text ?? '') ? { file } : undefined;
  const source = /\.ya?ml$/i.test(file) ? sourceOf(file) : undefined;
  return source && PIPELINE_WORDS.test(source.text) ? asYamlPipeline(file, source) : undefined;
}

export function findPipelines(): FoundPipeline[] {
  return [...files()].flatMap((file) => asPipeline(file) ?? []);
}

export function pipelineLines(pipelines: readonly FoundPipeline[]): string[] {
  return table(pipelines.map(({ file, description = '' }) => [inert(file), inert(description)]));
}

/** Resolves to nothing if the user picks none. Where nobody can be asked, it throws InvalidInput with the list. */
export async function choosePipeline({ color }: Terminal): Promise<string | undefined> {
  const pipelines = findPipelines();
  if (pipelines.length === 0) throw noDefaultFile();
  if (!canPick()) throw noDefaultFile(['name one of these pipelines:', ...pipelineLines(pipelines)].join('\n    '));
  const items = pipelines.map(({ file, description }) => ({ label: file, description }));
  const picked = await pick({ title: 'Run', items, color });
  return picked && pipelines[picked.index]!.file;
}
