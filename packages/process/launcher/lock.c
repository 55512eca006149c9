// Holds an exclusive flock for orch. Any further request lets it go, or gives up the wait for it.

#include "launcher.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/file.h>
#include <unistd.h>

static void give_up(int signal) {
  (void)signal;
  _exit(0);
}

static int wait_for_lock(int file, int socket) {
  // A handler that only interrupted the call could come just before it.
  interrupt_on(SIGIO);
  signal(SIGIO, give_up);
  signal_input(socket, true);
  if (is_readable(socket)) _exit(0);
  send_record(socket, RECORD_WAITING, NULL, 0);
  flush_records(socket);
  int result = flock(file, LOCK_EX);
  signal(SIGIO, SIG_IGN);
  return result;
}

void hold_lock(int socket, struct request *request) {
  close(running[1]);
  close(orch_folder);
  for (int i = 0; i < 3; i++) close(ORCH_STDIO + i);
  int orch = open_process(orch_pid);
  int file = open(field(request, "lock"), O_RDWR | O_CREAT | O_CLOEXEC, 0600);
  int result = file < 0 ? -1 : flock(file, LOCK_EX | LOCK_NB);
  if (result < 0 && errno == EWOULDBLOCK) result = wait_for_lock(file, socket);
  if (result < 0) SEND_NUMBERS(socket, RECORD_FAILED, errno);
  else send_record(socket, RECORD_DONE, NULL, 0);
  flush_records(socket);
  if (result == 0 && !read_request(socket, request)) {
    // orch has gone. This waits for all that it started.
    flock(orch, LOCK_EX);
    close(orch);
  }
  // Before the socket, whose closing tells orch that the lock is free.
  close(file);
  _exit(0);
}
