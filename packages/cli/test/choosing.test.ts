// On random graphs of instances, a target runs with all of its ancestors, and with no more where those can be known.

import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Project } from './rig.js';

const LABELS = ['a', 'b', 'c'];

const shapes = fc.array(
  fc.record({
    kind: fc.constantFrom('plain', 'listed', 'listed', 'follows', 'follows', 'late'),
    edge: fc.constantFrom('none', 'whole', 'one', 'same', 'own'),
    picks: fc.tuple(fc.nat(), fc.nat(), fc.constantFrom(...LABELS)),
  }),
  { minLength: 5, maxLength: 7 },
);

/** A `late` step's list comes from the context. `parents` has each instance's, and `before` those of each step's list. */
function build(all) {
  const [steps, parents, before, members] = [{}, new Map(), new Map(), new Map()];
  let isExact = true;
  all.forEach(({ kind: wanted, edge, picks: [first, second, label] }, i) => {
    const name = `s${i}`;
    const fanOuts = [...members].flatMap(([other, names]) => (names.length > 1 ? other : []));
    const kind = wanted === 'follows' && fanOuts.length === 0 ? 'listed' : wanted;
    const [followed, linked, whole] = [
      fanOuts[first % fanOuts.length],
      fanOuts[second % fanOuts.length],
      `s${second % i}`,
    ];
    const step = {
      plain: {},
      listed: { matrix: { x: LABELS } },
      late: { matrix: { x: '${{ context.labels }}' } },
      follows: { follows: followed },
    }[kind];
    const form = {
      whole: i > 0 && [whole, () => members.get(whole)],
      one: linked && [`${linked}[${label}]`, () => [`${linked}[${label}]`]],
      same: linked && kind !== 'plain' && [`${linked}[\${{ args.x }}]`, (x) => [`${linked}[${x}]`]],
      own: kind !== 'plain' && [
        `${name}[\${{ args.x === 'b' ? 'c' : null }}]`,
        (x) => (x === 'b' ? [`${name}[c]`] : []),
      ],
    }[edge];
    steps[name] = form ? { ...step, depends_on: form[0] } : step;
    const links = [kind === 'follows' && followed, form && /one|same/.test(edge) && linked].filter(Boolean);
    before.set(name, [...(form && edge === 'whole' ? form[1]() : []), ...links.flatMap((other) => before.get(other))]);
    members.set(name, kind === 'plain' ? [name] : LABELS.map((x) => `${name}[${x}]`));
    members.get(name).forEach((member, at) => {
      const own = [...(form ? form[1](LABELS[at]) : []), ...(kind === 'follows' ? [`${followed}[${LABELS[at]}]`] : [])];
      parents.set(member, [...before.get(name), ...own]);
    });
    const isLate = (other) => other && (steps[other].matrix?.x.includes('${{ context') || isLate(steps[other].follows));
    if (form && /same|own/.test(edge) && isLate(name) && links.length > 0) isExact = false;
  });
  return { steps, parents, isExact };
}

test('a target runs with its ancestors', async () => {
  const property = fc.asyncProperty(shapes, fc.nat(2), async (all, pick) => {
    const { steps, parents, isExact } = build(all);
    const target = [...parents.keys()].at(-1 - pick);
    const expected = new Set([target]);
    for (const name of expected) for (const parent of parents.get(name)) expected.add(parent);
    const project = new Project({ 'orch.yaml': JSON.stringify({ context: { labels: LABELS }, steps }) });
    const { stdout, stderr, code } = await project.orch('run', target, '-q', '--summary', '-');
    expect([code, stderr]).toEqual([0, '']);
    const ran = JSON.parse(stdout).steps.flatMap(({ name }) => (parents.has(name) ? name : []));
    expect(ran.filter((name) => isExact || expected.has(name)).sort()).toEqual([...expected].sort());
  });
  await fc.assert(property, { numRuns: 20, endOnFailure: true });
});
