// Writes the log. A record is six fields, each ended by a NUL:
//
//   operation, program, path, via, found, detail
//
// `found` is empty, or `mode size mtime_s mtime_ns ctime_s ctime_ns inode links`. `detail` is a link's target, a
// folder's names, or the digest of a file that is about to lose contents which the step may have used.
// A record that would only repeat an earlier one is left out.

#include "trace.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/uio.h>
#include <unistd.h>

/** They bound the memory of the tracer, and of whoever reads the log. */
enum { MAX_RECORDS = 400000, MAX_BYTES = 96 << 20, PAGE = 4096 };
enum { WAS_SEEN = 1, WAS_WRITTEN = 2 };

static const char *const NAMES[] = {"open",   "run",   "examine", "list",  "replace", "change",
                                    "create", "mkdir", "unlink",  "rmdir", "move",    "link"};

static uint64_t mix(uint64_t hash, uint64_t value) {
  hash = (hash ^ value) * 0x9e3779b97f4a7c15u;
  return hash ^ hash >> 29;
}

uint64_t hash_text(uint64_t hash, const char *text) {
  size_t length = strlen(text);
  hash = mix(hash + 1, length);
  for (size_t at = 0; at < length; at += 8) {
    uint64_t word = 0;
    memcpy(&word, text + at, length - at < 8 ? length - at : 8);
    hash = mix(mix(hash, word), at);
  }
  return hash;
}

uint64_t *slot_in(struct table *table, uint64_t hash) {
  if (2 * table->count >= table->capacity) {
    struct table larger = {.capacity = table->capacity ? 2 * table->capacity : 256};
    larger.slots = calloc(larger.capacity, sizeof *larger.slots);
    if (!larger.slots) die("calloc");
    for (size_t i = 0; i < table->capacity; i++) {
      if (table->slots[i].hash) *slot_in(&larger, table->slots[i].hash) = table->slots[i].value;
    }
    free(table->slots);
    *table = larger;
  }
  hash += !hash;
  size_t at = hash & (table->capacity - 1);
  while (table->slots[at].hash && table->slots[at].hash != hash) at = (at + 1) & (table->capacity - 1);
  table->count += !table->slots[at].hash;
  table->slots[at].hash = hash;
  return &table->slots[at].value;
}

bool is_within(const char *path, const char *folder) {
  size_t length = strlen(folder);
  return strncmp(path, folder, length) == 0 && (length == 1 || path[length] == '/' || !path[length]);
}

/** At once, so that the log of a step that is still running can be read. */
static void write_record(struct log *log, const char *const fields[6]) {
  struct iovec parts[6];
  ssize_t length = 0;
  for (int i = 0; i < 6; i++) {
    parts[i] = (struct iovec){(void *)fields[i], strlen(fields[i]) + 1};
    length += parts[i].iov_len;
  }
  log->bytes += length;
  if (writev(log->file, parts, 6) == length) return;
  // A log with a gap must not pass for a whole one, and an empty one does not.
  log->is_closed = true;
  if (ftruncate(log->file, 0) < 0) return;
}

static bool is_new(struct log *log, uint64_t hash) {
  if (log->is_closed || (*slot_in(&log->records, hash))++) return false;
  if (log->records.count <= MAX_RECORDS && log->bytes <= MAX_BYTES) return true;
  write_record(log, (const char *const[]){"full", "", "", "", "", ""});
  log->is_closed = true;
  return false;
}

void write_note(struct log *log, const char *operation, const char *program, const char *text) {
  if (!is_new(log, hash_text(hash_text(0, operation), text))) return;
  write_record(log, (const char *const[]){operation, program, text, "", "", ""});
}

void report_note(struct thread *thread, const char *operation, const char *text) {
  for (struct log *log = thread->log; log; log = log->outer) write_note(log, operation, program_of(thread), text);
}

static char kind_of(DIR *folder, const struct dirent *entry) {
  struct stat stats;
  int type = entry->d_type;
  if (type == DT_UNKNOWN && fstatat(dirfd(folder), entry->d_name, &stats, AT_SYMLINK_NOFOLLOW) == 0) {
    type = IFTODT(stats.st_mode);
  }
  return type == DT_DIR ? 'd' : type == DT_LNK ? 'l' : 'f';
}

/** Each name has a letter for its kind before it, and a slash after it. The text is the caller's to free. */
static char *names_in(const char *path) {
  size_t length = 0, capacity = 1024;
  char *names = resize(NULL, capacity);
  names[0] = '\0';
  DIR *folder = opendir(path);
  if (!folder) return names;
  for (struct dirent *entry; length <= MAX_BYTES && (entry = readdir(folder));) {
    if (strcmp(entry->d_name, ".") == 0 || strcmp(entry->d_name, "..") == 0) continue;
    if (length + strlen(entry->d_name) + 3 > capacity) names = resize(names, capacity = 2 * capacity + PATH_MAX);
    length += sprintf(names + length, "%c%s/", kind_of(folder, entry), entry->d_name);
  }
  closedir(folder);
  return names;
}

void write_place(struct log *log, enum operation operation, const char *program, const struct place *place) {
  if (log->is_closed) return;
  const struct stat *found = &place->found;
  uint64_t path_hash = hash_text(0, place->path), *history = slot_in(&log->paths, path_hash);
  uint64_t hash = hash_text(hash_text(mix(mix(path_hash, operation), found->st_mode), program), place->via);
  // The same call means something else once the step has written there.
  hash = mix(mix(hash, found->st_ino), *history & WAS_WRITTEN);
  // A folder can be removed or replaced only if it is empty.
  bool has_names = operation == LIST || (S_ISDIR(found->st_mode) && (operation == RMDIR || operation == REPLACE));
  if (!S_ISDIR(found->st_mode) || has_names) {
    hash = mix(mix(mix(hash, found->st_size), found->st_ctim.tv_sec), found->st_ctim.tv_nsec);
  }
  bool is_read_first = *history == WAS_SEEN || (!*history && (operation == CHANGE || operation == MOVE));
  bool is_write = operation >= REPLACE && operation != LINK && !(operation == CREATE && found->st_mode);
  *history |= is_write ? WAS_WRITTEN : WAS_SEEN;
  if (!is_new(log, hash)) return;

  char numbers[192] = "", detail[PATH_MAX], *names = NULL;
  detail[0] = '\0';
  if (found->st_mode) {
    snprintf(numbers, sizeof numbers, "%u %lld %lld %ld %lld %ld %llu %lu", found->st_mode, (long long)found->st_size,
             (long long)found->st_mtim.tv_sec, found->st_mtim.tv_nsec, (long long)found->st_ctim.tv_sec,
             found->st_ctim.tv_nsec, (unsigned long long)found->st_ino, (unsigned long)found->st_nlink);
  }
  if (S_ISLNK(found->st_mode)) {
    ssize_t length = readlink(place->path, detail, sizeof detail - 1);
    detail[length > 0 ? length : 0] = '\0';
  } else if (has_names) names = names_in(place->path);
  else if (S_ISREG(found->st_mode) && is_write && is_read_first) digest_file(place->path, detail);
  write_record(log, (const char *const[]){NAMES[operation], program, place->path, place->via, numbers,
                                          names ? names : detail});
  free(names);
}

/** Where the folder is missing, `rm -f` makes the same calls as `rm -rf`. Only the arguments tell them apart. */
static bool has_recursive_option(const struct thread *thread) {
  char path[32], line[PAGE] = {0};
  snprintf(path, sizeof path, "/proc/%d/cmdline", thread->id);
  read_text(AT_FDCWD, path, line, sizeof line - 1);
  for (const char *word = line; *(word += strlen(word) + 1) && strcmp(word, "--") != 0;) {
    if (word[0] == '-' && (word[1] == '-' ? word[2] == 'r' : strpbrk(word, "rR") != NULL)) return true;
  }
  return false;
}

const char *program_of(struct thread *thread) {
  if (thread->program[0]) return thread->program;
  char path[32];
  snprintf(path, sizeof path, "/proc/%d/comm", thread->id);
  read_text(AT_FDCWD, path, thread->program, sizeof thread->program);
  thread->program[strcspn(thread->program, "\n")] = '\0';
  // The kernel may have cut the name within a character.
  for (char *each = thread->program; *each; each++) *each = *each & 0x80 ? '?' : *each;
  if (strcmp(thread->program, "rm") == 0 && has_recursive_option(thread)) strcpy(thread->program, "rm-r");
  return thread->program;
}

bool read_memory(struct thread *thread, uint64_t address, void *to, size_t length) {
  struct iovec here = {to, length}, there = {(void *)(uintptr_t)address, length};
  ssize_t count = process_vm_readv(thread->id, &here, 1, &there, 1, 0);
  if (count < 0 && errno != EFAULT && errno != ESRCH) report_note(thread, "unseen", "does not let itself be watched");
  return count == (ssize_t)length;
}

bool read_string(struct thread *thread, uint64_t address, char to[PATH_MAX]) {
  for (size_t length = 0; length < PATH_MAX;) {
    // The next page may not be there, and most names are short.
    size_t size = PAGE - (address + length) % PAGE, most = length ? PATH_MAX - length : 256;
    if (size > most) size = most;
    if (!read_memory(thread, address + length, to + length, size)) return false;
    if (memchr(to + length, '\0', size)) return true;
    length += size;
  }
  return false;
}
