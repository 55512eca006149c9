import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { Farm } from '../../cluster/test/rig.js';
import { Project, type Started, until } from './rig.js';

const records = (text: string) =>
  text
    .split('\n')
    .slice(0, -1)
    .filter((line) => line.startsWith('{'))
    .map((line) => JSON.parse(line));
const logged = ({ output }: Started, msg: string) =>
  records(output.stderr).filter((record) => record.msg.startsWith(msg));

function stop(daemon: Started, signal: NodeJS.Signals = 'SIGTERM') {
  daemon.child.kill(signal);
  return daemon.ended;
}

/** In one move, so that no run reads half a file. */
function edit(project: Project, name: string, text: string) {
  project.write({ edited: text });
  fs.renameSync(project.path('edited'), project.path(name));
}

describe.concurrent('orch serve', () => {
  test('--now runs pipelines of several formats, each with a journal and log records', async () => {
    const project = new Project({
      's.yaml': '- { name: all, every: 1h, run: [a.yaml, flow.ts, pipes], with: { n: 2 } }',
      'a.yaml': 'params: { n: { type: number } }\nsteps: { a: { run: "echo native ${{ context.n + 1 }}" } }',
      'flow.ts': `import { pipeline } from 'orch';
        const flow = pipeline();
        flow.command('say', ['echo', 'script', flow.context('n')]);
        export default flow;`,
      'pipes/b.pipe.yaml': 'steps: [{ job: b.sh }]',
      'b.sh': 'echo pipe $N',
    });
    expect(await project.orch('serve', 's.yaml', '--now', '--log-file', 'logs/serve.log')).toEqual({
      code: 0,
      stdout: 'native 3\nscript 2\npipe 2\n',
      stderr: '',
    });
    const ends = records(project.read('logs/serve.log')).filter(({ msg }) => msg === 'run succeeded');
    expect(ends).toMatchObject(Array(3).fill({ entry: 'all', run: '1', level: 30 }));
    expect((await project.orch('logs', 'pipes/b.pipe.yaml', 'b.sh')).stdout).toBe('pipe 2\n');
  });

  test('every pipeline is checked, with its values, before any runs', async () => {
    const project = new Project({
      's.yaml': '- { every: 1s, run: [good.yaml, absent.yaml] }\n- { every: 1s, run: [typed.yaml], with: { n: many } }',
      'good.yaml': 'steps: { a: { run: touch ran } }',
      'typed.yaml': 'params: { n: { type: number } }\nsteps: {}',
    });
    const { code, stderr } = await project.orch('serve', 's.yaml');
    expect(code).toBe(2);
    expect(stderr).toMatch(/^s\.yaml:1:33: .*absent\.yaml does not exist[\s\S]*^s\.yaml:2:22: .*"n"/m);
    expect(project.has('ran')).toBe(false);
  });

  test('it outlives failures and faulty edits, and picks up new pipelines and code', async () => {
    const project = new Project({
      's.yaml': '- { every: 1s, run: [a.yaml] }',
      'a.yaml': 'steps: { a: { exec: "step.ts:run" } }',
      'step.ts': "import { word } from './word.js';\nexport const run = () => { console.log(word); process.exit(3); };",
      'word.ts': "export const word: string = 'old';",
    });
    const daemon = project.start(['serve', 's.yaml']);
    await until(() => logged(daemon, 'run failed').length > 0);
    edit(project, 'word.ts', "export const word: string = 'new';");
    await until(() => daemon.output.stdout.includes('new'));
    edit(project, 'a.yaml', 'steps: [');
    await until(() => logged(daemon, 'cannot start').length > 0);
    edit(project, 'a.yaml', 'steps: { b: { run: echo mended } }');
    await until(() => logged(daemon, 'run succeeded').length > 0);
    const { code, stdout } = await stop(daemon);
    expect(code).toBe(0);
    expect(stdout).toMatch(/^(old\n)+(new\n)+(mended\n)+$/);
    expect(logged(daemon, 'cannot start')[0].error.message).toMatch(/^a\.yaml:1:\d+: error: invalid YAML/);
  });

  test.for(['SIGTERM', 'SIGINT'] as const)('a busy entry skips ticks, and %s lets it clean up', async (signal) => {
    const project = new Project({
      's.yaml': '- { name: slow, every: 1s, run: [slow.yaml, never.yaml] }\n- { every: 1s, run: [quick.yaml] }',
      'slow.yaml':
        'steps: { a: { run: "echo $$ >> pids; exec sleep 1000" } }\nfinally: { tidy: { run: touch tidied } }',
      'never.yaml': 'steps: { a: { run: touch never } }',
      'quick.yaml': 'steps: { a: { run: echo quick } }',
    });
    const daemon = project.start(['serve', 's.yaml']);
    const slowSkips = () => logged(daemon, 'tick skipped').filter(({ entry }) => entry === 'slow');
    await until(() => project.has('pids') && slowSkips().length > 0 && daemon.output.stdout.includes('quick\nquick'));
    const { code, stderr } = await stop(daemon, signal);
    expect([code, project.has('tidied'), project.has('never')]).toEqual([0, true, false]);
    expect(project.read('pids')).toMatch(/^\d+\n$/);
    expect(() => process.kill(Number(project.read('pids')), 0)).toThrow('ESRCH');
    expect(records(stderr).at(-1).msg).toBe('stopped');
    expect(JSON.parse((await project.orch('status', 'slow.yaml', '--json')).stdout).status).toBe('interrupted');
  });

  test('after a kill it runs the tick that was cut short, as of its own time, and no finished one', async () => {
    const project = new Project({
      's.yaml': '- { every: 1s, catch_up: 1h, overlap: queue, run: [a.yaml], with: { at: 0s } }',
      'a.yaml': `steps:
        a: { run: 'echo \${{ context.at }}; if test -e once -a ! -e twice; then touch twice; sleep 1000; fi; touch once' }`,
    });
    const first = project.start(['serve', 's.yaml']);
    await until(() => project.has('twice') && first.output.stdout.split('\n').length > 2);
    const [, cutShort] = (await stop(first, 'SIGKILL')).stdout.split('\n');
    const second = project.start(['serve', 's.yaml']);
    await until(() => logged(second, 'run succeeded').length > 1);
    const [again, next] = (await stop(second)).stdout.split('\n');
    expect([again, Date.parse(next) - Date.parse(again)]).toEqual([cutShort, 1000]);
    expect(logged(second, 'ticks missed, and catching up')).not.toEqual([]);
  });

  test('a second signal ends the clean-up, and --now says that it was interrupted', async () => {
    const project = new Project({
      's.yaml': '- { every: 1h, run: [a.yaml] }',
      'a.yaml': 'steps: { a: { run: echo working; sleep 1000 } }\nfinally: { b: { run: echo tidying; sleep 1000 } }',
    });
    const daemon = project.start(['serve', 's.yaml', '--now']);
    await until(() => daemon.output.stdout.includes('working'));
    daemon.child.kill('SIGTERM');
    await until(() => daemon.output.stdout.includes('tidying'));
    expect((await stop(daemon)).code).toBe(143);
  });

  test('a signal ends a pipeline that never finishes loading', async () => {
    const project = new Project({
      's.yaml': '- { every: 1s, run: [flow.ts] }',
      'flow.ts': `import fs from 'node:fs';
        import { pipeline } from 'orch';
        if (fs.existsSync('checked')) await new Promise(() => setInterval(() => fs.writeFileSync('stuck', ''), 10));
        fs.writeFileSync('checked', '');
        const flow = pipeline();
        flow.command('a', ['true']);
        export default flow;`,
    });
    const daemon = project.start(['serve', 's.yaml']);
    await until(() => project.has('stuck'));
    expect((await stop(daemon)).code).toBe(0);
  });

  test('--queue hands native steps and the calls of pipes to workers', async (context) => {
    const farm = await Farm.open(context, {
      's.yaml': '- { every: 1h, run: [a.yaml, b.pipe.yaml] }',
      'a.yaml': 'steps: { a: { run: echo native on $WHO } }',
      'b.pipe.yaml': 'steps: [{ job: b.sh, with: { n: 1 }, on_success: hook.sh }]',
      'b.sh': 'echo call $N on $WHO',
      'hook.sh': 'echo "hook read: $(cat)"',
    });
    await farm.worker([], { env: { WHO: 'worker' } });
    expect(await farm.project.orch('serve', 's.yaml', '--now', '--queue', farm.url)).toMatchObject({
      code: 0,
      stdout: 'native on worker\ncall 1 on worker\nhook read: call 1 on worker\n',
    });
  });

  test('under orch piperig serve, runs overlap', async () => {
    const project = new Project({
      's.yaml': '- { every: 1s, run: [a.pipe.yaml] }',
      'a.pipe.yaml': 'steps: [{ job: a.sh }]',
      'a.sh': 'echo started; sleep 1000',
    });
    const daemon = project.start(['piperig', 'serve', 's.yaml']);
    await until(() => daemon.output.stdout.includes('started\nstarted'));
    expect((await stop(daemon)).code).toBe(0);
  });
});
