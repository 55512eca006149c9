// Presses Tab in each real shell.

import { describe, expect, test } from 'vitest';
import { needs, Project } from '../../cli/test/rig.js';
import { Pane } from './pane.js';

const PIPELINE = `
steps:
  compile: { run: "true", description: "Compile: it" }
  "test:unit": { run: "true" }
  "odd $(touch expanded)": { run: "true" }
  shard: { run: "true", matrix: { n: [one] } }
`;
const SHELLS = {
  bash: ['PS1="$ " bash --norc', 'eval "$(orch completion bash)"'],
  zsh: ['PS1="$ " zsh -f', 'eval "$(orch completion zsh)"'],
  fish: [`fish -N -C 'function fish_prompt; printf "\\$ "; end; set fish_greeting'`, 'orch completion fish | source'],
};
/** What is typed before Tab, and the last argument that the shell then passes on. */
const COMPLETIONS = [
  ['hist', 'history'],
  ['run --fail-f', '--fail-fast'],
  ['run --output gro', 'grouped'],
  ['run --output=gro', '--output=grouped'],
  ['run -j 2 comp', 'compile'],
  ['run test:u', 'test:unit'],
  ['run od', 'odd $(touch expanded)'],
  ['run other.yaml els', 'elsewhere'],
  ['run oth', 'other.yaml'],
  ['logs shard\\[', 'shard[one]'],
  ['graph --format mer', 'mermaid'],
];

describe.concurrent.for(Object.entries(SHELLS))('%s', ([name, [shell, setUp]]) => {
  test('completes commands, options, files and steps', async (context) => {
    needs(context, name);
    const project = new Project({
      'orch.yaml': PIPELINE,
      'other.yaml': 'steps: { elsewhere: { run: "true" } }',
      last: '#!/bin/sh\nfor last; do :; done; printf "got <%s>\\n" "$last"',
    });
    await project.orch('run');
    const pane = await Pane.open(context, project, shell);
    await pane.type(`${setUp}; echo set''up`, 'Enter');
    await pane.shows(/^setup\n\$/m);
    for (const [index, [typed, expected]] of COMPLETIONS.entries()) {
      await pane.type(`orch ${typed}`, 'Tab', 'C-a');
      await pane.type('./last ', 'Enter');
      const text = await pane.shows(new RegExp(`(got <[\\s\\S]*?){${index + 1}}>\\n\\$`));
      expect([...text.matchAll(/got <(.*)>/g)][index][1]).toBe(expected);
    }
    expect(project.has('expanded')).toBe(false);
  });
});
