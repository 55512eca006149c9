// The inherited variables that count for a traced command. docs/auto.md lists the others, and has to agree.

import { isPython, type Key, variableMatcher } from '@orch/core';
import { digest } from '@orch/files';
import type { Call } from './calls.js';

const TERMINAL =
  'TERM TERM_* TERMINFO COLORTERM COLORFGBG COLUMNS LINES LS_COLORS PS1 PROMPT_COMMAND TMUX TMUX_* STY WINDOW WINDOWID ' +
  'GPG_TTY VTE_VERSION GNOME_TERMINAL_* KONSOLE_* KITTY_* ALACRITTY_* WEZTERM_* ITERM_* WT_* VSCODE_*';
const LOGIN =
  '_ PWD OLDPWD INIT_CWD SHLVL PATH HOME USER LOGNAME SHELL HOSTNAME MAIL TMPDIR SSH_* DISPLAY WAYLAND_DISPLAY ' +
  'XAUTHORITY DBUS_SESSION_BUS_ADDRESS XDG_SESSION_* XDG_RUNTIME_DIR XDG_SEAT XDG_VTNR INVOCATION_ID JOURNAL_STREAM ' +
  'SYSTEMD_EXEC_PID WSL_INTEROP MAKEFLAGS MFLAGS MAKELEVEL MAKE_TERMOUT MAKE_TERMERR CARGO_MAKEFLAGS';
/** Not the commit or the branch, which builds put into their outputs. */
const CI_JOB =
  'GITHUB_RUN_* GITHUB_JOB GITHUB_ACTION GITHUB_ACTION_* GITHUB_ACTOR GITHUB_ACTOR_ID GITHUB_TRIGGERING_ACTOR ' +
  'GITHUB_WORKFLOW GITHUB_WORKFLOW_* GITHUB_WORKSPACE GITHUB_ENV GITHUB_PATH GITHUB_OUTPUT GITHUB_STATE ' +
  'GITHUB_STEP_SUMMARY GITHUB_EVENT_PATH GITHUB_TOKEN ACTIONS_* RUNNER_* CI_JOB_* CI_PIPELINE_* CI_RUNNER_* ' +
  'CI_CONCURRENT_* BUILDKITE_JOB_ID BUILDKITE_BUILD_ID BUILDKITE_AGENT_* CIRCLE_WORKFLOW_* CIRCLE_BUILD_URL';
const ORCH = 'ORCH_* AWS_ACCESS_KEY_ID AWS_SECRET_ACCESS_KEY AWS_SESSION_TOKEN';

export const UNCOUNTED_VARIABLES = [TERMINAL, LOGIN, CI_JOB, ORCH].join(' ').split(' ');

/** A digest for each. `project` is left out of the values, so that another checkout has the same. */
export function countedVariables(
  env: Readonly<Record<string, string | undefined>>,
  ignored: readonly string[],
  project: string,
): Key {
  const uncounted = variableMatcher([...UNCOUNTED_VARIABLES, ...ignored]);
  const variables: Key = {};
  for (const name of Object.keys(env).sort()) {
    const value = env[name];
    if (value !== undefined && !uncounted.test(name)) variables[name] = digest(value.replaceAll(project, '\0'));
  }
  return variables;
}

/**
 * Whether a class started a program, whose reads of variables nobody sees. What ran before a Python module was
 * loaded only started the interpreter, as a shim does.
 */
export function startsProgram(calls: readonly Call[], module: string): boolean {
  const loadedAt = isPython(module) ? calls.findIndex(({ path }) => path === module) : -1;
  const starter = calls.find(({ operation }) => operation === 'run')?.program;
  return calls.some(({ operation, program }, at) => operation === 'run' && at > loadedAt && program !== starter);
}
