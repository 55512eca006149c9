// The parts that need no server.

import { encode, InvalidInput, Overlay, Secrets, StepFailure } from '@orch/core';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Project } from '../../cli/test/rig.js';
import { parseAddress } from '../src/address.js';
import { Checkout, projectOf } from '../src/checkout.js';
import { linksTo } from '../src/coordinator/order-codec.js';
import { SecretPlaceholders } from '../src/secret-placeholders.js';
import { ContextCopy } from '../src/worker/context.js';

const SEEDED = { seed: 9, numRuns: 300 };

describe("a queue's URL", () => {
  test('gives the server and the settings', () => {
    expect(parseAddress('rediss://me:p%40ss@[::1]:7000/2?project=web&lease=1m&wait=0')).toEqual({
      shown: 'rediss://[::1]:7000/2',
      server: { host: '::1', port: 7000, db: 2, username: 'me', password: 'p@ss', tls: {} },
      project: 'web',
      leaseMs: 60_000,
      waitMs: 0,
    });
  });

  test.for([
    ['redis://', 'not of the form'],
    ['host:6379', 'not of the form'],
    ['redis://host/name', 'not of the form'],
    ['redis://user:123/abc@host', 'write / ? # and % as'],
    ['redis://host?leese=5s', 'did you mean "lease"?'],
    ['redis://host?lease=soon', '"lease" in the queue\'s URL must be a duration'],
    ['redis://host?lease=5ms', 'between 1s and 1h'],
    ['redis://host?project=a:b', 'letters, digits'],
    ['redis://host?ca=file', 'needs rediss://'],
    ['rediss://host?ca=missing', 'cannot read the "ca" file'],
  ])('%s is refused', ([url, message]) => {
    expect(() => parseAddress(url)).toThrow(message);
  });

  test('never shows its password, however badly that is escaped', () => {
    const noise = fc.string({ unit: fc.constantFrom(...'/?#%@:=& 1a[]\\'), maxLength: 4 });
    const property = fc.property(noise, noise, noise, (a, b, c) => {
      let shown: string;
      try {
        shown = parseAddress(`redis://user:${a}hunter${b}hunter${c}@host`).shown;
      } catch (error) {
        expect(error).toBeInstanceOf(InvalidInput);
        shown = error.message;
      }
      expect(shown).not.toContain('hunter');
    });
    fc.assert(property, { ...SEEDED, numRuns: 3000 });
  });
});

describe('placeholders', () => {
  function placeholdersFor(values: Record<string, string>): SecretPlaceholders {
    const secrets = new Secrets();
    for (const [name, value] of Object.entries(values)) secrets.declare(name, value);
    return new SecretPlaceholders(secrets, (name) => values[name]);
  }

  test("put the other machine's values wherever this one's were", () => {
    const [ours, theirs] = [
      { A: 'hush-one', B: 'hush-one-more' },
      { A: 'first', B: 'second' },
    ];
    const text = fc.array(fc.constantFrom('A', 'B', ' ', '$&', '"', 'é'));
    const shape = (parts: string[], values: Record<string, string>) => {
      const filled = parts.map((part) => values[part] ?? part).join('');
      return { [filled]: [filled, new Map([[filled, new Set([filled])]]), new Date(0), 1n, null] };
    };
    const property = fc.property(text, (parts) => {
      const concealed = placeholdersFor(ours).conceal(shape(parts, ours), 'it');
      expect(encode(concealed)).not.toContain('hush');
      expect(placeholdersFor(theirs).reveal(concealed)).toEqual(shape(parts, theirs));
    });
    fc.assert(property, SEEDED);
  });

  test.for([
    ['bytes', Buffer.from('a 12345678 b')],
    ['a number', 12345678],
    ['a pickle', { native: Buffer.from('x12345678').toString('base64') }],
    ['wrapped text', '1234\n5678'],
  ])('refuse a secret in %s', ([, value]) => {
    expect(() => placeholdersFor({ PIN: '12345678' }).conceal([value], 'it')).toThrow(StepFailure);
  });
});

test('a checkout maps the paths within it, and no others', () => {
  const files = { 'ci/orch.yaml': 'steps: {}', 'orch.yaml': 'another' };
  const [theirs, ours] = [new Project(files), new Project(files)];
  const checkout = Checkout.find(ours.dir, projectOf(theirs.path('ci/orch.yaml'))) as Checkout;
  const work = ({ dir }: Project) => ({
    kind: 'command',
    argv: [`${dir}/bin/tool`, '/bin/sh', `${theirs.dir}-other`],
    cwd: dir,
    env: { FILE: `${dir}/a`, GONE: null },
  });
  expect(checkout.work(work(theirs), theirs.dir)).toEqual(work(ours));
  expect(checkout.there(ours.path('lib/a.ts'))).toBe(theirs.path('lib/a.ts'));
});

test('checkouts of two repositories are told apart, whatever the form of their URLs', () => {
  const cloneOf = (url: string) =>
    new Project({ 'orch.yaml': '', '.git/config': `[remote "origin"]\n\turl = ${url}\n` });
  const project = projectOf(cloneOf('git@host:team/web.git').path('orch.yaml'));
  expect(Checkout.find(cloneOf('https://host/fork/web').dir, project)).toBeInstanceOf(Checkout);
  expect(Checkout.find(cloneOf('/mirrors/copy').dir, project)).toBeInstanceOf(Checkout);
  expect(Checkout.find(cloneOf('git@host:team/api.git').dir, project)).toMatchObject({
    reason: 'it serves the repository api',
  });
});

test("a worker's copy of the context is the coordinator's, in whatever order versions are read", async () => {
  const growth = fc.array(fc.tuple(fc.nat(), fc.constantFrom('append', 'append', 'set', 'delete')), { maxLength: 40 });
  const property = fc.asyncProperty(growth, fc.array(fc.nat()), async (changes, reads) => {
    const views = [Overlay.of(new Map([['list', [0]]]))];
    for (const [parent, op] of changes) {
      const view = new Overlay(views[parent % views.length]);
      view.apply([{ key: 'list', patch: { op, items: [views.length], value: [-views.length] }, read: true }]);
      views.push(view);
    }
    const copy = new ContextCopy(async ({ order, key, held }) => structuredClone(linksTo(views[order], key, held)));
    for (const order of reads.map((n) => n % views.length)) {
      const view = copy.viewFor(order, []);
      await view.fetch('list');
      expect(view.version('list').value).toEqual(views[order].version('list').value);
    }
  });
  await fc.assert(property, SEEDED);
});
