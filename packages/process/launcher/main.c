#include "trace.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/** Descendants are found in /proc, whose numbers mean nothing if it belongs to another namespace. */
static bool has_own_proc(void) {
  char self[32] = "";
  return readlink("/proc/self", self, sizeof self - 1) > 0 && atoi(self) == getpid();
}

int main(int argc, char **argv) {
  // Blocked and not ignored, so that a child gets them all back with one call.
  sigset_t all;
  sigfillset(&all);
  sigprocmask(SIG_SETMASK, &all, NULL);
  if (!has_own_proc()) die("/proc/self");
  orch_pid = getppid();
  if (argc == 3 && strcmp(argv[1], "serve") == 0) serve(argv[2]);
  if (argc >= 5 && strcmp(argv[1], "guard") == 0) guard(atoi(argv[2]), argv + 3);
  if (argc >= 5 && strcmp(argv[1], "trace") == 0) trace(argv + 2);
  fputs("This program is a part of orch, which starts it.\n", stderr);
  return 2;
}
