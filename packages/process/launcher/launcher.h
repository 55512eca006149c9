// Starts, reaps and measures the processes of orch's steps. It is mechanism only: what to run, and what becomes of
// it while orch lives, is decided in ../src, where wire.ts has the other end of every request and record.
//
// orch starts one server (server.c), which forks a process for each connection that orch makes. That process is a
// supervisor (supervisor.c), which runs one program at a time, or it holds a lock (lock.c). What a class starts
// on one of orch's threads gets a guard (guard.c) instead.

#ifndef LAUNCHER_H
#define LAUNCHER_H

#define _GNU_SOURCE
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/resource.h>
#include <sys/types.h>

// ---- system.c

_Noreturn void die(const char *what);
void *resize(void *memory, size_t bytes);
int64_t now_us(void);
/** Reads the start of a file, and ends it with a NUL. Returns false if there is nothing to read. */
bool read_text(int folder, const char *name, char *text, size_t capacity);
/** Lets a signal make a blocking call fail with EINTR, and set `interrupted`. */
void interrupt_on(int signal);
extern volatile int interrupted;
/** Whether SIGIO comes when the other end of a socket writes or goes. */
void signal_input(int socket, bool is_on);
bool is_readable(int socket);
bool has_hung_up(int socket);
/** For a process that stays beside a program, whose streams must close when the program closes them. */
void close_all_but(int first, int second);

// ---- wire.c

/** Fields of the form `name=value`, each ended by a NUL. A name may come many times, and unknown ones are ignored. */
struct request {
  char *fields;
  size_t length;
};

/** Blocks. Returns false once orch has gone. What `request` held before is freed. */
bool read_request(int socket, struct request *request);
/** The value of the next field of that name after the value `previous`, or of the first if that is NULL. */
char *next_field(const struct request *request, const char *name, const char *previous);
#define field(request, name) next_field(request, name, NULL)
#define FOR_EACH_FIELD(value, request, name) \
  for (char *value = field(request, name); value; value = next_field(request, name, value))

/** The kinds of record. */
enum record {
  RECORD_LISTENING = 'l', // orch may now connect to the address that it named
  RECORD_STARTED = 's',   // pid
  RECORD_FAILED = 'f',    // errno
  RECORD_EXITED = 'x',    // wait status, microseconds of CPU time, peak bytes
  RECORD_USAGE = 'u',     // microseconds of CPU time and peak bytes, since the last such record
  RECORD_EMPTY = 'e',     // no process is left, and the next request may come
  RECORD_WAITING = 'w',   // another process holds the lock
  RECORD_DONE = 'd',
};

/** Queues a record. The queue is sent when it is large, and by `flush_records`. */
void send_record(int socket, enum record kind, const void *payload, size_t length);
/** A record of numbers, which are doubles. */
#define SEND_NUMBERS(socket, kind, ...) \
  send_record(socket, kind, (double[]){__VA_ARGS__}, sizeof((double[]){__VA_ARGS__}))
/** What orch is no longer there to read is dropped. */
void flush_records(int socket);

// ---- sockets.c

/** Listens in the abstract namespace. Returns -1 if it cannot. */
int listen_at(const char *name);
/** Returns -1 unless the connection is orch's. */
int accept_orch(int listener);

// ---- server.c

/** Where the server has orch's standard input, output and error. */
enum { ORCH_STDIO = 3 };
extern pid_t orch_pid;
/** A pipe that nobody writes to. The server has its writing end until orch goes, and a supervisor until its tree has. */
extern int running[2];
/** orch's folder in /proc. Every server and guard of one orch holds a shared flock on it until its processes have gone. */
extern int orch_folder;

_Noreturn void serve(const char *address);

// ---- program.c

struct descriptor {
  int source, target;
  bool is_borrowed;
};

/** All that a child needs, made beforehand, so that it allocates nothing. */
struct program {
  /** Has one free place before it, for a shell. */
  char **argv;
  char **env;
  const char *folder;
  /** The process group to join, or 0 for a session of its own. */
  pid_t group;
  struct descriptor *descriptors;
  size_t descriptor_count;
};

/** Returns an errno, or 0. `free_program` is due either way. */
int prepare_program(struct program *program, const struct request *request, int socket);
/** Makes this process the program. Safe after vfork. Returns only if it cannot, with an errno. */
int become_program(const struct program *program);
/** `argv[-1]` must be writable. Returns only if it cannot, with an errno. */
int execute(char *name, char **argv, char **env);
/** Returns the child, or else a negated errno. */
pid_t start_program(const struct program *program);
void free_program(struct program *program);

// ---- tree.c

struct process {
  pid_t pid, parent, session;
  int threads;
  /** Of the children that it has reaped. */
  int64_t children_cpu_us;
  int64_t resident_bytes;
  bool is_zombie, is_launcher;
};

/** What the launcher's own processes are called, as in ../src/table.ts. `pkill orch` must not end them. */
#define LAUNCHER_NAME "step-launcher"

/** Opens a process's folder in /proc, which stays that process's even if its number is given to another. */
int open_process(pid_t pid);
bool is_alive(int process);

bool read_process(pid_t pid, struct process *process);
/** This process's descendants, parents first. The list lasts until the next call. */
size_t list_descendants(const struct process **list);

/** The ending of this process's descendants in one session, once orch is no longer there to do it. */
struct ending {
  pid_t session;
  int64_t since_us;
  int empty_looks;
};

enum { ENDING_TICK_US = 20000 };
/** Called again and again: SIGTERM at first, and SIGKILL after a while. Returns false when there is no more to do. */
bool go_on_ending(struct ending *ending);

// ---- usage.c

/** What this process's descendants have used. */
struct usage {
  int64_t reaped_cpu_us, reported_cpu_us, peak_bytes;
  int64_t next_sample_us;
};

void count_reaped(struct usage *usage, const struct rusage *used);
/** Looks at the memory of the whole tree, unless that would take too large a share of the time. */
void sample_usage(struct usage *usage);
/** Gives the CPU time and the peak since the last call. `is_empty` spares a look at the tree. */
void take_usage(struct usage *usage, bool is_empty, double *cpu_us, double *peak_bytes);

// ---- guard.c

_Noreturn void guard(int pid_socket, char **argv);

// ---- supervisor.c, lock.c

/** Each is given its connection's first request. */
_Noreturn void supervise(int socket, struct request *request);
_Noreturn void hold_lock(int socket, struct request *request);

#endif
