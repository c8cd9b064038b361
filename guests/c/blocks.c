// Listing, locks, the deployment, keys and the gatekeeper. The numbers are the ABI's tags.
#include "frame.h"

enum { OP_SECRET = 6, OP_LOCK = 8, OP_RENEW, OP_UNLOCK, OP_LIST, OP_QUERY, OP_VAR = 15, OP_ENCRYPT = 20, OP_DECRYPT, OP_CHECK = 50, OP_FILTER };

// Starts a frame with a component and a name in it.
static frame_writer named(const char *component, berth_bytes name) {
  frame_writer frame = {0};
  frame_put_text(&frame, 1, component);
  frame_put(&frame, 2, name);
  return frame;
}

// A host leaves out a field that is empty.
static berth_bytes present(berth_bytes value) { return value.data ? value : berth_text(""); }

int berth_list(const char *store, berth_query query, berth_page *page) {
  frame_writer frame = named(store, query.prefix);
  frame_put(&frame, 3, query.after);
  frame_put_int(&frame, 4, query.limit);
  frame_put(&frame, 5, query.filter);
  for (const char *const *name = query.sort; name && *name; name++) frame_put_text(&frame, 6, *name);
  berth_bytes reply = {0};
  int code = frame_call(query.filter.data || query.sort ? OP_QUERY : OP_LIST, &frame, &reply);
  *page = (berth_page){.next = frame_get(reply, 2), .frame = reply};
  return code;
}

bool berth_next_entry(berth_page *page, berth_entry *entry) {
  berth_bytes found = frame_next(&page->frame, 1);
  *entry = (berth_entry){.key = frame_get(found, 1), .value = present(frame_get(found, 2)), .etag = frame_get(found, 3)};
  return found.data;
}

static int change_lock(uint32_t op, berth_lock lock, int64_t lease_ms, int64_t wait_ms, int64_t *token) {
  frame_writer frame = named(lock.store, lock.resource);
  frame_put(&frame, 3, lock.owner);
  frame_put_int(&frame, 4, lease_ms);
  frame_put_int(&frame, 5, wait_ms);
  berth_bytes reply = {0};
  int code = frame_call(op, &frame, &reply);
  if (token) *token = frame_int(reply, 2);
  if (code || frame_int(reply, 1)) return code;
  return berth_fail(BERTH_CONFLICT, op == OP_LOCK ? "the lock is held" : "the lease has ended, or belongs to another owner");
}

int berth_acquire(berth_lock lock, int64_t lease_ms, int64_t wait_ms, int64_t *token) { return change_lock(OP_LOCK, lock, lease_ms, wait_ms, token); }
int berth_renew(berth_lock lock, int64_t lease_ms) { return change_lock(OP_RENEW, lock, lease_ms, 0, NULL); }
int berth_unlock(berth_lock lock) { return change_lock(OP_UNLOCK, lock, 0, 0, NULL); }

berth_bytes berth_var(const char *name) {
  frame_writer frame = {0};
  frame_put_text(&frame, 1, name);
  berth_bytes reply = {0};
  frame_call(OP_VAR, &frame, &reply); // only a host that has no vars fails
  return frame_int(reply, 1) ? present(frame_get(reply, 2)) : (berth_bytes){0};
}

int berth_secret(const char *store, const char *name, const char *part, berth_bytes *value) {
  frame_writer frame = named(store, berth_text(name));
  berth_bytes reply = {0};
  int code = frame_call(OP_SECRET, &frame, &reply);
  *value = frame_pair(reply, 1, part ? part : name, false);
  return code;
}

static int use_key(uint32_t op, const char *component, const char *key, berth_bytes input, berth_bytes *output) {
  frame_writer frame = named(component, berth_text(key));
  frame_put(&frame, 3, input);
  berth_bytes reply = {0};
  int code = frame_call(op, &frame, &reply);
  *output = frame_get(reply, 1);
  return code;
}

int berth_encrypt(const char *component, const char *key, berth_bytes plaintext, berth_bytes *message) {
  return use_key(OP_ENCRYPT, component, key, plaintext, message);
}

int berth_decrypt(const char *component, const char *key, berth_bytes message, berth_bytes *plaintext) {
  return use_key(OP_DECRYPT, component, key, message, plaintext);
}

void berth_add_role(berth_access *access, berth_bytes role) {
  frame_writer frame = {0};
  frame_put(&frame, 2, role);
  access->frame = berth_concat(access->frame, frame_bytes(&frame));
}

static int ask_gatekeeper(uint32_t op, const berth_access *access, berth_bytes *reply) {
  frame_writer frame = {0};
  frame_put(&frame, 1, access->principal);
  frame_copy(&frame, 2, access->frame);
  frame_put(&frame, 3, access->principal_attr);
  frame_put(&frame, 4, access->kind);
  frame_put(&frame, 5, access->resource);
  frame_put(&frame, 6, access->resource_attr);
  frame_put(&frame, 7, access->action);
  frame_put(&frame, 8, access->metadata);
  return frame_call(op, &frame, reply);
}

int berth_ask_check(const berth_access *access) {
  berth_bytes decision = {0};
  int code = ask_gatekeeper(OP_CHECK, access, &decision);
  return code || frame_int(decision, 1) == BERTH_ALLOW ? code : berth_fail(BERTH_DENIED, "the policies do not allow it");
}

int berth_ask_filter(const berth_access *access, berth_bytes *condition) {
  berth_bytes filter = {0};
  int code = ask_gatekeeper(OP_FILTER, access, &filter);
  *condition = frame_get(filter, 1).size ? frame_get(filter, 1) : berth_text("{\"or\":[]}");
  return code;
}
