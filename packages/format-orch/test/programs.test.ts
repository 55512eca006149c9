import { expect, test } from 'vitest';
import { programsOf } from '../src/programs.js';

test.for([
  ['./a.sh x && node b.js c.js', 'a.sh b.js'],
  ['cd sub && ./b.sh', 'sub/b.sh'],
  ['(cd sub; python3 b.py); ./a.sh', 'sub/b.py a.sh'],
  ['pushd sub\n./b.sh\npopd\nsh a.sh', 'sub/b.sh a.sh'],
  ['env -u A B=/x ./a.sh', 'a.sh'],
  ['env -C sub ./b.sh', 'sub/b.sh'],
  ['timeout -s KILL 1.5m nice -n 5 bash -eo pipefail a.sh', 'a.sh'],
  ['flock -n tmp/lock ./a.sh', 'a.sh'],
  ['uv run --frozen python gen.py', 'gen.py'],
  ['conda run -n base python gen.py', 'gen.py'],
  ['npx tsx gen.ts', 'gen.ts'],
  ['exec env A=1 node --import ./hooks.js main.js data.json', 'hooks.js main.js'],
  ['echo "$(./version.sh)"', 'version.sh'],
  ['sh -c "cd sub && ./b.sh"', 'sub/b.sh'],
  [['timeout', '5', 'Rscript', 'fit.R'], 'fit.R'],
])('%j runs %s', ([run, expected]) => {
  const { direct, indirect } = programsOf(run, '/p');
  expect([...direct, ...indirect]).toEqual(expect.arrayContaining(expected.split(' ').map((name) => `/p/${name}`)));
});

test.for(['timeout 5 cat data/a', 'env A=1 cp src/a out/b', 'echo hi # ./a.sh', '/usr/bin/true'])(
  '%j runs no script',
  (run) => expect(programsOf(run, '/p')).toBeUndefined(),
);
