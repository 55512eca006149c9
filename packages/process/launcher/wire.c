// A request is its length in eight hexadecimal digits, and then its fields.
// A record is the length of its payload in four bytes, a byte for its kind, and the payload. Numbers are little-endian.

#include "launcher.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "records are little-endian"
#endif

enum { LENGTH_DIGITS = 8, RECORD_HEAD = 5, FLUSH_BYTES = 1 << 16 };

static char *queue;
static size_t queued, queue_capacity;

static bool read_all(int socket, char *into, size_t length) {
  while (length > 0) {
    ssize_t got = read(socket, into, length);
    if (got < 0 && errno == EINTR) continue;
    if (got <= 0) return false;
    into += got;
    length -= (size_t)got;
  }
  return true;
}

bool read_request(int socket, struct request *request) {
  char digits[LENGTH_DIGITS + 1] = "";
  if (!read_all(socket, digits, LENGTH_DIGITS)) return false;
  request->length = strtoul(digits, NULL, 16);
  request->fields = resize(request->fields, request->length + 1);
  request->fields[request->length] = '\0';
  return read_all(socket, request->fields, request->length);
}

char *next_field(const struct request *request, const char *name, const char *previous) {
  size_t length = strlen(name);
  size_t at = previous ? (size_t)(previous - request->fields) + strlen(previous) + 1 : 0;
  for (; at < request->length; at += strlen(request->fields + at) + 1) {
    char *text = request->fields + at;
    if (strncmp(text, name, length) == 0 && text[length] == '=') return text + length + 1;
  }
  return NULL;
}

void send_record(int socket, enum record kind, const void *payload, size_t length) {
  size_t end = queued + RECORD_HEAD + length;
  if (end > queue_capacity) queue = resize(queue, queue_capacity = 2 * end);
  memcpy(queue + queued, &(uint32_t){(uint32_t)length}, sizeof(uint32_t));
  queue[queued + RECORD_HEAD - 1] = (char)kind;
  if (length > 0) memcpy(queue + queued + RECORD_HEAD, payload, length);
  queued = end;
  if (queued >= FLUSH_BYTES) flush_records(socket);
}

void flush_records(int socket) {
  for (size_t at = 0; at < queued;) {
    ssize_t sent = send(socket, queue + at, queued - at, MSG_NOSIGNAL);
    if (sent >= 0) at += (size_t)sent;
    else if (errno != EINTR) break;
  }
  queued = 0;
}
