import fs from 'node:fs';
import path from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Project } from '../../cli/test/rig.js';
import { LogReader, parseCommand } from '../src/run/logging.js';

function listen(step = {}) {
  const seen = { secrets: [], annotations: [], progress: [] };
  const views = {
    addSecret: (value) => seen.secrets.push(value),
    annotate: (annotation) => seen.annotations.push(annotation),
    progress: (...args) => seen.progress.push(args),
  };
  return { seen, reader: new LogReader(views, { name: 's', cwd: '/w', ...step }) };
}

function say(commands, step) {
  const { seen, reader } = listen(step);
  const printed = reader.read('stdout', Buffer.from(commands.map((command) => `##pipeline[${command}\n`).join('')));
  expect(String(printed)).toBe('');
  return { ...seen, effects: reader.effects, texts: seen.annotations.map(({ kind, text }) => `${kind}: ${text}`) };
}

describe('each command', () => {
  test('setvariable', () => {
    const { effects, secrets } = say([
      'setvariable variable=a]x=1; [é] \r',
      'SetVariable variable=b; isoutput=True;isSecret=true;]y',
    ]);
    expect(effects.variables).toEqual([
      { name: 'a', value: 'x=1; [é] ', output: false, readonly: false },
      { name: 'b', value: 'y', output: true, readonly: false },
    ]);
    expect(secrets).toEqual(['y']);
  });

  test('setvariable masks a secret that it may not set', () => {
    const { effects, secrets, texts } = say(['setvariable variable=b;isSecret=true]y'], { settableVariables: ['a'] });
    expect([effects.variables, secrets]).toEqual([undefined, ['y']]);
    expect(texts).toEqual(['warning: b is not among its settableVariables, and keeps its value']);
  });

  test('logissue', () => {
    expect(say(['logissue type=warning]w', 'logissue type=error;sourcepath=a.c;linenumber=3]e']).annotations).toEqual([
      { kind: 'warning', text: 'w', fields: { step: 's' } },
      { kind: 'error', text: 'e', fields: { step: 's', file: 'a.c', line: '3' } },
    ]);
  });

  test('complete', () => {
    expect(say(['complete]', 'complete result=failed]why']).effects.completion).toEqual({
      result: 'Failed',
      message: 'why',
    });
    expect(say(['complete result=SucceededWithIssues]hm']).texts).toEqual(['warning: hm']);
  });

  test('setprogress', () => {
    expect(say(['setprogress value=50]half', 'setprogress value=400]']).progress).toEqual([
      [0.5, 'half'],
      [1, undefined],
    ]);
  });

  test.for(['addbuildtag', 'updatebuildnumber', 'prependpath', 'uploadfile', 'uploadsummary'])(
    '%s with no value only warns',
    (name) => {
      const { effects, texts } = say([`${name}] `]);
      expect(Object.keys(effects)).toEqual(['annotations']);
      expect(texts).toEqual([`warning: ${name} needs a value after the "]"`]);
    },
  );

  test('addbuildtag', () => {
    expect(say(['addbuildtag]nightly']).texts).toEqual(['tag: nightly']);
  });

  test('updatebuildnumber', () => {
    expect(say(['updatebuildnumber]1.2.3'])).toMatchObject({
      effects: { runNumber: '1.2.3' },
      texts: ['label: 1.2.3'],
    });
  });

  test('prependpath', () => {
    expect(say(['prependpath]/a', 'prependpath]bin']).effects.paths).toEqual(['/a', '/w/bin']);
  });

  test('uploadfile', () => {
    expect(say(['uploadfile]out/a.txt']).effects.uploads).toEqual([{ kind: 'file', file: '/w/out/a.txt' }]);
  });

  test('uploadsummary', () => {
    expect(say(['uploadsummary]/s.md']).effects.uploads).toEqual([{ kind: 'summary', file: '/s.md' }]);
  });

  test('logdetail', () => {
    expect(say(['logdetail id=2;parentid=1;type=build]link']).annotations).toEqual([
      { kind: 'detail', text: 'link', fields: { id: '2', parentId: '1', type: 'build', step: 's' } },
    ]);
  });

  test('a faulty one only warns', () => {
    expect(say(['setvarable variable=a]1', 'setvariable]1', 'complete result=Done]', 'setprogress]']).texts).toEqual([
      'warning: unknown logging command "setvarable"; did you mean "setvariable"?',
      'warning: setvariable needs variable=NAME',
      'warning: the result of complete must be one of Succeeded, SucceededWithIssues, Failed',
      'warning: setprogress needs value=NUMBER',
    ]);
  });
});

describe('reading', () => {
  test('only a whole line of standard output is a command', () => {
    const { reader, seen } = listen();
    expect(String(reader.read('stdout', Buffer.from('a ##pipeline[addbuildtag]x\n')))).toBe(
      'a ##pipeline[addbuildtag]x\n',
    );
    expect(String(reader.read('stderr', Buffer.from('##pipeline[addbuildtag]x\n')))).toBe('##pipeline[addbuildtag]x\n');
    expect(seen.annotations).toEqual([]);
  });

  test('a command may come in pieces', () => {
    const { reader } = listen();
    const piece = 'x'.repeat((1 << 20) + 1);
    const printed = [`##pipeline[setvariable variable=a]${piece}`, piece, 'end\nnext\n'].map((text) =>
      reader.read('stdout', Buffer.from(text)),
    );
    expect(printed.join('')).toBe('next\n');
    expect(reader.effects.variables[0].value).toHaveLength(2 * piece.length + 3);
  });

  test('other bytes pass through untouched', () => {
    const property = fc.property(fc.uint8Array(), fc.uint8Array(), (before, after) => {
      const data = Buffer.concat([before, Buffer.from('\n##pipeline[addbuildtag]t\n'), after]);
      return listen()
        .reader.read('stdout', data)
        .equals(Buffer.concat([before, Buffer.from('\n'), after]));
    });
    fc.assert(property);
  });

  test('any value comes through, and no line is a fault', () => {
    const property = fc.property(fc.string(), (text) => {
      listen().reader.read('stdout', Buffer.from(`##pipeline[setvariable ${text}\n##pipeline[${text}]`));
      return parseCommand(`##pipeline[setvariable variable=a]${text}\n`).message === text;
    });
    fc.assert(property, { numRuns: 500 });
  });
});

test('a run shows the effects, and its report holds them', async () => {
  const project = new Project({
    'a/same.txt': 'one',
    'b/same.txt': 'two',
    'notes.md': '# All is well',
    'pipeline.yaml': `
      jobs:
        - job: Make
          steps:
            - name: tell
              script: |
                for each in 'logissue type=error]cracked' 'addbuildtag]nightly' 'updatebuildnumber]4.5.6' 'logdetail id=1]linking' \\
                  uploadfile]a/same.txt uploadfile]b/same.txt uploadfile]absent uploadsummary]notes.md
                do echo "##pipeline[$each"; done
        - job: Use
          dependsOn: Make
          steps: [{ script: echo number $(Pipeline.RunNumber) }]`,
  });
  const { code, stdout, stderr } = await project.orch('piperun', 'run', '--verbose');
  expect([code, stdout]).toEqual([0, 'Job: Make\nStep: Make/tell\nJob: Use\nStep: Use/step1\nnumber 4.5.6\n']);
  await project.orch('report', 'pipeline.yaml', '--out', 'report.html');
  for (const text of ['cracked', 'nightly', '4.5.6', 'linking', 'same.txt', 'cannot upload absent', 'All is well']) {
    expect(stderr).toContain(text);
    expect(project.read('report.html')).toContain(text);
  }
  const artifacts = path.join(project.env.HOME, '.piperun/artifacts');
  const kept = path.join(artifacts, fs.readdirSync(artifacts)[0], 'Make/tell');
  expect(['same.txt', '2/same.txt'].map((name) => project.read(path.join(kept, name)))).toEqual(['one', 'two']);
});
