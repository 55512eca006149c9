// The tracer: `orch-launcher trace LOG PROJECT PROGRAM ARG...` runs a program, and appends to LOG a record for each
// call by which one of its processes reaches a file or a socket. It only reports. What the calls mean is decided in
// ../../store/src/traced, where calls.ts reads the log.
//
// A process stops once for a call, before the call is made. So a record has no result. It has what was at the path
// just then, from which the result follows.

#ifndef TRACE_H
#define TRACE_H

#include "launcher.h"

#include <limits.h>
#include <sys/stat.h>

// ---- trace.c

/** `argv` begins at LOG. */
_Noreturn void trace(char **argv);

/** A set of 64-bit hashes, each with a number that starts as 0. */
struct table {
  struct slot {
    uint64_t hash, value;
  } *slots;
  size_t count, capacity;
};

struct log {
  int file;
  /** A real path. Only there are links reported, and the contents of a folder that is renamed. */
  char *project;
  /** The records written, and what has been done to each path. */
  struct table records, paths;
  size_t bytes;
  bool is_closed;
  /** The threads and inner logs that lead here. */
  size_t users;
  /** That of the traced step in which this one's orch runs. */
  struct log *outer;
};

struct thread {
  pid_t id;
  struct log *log;
  /** Empty until it is needed. */
  char program[20];
  /** The socket whose address is to be reported once the present call returns, or -1. */
  int socket;
  struct thread *next;
};

/** Makes the calling thread, and all that it starts, report to this log as well. */
void add_log(struct thread *thread, const char *file, const char *project);

// ---- trace-calls.c

/** Makes this process stop for its tracer at each call that matters. Returns an errno, or 0. */
int install_filter(void);
/** Asks the tracer that this process has already, which hears it as a call. */
void ask_for_log(const char *file, const char *project);
/** Reports the call at which the thread has stopped. */
void report_call(struct thread *thread);

// ---- trace-sockets.c

void report_address(struct thread *thread, const char *operation, uint64_t address, size_t length);
void report_bound_socket(struct thread *thread);

// ---- trace-paths.c

enum operation { OPEN, RUN, EXAMINE, LIST, REPLACE, CHANGE, CREATE, MKDIR, UNLINK, RMDIR, MOVE, LINK };

struct place {
  /** Has no links, as far as it exists. */
  char path[PATH_MAX];
  /** The path as it stood when it came to its first link, if it had one. */
  char via[PATH_MAX];
  /** The mode is 0 if nothing is there. */
  struct stat found;
  /** If a folder on the way is missing: the length of its path. */
  size_t missing_at;
};

/** Reports the links on the way. Returns false if the name leads to nothing that is reported. */
bool resolve(struct thread *thread, int folder, const char *name, bool follows, struct place *place);
void report_place(struct thread *thread, enum operation operation, const struct place *place);
/** Reports each file of a folder that is about to be renamed. */
void report_moved_files(struct thread *thread, const struct place *from, const struct place *to);

// ---- trace-log.c

uint64_t hash_text(uint64_t hash, const char *text);
/** The address lasts until the next call for this table. */
uint64_t *slot_in(struct table *table, uint64_t hash);
bool is_within(const char *path, const char *folder);
/** A record that is about no file. */
void write_note(struct log *log, const char *operation, const char *program, const char *text);
void report_note(struct thread *thread, const char *operation, const char *text);
void write_place(struct log *log, enum operation operation, const char *program, const struct place *place);
const char *program_of(struct thread *thread);
/** Returns false, having reported it where that hides a call, if the thread's memory cannot be read. */
bool read_memory(struct thread *thread, uint64_t address, void *to, size_t length);
bool read_string(struct thread *thread, uint64_t address, char to[PATH_MAX]);

// ---- sha256.c

/** The first 128 bits, in hex, as orch's own digests are. Returns false if the file cannot be read. */
bool digest_file(const char *path, char hex[33]);

#endif
