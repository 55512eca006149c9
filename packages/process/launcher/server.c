// Forks a process for each of orch's connections, and tidies up once orch has gone.
// On the socket CONTROL, orch makes the requests that concern the whole run.

#include "launcher.h"

#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <unistd.h>

enum { CONTROL = ORCH_STDIO + 3, OPEN_FOLDERS = 8 };

pid_t orch_pid;
int running[2], orch_folder;

static char **scratch_folders;
static size_t scratch_count;

/** Blocks until orch has gone and this server's steps have ended. */
static void wait_for_steps(void) {
  char nothing;
  while (read(running[0], &nothing, 1) < 0 && errno == EINTR) {}
}

static void fork_for(int connection, int listener) {
  struct request request = {0};
  pid_t pid = fork();
  if (pid < 0) {
    SEND_NUMBERS(connection, RECORD_FAILED, errno);
    flush_records(connection);
  }
  if (pid != 0) return;
  close(listener);
  close(CONTROL);
  signal(SIGCHLD, SIG_DFL);
  if (!read_request(connection, &request)) _exit(0);
  if (field(&request, "lock")) hold_lock(connection, &request);
  supervise(connection, &request);
}

static void obey(const struct request *request) {
  int error = 0;
  FOR_EACH_FIELD(folder, request, "scratch") {
    scratch_folders = resize(scratch_folders, (scratch_count + 1) * sizeof *scratch_folders);
    scratch_folders[scratch_count++] = strcpy(resize(NULL, strlen(folder) + 1), folder);
  }
  FOR_EACH_FIELD(path, request, "fifo") {
    if (mkfifo(path, 0600) < 0) error = errno;
  }
  if (error) SEND_NUMBERS(CONTROL, RECORD_FAILED, error);
  else send_record(CONTROL, RECORD_DONE, NULL, 0);
  flush_records(CONTROL);
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *place) {
  (void)status, (void)kind, (void)place;
  remove(path);
  return 0;
}

void serve(const char *address) {
  // Out of reach of what is sent to orch's group, but in its session, so that a program can be given the terminal.
  setpgid(0, 0);
  prctl(PR_SET_NAME, LAUNCHER_NAME);
  signal(SIGCHLD, SIG_IGN);
  for (int i = 0; i < 3; i++) fcntl(ORCH_STDIO + i, F_SETFD, FD_CLOEXEC);
  int listener = listen_at(address);
  if (listener < 0) die("listen");
  if (pipe2(running, O_CLOEXEC) < 0) die("pipe");
  orch_folder = open_process(orch_pid);
  flock(orch_folder, LOCK_SH);
  send_record(CONTROL, RECORD_LISTENING, NULL, 0);
  flush_records(CONTROL);

  static struct request request;
  for (;;) {
    struct pollfd ready[] = {{.fd = CONTROL, .events = POLLIN}, {.fd = listener, .events = POLLIN}};
    if (poll(ready, 2, -1) < 0) continue;
    if (ready[0].revents) {
      if (!read_request(CONTROL, &request)) break;
      obey(&request);
    } else {
      int connection = accept_orch(listener);
      if (connection < 0 && errno != EAGAIN && errno != ECONNABORTED) break;
      if (connection < 0) continue;
      fork_for(connection, listener);
      close(connection);
    }
  }

  close(listener);
  close(CONTROL);
  for (int i = 0; i < 3; i++) close(ORCH_STDIO + i);
  close(running[1]);
  wait_for_steps();
  for (size_t i = 0; i < scratch_count; i++) {
    nftw(scratch_folders[i], remove_entry, OPEN_FOLDERS, FTW_DEPTH | FTW_PHYS | FTW_MOUNT);
  }
  _exit(0);
}
