import { expect, test } from 'vitest';
import { needs } from '../../cli/test/rig.js';
import { Farm } from './rig.js';

test('large values and pickles go to workers and come back, with no shared folder', async (context) => {
  needs(context, 'python3');
  const farm = await Farm.open(context, {
    'orch.yaml': `steps:
  here: { call: f.py:make, runs_on: local, save: data }
  there: { call: f.py:double, depends_on: here, with: { data: "\${{ steps.here.result }}" } }
  read: { exec: f.py:read, depends_on: there }
  nested: { pipeline: flow.py, depends_on: read }
  back: { call: f.py:tell, runs_on: local, depends_on: nested, with: { data: "\${{ steps.there.result }}" } }`,
    'f.py': `def make(): return bytearray(b"a" * 3_000_000)
def double(data): return data * 2
def tell(data): print(type(data).__name__, len(data))
def read(context): tell(context["data"])`,
    'flow.py': `from fractions import Fraction
from orch import pipeline
flow = pipeline()
flow.step(print)(flow.step(sum)(flow.step(Fraction).map([1, 2], 6)))`,
  });
  await farm.workers(1);
  expect((await farm.succeed()).stdout).toBe('bytearray 3000000\n1/2\nbytearray 6000000\n');
});
