import fs from 'node:fs';
import path from 'node:path';
import { lines, pipelineFile, range, ratio } from '../parts.js';

const SOURCES = { large: 48, a: 4, b: 4, c: 4 };
const NAMES = Object.keys(SOURCES);

/** A few tenths of a second of work for `cc -O2`. */
const source = lines(
  range(20).map(
    (i) => `int f${i}(int *a, int n) { int s = 0; for (int j = 0; j < n; j++) for (int k = 0; k < n; k++)
      s += a[j * ${i + 1} + k] % (k + ${i + 3}) ? a[k] ^ j : s / (j + 1); return s; }`,
  ),
);

let folder;

export default [
  {
    name: 'jobserver',
    title: 'one large and three small C builds at -j 4',
    needs: ['make', 'cc'],
    runs: 3,
    files(scale) {
      const objects = (name) => range(Math.ceil(SOURCES[name] * scale)).map((i) => `${name}-${i}.o`);
      const steps = (more) => NAMES.map((name) => [name, more(name)]);
      return {
        'unit.c': source,
        'busy/.keep': '',
        Makefile: lines([
          `.PHONY: all ${NAMES.join(' ')}`,
          `all: ${NAMES.join(' ')}`,
          ...NAMES.map((name) => `${name}: ${objects(name).join(' ')}`),
          '%.o:',
          '\t@touch busy/$@; ls busy | wc -l >> counts-$(WHO); cc -O2 -c unit.c -o /dev/null; rm busy/$@',
        ]),
        'orch.yaml': pipelineFile(steps((name) => ({ run: `make WHO=orch ${name}`, jobserver: true }))),
      };
    },
    setup(dir) {
      folder = dir;
    },
    commands: { orch: ['orch', 'run', '-j', '4'], make: ['make', '-j4', 'WHO=make'] },
    judge(t) {
      const most = Math.max(...fs.readFileSync(path.join(folder, 'counts-orch'), 'utf8').split('\n').map(Number));
      return `${ratio(t.orch, t.make)} × one make -j4, and at most ${most} compilers at once`;
    },
  },
];
