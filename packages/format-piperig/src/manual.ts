// What `llm` prints: all that is needed to write a pipe, in one piece.

export const MANUAL = `# Writing pipes for orch piperig

A pipe is a YAML file named *.pipe.yaml. It lists steps. Each step names a script (its job) and calls it once for
each set of parameters. Steps go in order, calls go one at a time, and the first failure ends the pipe.

Every path (job, hook, child pipe, .env, .piperig.yaml) is relative to the folder in which the command is given,
never to the pipe. Jobs run in that folder. After writing a pipe, run "orch piperig check FILE": it reports each
mistake with its line, and otherwise lists every call.

    description: Load the last three days of sales
    with:
      bucket: s3://\${BUCKET}/sales
    loop:
      day: -3d..-1d
    each:
      - { shop: north, currency: EUR }
      - { shop: south, currency: USD }
    steps:
      - job: jobs/fetch.py          # 2 shops x 3 days = 6 calls
        with:
          target: "{bucket}/{shop}/{day}.csv"
        retry: 2
        timeout: 10m
      - job: jobs/announce.sh       # 1 call
        each: false
        loop: false
        allow_failure: true

## Keys

Any other key is an error.

On the pipe only:
  steps          The list of steps. Required.
  description    Shown by check, list and the picker.
  hidden         true keeps it out of list and the picker. It still runs by name, in a folder and as a child.

On a step only:
  job            A script, or another pipe. Required.

On either. A step's "with" is merged over the pipe's. For the other keys, a step's value replaces the pipe's.
  with           A map of parameters. Values are single values, not lists or maps.
  each           A list of maps of parameters: one call for each. false turns the pipe's off.
  loop           A map of keys to values: one call for each combination. false turns the pipe's off.
  input          How a job gets its parameters: env (the default), json or args.
  retry          The number of further attempts after a failure. false for none.
  retry_delay    The pause before each of them. The default is 1s.
  timeout        The limit for each attempt. The job gets SIGTERM, and SIGKILL 5 seconds later.
  allow_failure  true lets the pipe go on after a call has failed.
  on_success     A script to run after each call that succeeds. false for none.
  on_fail        A script to run after each call that has failed for the last time. false for none.
  log            A list of field names. A line of output that is a JSON object shows only these, in this order.

Durations are written as 300ms, 1.5s, 10m or 1h30m. A unit is required, and there is none for days.

## Parameters

Every parameter is text. In "with" and "each" it keeps its spelling (1.50, 007), and null is empty. In "loop",
quote a number to keep its spelling. A value is worked out in this order:

1. $NAME and \${NAME} are replaced from the environment and .env. An unset variable is empty.
2. A whole value that is a number and a unit (w, d, h, m or s, in either case) is a time expression.
3. The layers are merged. Weakest first: the pipe's "with", the "each" item, the loop values, the step's "with",
   and key=value on the command line. Steps 1 and 2 do not apply to the command line.
4. {key} is replaced by that parameter. In the key's own value it means the weaker layer's: root: "{root}/x".
   Quote a value that starts with a brace. In "with", a {key} that nothing supplies is an error.

Time expressions round the local time down to the unit, and then add. At 11:43 on Thursday 2026-03-19:

    0d    2026-03-19              -1d   2026-03-18              +2d   2026-03-21
    0w    2026-03-16 (Monday)     -1w   2026-03-09
    -2h   2026-03-19T09:00:00     -30m  2026-03-19T11:13:00

So 30s and 512M are times too, and 4k is an error. Pass such text as key=value.

A loop value is a list ([eu, us]), one value, or an inclusive range: 1..5, 2026-01-01..2026-01-31 or -7d..-1d.
"each" is outermost, then the loop keys in alphabetical order, the last changing fastest.

## Jobs

The extension picks the program: .py python, .sh bash, .js node, .ts npx tsx, .rb ruby. A file with no extension is
executed itself. Exit code 0 is success.

    input: env     DAY=2026-03-18 in the environment, with keys in upper case
    input: json    {"day":"2026-03-18"} on standard input, with every value a string
    input: args    --day 2026-03-18, sorted by key

With "input: env", a key such as path or home replaces that variable for the job, so choose another name.

A job that is a pipe is a child. All the parameters of the call become its overrides, and it inherits nothing else.
A retry runs it again from its start. Children may be nested 10 deep.

## Hooks

A hook is a script, not a pipe. It has no retry or timeout. Its standard input is the last attempt's standard output
and then its standard error. Its environment has the parameters, whatever "input" says, and:

    PIPERIG_PIPE         the pipe's file name
    PIPERIG_STEP         the job, as written
    PIPERIG_STATUS       success, fail or timeout
    PIPERIG_EXIT_CODE    the job's exit code, or -1 after a timeout
    PIPERIG_ELAPSED_MS   the time of all attempts

A hook that fails ends the pipe. allow_failure forgives a failing on_fail, but not a failing on_success.

## .piperig.yaml and .env

Both are optional. .env has lines of NAME=value.

    interpreters:
      .py: uv run python
      .php: php
    env:
      PYTHONPATH: .

A job's environment, weakest first: .env, the environment of the command, "env" above, the parameters.

## Schedules

    - name: nightly
      cron: "30 2 * * 1-5"      # minute, hour, day, month and weekday, in local time
      run: [pipes/nightly/]     # files and folders, in order, up to the first failure
      with: { shop: north }     # as key=value on the command line
    - name: heartbeat
      every: 10m                # in place of cron
      run: [pipes/ping.pipe.yaml]

## Commands

    orch piperig run PIPE|FOLDER [key=value...]     a folder means every *.pipe.yaml beneath it, in order of path
        --jobs N                                    N calls of a step at once
        --resume                                    go on at the call that failed, with the same dates
    orch piperig run                                pick from a list
    orch piperig check PIPE|FOLDER [key=value...]   validate, and show every call
    orch piperig list [FOLDER]
    orch piperig serve SCHEDULE [--now]             --now runs every entry once and exits
    orch piperig init                               write .piperig.yaml
    orch piperig new pipe|schedule NAME
    orch piperig version

The exit code is 0 for success, 1 if a call failed, and 2 if a file is invalid, in which case nothing has run.`;
