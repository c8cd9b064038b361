// Reading and writing the ABI's frames, and carrying them to the host. For the SDK's own use.
#ifndef BERTH_FRAME_H
#define BERTH_FRAME_H

#include "berth.h"

typedef struct {
  char *data;
  size_t size, capacity;
} frame_writer;

// Absent bytes, a NULL text and a 0 are left out.
void frame_put(frame_writer *frame, uint16_t tag, berth_bytes value);
void frame_put_text(frame_writer *frame, uint16_t tag, const char *text);
void frame_put_int(frame_writer *frame, uint16_t tag, int64_t number);
void frame_put_pair(frame_writer *frame, uint16_t tag, const char *name, berth_bytes value);
// Copies every field that has the tag.
void frame_copy(frame_writer *frame, uint16_t tag, berth_bytes from);
berth_bytes frame_bytes(const frame_writer *frame);

// Returns the next field that has the tag, and moves rest past it.
berth_bytes frame_next(berth_bytes *rest, uint16_t tag);
berth_bytes frame_get(berth_bytes frame, uint16_t tag);
int64_t frame_int(berth_bytes frame, uint16_t tag);
// Returns the value of the first pair that has the name, in any letter case if asked.
berth_bytes frame_pair(berth_bytes frame, uint16_t tag, const char *name, bool any_case);

// Fetches the frame that the host has waiting.
berth_bytes frame_read(uint32_t size);
// Makes a host call. reply may be NULL.
int frame_call(uint32_t op, const frame_writer *request, berth_bytes *reply);

// The first call keeps what has been allocated so far. Later ones free all else.
void berth_reset_memory(void);

#endif
