// Runs one program at a time, and reaps it and all that it leaves behind. While any of those lives, orch may send:
//
//   measure=  answered with RECORD_USAGE
//   leave=    what still runs is to outlive orch
//
// If orch goes without that, the program's session is ended.

#include "launcher.h"

#include <errno.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

/** Most short commands end before the first tick, and orch is then woken once for all their records. */
enum { FIRST_TICK_US = 5000, TICK_US = 100000 };

struct tree {
  int socket;
  /** The program, until it has been reaped. */
  pid_t root;
  /** How it ended, while that is yet to be reported. */
  int status;
  bool has_status;
  bool has_ticked, has_lost_orch;
  struct usage usage;
  struct ending ending;
};

/** A tick interrupts the wait. One that comes just before it is made up for by the next. */
static void set_ticks(int first_us, int then_us) {
  setitimer(ITIMER_REAL, &(struct itimerval){.it_value.tv_usec = first_us, .it_interval.tv_usec = then_us}, NULL);
}

/** Nothing is left here that orch would wait for or end. */
static void leave(void) {
  _exit(0);
}

static void hear_orch(struct tree *tree) {
  static struct request request;
  while (!tree->has_lost_orch && is_readable(tree->socket)) {
    if (!read_request(tree->socket, &request)) {
      tree->has_lost_orch = true;
      for (int i = 0; i < 3; i++) close(ORCH_STDIO + i);
      set_ticks(ENDING_TICK_US, ENDING_TICK_US);
    } else if (field(&request, "leave")) leave();
    else if (field(&request, "measure")) {
      double cpu_us, peak_bytes;
      take_usage(&tree->usage, false, &cpu_us, &peak_bytes);
      SEND_NUMBERS(tree->socket, RECORD_USAGE, cpu_us, peak_bytes);
    }
  }
}

static void tick(struct tree *tree) {
  interrupted = 0;
  if (!tree->has_ticked) signal_input(tree->socket, true);
  else if (tree->root && !tree->has_lost_orch) sample_usage(&tree->usage);
  tree->has_ticked = true;
  hear_orch(tree);
  flush_records(tree->socket);
  if (tree->has_lost_orch && !go_on_ending(&tree->ending)) leave();
}

static void report_exit(struct tree *tree, bool is_empty) {
  double cpu_us, peak_bytes;
  take_usage(&tree->usage, is_empty, &cpu_us, &peak_bytes);
  SEND_NUMBERS(tree->socket, RECORD_EXITED, tree->status, cpu_us, peak_bytes);
  tree->has_status = false;
}

/** Returns when no descendant is left. */
static void wait_for_tree(struct tree *tree) {
  for (;;) {
    if (interrupted) tick(tree);
    int status;
    struct rusage used;
    // The exit is reported once it is known whether anything is left.
    pid_t pid = wait4(-1, &status, __WALL | (tree->has_status ? WNOHANG : 0), &used);
    if (pid < 0 && errno == EINTR) continue;
    if (pid < 0) break;
    if (pid == 0) {
      report_exit(tree, false);
      interrupted = 1;
      continue;
    }
    count_reaped(&tree->usage, &used);
    if (pid != tree->root) continue;
    tree->root = 0;
    tree->status = status;
    tree->has_status = true;
  }
  if (tree->has_status) report_exit(tree, true);
}

static void run(int socket, const struct request *request) {
  struct program program;
  int error = prepare_program(&program, request, socket);
  pid_t root = error ? -error : start_program(&program);
  struct tree tree = {.socket = socket, .root = root, .ending.session = program.group ? getsid(0) : root};
  free_program(&program);
  if (root < 0) {
    SEND_NUMBERS(socket, RECORD_FAILED, -root);
    return;
  }
  SEND_NUMBERS(socket, RECORD_STARTED, root);
  // orch cannot talk to a program until it has heard of it.
  interrupted = field(request, "socket") != NULL;
  set_ticks(FIRST_TICK_US, TICK_US);
  wait_for_tree(&tree);
  set_ticks(0, 0);
  if (tree.has_lost_orch) leave();
  if (tree.has_ticked) signal_input(socket, false);
}

void supervise(int socket, struct request *request) {
  close(running[0]);
  prctl(PR_SET_CHILD_SUBREAPER, 1);
  interrupt_on(SIGALRM);
  interrupt_on(SIGIO);
  do {
    // Any other request was meant for a tree that has gone since.
    if (!field(request, "arg")) continue;
    run(socket, request);
    send_record(socket, RECORD_EMPTY, NULL, 0);
    flush_records(socket);
  } while (read_request(socket, request));
  _exit(0);
}
