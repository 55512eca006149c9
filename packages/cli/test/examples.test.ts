// The example projects in fixtures/.

import { test } from 'vitest';
import { needs, Project } from './rig.js';
import { replay } from './transcript.js';

test.concurrent('print', () =>
  replay(
    Project.of('print'),
    `
$ orch from-pipeline test.yaml -j 1
32
12
Done.
$ orch from-class src/file.ts:PrintDone
Done.`,
  ));

test.concurrent('sum', () =>
  replay(Project.of('sum'), '$ orch from-pipeline test.yaml --context-path ctx.json\nThe sum is 44'));

test.concurrent('primes', () =>
  replay(Project.of('primes'), '$ orch run limit=1000000\n78498 primes below 1000000; the widest gap is 114'));

test.concurrent('monorepo', () =>
  replay(
    Project.of('monorepo'),
    `
$ PUBLISH_TOKEN=hunter2 orch run -j 1 publish=true
built @store/money
built @store/shop
built @store/invoice
tested @store/invoice
tested @store/money
tested @store/shop
publishing packages/invoice/out/package.tar packages/money/out/package.tar packages/shop/out/package.tar with ***
$ echo >> packages/money/index.mjs; orch run 2>&1 | grep -o '[a-z]*\\[.*\\] from the cache' | sort
build[@store/shop] from the cache
pack[@store/shop] from the cache
test[@store/shop] from the cache
$ echo 'throw 1' >> packages/shop/index.mjs; orch run -j 1 | tail -1
the build is broken
[1]`,
  ));

test.concurrent('nightly', async (context) => {
  needs(context, 'python3');
  await replay(
    Project.of('nightly'),
    `
$ orch run -j 1 days=2026-03-01..2026-03-02 | sort
2 days, 400 cents
fetched 2026-03-01
fetched 2026-03-02
$ orch run days=2026-03-01..2026-03-03
fetched 2026-03-03
3 days, 1000 cents
$ orch run | grep -o '^7 days'
7 days`,
  );
});
