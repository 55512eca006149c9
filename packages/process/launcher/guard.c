// `guard N FILE ARG0 ARG...` runs a program that a class starts on one of orch's threads, and ends it if orch dies.
//
// Node hands its child the descriptors, and waits for it. That child is a stand-in, which passes signals on and ends
// as the program does. Between the two is the guard, which stays for as long as any descendant does. The program's
// pid is written to descriptor N.

#include "launcher.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

enum { WATCH_ORCH_MS = 200 };

static int open_signals(void) {
  sigset_t all;
  sigfillset(&all);
  return signalfd(-1, &all, SFD_CLOEXEC | SFD_NONBLOCK);
}

static int next_signal(int signals) {
  struct signalfd_siginfo info;
  return read(signals, &info, sizeof info) == sizeof info ? (int)info.ssi_signo : 0;
}

static void send_number(int socket, int number) {
  send(socket, &number, sizeof number, MSG_NOSIGNAL);
}

static bool receive_number(int socket, int *number) {
  return read(socket, number, sizeof *number) == sizeof *number;
}

static _Noreturn void end_like(int status) {
  if (WIFEXITED(status)) _exit(WEXITSTATUS(status));
  prctl(PR_SET_DUMPABLE, 0);
  sigset_t set;
  sigemptyset(&set);
  sigaddset(&set, WTERMSIG(status));
  sigprocmask(SIG_UNBLOCK, &set, NULL);
  raise(WTERMSIG(status));
  _exit(128 + WTERMSIG(status));
}

static _Noreturn void stand_in(int to_guard) {
  close_all_but(to_guard, -1);
  struct pollfd ready[] = {{.fd = to_guard, .events = POLLIN}, {.fd = open_signals(), .events = POLLIN}};
  while (poll(ready, 2, -1) < 0 || !ready[0].revents) {
    int signal = next_signal(ready[1].fd);
    if (signal && signal != SIGCHLD) send_number(to_guard, signal);
  }
  int status;
  end_like(receive_number(to_guard, &status) ? status : SIGKILL);
}

static pid_t start(char **argv) {
  pid_t pid = fork();
  if (pid < 0) die("fork");
  if (pid > 0) return pid;
  setsid();
  sigset_t none;
  sigemptyset(&none);
  sigprocmask(SIG_SETMASK, &none, NULL);
  char *file = argv[0];
  int error = execute(file, argv + 1, environ);
  fprintf(stderr, "%s: %s\n", file, strerror(error));
  _exit(error == ENOENT ? 127 : 126);
}

static _Noreturn void watch_over(pid_t root, int to_stand_in, int orch) {
  struct ending ending = {.session = root};
  struct pollfd ready[] = {{.fd = to_stand_in, .events = POLLIN}, {.fd = open_signals(), .events = POLLIN}};
  for (;;) {
    int status, signal;
    pid_t pid;
    while ((pid = waitpid(-1, &status, WNOHANG | __WALL)) > 0) {
      if (pid != root) continue;
      send_number(to_stand_in, status);
      root = 0;
      ready[0].fd = -1;
    }
    if (pid < 0) _exit(0);
    bool has_lost_orch = !is_alive(orch);
    if (has_lost_orch && !go_on_ending(&ending)) _exit(0);
    if (poll(ready, 2, has_lost_orch ? ENDING_TICK_US / 1000 : WATCH_ORCH_MS) <= 0) continue;
    while (next_signal(ready[1].fd)) {}
    if (!ready[0].revents) continue;
    // The stand-in ends first only if it is killed.
    if (!receive_number(to_stand_in, &signal)) {
      signal = SIGKILL;
      ready[0].fd = -1;
    }
    kill(root, signal);
  }
}

void guard(int pid_socket, char **argv) {
  prctl(PR_SET_NAME, LAUNCHER_NAME);
  int orch = open_process(orch_pid), pair[2];
  // If orch has died already, another process may have been taken for it. Then nobody reads this socket.
  if (orch < 0 || has_hung_up(pid_socket)) _exit(1);
  flock(orch, LOCK_SH);
  fcntl(pid_socket, F_SETFD, FD_CLOEXEC);
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair) < 0) die("socketpair");
  pid_t pid = fork();
  if (pid < 0) die("fork");
  if (pid > 0) stand_in(pair[0]);
  prctl(PR_SET_CHILD_SUBREAPER, 1);
  pid_t root = start(argv);
  dprintf(pid_socket, "%d", root);
  close_all_but(pair[1], orch);
  if (chdir("/") < 0) die("/");
  watch_over(root, pair[1], orch);
}
