// The tracer's processes. The one that orch starts only stands in for the program: it ends when that does, and in the
// same way. Its child is the tracer, and the tracer's child the program. The tracer stays for as long as anything
// that the program left behind, since the filter makes calls fail once nobody traces them.

#include "trace.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

/** A helper such as esbuild's ends a moment after its parent, and is not "left running". */
enum { GRACE_US = 1000000, TICK_US = 50000, BUCKETS = 1024 };

static struct thread *threads[BUCKETS];

static struct log *open_log(const char *file, const char *project, struct log *outer) {
  struct log *log = resize(NULL, sizeof *log);
  *log = (struct log){.project = strdup(project), .users = 1, .outer = outer};
  log->file = open(file, O_WRONLY | O_APPEND | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK);
  log->is_closed = log->file < 0 || !log->project;
  return log;
}

static void release_log(struct log *log) {
  if (!log || --log->users > 0) return;
  release_log(log->outer);
  close(log->file);
  free(log->records.slots);
  free(log->paths.slots);
  free(log->project);
  free(log);
}

void add_log(struct thread *thread, const char *file, const char *project) {
  thread->log = open_log(file, project, thread->log);
  write_note(thread->log, "begin", "", "");
}

static struct thread **link_to(pid_t id) {
  struct thread **link = &threads[id % BUCKETS];
  while (*link && (*link)->id != id) link = &(*link)->next;
  return link;
}

static struct thread *add_thread(pid_t id, struct log *log) {
  struct thread **link = link_to(id);
  if (*link) return *link;
  *link = resize(NULL, sizeof **link);
  **link = (struct thread){.id = id, .log = log, .socket = -1};
  log->users++;
  return *link;
}

static void remove_thread(pid_t id) {
  struct thread **link = link_to(id), *thread = *link;
  if (!thread) return;
  *link = thread->next;
  release_log(thread->log);
  free(thread);
}

/** A new thread may stop before its parent has told of it. The parent is then still there, waiting to tell. */
static struct thread *thread_of(pid_t id, struct log *otherwise) {
  if (*link_to(id)) return *link_to(id);
  char path[32], status[1024] = "";
  snprintf(path, sizeof path, "/proc/%d/status", id);
  read_text(AT_FDCWD, path, status, sizeof status);
  const char *group = strstr(status, "\nTgid:"), *parent = strstr(status, "\nPPid:");
  struct thread *maker = group && parent ? *link_to(atoi((atoi(group + 6) == id ? parent : group) + 6)) : NULL;
  return add_thread(id, maker ? maker->log : otherwise);
}

static void resume(pid_t id, int status, struct log *log) {
  struct thread *thread = thread_of(id, log);
  int event = status >> 16, signal = WSTOPSIG(status);
  unsigned long other = 0;
  if (event == PTRACE_EVENT_SECCOMP) report_call(thread);
  else if (event == PTRACE_EVENT_STOP && signal != SIGTRAP) {
    ptrace(PTRACE_LISTEN, id, 0, 0);
    return;
  } else if (event == PTRACE_EVENT_EXEC) {
    thread->program[0] = '\0';
    if (ptrace(PTRACE_GETEVENTMSG, id, 0, &other) == 0 && (pid_t)other != id) remove_thread((pid_t)other);
  } else if (event && event != PTRACE_EVENT_STOP) {
    if (ptrace(PTRACE_GETEVENTMSG, id, 0, &other) == 0) add_thread((pid_t)other, thread->log);
  } else if (signal == (SIGTRAP | 0x80)) report_bound_socket(thread);
  bool waits_for_result = event == PTRACE_EVENT_SECCOMP && thread->socket >= 0;
  long passed_on = event || signal == (SIGTRAP | 0x80) ? 0 : signal;
  ptrace(waits_for_result ? PTRACE_SYSCALL : PTRACE_CONT, id, 0, passed_on);
}

/** Lets the stand-in end. */
static void tell_end(struct log *log, int told, int status, bool has_others) {
  const struct process *others;
  if (has_others && list_descendants(&others) > 0) {
    struct thread other = {.id = others[0].pid};
    write_note(log, "running", program_of(&other), "");
  }
  write_note(log, "end", "", "");
  log->is_closed = true;
  setitimer(ITIMER_REAL, &(struct itimerval){0}, NULL);
  if (write(told, (int[]){status, has_others}, 2 * sizeof(int)) < 0) return;
}

static _Noreturn void follow(pid_t program, struct log *log, int told) {
  int ended_with = 0;
  int64_t deadline_us = 0;
  bool has_told = false;
  interrupt_on(SIGALRM);
  for (;;) {
    int status;
    pid_t id = waitpid(-1, &status, __WALL);
    if (id < 0 && errno != EINTR) break;
    if (id > 0 && WIFSTOPPED(status)) resume(id, status, log);
    else if (id > 0) remove_thread(id);
    if (id == program && !WIFSTOPPED(status)) {
      program = 0;
      ended_with = status;
      deadline_us = now_us() + (status == 0 ? GRACE_US : TICK_US);
      setitimer(ITIMER_REAL, &(struct itimerval){.it_value.tv_usec = TICK_US, .it_interval.tv_usec = TICK_US}, NULL);
    }
    if (program || has_told || now_us() < deadline_us) continue;
    tell_end(log, told, ended_with, true);
    has_told = true;
  }
  if (!has_told) tell_end(log, told, ended_with, false);
  _exit(0);
}

static off_t size_of(int file) {
  struct stat stats;
  return fstat(file, &stats) == 0 ? stats.st_size : 0;
}

/** `error` is why it has no tracer of its own. It runs all the same. */
static _Noreturn void become_traced(char **argv, struct log *log, int error) {
  if (error) {
    off_t before = size_of(log->file);
    ask_for_log(argv[0], argv[1]);
    if (size_of(log->file) == before) write_note(log, "refused", "ptrace", strerror(error));
  } else if ((error = install_filter())) write_note(log, "refused", "seccomp", strerror(error));
  else write_note(log, "begin", "", "");
  // Scripts count on `kill -- -$$`.
  setpgid(0, 0);
  sigset_t none;
  sigemptyset(&none);
  sigprocmask(SIG_SETMASK, &none, NULL);
  char *name = argv[2];
  error = execute(name, argv + 2, environ);
  fprintf(stderr, "cannot run %s: %s\n", name, strerror(error));
  _exit(error == ENOENT ? 127 : 126);
}

static _Noreturn void be_tracer(char **argv, int told) {
  struct log *log = open_log(argv[0], argv[1], NULL);
  int go[2], error = 0;
  prctl(PR_SET_CHILD_SUBREAPER, 1);
  pid_t program = pipe2(go, O_CLOEXEC) == 0 ? fork() : -1;
  if (program < 0) die("fork");
  if (program == 0) {
    close(go[1]);
    if (read(go[0], &error, sizeof error) != sizeof error) _exit(1);
    become_traced(argv, log, error);
  }
  long options = PTRACE_O_TRACESECCOMP | PTRACE_O_TRACEFORK | PTRACE_O_TRACEVFORK | PTRACE_O_TRACECLONE |
                 PTRACE_O_TRACEEXEC | PTRACE_O_TRACESYSGOOD | PTRACE_O_EXITKILL;
  if (ptrace(PTRACE_SEIZE, program, 0, options) < 0) error = errno;
  else add_thread(program, log);
  // Ending the step's session must not take the tracer from a process that has left that session.
  setsid();
  if (write(go[1], &error, sizeof error) < 0 || chdir("/") < 0) die("trace");
  close_all_but(log->file, told);
  follow(program, log, told);
}

void trace(char **argv) {
  int told[2], end[2];
  pid_t tracer = pipe2(told, O_CLOEXEC) == 0 ? fork() : -1;
  if (tracer < 0) die("fork");
  if (tracer == 0) be_tracer(argv, told[1]);
  close_all_but(told[0], -1);
  bool is_told = read(told[0], end, sizeof end) == sizeof end;
  // Reaping it counts what the tree has used as this process's.
  if (!is_told || !end[1]) waitpid(tracer, is_told ? NULL : end, 0);
  if (WIFEXITED(end[0])) _exit(WEXITSTATUS(end[0]));
  sigset_t others;
  sigfillset(&others);
  sigdelset(&others, WTERMSIG(end[0]));
  prctl(PR_SET_DUMPABLE, 0);
  sigprocmask(SIG_SETMASK, &others, NULL);
  raise(WTERMSIG(end[0]));
  _exit(128 + WTERMSIG(end[0]));
}
