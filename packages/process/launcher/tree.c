// Finds and ends this process's descendants. As a subreaper it keeps them all, whatever becomes of their parents.
// No other process is ever signalled.

#include "launcher.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

/**
 * All has to be gone within five seconds, also where a step is an orch whose own steps then need as long again.
 * What outlasts SIGKILL is stuck in the kernel, or is another user's.
 */
enum { GRACE_US = 2000000, GIVE_UP_US = 60000000 };

struct list {
  struct process *items;
  size_t count, capacity;
};

static struct list descendants, everyone;

static void add(struct list *list, struct process process) {
  if (list->count == list->capacity) {
    list->capacity = 2 * list->capacity + 16;
    list->items = resize(list->items, list->capacity * sizeof *list->items);
  }
  list->items[list->count++] = process;
}

static bool read_stat(int folder, const char *name, struct process *process) {
  char text[1024], state;
  long long ticks[4], pages;
  const char *rest = read_text(folder, name, text, sizeof text) ? strrchr(text, ')') : NULL;
  const char *format = ") %c %d %*s %d %*s %*s %*s %*s %*s %*s %*s %lld %lld %lld %lld %*s %*s %d %*s %*s %*s %lld";
  if (!rest || sscanf(rest, format, &state, &process->parent, &process->session, ticks, ticks + 1, ticks + 2,
                      ticks + 3, &process->threads, &pages) != 9) {
    return false;
  }
  process->pid = atoi(text);
  process->is_launcher = strstr(text, "(" LAUNCHER_NAME ")") != NULL;
  // A process whose first thread has ended looks like a zombie too.
  process->is_zombie = (state == 'Z' || state == 'X') && process->threads <= 1;
  process->children_cpu_us = (ticks[2] + ticks[3]) * 1000000 / sysconf(_SC_CLK_TCK);
  process->resident_bytes = pages * sysconf(_SC_PAGESIZE);
  return true;
}

bool read_process(pid_t pid, struct process *process) {
  char path[32];
  snprintf(path, sizeof path, "/proc/%d/stat", pid);
  return read_stat(AT_FDCWD, path, process);
}

int open_process(pid_t pid) {
  char path[32];
  snprintf(path, sizeof path, "/proc/%d", pid);
  return open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
}

bool is_alive(int process) {
  struct process now;
  return read_stat(process, "stat", &now) && !now.is_zombie;
}

static void add_children_of_thread(pid_t parent, pid_t thread) {
  char path[64];
  snprintf(path, sizeof path, "/proc/%d/task/%d/children", parent, thread);
  FILE *children = fopen(path, "re");
  if (!children) return;
  struct process child;
  for (pid_t pid; fscanf(children, "%d", &pid) == 1;) {
    if (read_process(pid, &child) && child.parent == parent) add(&descendants, child);
  }
  fclose(children);
}

static void add_children(struct process parent) {
  if (parent.threads <= 1) {
    add_children_of_thread(parent.pid, parent.pid);
    return;
  }
  char path[32];
  snprintf(path, sizeof path, "/proc/%d/task", parent.pid);
  DIR *threads = opendir(path);
  if (!threads) return;
  for (struct dirent *entry; (entry = readdir(threads));) {
    if (atoi(entry->d_name) > 0) add_children_of_thread(parent.pid, atoi(entry->d_name));
  }
  closedir(threads);
}

static void list_everyone(void) {
  everyone.count = 0;
  DIR *proc = opendir("/proc");
  if (!proc) return;
  struct process process;
  for (struct dirent *entry; (entry = readdir(proc));) {
    if (atoi(entry->d_name) > 0 && read_process(atoi(entry->d_name), &process)) add(&everyone, process);
  }
  closedir(proc);
}

static void pick_children(struct process parent) {
  for (size_t i = 0; i < everyone.count; i++) {
    if (everyone.items[i].parent == parent.pid) add(&descendants, everyone.items[i]);
  }
}

size_t list_descendants(const struct process **list) {
  // Not every kernel is built with lists of children.
  bool has_lists = access("/proc/thread-self/children", R_OK) == 0;
  if (!has_lists) list_everyone();
  void (*expand)(struct process) = has_lists ? add_children : pick_children;
  descendants.count = 0;
  expand((struct process){.pid = getpid(), .threads = 1});
  for (size_t i = 0; i < descendants.count; i++) expand(descendants.items[i]);
  *list = descendants.items;
  return descendants.count;
}

/** Through a descriptor, so that a number which has just been given to another process is not hit. */
static void send_signal(const struct process *process, int signal) {
  int folder = open_process(process->pid);
  if (folder < 0) return;
  struct process now;
  if (read_stat(folder, "stat", &now) && (now.parent == process->parent || now.parent == getpid())) {
#ifdef SYS_pidfd_send_signal
    if (syscall(SYS_pidfd_send_signal, folder, signal, NULL, 0) < 0 && errno != ESRCH)
#endif
      kill(process->pid, signal);
  }
  close(folder);
}

bool go_on_ending(struct ending *ending) {
  bool is_first = ending->since_us == 0;
  if (is_first) ending->since_us = now_us();
  int64_t waited_us = now_us() - ending->since_us;
  const struct process *list;
  size_t count = list_descendants(&list), left = 0;
  for (size_t i = 0; i < count; i++) {
    bool is_member = list[i].session == ending->session;
    // orch may have suspended those that are to live on, too.
    if (is_first && !is_member) send_signal(&list[i], SIGCONT);
    if (!is_member || list[i].is_zombie) continue;
    left++;
    // An inner orch's launcher has steps of its own to end.
    if (waited_us >= GRACE_US && !list[i].is_launcher) send_signal(&list[i], SIGKILL);
    // Only once, and only these: what a process starts in order to clean up is left to finish.
    if (!is_first) continue;
    send_signal(&list[i], SIGTERM);
    send_signal(&list[i], SIGCONT);
  }
  // A look can miss a process that is just getting a new parent, so it takes two that find none.
  ending->empty_looks = left > 0 ? 0 : ending->empty_looks + 1;
  return ending->empty_looks < 2 && waited_us < GIVE_UP_US;
}
