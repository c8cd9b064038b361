#include "frame.h"

// A field starts with a 16-bit tag and a 32-bit length, little-endian like wasm itself.
#define HEADER 6

__attribute__((import_module("berth"), import_name("call"))) int32_t host_call(uint32_t op, const void *frame, uint32_t size);
__attribute__((import_module("berth"), import_name("read"))) void host_read(void *into, uint32_t size);

static void append(frame_writer *frame, const void *data, size_t size) {
  if (frame->size + size > frame->capacity) {
    frame->capacity = frame->size + size + frame->capacity + 128;
    char *larger = berth_alloc(frame->capacity);
    if (frame->size) __builtin_memcpy(larger, frame->data, frame->size);
    frame->data = larger;
  }
  __builtin_memcpy(frame->data + frame->size, data, size);
  frame->size += size;
}

void frame_put(frame_writer *frame, uint16_t tag, berth_bytes value) {
  if (!value.data) return;
  uint32_t size = value.size;
  append(frame, &tag, sizeof tag);
  append(frame, &size, sizeof size);
  append(frame, value.data, size);
}

void frame_put_text(frame_writer *frame, uint16_t tag, const char *text) { frame_put(frame, tag, berth_text(text)); }

void frame_put_int(frame_writer *frame, uint16_t tag, int64_t number) {
  if (number) frame_put(frame, tag, (berth_bytes){(const char *)&number, sizeof number});
}

void frame_put_pair(frame_writer *frame, uint16_t tag, const char *name, berth_bytes value) {
  if (!value.data) return;
  frame_writer pair = {0};
  frame_put_text(&pair, 1, name);
  frame_put(&pair, 2, value);
  frame_put(frame, tag, frame_bytes(&pair));
}

void frame_copy(frame_writer *frame, uint16_t tag, berth_bytes from) {
  for (berth_bytes field; (field = frame_next(&from, tag)).data;) frame_put(frame, tag, field);
}

berth_bytes frame_bytes(const frame_writer *frame) { return (berth_bytes){frame->data, frame->size}; }

berth_bytes frame_next(berth_bytes *rest, uint16_t wanted) {
  while (rest->size >= HEADER) {
    uint16_t tag;
    uint32_t size;
    __builtin_memcpy(&tag, rest->data, sizeof tag);
    __builtin_memcpy(&size, rest->data + sizeof tag, sizeof size);
    if (size > rest->size - HEADER) break;
    berth_bytes value = {rest->data + HEADER, size};
    *rest = (berth_bytes){value.data + size, rest->size - HEADER - size};
    if (tag == wanted) return value;
  }
  return (berth_bytes){0};
}

berth_bytes frame_get(berth_bytes frame, uint16_t tag) { return frame_next(&frame, tag); }

int64_t frame_int(berth_bytes frame, uint16_t tag) {
  int64_t number = 0;
  berth_bytes field = frame_get(frame, tag);
  if (field.size == sizeof number) __builtin_memcpy(&number, field.data, sizeof number);
  return number;
}

static char lower(char c) { return c >= 'A' && c <= 'Z' ? (char)(c - 'A' + 'a') : c; }

static bool equals_in_any_case(berth_bytes bytes, berth_bytes other) {
  if (bytes.size != other.size) return false;
  for (size_t i = 0; i < bytes.size; i++) {
    if (lower(bytes.data[i]) != lower(other.data[i])) return false;
  }
  return true;
}

berth_bytes frame_pair(berth_bytes frame, uint16_t tag, const char *name, bool any_case) {
  for (berth_bytes pair; (pair = frame_next(&frame, tag)).data;) {
    berth_bytes found = frame_get(pair, 1);
    if (any_case ? equals_in_any_case(found, berth_text(name)) : berth_equals(found, name)) return frame_get(pair, 2);
  }
  return (berth_bytes){0};
}

berth_bytes frame_read(uint32_t size) {
  char *frame = berth_alloc(size);
  if (size) host_read(frame, size);
  return (berth_bytes){frame, size};
}

static berth_bytes last_error;

berth_bytes berth_error(void) { return last_error; }

int berth_fail(int code, const char *message) {
  last_error = berth_text(message);
  return code;
}

int frame_call(uint32_t op, const frame_writer *request, berth_bytes *reply) {
  int32_t size = host_call(op, request->data, request->size);
  if (size < 0) {
    berth_bytes error = frame_read((uint32_t)-size);
    last_error = frame_get(error, 2);
    return (int)frame_int(error, 1);
  }
  if (reply) *reply = frame_read((uint32_t)size);
  return BERTH_OK;
}
