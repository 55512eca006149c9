// The calls at which a traced process stops, and what each does to which path.

#include "trace.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/audit.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#if defined(__x86_64__)
#define OWN_ARCH AUDIT_ARCH_X86_64
#elif defined(__aarch64__) && !defined(__AARCH64EB__)
#define OWN_ARCH AUDIT_ARCH_AARCH64
#else
#define OWN_ARCH 0
#endif

/** What older headers lack. New calls have one number everywhere, and those of x32 lie above all others. */
enum { NR_IO_URING_SETUP = 425, NR_OPENAT2 = 437, NR_FACCESSAT2 = 439, NR_FCHMODAT2 = 452, NR_X32 = 0x40000000 };
enum { GET_SYSCALL_INFO = 0x420e, NO_REPLACE = 1, EXCHANGE = 2 };
struct call {
  uint32_t operation, arch;
  uint64_t instruction, stack, number, args[6], data;
};

/** A descriptor that no program would use. */
enum { ASKING_FOR_LOG = -0x6f726368, MAX_INTERPRETERS = 5 };

/** Most frequent first. */
static const int STOPS[] = {
    SYS_openat, SYS_faccessat, NR_FACCESSAT2, SYS_readlinkat, SYS_getdents64, SYS_execve, SYS_execveat, SYS_chdir,
    SYS_mkdirat, SYS_mknodat, SYS_unlinkat, SYS_renameat, SYS_renameat2, SYS_linkat, SYS_symlinkat, SYS_fchmod,
    SYS_fchmodat, NR_FCHMODAT2, SYS_fchownat, SYS_truncate, SYS_utimensat, NR_OPENAT2, SYS_connect, SYS_bind,
    SYS_listen, SYS_sendmsg, SYS_sendmmsg, SYS_ptrace, SYS_mount, SYS_chroot, SYS_pivot_root, SYS_open_by_handle_at,
#ifdef __x86_64__
    SYS_readlink, SYS_access, SYS_open, SYS_stat, SYS_lstat, SYS_creat, SYS_getdents, SYS_mkdir, SYS_mknod,
    SYS_rmdir, SYS_unlink, SYS_rename, SYS_link, SYS_symlink, SYS_chmod, SYS_chown, SYS_lchown, SYS_utime,
    SYS_utimes, SYS_futimesat,
#endif
};

#define COUNT(array) (sizeof(array) / sizeof *(array))
#define LOAD(offset) BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offset)
#define ARGUMENT(index) (offsetof(struct seccomp_data, args) + 8 * (index))
#define IF(test, value, skip_if_so, skip_if_not) BPF_JUMP(BPF_JMP | test | BPF_K, value, skip_if_so, skip_if_not)
#define STOP BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_TRACE)
#define GO_ON BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)
/** With that flag the call is about a descriptor, whose opening has been reported. */
#define STOP_IF_NAMED(number, flags) \
  IF(BPF_JEQ, number, 0, 4), LOAD(ARGUMENT(flags)), IF(BPF_JSET, AT_EMPTY_PATH, 1, 0), STOP, GO_ON

int install_filter(void) {
  if (!OWN_ARCH) return ENOTSUP;
  static const struct sock_filter HEAD[] = {
      LOAD(offsetof(struct seccomp_data, arch)), IF(BPF_JEQ, OWN_ARCH, 1, 0), STOP,
      LOAD(offsetof(struct seccomp_data, nr)), IF(BPF_JGE, NR_X32, 0, 1), STOP,
      STOP_IF_NAMED(SYS_newfstatat, 3), STOP_IF_NAMED(SYS_statx, 2),
      // Only with an address.
      IF(BPF_JEQ, SYS_sendto, 0, 4), LOAD(ARGUMENT(5)), IF(BPF_JEQ, 0, 1, 0), STOP, GO_ON,
      // A ring would open files unseen. Programs do without it, as they must in a container.
      IF(BPF_JEQ, NR_IO_URING_SETUP, 0, 1), BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | ENOSYS),
  };
  struct sock_filter code[COUNT(HEAD) + COUNT(STOPS) + 2], *next = code + COUNT(HEAD);
  memcpy(code, HEAD, sizeof HEAD);
  for (size_t i = 0; i < COUNT(STOPS); i++) *next++ = (struct sock_filter)IF(BPF_JEQ, STOPS[i], COUNT(STOPS) - i, 0);
  *next++ = (struct sock_filter)GO_ON;
  *next = (struct sock_filter)STOP;
  struct sock_fprog filter = {COUNT(code), code};
  // Without the flag, older kernels slow down a filtered process's every store, against Spectre.
  const unsigned flags = SECCOMP_FILTER_FLAG_SPEC_ALLOW;
  if (syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, flags, &filter) == 0) return 0;
  prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
  if (syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, flags, &filter) == 0) return 0;
  return syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, &filter) == 0 ? 0 : errno;
}

void ask_for_log(const char *file, const char *project) {
  syscall(SYS_faccessat, ASKING_FOR_LOG, file, F_OK, project);
}

/** A name at address 0 stands for the descriptor itself. */
static bool locate(struct thread *thread, int folder, uint64_t address, bool follows, struct place *place) {
  char name[PATH_MAX];
  name[0] = '\0';
  if (address && !read_string(thread, address, name)) return false;
  return (name[0] || folder != AT_FDCWD) && resolve(thread, folder, name, follows, place);
}

static void report(struct thread *thread, enum operation operation, int folder, uint64_t name, bool follows) {
  struct place place;
  if (locate(thread, folder, name, follows, &place)) report_place(thread, operation, &place);
}

static void report_open(struct thread *thread, int folder, uint64_t name, uint64_t flags) {
  bool follows = !(flags & O_NOFOLLOW);
  if (flags & (O_PATH | O_DIRECTORY)) report(thread, EXAMINE, folder, name, follows);
  else if (flags & O_CREAT && flags & O_EXCL) report(thread, CREATE, folder, name, false);
  else if (flags & O_TRUNC) {
    if (!(flags & O_CREAT)) report(thread, EXAMINE, folder, name, follows);
    report(thread, REPLACE, folder, name, follows);
  } else report(thread, flags & (O_ACCMODE | O_CREAT) ? CHANGE : OPEN, folder, name, follows);
}

/** The kernel opens a script's interpreter without a call. */
static void report_run(struct thread *thread, int folder, uint64_t name) {
  struct place place;
  bool is_found = locate(thread, folder, name, true, &place);
  for (int depth = 0; is_found && depth < MAX_INTERPRETERS; depth++) {
    report_place(thread, RUN, &place);
    char head[256];
    if (!S_ISREG(place.found.st_mode) || !read_text(AT_FDCWD, place.path, head, sizeof head)) return;
    if (strncmp(head, "#!", 2) != 0) return;
    char *interpreter = head + 2 + strspn(head + 2, " \t");
    interpreter[strcspn(interpreter, " \t\n")] = '\0';
    is_found = resolve(thread, AT_FDCWD, interpreter, true, &place);
  }
}

static void report_rename(struct thread *thread, int from_folder, uint64_t from_name, int to_folder, uint64_t to_name,
                          uint64_t flags) {
  struct place from, to;
  bool has_from = locate(thread, from_folder, from_name, false, &from);
  bool has_to = locate(thread, to_folder, to_name, false, &to);
  if (has_from) report_place(thread, MOVE, &from);
  if (has_to) report_place(thread, flags & EXCHANGE ? MOVE : flags & NO_REPLACE ? CREATE : REPLACE, &to);
  if (!has_from || !has_to || (flags & NO_REPLACE && to.found.st_mode)) return;
  report_moved_files(thread, &from, &to);
  if (flags & EXCHANGE) report_moved_files(thread, &to, &from);
}

static void report_link(struct thread *thread, int from_folder, uint64_t from, int to_folder, uint64_t to,
                        uint64_t flags) {
  report(thread, LINK, from_folder, from, flags & AT_SYMLINK_FOLLOW);
  report(thread, CREATE, to_folder, to, false);
}

static void report_message(struct thread *thread, uint64_t address) {
  struct msghdr message;
  if (read_memory(thread, address, &message, sizeof message) && message.msg_name) {
    report_address(thread, "connect", (uintptr_t)message.msg_name, message.msg_namelen);
  }
}

static void hear_request(struct thread *thread, uint64_t file_at, uint64_t project_at) {
  char file[PATH_MAX], project[PATH_MAX];
  if (read_string(thread, file_at, file) && read_string(thread, project_at, project)) add_log(thread, file, project);
}

void report_call(struct thread *thread) {
  struct call call;
  if (syscall(SYS_ptrace, GET_SYSCALL_INFO, thread->id, sizeof call, &call) < 0) {
    if (errno != ESRCH) report_note(thread, "refused", "it needs Linux 5.3");
    return;
  }
  if (call.arch != OWN_ARCH || (int32_t)call.number >= NR_X32) {
    report_note(thread, "unseen", "is built for another processor");
    return;
  }
  const uint64_t *a = call.args;
  const int at = (int)a[0], here = AT_FDCWD;
  uint64_t flags;
  switch (call.number) {
  case SYS_openat: report_open(thread, at, a[1], a[2]); break;
  case NR_OPENAT2:
    if (read_memory(thread, a[2], &flags, sizeof flags)) report_open(thread, at, a[1], flags);
    break;
  case SYS_statx: report(thread, EXAMINE, at, a[1], !(a[2] & AT_SYMLINK_NOFOLLOW)); break;
  case SYS_newfstatat:
  case NR_FACCESSAT2: report(thread, EXAMINE, at, a[1], !(a[3] & AT_SYMLINK_NOFOLLOW)); break;
  case SYS_faccessat:
    if (at == ASKING_FOR_LOG) hear_request(thread, a[1], a[3]);
    else report(thread, EXAMINE, at, a[1], true);
    break;
  case SYS_readlinkat: report(thread, EXAMINE, at, a[1], false); break;
  case SYS_chdir: report(thread, EXAMINE, here, a[0], true); break;
  case SYS_getdents64: report(thread, LIST, at, 0, false); break;
  case SYS_execve: report_run(thread, here, a[0]); break;
  case SYS_execveat: report_run(thread, at, a[1]); break;
  case SYS_mkdirat: report(thread, MKDIR, at, a[1], false); break;
  case SYS_mknodat: report(thread, CREATE, at, a[1], false); break;
  case SYS_unlinkat: report(thread, a[2] & AT_REMOVEDIR ? RMDIR : UNLINK, at, a[1], false); break;
  case SYS_renameat: report_rename(thread, at, a[1], (int)a[2], a[3], 0); break;
  case SYS_renameat2: report_rename(thread, at, a[1], (int)a[2], a[3], a[4]); break;
  case SYS_linkat: report_link(thread, at, a[1], (int)a[2], a[3], a[4]); break;
  case SYS_symlinkat: report(thread, CREATE, (int)a[1], a[2], false); break;
  case SYS_fchmod: report(thread, CHANGE, at, 0, false); break;
  case SYS_fchmodat: report(thread, CHANGE, at, a[1], true); break;
  case SYS_utimensat:
  case NR_FCHMODAT2: report(thread, CHANGE, at, a[1], !(a[3] & AT_SYMLINK_NOFOLLOW)); break;
  case SYS_fchownat: report(thread, CHANGE, at, a[1], !(a[4] & AT_SYMLINK_NOFOLLOW)); break;
  case SYS_truncate: report(thread, CHANGE, here, a[0], true); break;
#ifdef __x86_64__
  case SYS_open: report_open(thread, here, a[0], a[1]); break;
  case SYS_creat: report(thread, REPLACE, here, a[0], true); break;
  case SYS_stat:
  case SYS_access: report(thread, EXAMINE, here, a[0], true); break;
  case SYS_lstat:
  case SYS_readlink: report(thread, EXAMINE, here, a[0], false); break;
  case SYS_getdents: report(thread, LIST, at, 0, false); break;
  case SYS_mkdir: report(thread, MKDIR, here, a[0], false); break;
  case SYS_mknod: report(thread, CREATE, here, a[0], false); break;
  case SYS_rmdir: report(thread, RMDIR, here, a[0], false); break;
  case SYS_unlink: report(thread, UNLINK, here, a[0], false); break;
  case SYS_rename: report_rename(thread, here, a[0], here, a[1], 0); break;
  case SYS_link: report_link(thread, here, a[0], here, a[1], 0); break;
  case SYS_symlink: report(thread, CREATE, here, a[1], false); break;
  case SYS_chmod:
  case SYS_chown:
  case SYS_utime:
  case SYS_utimes: report(thread, CHANGE, here, a[0], true); break;
  case SYS_lchown: report(thread, CHANGE, here, a[0], false); break;
  case SYS_futimesat: report(thread, CHANGE, at, a[1], true); break;
#endif
  case SYS_connect: report_address(thread, "connect", a[1], (uint32_t)a[2]); break;
  case SYS_sendto: report_address(thread, "connect", a[4], (uint32_t)a[5]); break;
  case SYS_sendmsg:
  case SYS_sendmmsg: report_message(thread, a[1]); break;
  // The kernel may choose the port, so these two stop again when they return.
  case SYS_bind:
    report_address(thread, "bind", a[1], (uint32_t)a[2]);
    thread->socket = at;
    break;
  case SYS_listen: thread->socket = at; break;
  case SYS_ptrace: report_note(thread, "ptrace", ""); break;
  case SYS_mount:
  case SYS_chroot:
  case SYS_pivot_root:
  case SYS_open_by_handle_at: report_note(thread, "unseen", "has a view of the files of its own"); break;
  }
}
