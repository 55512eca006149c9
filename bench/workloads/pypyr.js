import { lines, range, ratio } from '../parts.js';

const commands = { orch: ['orch', 'pypyr', 'work'], pypyr: ['pypyr', 'work'] };
const judge = (t) => `${ratio(t.orch, t.pypyr)} × pypyr`;
const step = (name, input, ...decorators) => [
  `  - name: pypyr.steps.${name}`,
  ...decorators,
  '    in:',
  `      ${input}`,
];
const pipeline = (steps) => ({ 'work.yaml': lines(['steps:', ...steps.flat()]) });

export default [
  {
    name: 'pypyr-steps',
    title: '1,000 set and echo steps of pypyr',
    files: (scale) =>
      pipeline(
        range(500 * scale).flatMap((i) => [step('set', `set: {key${i}: ${i}}`), step('echo', `echoMe: is {key${i}}`)]),
      ),
    commands,
    judge,
  },
  {
    name: 'pypyr-foreach',
    title: 'a foreach of 10,000 in pypyr',
    files: (scale) =>
      pipeline([step('echo', 'echoMe: item {i}', `    foreach: [${range(10_000 * scale).join(', ')}]`)]),
    commands,
    judge,
  },
  {
    name: 'pypyr-python',
    title: 'a foreach of 10,000 in pypyr, with a !py expression in each pass',
    files: (scale) => pipeline([step('echo', 'echoMe: !py i * 2', `    foreach: !py list(range(${10_000 * scale}))`)]),
    commands,
    judge,
  },
  {
    name: 'pypyr-rows',
    title: 'a py step for each of 2,000 rows that stay in the context of pypyr',
    files: (scale) =>
      pipeline([
        step('py', `py: "save(rows=[{'n': n, 'tags': [n]} for n in range(${2000 * scale})])"`),
        step('py', `py: print(i['n'])`, "    foreach: '{rows}'"),
      ]),
    commands,
    judge,
  },
];
