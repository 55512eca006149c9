// The files that `init` and `new` write.

import { PIPE_FILE } from './names.js';
import { CONFIG_FILE, INTERPRETERS } from './project.js';

export interface Starter {
  file: string;
  text: string;
}

const CONFIG = `# The program that runs each kind of job. The job's path is its last argument.
interpreters:
${Object.entries(INTERPRETERS)
  .map(([extension, program]) => `  ${extension}: ${program}`)
  .join('\n')}

# Variables for every job and hook.
# env:
#   LOG_LEVEL: info
`;

const PIPE = `description: Say here what the pipe does

# Parameters reach each job as upper-case variables.
with:
  day: -1d

steps:
  # Paths are relative to the folder in which orch is started.
  - job: scripts/job.sh
    # loop: { region: [eu, us] }
    # retry: 2
    # timeout: 10m
`;

const SCHEDULE = `# Each entry has either "cron" (five fields, in local time) or "every" (such as 15m).
- name: nightly
  cron: "0 3 * * *"
  run:
    - pipes/
  # with:
  #   region: eu
`;

export const CONFIG_STARTER: Starter = { file: CONFIG_FILE, text: CONFIG };

/** A name that already has its extension keeps it. */
export function starterFor(kind: 'pipe' | 'schedule', name: string): Starter {
  if (kind === 'pipe') return { file: PIPE_FILE.test(name) ? name : `${name}.pipe.yaml`, text: PIPE };
  return { file: /\.ya?ml$/.test(name) ? name : `${name}.yaml`, text: SCHEDULE };
}
