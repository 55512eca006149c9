// `orch pypyr`: from pypyr's arguments to a pipeline, and from its end to pypyr's last words and exit code.

import path from 'node:path';
import { type LoadHost, type Pipeline, refuseOnly } from '@orch/core';
import type { Arguments } from './arguments.js';
import { loadConfig } from './run/config.js';
import { drive } from './run/drive.js';
import { withShortcut } from './run/launch.js';
import { NOT_RESUMABLE } from './run/listing.js';
import { findPipeline, isFileLoader } from './run/loaders.js';
import { LEVELS } from './run/log.js';
import { failureOf } from './run/pipeline-run.js';
import { asPyError, Exit } from './values/errors.js';

const FAILURE = 255;

export interface CommandEnd {
  exitCode: number;
  /** For standard error: what helps, and then the error itself. */
  notes: string[];
  error?: string;
}

export class PypyrCommand {
  private failure: unknown;

  constructor(
    private readonly args: Arguments,
    private readonly words: readonly string[],
  ) {}

  /** Undefined if there is nothing to run. `end` then says why. */
  async load(host: LoadHost): Promise<Pipeline | undefined> {
    try {
      return await this.pipelineFor(host);
    } catch (thrown) {
      this.failure = thrown;
      return undefined;
    }
  }

  get end(): CommandEnd {
    const { failure } = this;
    if (!failure) return { exitCode: 0, notes: [] };
    if (failure instanceof Exit)
      return { exitCode: failure.exitCode ?? FAILURE, notes: failure.quiet ? [] : [failure.message] };
    const { summary, details } = asPyError(failure);
    const trace = (this.args.logLevel ?? LEVELS.NOTIFY) < LEVELS.DEBUG ? details.trace : undefined;
    return { exitCode: FAILURE, notes: [trace, details.hint].flatMap((note) => note ?? []), error: summary };
  }

  private async pipelineFor(host: LoadHost): Promise<Pipeline> {
    const { name, args, groups, success, failure, dir, logLevel, logPath } = this.args;
    const config = await loadConfig(host.env);
    const asked = { name, args, parses: true, groups, success, failure, moduleFolder: dir ?? config.cwd };
    const launch = withShortcut(asked, config);
    const isFile = isFileLoader(launch.loader ?? config.settings.default_loader);
    const file = isFile ? findPipeline(launch.name, null, config, dir) : undefined;
    return {
      format: 'pypyr',
      // One with no file of its own is filed under the current folder.
      file: file ?? path.resolve(`${encodeURIComponent(name)}.yaml`),
      resumable: NOT_RESUMABLE,
      outline: () => ({ steps: [] }),
      check: refuseOnly,
      start: () => new Map(),
      run: async (handle) => {
        const options = { interactive: true, words: this.words, logLevel, logPath };
        this.failure = await drive(handle, { host, config, launch, options });
        if (this.failure) throw failureOf(this.failure);
      },
    };
  }
}
