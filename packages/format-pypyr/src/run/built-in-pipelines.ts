// The pipelines that need no file, as YAML.

import { writeYaml } from '../data/yaml-write.js';
import { Dict } from '../values/model.js';
import { str } from '../values/repr.js';
import type { Config } from './config.js';

const saying = (message: string): string => `steps: [{name: pypyr.steps.echo, in: {echoMe: ${message}}}]`;

const VENV_CREATE = `
context_parser: pypyr.parser.string
steps:
  - name: pypyr.steps.fetchyaml
    run: !py argString
    in: {fetchYaml: '{argString}'}
  - name: pypyr.steps.configvars
    skip: !py argString
  - name: pypyr.steps.assert
    in:
      assert:
        this: !py "'venv' in locals()"
        msg: Name a YAML file that has a "venv" key, or put "venv" under "vars" in the configuration.
  - pypyr.steps.venv
`;

export const BUILT_IN_PIPELINES = new Map<string, (config: Config) => string>([
  ['config-show', (config) => saying(`!sic ${JSON.stringify(describe(config))}`)],
  ['donothing', () => 'steps:'],
  ['echo', () => `context_parser: pypyr.parser.string\n${saying("'{argString}'")}`],
  ['magritte', () => saying(`"Ceci n'est pas une pipe"`)],
  ['pypyrversion', () => 'steps: [pypyr.steps.pypyrversion]'],
  ['venv-create', () => VENV_CREATE],
]);

function describe({ settings, loadedFiles, cwd, places, pyproject, skipped }: Config): string {
  const isMac = process.platform === 'darwin';
  return [
    'WRITEABLE PROPERTIES:\n\n',
    writeYaml(Dict.of(settings)),
    '\n\nCOMPUTED PROPERTIES:\n\n',
    writeYaml(Dict.of({ config_loaded_paths: loadedFiles })),
    `cwd: ${cwd}\nis_macos: ${str(isMac)}\nis_posix: ${str(!isMac)}\nis_windows: False\n`,
    writeYaml(Dict.of({ platform: process.platform, platform_paths: Dict.of(places), pyproject_toml: pyproject })),
    `skip_init: ${str(skipped)}\n`,
  ].join('');
}
