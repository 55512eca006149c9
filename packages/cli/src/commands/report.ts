// `orch report`: gathers a run from its journal, for the page.

import fs from 'node:fs';
import path from 'node:path';
import { displayPath } from '@orch/files';
import { reportPage } from '@orch/report/html';
import { pageData } from '@orch/report/page-data';
import { describeLastTrace } from '@orch/store/last-trace';
import type { Command } from 'commander';
import { perform } from '../action.js';
import { checkReportFile, writeReport } from '../files.js';
import type { Terminal } from '../terminal.js';
import { explainerOf, locateRun, type StateFlags, withRunChoice } from './state.js';

/** scripts/bundle.js builds them from packages/report/page. */
function asset(name: string): string {
  return fs.readFileSync(path.join(import.meta.dirname, 'page', name), 'utf8');
}

function report(terminal: Terminal, file: string | undefined, flags: StateFlags & { out: string }): void {
  const { runs, run } = locateRun(file, flags);
  if (flags.out !== '-') checkReportFile(flags.out, '--out');
  const explainer = explainerOf(runs, run);
  const data = pageData({
    state: run.state,
    logs: run.logs,
    notices: run.notices,
    *output() {
      yield* run.output(run.state.steps);
      for (const frame of run.ownOutput()) yield { ...frame, step: undefined };
    },
    explain: (step) => explainer.explain(step),
    tracedFiles: ({ name }) => describeLastTrace(runs, name),
  });
  const page = reportPage(data, { script: asset('main.js'), style: asset('style.css') });
  if (flags.out === '-') terminal.print(page);
  else {
    writeReport(flags.out, `${page}\n`);
    terminal.print(displayPath(path.resolve(flags.out)));
  }
}

export function addTo(program: Command): void {
  withRunChoice(program.command('report'))
    .description('write the last run as one HTML page')
    .argument('[file]')
    .option('--out <file>', 'where to write it, or - for standard output', 'orch-report.html')
    .action((file: string | undefined, flags: { out: string }, command: Command) =>
      perform(command, async (terminal) => report(terminal, file, flags)),
    );
}
