// Turns a request into a running program. Its fields:
//
//   arg=TEXT          the program, and then each argument
//   folder=PATH
//   env=NAME=VALUE    on top of the server's variables; env=NAME removes one
//   group=PGID        joins that process group, in place of making a session
//   write=N:PATH      descriptor N is that file, opened for writing
//   open=N:PATH       the same, for reading and writing
//   orch=N:M          descriptor N is orch's own M, which is 0, 1 or 2
//   socket=N:ADDRESS  descriptor N is the connection that orch makes to that address

#include "launcher.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

static size_t count_fields(const struct request *request, const char *name) {
  size_t count = 0;
  FOR_EACH_FIELD(value, request, name) count++;
  return count;
}

static char **environment_of(const struct request *request) {
  size_t count = 0;
  while (environ[count]) count++;
  char **env = resize(NULL, (count + count_fields(request, "env") + 1) * sizeof *env);
  memcpy(env, environ, count * sizeof *env);
  size_t inherited = count;
  FOR_EACH_FIELD(change, request, "env") {
    size_t length = strcspn(change, "="), at = 0;
    while (at < inherited && !(strncmp(env[at], change, length) == 0 && env[at][length] == '=')) at++;
    if (change[length]) env[at < inherited ? at : count++] = change;
    else if (at < inherited) {
      memmove(env + at, env + at + 1, (--count - at) * sizeof *env);
      inherited--;
    }
  }
  env[count] = NULL;
  return env;
}

static const char *search_path_in(char **env) {
  for (; *env; env++) {
    if (strncmp(*env, "PATH=", 5) == 0) return *env + 5;
  }
  return "/usr/bin:/bin";
}

static int connection_at(const char *address, int socket) {
  int listener = listen_at(address), connection = -1;
  if (listener < 0) return -1;
  send_record(socket, RECORD_LISTENING, NULL, 0);
  flush_records(socket);
  do {
    struct pollfd ready[] = {{.fd = listener, .events = POLLIN}, {.fd = socket, .events = POLLIN}};
    if (poll(ready, 2, -1) < 0) continue;
    if (ready[1].revents) _exit(0);
    connection = accept_orch(listener);
  } while (connection < 0 && (errno == EAGAIN || errno == EINTR));
  close(listener);
  return connection;
}

/** A named pipe that orch no longer reads would block the opening for ever. */
static int open_for_writing(const char *path) {
  int file = open(path, O_WRONLY | O_NONBLOCK | O_CLOEXEC);
  if (file >= 0) fcntl(file, F_SETFL, 0);
  return file;
}

static bool add_descriptor(struct program *program, const char *value, int source, bool is_borrowed) {
  if (source < 0) return false;
  size_t count = ++program->descriptor_count;
  program->descriptors = resize(program->descriptors, count * sizeof *program->descriptors);
  program->descriptors[count - 1] = (struct descriptor){source, atoi(value), is_borrowed};
  return true;
}

/** Moves each source that is also a target, so that the child can put them in place in any order. */
static bool separate_descriptors(struct program *program) {
  struct descriptor *end = program->descriptors + program->descriptor_count;
  int highest = 0;
  for (struct descriptor *each = program->descriptors; each < end; each++) {
    if (each->target > highest) highest = each->target;
  }
  for (struct descriptor *each = program->descriptors; each < end; each++) {
    if (each->source > highest) continue;
    int moved = fcntl(each->source, F_DUPFD_CLOEXEC, highest + 1);
    if (moved < 0) return false;
    if (!each->is_borrowed) close(each->source);
    *each = (struct descriptor){moved, each->target, false};
  }
  return true;
}

static const char *after_colon(const char *value) {
  return strchr(value, ':') + 1;
}

int prepare_program(struct program *program, const struct request *request, int socket) {
  const char *group = field(request, "group");
  *program = (struct program){
      .argv = (char **)resize(NULL, (count_fields(request, "arg") + 2) * sizeof(char *)) + 1,
      .env = environment_of(request),
      .folder = field(request, "folder"),
      .group = group ? atoi(group) : 0,
  };
  char **next = program->argv;
  FOR_EACH_FIELD(argument, request, "arg") *next++ = argument;
  *next = NULL;
  if (!program->argv[0] || !program->folder) return EINVAL;

  FOR_EACH_FIELD(value, request, "write") {
    if (!add_descriptor(program, value, open_for_writing(after_colon(value)), false)) return errno;
  }
  FOR_EACH_FIELD(value, request, "open") {
    if (!add_descriptor(program, value, open(after_colon(value), O_RDWR | O_CLOEXEC), false)) return errno;
  }
  FOR_EACH_FIELD(value, request, "orch") {
    int source = ORCH_STDIO + atoi(after_colon(value));
    // Node may have made it non-blocking, which programs do not expect.
    fcntl(source, F_SETFL, fcntl(source, F_GETFL) & ~O_NONBLOCK);
    add_descriptor(program, value, source, true);
  }
  FOR_EACH_FIELD(value, request, "socket") {
    if (!add_descriptor(program, value, connection_at(after_colon(value), socket), false)) return errno;
  }
  return separate_descriptors(program) ? 0 : errno;
}

void free_program(struct program *program) {
  for (size_t i = 0; i < program->descriptor_count; i++) {
    if (!program->descriptors[i].is_borrowed) close(program->descriptors[i].source);
  }
  free(program->descriptors);
  free(program->argv - 1);
  free(program->env);
}

/** A file with no `#!` is a shell script. */
static int execute_file(char *file, char **argv, char **env) {
  execve(file, argv, env);
  if (errno != ENOEXEC) return errno;
  argv[-1] = "/bin/sh";
  argv[0] = file;
  execve(argv[-1], argv - 1, env);
  return ENOEXEC;
}

// Not execvp, which searches this process's PATH, and in musl runs no scripts.
int execute(char *name, char **argv, char **env) {
  if (strchr(name, '/')) return execute_file(name, argv, env);
  size_t name_length = strlen(name);
  int error = ENOENT;
  for (const char *folder = search_path_in(env);; folder++) {
    char file[PATH_MAX];
    size_t length = strcspn(folder, ":");
    if (name_length > 0 && length + name_length + 2 <= sizeof file) {
      memcpy(file, folder, length);
      file[length] = '/';
      memcpy(file + length + (length > 0), name, name_length + 1);
      int failure = execute_file(file, argv, env);
      if (failure == EACCES) error = failure;
      else if (failure != ENOENT && failure != ENOTDIR && failure != ELOOP && failure != ENAMETOOLONG) return failure;
    }
    folder += length;
    if (!*folder) return error;
  }
}

int become_program(const struct program *program) {
  if ((program->group ? setpgid(0, program->group) : setsid()) < 0) return errno;
  for (size_t i = 0; i < program->descriptor_count; i++) {
    if (dup2(program->descriptors[i].source, program->descriptors[i].target) < 0) return errno;
  }
  if (chdir(program->folder) < 0) return errno;
  sigset_t none;
  sigemptyset(&none);
  sigprocmask(SIG_SETMASK, &none, NULL);
  return execute(program->argv[0], program->argv, program->env);
}

pid_t start_program(const struct program *program) {
  // The child shares this memory until it has become the program.
  static volatile int error;
  error = 0;
  pid_t pid = vfork();
  if (pid == 0) {
    error = become_program(program);
    _exit(127);
  }
  if (pid < 0) return -errno;
  if (!error) return pid;
  while (waitpid(pid, NULL, 0) < 0 && errno == EINTR) {}
  return -error;
}
