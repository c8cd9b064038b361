// Memory and bytes.
#include "frame.h"

#define PAGE 65536
#define ALIGNMENT 16

extern char __heap_base;
static uint64_t used, kept;

void *berth_alloc(size_t size) {
  uint64_t start = used ? used : (uintptr_t)&__heap_base;
  start = (start + ALIGNMENT - 1) & ~(uint64_t)(ALIGNMENT - 1);
  uint64_t end = start + size, have = (uint64_t)__builtin_wasm_memory_size(0) * PAGE;
  if (end > have && __builtin_wasm_memory_grow(0, (size_t)((end - have + PAGE - 1) / PAGE)) == SIZE_MAX) {
    __builtin_trap();
  }
  used = end;
  return (void *)(uintptr_t)start;
}

void berth_reset_memory(void) {
  if (!kept) kept = (uintptr_t)berth_alloc(0);
  used = kept;
}

berth_bytes berth_text(const char *text) {
  size_t size = 0;
  while (text && text[size]) size++;
  return (berth_bytes){text, size};
}

berth_bytes berth_concat(berth_bytes first, berth_bytes second) {
  char *joined = berth_alloc(first.size + second.size);
  if (first.size) __builtin_memcpy(joined, first.data, first.size);
  if (second.size) __builtin_memcpy(joined + first.size, second.data, second.size);
  return (berth_bytes){joined, first.size + second.size};
}

bool berth_equals(berth_bytes bytes, const char *text) {
  for (size_t i = 0; i < bytes.size; i++) {
    if (!text[i] || text[i] != bytes.data[i]) return false;
  }
  return !text[bytes.size];
}

berth_bytes berth_format_int(int64_t number) {
  enum { longest = 20 };
  char *end = (char *)berth_alloc(longest) + longest, *start = end;
  uint64_t magnitude = number < 0 ? -(uint64_t)number : (uint64_t)number;
  do *--start = (char)('0' + magnitude % 10);
  while (magnitude /= 10);
  if (number < 0) *--start = '-';
  return (berth_bytes){start, (size_t)(end - start)};
}

bool berth_parse_int(berth_bytes bytes, int64_t *number) {
  bool negative = bytes.size && bytes.data[0] == '-';
  if (bytes.size == (size_t)negative) return false;
  uint64_t magnitude = 0, most = (uint64_t)INT64_MAX + negative;
  for (size_t i = negative; i < bytes.size; i++) {
    unsigned digit = (unsigned char)bytes.data[i] - (unsigned)'0';
    if (digit > 9 || magnitude > (most - digit) / 10) return false;
    magnitude = magnitude * 10 + digit;
  }
  *number = (int64_t)(negative ? -magnitude : magnitude);
  return true;
}
