// Reports the addresses that a traced process connects to and listens on: `HOST PORT`, a path, or `@name`.

#include "trace.h"

#include <arpa/inet.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <sys/xattr.h>

static void report_unix(struct thread *thread, bool binds, struct sockaddr_un *address, size_t length) {
  size_t size = length - offsetof(struct sockaddr_un, sun_path);
  char name[sizeof address->sun_path + 1] = "";
  if (size == 0 || size > sizeof address->sun_path) return;
  memcpy(name, address->sun_path, size);
  struct place place;
  if (!name[0]) {
    name[0] = '@';
    report_note(thread, binds ? "listen" : "connect", name);
  } else if (resolve(thread, AT_FDCWD, name, !binds, &place)) {
    report_place(thread, binds ? CREATE : EXAMINE, &place);
    if (binds || place.found.st_mode) report_note(thread, binds ? "listen" : "connect", place.path);
  }
}

void report_address(struct thread *thread, const char *operation, uint64_t at, size_t length) {
  union {
    struct sockaddr any;
    struct sockaddr_in v4;
    struct sockaddr_in6 v6;
    struct sockaddr_un local;
  } address;
  memset(&address, 0, sizeof address);
  if (length > sizeof address) length = sizeof address;
  if (length < sizeof(sa_family_t) || !read_memory(thread, at, &address, length)) return;
  int family = address.any.sa_family;
  bool binds = strcmp(operation, "bind") == 0;
  char host[INET6_ADDRSTRLEN] = "", text[INET6_ADDRSTRLEN + 16];
  if (family == AF_UNIX) report_unix(thread, binds, &address.local, length);
  if (binds || family == AF_UNIX || family == AF_UNSPEC || family == AF_NETLINK) return;
  if (family == AF_INET) inet_ntop(family, &address.v4.sin_addr, host, sizeof host);
  else if (family == AF_INET6) inet_ntop(family, &address.v6.sin6_addr, host, sizeof host);
  else snprintf(host, sizeof host, "family-%d", family);
  snprintf(text, sizeof text, "%s %d", host, ntohs(address.v4.sin_port));
  report_note(thread, operation, text);
}

/** The table in /proc that has this socket, if it is one of the Internet's. */
static const char *table_of(const char *socket) {
  static const char *const TABLES[][2] = {{"TCP", "tcp"}, {"TCPv6", "tcp6"}, {"UDP", "udp"}, {"UDPv6", "udp6"}};
  char protocol[32] = "";
  if (getxattr(socket, "system.sockprotoname", protocol, sizeof protocol - 1) < 0) return NULL;
  for (size_t i = 0; i < sizeof TABLES / sizeof *TABLES; i++) {
    if (strcmp(protocol, TABLES[i][0]) == 0) return TABLES[i][1];
  }
  return NULL;
}

// Taking a copy of the socket would be simpler, but needs a privilege in a container.
void report_bound_socket(struct thread *thread) {
  char path[64], line[256];
  snprintf(path, sizeof path, "/proc/%d/fd/%d", thread->id, thread->socket);
  thread->socket = -1;
  const char *name = table_of(path);
  struct stat socket;
  if (!name || stat(path, &socket) < 0) return;
  snprintf(path, sizeof path, "/proc/%d/net/%s", thread->id, name);
  FILE *table = fopen(path, "re");
  if (!table) return;
  while (fgets(line, sizeof line, table)) {
    unsigned port;
    unsigned long long inode;
    if (sscanf(line, "%*s %*[0-9A-F]:%x %*s %*s %*s %*s %*s %*s %*s %llu", &port, &inode) != 2) continue;
    if (inode != socket.st_ino) continue;
    snprintf(line, sizeof line, "* %u", port);
    report_note(thread, "listen", line);
    break;
  }
  fclose(table);
}
