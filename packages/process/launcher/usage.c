// The CPU time and the memory of a tree of processes. The kernel knows the peak of each process, but not that of
// several together, which is therefore sampled.

#include "launcher.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

/** Sampling takes at most one part in so many of a core. */
enum { SAMPLING_SHARE = 100 };

static int64_t microseconds(struct timeval time) {
  return (int64_t)time.tv_sec * 1000000 + time.tv_usec;
}

static int64_t cpu_us_of(pid_t pid) {
  clockid_t clock;
  struct timespec time;
  if (clock_getcpuclockid(pid, &clock) != 0 || clock_gettime(clock, &time) < 0) return 0;
  return (int64_t)time.tv_sec * 1000000 + time.tv_nsec / 1000;
}

static void raise_peak(struct usage *usage, int64_t bytes) {
  if (bytes > usage->peak_bytes) usage->peak_bytes = bytes;
}

/** The size after `label` in one of a process's files, or -1. */
static int64_t bytes_in(pid_t pid, const char *file, const char *label) {
  char path[64], text[4096];
  snprintf(path, sizeof path, "/proc/%d/%s", pid, file);
  const char *found = read_text(AT_FDCWD, path, text, sizeof text) ? strstr(text, label) : NULL;
  return found ? atoll(found + strlen(label)) * 1024 : -1;
}

static void look_at_memory(struct usage *usage, const struct process *list, size_t count) {
  int64_t total = 0;
  for (size_t i = 0; i < count; i++) total += list[i].resident_bytes;
  if (count > 1 && total > usage->peak_bytes) {
    // That counted shared pages once for each process. This does not, but has to walk the page tables.
    total = 0;
    for (size_t i = 0; i < count; i++) {
      int64_t share = bytes_in(list[i].pid, "smaps_rollup", "\nPss:");
      struct process now;
      total += share >= 0 ? share : read_process(list[i].pid, &now) ? now.resident_bytes : 0;
    }
  }
  raise_peak(usage, total);
}

/** Gives a process's own peak, and starts that anew. */
static int64_t take_peak_of(pid_t pid) {
  int64_t peak = bytes_in(pid, "status", "\nVmHWM:");
  char path[64];
  snprintf(path, sizeof path, "/proc/%d/clear_refs", pid);
  int file = open(path, O_WRONLY | O_CLOEXEC);
  if (file < 0) return peak;
  ssize_t written = write(file, "5", 1);
  (void)written;
  close(file);
  return peak;
}

void count_reaped(struct usage *usage, const struct rusage *used) {
  usage->reaped_cpu_us += microseconds(used->ru_utime) + microseconds(used->ru_stime);
  raise_peak(usage, (int64_t)used->ru_maxrss * 1024);
}

void sample_usage(struct usage *usage) {
  if (now_us() < usage->next_sample_us) return;
  int64_t before_us = cpu_us_of(0);
  const struct process *list;
  size_t count = list_descendants(&list);
  look_at_memory(usage, list, count);
  usage->next_sample_us = now_us() + (cpu_us_of(0) - before_us) * SAMPLING_SHARE;
}

void take_usage(struct usage *usage, bool is_empty, double *cpu_us, double *peak_bytes) {
  int64_t total_us = usage->reaped_cpu_us;
  const struct process *list = NULL;
  size_t count = is_empty ? 0 : list_descendants(&list);
  for (size_t i = 0; i < count; i++) {
    total_us += cpu_us_of(list[i].pid) + list[i].children_cpu_us;
    raise_peak(usage, take_peak_of(list[i].pid));
  }
  look_at_memory(usage, list, count);
  if (total_us < usage->reported_cpu_us) total_us = usage->reported_cpu_us;
  *cpu_us = (double)(total_us - usage->reported_cpu_us);
  *peak_bytes = (double)usage->peak_bytes;
  usage->reported_cpu_us = total_us;
  usage->peak_bytes = 0;
}
