// Which format a file is in. A format's package is loaded only once a file turns out to need it.

import { isPython, type LoadHost, type Pipeline } from '@orch/core';
import { PIPE_FILE } from '@orch/format-piperig/names';
import { isPiperun } from '@orch/format-piperun/shape';
import { isPypyr } from '@orch/format-pypyr/shape';
import { SCRIPT_FILE } from '@orch/loader';
import type { Data, Source } from '@orch/source';

interface Format {
  /** By the file's name alone. */
  isNamed?(file: string): boolean;
  /** By its shape. */
  isShaped?(data: Data): boolean;
  load(source: Source, host: LoadHost): Promise<Pipeline>;
}

/** The first that claims a file gets it. */
const FORMATS: Record<string, Format> = {
  piperig: {
    isNamed: (file) => PIPE_FILE.test(file),
    load: async (source, host) => (await import('@orch/format-piperig')).loadPipe(source, host),
  },
  pypyr: {
    isShaped: isPypyr,
    load: async (source, host) => (await import('@orch/format-pypyr')).loadPypyr(source, host),
  },
  piperun: {
    isShaped: isPiperun,
    load: async (source, host) => (await import('@orch/format-piperun')).loadPiperun(source, host),
  },
  orch: {
    isShaped: () => true,
    load: async (source, host) => (await import('@orch/format-orch')).loadYaml(source, host),
  },
};

async function formatOf(source: Source, host: LoadHost): Promise<Format> {
  const named = Object.values(FORMATS).find((format) => format.isNamed?.(source.file));
  if (named) return named;
  const name = await host.remember('format', source.text, async () => {
    const { value } = (await import('@orch/source/yaml')).parseYaml(source);
    return Object.keys(FORMATS).find((candidate) => FORMATS[candidate]!.isShaped?.(value))!;
  });
  return FORMATS[name]!;
}

/** Whether a YAML file is meant as a pipeline, valid or not. orch's own format claims every file, so it has no say. */
export function looksLikePipeline(file: string, data: Data): boolean {
  const others = Object.values(FORMATS).filter((format) => format !== FORMATS.orch);
  if (others.some((format) => format.isNamed?.(file) || format.isShaped?.(data))) return true;
  return data instanceof Map && data.get('steps') instanceof Map;
}

export async function loadPipeline(source: Source, host: LoadHost): Promise<Pipeline> {
  if (SCRIPT_FILE.test(source.file) || isPython(source.file))
    return (await import('@orch/format-orch')).loadScript(source.file, host);
  return (await formatOf(source, host)).load(source, host);
}
