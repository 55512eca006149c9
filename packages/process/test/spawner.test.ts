// The spawner's contract, with each launcher.

import fs from 'node:fs';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Project, until } from '../../cli/test/rig.js';
import { Spawner, whileSuspended } from '../src/index.js';
import { listProcesses } from '../src/table.js';
import { LAUNCHER } from './rig.js';

const isRunning = (pid: number) => listProcesses().some((found) => found.pid === pid);

describe.for([
  ['the launcher', LAUNCHER],
  ["Node's own spawn", 'none'],
])('with %s', ([, launcher]) => {
  function open() {
    const { dir, env } = new Project();
    const spawner = new Spawner({ ...env, KEPT: 'kept', GONE: 'gone', ORCH_LAUNCHER: launcher });
    onTestFinished(() => spawner.close());
    async function sh(script: string, more = {}) {
      const printed = { stdout: '', stderr: '' };
      const output = (stream, data) => {
        printed[stream] += data;
      };
      const child = await spawner.spawn({ argv: ['sh', '-c', script], cwd: dir, output, ...more });
      const ended = child.exited.then((exit) => {
        child.output.drain();
        return { ...exit, ...printed };
      });
      return { child, printed, ended, done: () => ended.finally(() => child.release()) };
    }
    return { spawner, dir, sh };
  }

  test('a process gets its folder and variables, and gives its streams and exit code', async () => {
    const { sh, dir } = open();
    const env = { OWN: 'a b\n', GONE: null };
    const first = await sh('pwd -P; printf "%s|" "$OWN" "$KEPT" "${GONE-unset}"; echo e > /dev/stderr; exit 3', {
      env,
    });
    expect(await first.done()).toEqual({ code: 3, stdout: `${dir}\na b\n|kept|unset|`, stderr: 'e\n' });
    expect((await (await sh('echo "${OWN-unset}" $GONE')).done()).stdout).toBe('unset gone\n');
  });

  test('the launcher that is asked for is the one in use', async () => {
    expect(await open().spawner.whyNoLauncher()).toBe(launcher === 'none' ? 'ORCH_LAUNCHER is "none"' : undefined);
  });

  test('it has the descriptors that it is given, and no others', async () => {
    const { sh, dir } = open();
    fs.writeFileSync(`${dir}/given`, 'text\n');
    const { stdout } = await (
      await sh('cat <&7; cd /proc/$$/fd; ls -d ? 1? 2> /dev/null & wait', { files: { 7: `${dir}/given` } })
    ).done();
    expect(stdout).toBe('text\n0\n1\n2\n7\n');
  });

  test('it starts with no signal blocked or ignored', async () => {
    const { stdout } = await (await open().sh('exec grep -E "^Sig(Blk|Ign)" /proc/self/status')).done();
    expect(stdout).toMatch(/^SigBlk:\s0+\nSigIgn:\s0+\n$/);
  });

  test('its input is what it is given, or else empty', async () => {
    const { sh } = open();
    expect((await (await sh('wc -c', { stdin: 'x'.repeat(300_000) })).done()).stdout.trim()).toBe('300000');
    expect((await (await sh('wc -c')).done()).stdout.trim()).toBe('0');
    expect((await (await sh('true', { stdin: 'x'.repeat(300_000) })).done()).code).toBe(0);
  });

  test('a signal is told from an exit code', async () => {
    expect(await (await open().sh('kill -KILL $$')).done()).toMatchObject({ code: 137, signal: 9 });
  });

  test('a channel carries lines both ways', async () => {
    const heard = [];
    const { child, done } = await open().sh('while read line <&3; do echo "got $line" >&3; done', {
      hear: (line) => heard.push(line),
    });
    child.channel.send('é');
    child.channel.end();
    await child.channel.closed;
    expect([heard, (await done()).code]).toEqual([['got é'], 0]);
  });

  test.for([{}, { stdin: 'x' }, { hear() {} }])('ending one with %o ends its whole tree', async (more) => {
    const { child, printed, done } = await open().sh('(sleep 600 & echo $!); sleep 600', more);
    await until(() => printed.stdout);
    await child.end();
    expect([isRunning(Number(printed.stdout)), (await done()).code]).toEqual([false, 143]);
  });

  test('what it leaves running lives until the spawner is closed', async () => {
    const { sh, spawner } = open();
    const pid = Number((await (await sh('sleep 600 & echo $!')).done()).stdout);
    expect(isRunning(pid)).toBe(true);
    await spawner.close();
    expect(isRunning(pid)).toBe(false);
  });

  test('a suspension includes a process that is just starting, and holds back the next', async () => {
    const { sh } = open();
    const kill = vi.spyOn(process, 'kill');
    onTestFinished(() => kill.mockRestore());
    const first = sh('exec sleep 600');
    const suspension = whileSuspended(() => {});
    const [{ child }, { child: next }] = await Promise.all([first, sh('exec sleep 600'), suspension]);
    expect(kill.mock.calls).toEqual([
      [child.pid, 'SIGSTOP'],
      [child.pid, 'SIGCONT'],
    ]);
    await Promise.all([child.end(), next.end()]);
  });

  test('what cannot start is refused, with the cause', async () => {
    const { spawner, dir } = open();
    const start = (argv, cwd = dir) => spawner.spawn({ argv, cwd, output() {} });
    fs.writeFileSync(`${dir}/plain`, '');
    await expect(start(['no-such-program'])).rejects.toThrow('was not found');
    await expect(start(['./plain'])).rejects.toThrow('is not executable');
    fs.writeFileSync(`${dir}/script`, '#!/no/such/shell\n', { mode: 0o755 });
    await expect(start(['./script'])).rejects.toThrow(/CRLF|which was not found/);
    await expect(start(['true'], `${dir}/nowhere`)).rejects.toThrow('does not exist');
  });
});
