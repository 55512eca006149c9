// Small wrappers of the system's calls.

#include "launcher.h"

#include <dirent.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

volatile int interrupted;

void die(const char *what) {
  perror(what);
  _exit(1);
}

void *resize(void *memory, size_t bytes) {
  memory = realloc(memory, bytes ? bytes : 1);
  if (!memory) die("realloc");
  return memory;
}

int64_t now_us(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return (int64_t)time.tv_sec * 1000000 + time.tv_nsec / 1000;
}

bool read_text(int folder, const char *name, char *text, size_t capacity) {
  int file = openat(folder, name, O_RDONLY | O_CLOEXEC);
  if (file < 0) return false;
  ssize_t length = read(file, text, capacity - 1);
  close(file);
  text[length > 0 ? length : 0] = '\0';
  return length > 0;
}

static void note_interruption(int signal) {
  (void)signal;
  interrupted = 1;
}

void interrupt_on(int signal) {
  sigaction(signal, &(struct sigaction){.sa_handler = note_interruption}, NULL);
  sigset_t set;
  sigemptyset(&set);
  sigaddset(&set, signal);
  sigprocmask(SIG_UNBLOCK, &set, NULL);
}

void signal_input(int socket, bool is_on) {
  if (is_on) fcntl(socket, F_SETOWN, getpid());
  fcntl(socket, F_SETFL, is_on ? O_ASYNC : 0);
}

bool has_hung_up(int socket) {
  return poll(&(struct pollfd){.fd = socket}, 1, 0) > 0;
}

bool is_readable(int socket) {
  return poll(&(struct pollfd){.fd = socket, .events = POLLIN}, 1, 0) > 0;
}

void close_all_but(int first, int second) {
  DIR *open_files = opendir("/proc/self/fd");
  if (!open_files) die("/proc/self/fd");
  for (struct dirent *entry; (entry = readdir(open_files));) {
    int file = entry->d_name[0] == '.' ? -1 : atoi(entry->d_name);
    if (file >= 0 && file != first && file != second && file != dirfd(open_files)) close(file);
  }
  closedir(open_files);
}
