// The venv step, which makes Python's virtual environments, all at once.

import os from 'node:os';
import path from 'node:path';
import { splitWords } from '../data/words.js';
import { type Context, isTrue } from '../run/context.js';
import { optionalText } from '../run/launch.js';
import type { Runtime } from '../run/runtime.js';
import { asPyError, contextError } from '../values/errors.js';
import { Dict, oneOrMany, truthy } from '../values/model.js';
import { str } from '../values/repr.js';
import { multiError } from './commands.js';
import { runOrThrow } from './processes.js';
import { asPath } from './step.js';

export async function venv(context: Context, step: string): Promise<void> {
  const { runtime } = context;
  const wanted = oneOrMany(await context.formattedInput('venv', step)).flatMap((entry) => {
    const options = entry instanceof Dict ? entry : Dict.of({ path: entry });
    if (!truthy(options.get('path'))) throw contextError('a virtual environment needs a path.');
    return oneOrMany(options.get('path')!).map((folder) => commandsFor(runtime, asPath(folder), options));
  });
  const ended = await Promise.allSettled(
    wanted.map(async (commands) => {
      for (const argv of commands) await runOrThrow(runtime, { argv, concurrent: true });
    }),
  );
  const errors = ended.flatMap((each) => (each.status === 'rejected' ? [asPyError(each.reason)] : []));
  if (errors.length > 0) throw multiError('These virtual environments could not be made:', errors);
}

function commandsFor(runtime: Runtime, written: string, options: Dict): string[][] {
  const folder = path.resolve(
    runtime.cwd,
    written.replace(/^~(?=\/|$)/, () => runtime.variable('HOME') ?? os.homedir()),
  );
  const isOn = (name: string, byDefault = false): boolean => isTrue(options.get(name) ?? byDefault);
  const pip = options.get('pip') ?? [];
  const packages = typeof pip === 'string' ? splitWords(pip) : oneOrMany(pip).map((item) => str(item));
  const hasPip = isOn('with_pip', true);
  if (!hasPip && packages.length > 0) throw contextError('"pip" cannot go with "with_pip: false".');

  const flags = ['clear', 'upgrade', 'system_site_packages'].filter((name) => isOn(name));
  const create = [runtime.python.program, '-m', 'venv', ...flags.map((name) => `--${name.replaceAll('_', '-')}`)];
  const prompt = optionalText(options.get('prompt'));
  if (prompt) create.push(`--prompt=${prompt}`);
  if (!hasPip) create.push('--without-pip');
  if (!isOn('symlinks', true)) create.push('--copies');

  const install = [path.join(folder, 'bin/python'), '-m', 'pip', 'install', ...(isOn('quiet') ? ['--quiet'] : [])];
  const commands = [[...create, folder]];
  if (hasPip && isOn('upgrade_pip', true)) commands.push([...install, '--upgrade', 'pip']);
  if (packages.length > 0) commands.push([...install, ...packages]);
  return commands;
}
