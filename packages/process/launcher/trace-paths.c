// Follows a path as the kernel is about to. It has to be done now: the step may later change the links on the way.

#include "trace.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

enum { MAX_LINKS = 40 };

/** Paths known to be folders, each with the `era` in which that was so. */
static struct table folders;
static uint64_t era = 1;
/** A folder goes some time after the call is reported. So nothing is remembered for the next few calls. */
static int calls_to_forget;

static void look_at(struct place *place) {
  if (lstat(place->path, &place->found) < 0) memset(&place->found, 0, sizeof place->found);
}

static bool is_reported(const struct thread *thread, const char *path) {
  bool is_kernels = is_within(path, "/proc") || is_within(path, "/sys") || is_within(path, "/dev");
  return !is_kernels || is_within(path, thread->log->project);
}

void report_place(struct thread *thread, enum operation operation, const struct place *place) {
  mode_t mode = place->found.st_mode;
  if ((operation == RMDIR || operation == MOVE || operation == REPLACE) && S_ISDIR(mode)) calls_to_forget = 256;
  if (!is_reported(thread, place->path)) return;
  // A write fails for want of its folder, which is all that it has looked for.
  if (place->missing_at && operation >= REPLACE) {
    struct place folder = {0};
    memcpy(folder.path, place->path, place->missing_at);
    look_at(&folder);
    report_place(thread, EXAMINE, operation == UNLINK || operation == RMDIR ? place : &folder);
    return;
  }
  for (struct log *log = thread->log; log; log = log->outer) write_place(log, operation, program_of(thread), place);
}

static void report_link(struct thread *thread, const struct place *link) {
  for (struct log *log = thread->log; log; log = log->outer) {
    if (is_within(link->path, log->project)) write_place(log, EXAMINE, program_of(thread), link);
  }
}

static ssize_t read_link(const struct thread *thread, const char *path, char *target) {
  // They would lead to the tracer's own.
  if (strcmp(path, "/proc/self") == 0 || strcmp(path, "/proc/thread-self") == 0) {
    return sprintf(target, "%d", thread->id);
  }
  ssize_t length = readlink(path, target, PATH_MAX - 1);
  target[length > 0 ? length : 0] = '\0';
  return length;
}

static bool start_at(struct thread *thread, int folder, char *path) {
  char link[64];
  if (folder == AT_FDCWD) snprintf(link, sizeof link, "/proc/%d/cwd", thread->id);
  else snprintf(link, sizeof link, "/proc/%d/fd/%d", thread->id, folder);
  if (read_link(thread, link, path) <= 0 || path[0] != '/') return false;
  if (!path[1]) path[0] = '\0';
  return true;
}

static bool too_long(struct thread *thread) {
  report_note(thread, "unseen", "used a path that is too long to follow");
  return false;
}

/** `rest` lies behind something that is not a folder. */
static void end_short(struct place *place, size_t length, const char *rest) {
  rest += strspn(rest, "/");
  if (strstr(rest, "..") || strstr(rest, "./") || strstr(rest, "//") || strcmp(rest, ".") == 0) return;
  if (!*rest || length + strlen(rest) + 2 > PATH_MAX) return;
  place->missing_at = length;
  length += sprintf(place->path + length, "/%s", rest);
  if (place->path[length - 1] == '/') place->path[length - 1] = '\0';
  memset(&place->found, 0, sizeof place->found);
}

bool resolve(struct thread *thread, int folder, const char *name, bool follows, struct place *place) {
  char pending[2 * PATH_MAX], target[2 * PATH_MAX], *path = place->path;
  path[0] = place->via[0] = '\0';
  place->missing_at = 0;
  if (name[0] != '/' && !start_at(thread, folder, path)) return false;
  if (calls_to_forget > 0) calls_to_forget--, era++;
  size_t length = strlen(path);
  bool has_looked = false;
  for (int links = 0; *(name += strspn(name, "/"));) {
    size_t size = strcspn(name, "/"), parent = length;
    const char *part = name;
    name += size;
    if (size == 1 && part[0] == '.') continue;
    has_looked = false;
    if (size == 2 && part[0] == '.' && part[1] == '.') {
      while (length > 0 && path[--length] != '/') {}
      path[length] = '\0';
      continue;
    }
    if (length + size + 2 > PATH_MAX) return too_long(thread);
    path[length++] = '/';
    memcpy(path + length, part, size);
    path[length += size] = '\0';
    if (*name && *slot_in(&folders, hash_text(0, path)) == era) continue;
    look_at(place);
    has_looked = true;
    mode_t mode = place->found.st_mode;
    if (S_ISLNK(mode) && (*name || follows)) {
      ssize_t target_length = read_link(thread, path, target);
      if (++links > MAX_LINKS || target_length <= 0) break;
      if (length + strlen(name) >= PATH_MAX || target_length + strlen(name) >= PATH_MAX) return too_long(thread);
      report_link(thread, place);
      if (!place->via[0]) strcat(strcpy(place->via, path), name);
      name = strcpy(pending, strcat(target, name));
      path[length = target[0] == '/' ? 0 : parent] = '\0';
      has_looked = false;
    } else if (*name && S_ISDIR(mode)) *slot_in(&folders, hash_text(0, path)) = era;
    else if (*name) {
      end_short(place, length, name);
      break;
    }
  }
  if (!path[0]) strcpy(path, "/");
  if (!has_looked) look_at(place);
  return true;
}

/** Both places are left as they were given. */
static void report_tree(struct thread *thread, struct place *from, struct place *to) {
  DIR *folder = opendir(from->path);
  if (!folder) {
    report_note(thread, "unseen", "renamed a folder that cannot be read");
    return;
  }
  report_place(thread, LIST, from);
  size_t from_length = strlen(from->path), to_length = strlen(to->path);
  for (struct dirent *entry; (entry = readdir(folder));) {
    if (strcmp(entry->d_name, ".") == 0 || strcmp(entry->d_name, "..") == 0) continue;
    size_t size = strlen(entry->d_name) + 2;
    if (from_length + size > PATH_MAX || to_length + size > PATH_MAX) {
      too_long(thread);
      break;
    }
    strcat(strcpy(from->path + from_length, "/"), entry->d_name);
    strcat(strcpy(to->path + to_length, "/"), entry->d_name);
    look_at(from);
    look_at(to);
    report_place(thread, MOVE, from);
    report_place(thread, REPLACE, to);
    if (S_ISDIR(from->found.st_mode)) report_tree(thread, from, to);
  }
  from->path[from_length] = to->path[to_length] = '\0';
  closedir(folder);
}

void report_moved_files(struct thread *thread, const struct place *from, const struct place *to) {
  if (!S_ISDIR(from->found.st_mode) || to->missing_at) return;
  const struct log *log = thread->log;
  while (log && !is_within(from->path, log->project) && !is_within(to->path, log->project)) log = log->outer;
  if (!log) return;
  struct place source = *from, target = *to;
  source.via[0] = target.via[0] = '\0';
  report_tree(thread, &source, &target);
}
