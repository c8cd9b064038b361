// What a host asks of its guest. The numbers are the ABI's tags.
#include "frame.h"

enum { CALL_DESCRIBE = 1, CALL_INVOKE, CALL_EVENT, CALL_JOB = 30, CALL_CHECK = 50, CALL_FILTER, CALL_RETRY, CALL_TRIP, CALL_ADMIT };

// The most of each kind that a host accepts.
#define MAX_HANDLERS 1000

static frame_writer manifest;
static int (*routes[MAX_HANDLERS])(const berth_request *, berth_response *);
static int (*subscribers[MAX_HANDLERS])(const berth_event *);
static int (*job_handlers[MAX_HANDLERS])(const berth_job *);
static berth_decision (*check_hook)(const berth_access *);
static berth_filter (*filter_hook)(const berth_access *);
static berth_verdict (*verdict_hooks[CALL_ADMIT - CALL_RETRY + 1])(const berth_situation *);

static size_t next_slot(size_t *count) {
  if (*count == MAX_HANDLERS) __builtin_trap();
  return (*count)++;
}

void berth_route(const char *pattern, int (*handler)(const berth_request *, berth_response *)) {
  static size_t count;
  routes[next_slot(&count)] = handler;
  frame_put_text(&manifest, 1, pattern);
}

void berth_subscribe(berth_subscription subscription, int (*handler)(const berth_event *)) {
  static size_t count;
  subscribers[next_slot(&count)] = handler;
  frame_writer frame = {0};
  frame_put_text(&frame, 1, subscription.pubsub);
  frame_put_text(&frame, 2, subscription.topic);
  frame_put_text(&frame, 3, subscription.match);
  frame_put_text(&frame, 4, subscription.dead_letter_topic);
  if (subscription.latest) frame_put_pair(&frame, 5, "startFrom", berth_text("latest"));
  if (subscription.raw) frame_put_pair(&frame, 5, "rawPayload", berth_text("true"));
  frame_put(&manifest, 2, frame_bytes(&frame));
}

void berth_on_job(const char *pattern, int (*handler)(const berth_job *)) {
  static size_t count;
  job_handlers[next_slot(&count)] = handler;
  frame_put_text(&manifest, 30, pattern);
}

void berth_on_check(berth_decision (*hook)(const berth_access *)) {
  check_hook = hook;
  frame_put_text(&manifest, 50, "check");
}

void berth_on_filter(berth_filter (*hook)(const berth_access *)) {
  filter_hook = hook;
  frame_put_text(&manifest, 50, "filter");
}

static void on_verdict(int call, const char *name, berth_verdict (*hook)(const berth_situation *)) {
  verdict_hooks[call - CALL_RETRY] = hook;
  frame_put_text(&manifest, 50, name);
}

void berth_on_retry(berth_verdict (*hook)(const berth_situation *)) { on_verdict(CALL_RETRY, "retry", hook); }
void berth_on_trip(berth_verdict (*hook)(const berth_situation *)) { on_verdict(CALL_TRIP, "trip", hook); }
void berth_on_admit(berth_verdict (*hook)(const berth_situation *)) { on_verdict(CALL_ADMIT, "admit", hook); }

berth_bytes berth_param(const berth_request *request, const char *name) { return frame_pair(request->frame, 8, name, false); }
berth_bytes berth_header(const berth_request *request, const char *name) { return frame_pair(request->frame, 4, name, true); }
berth_bytes berth_tenant(const berth_request *request) { return frame_get(request->frame, 20); }
berth_bytes berth_response_header(const berth_response *response, const char *name) { return frame_pair(response->frame, 2, name, true); }
berth_bytes berth_extension(const berth_event *event, const char *name) { return frame_pair(event->frame, 11, name, false); }
berth_bytes berth_metadata(const berth_event *event, const char *name) { return frame_pair(event->frame, 12, name, false); }

static void add_pair(berth_bytes *to, uint16_t tag, const char *name, berth_bytes value) {
  frame_writer frame = {0};
  frame_put_pair(&frame, tag, name, value);
  *to = berth_concat(*to, frame_bytes(&frame));
}

void berth_add_request_header(berth_request *request, const char *name, berth_bytes value) { add_pair(&request->frame, 4, name, value); }
void berth_add_header(berth_response *response, const char *name, berth_bytes value) { add_pair(&response->frame, 2, name, value); }

bool berth_has_role(const berth_access *access, const char *role) {
  berth_bytes rest = access->frame;
  for (berth_bytes held; (held = frame_next(&rest, 2)).data;) {
    if (berth_equals(held, role)) return true;
  }
  return false;
}

static int serve_invoke(berth_bytes in, frame_writer *out) {
  berth_request request = {
      .method = frame_get(in, 1), .path = frame_get(in, 2), .query = frame_get(in, 3),
      .body = frame_get(in, 5), .caller = frame_get(in, 6), .frame = in,
  };
  berth_response response = {0};
  int code = routes[frame_int(in, 7)](&request, &response);
  frame_put_int(out, 1, response.status);
  frame_copy(out, 2, response.frame);
  frame_put(out, 3, response.body);
  frame_put_int(out, 4, response.rollback);
  return code;
}

static int serve_event(berth_bytes in) {
  return subscribers[frame_int(in, 1)](&(berth_event){
      .pubsub = frame_get(in, 2), .topic = frame_get(in, 3),
      .id = frame_get(in, 4), .source = frame_get(in, 5), .type = frame_get(in, 6), .subject = frame_get(in, 7),
      .time = frame_get(in, 8), .content_type = frame_get(in, 9), .data = frame_get(in, 10),
      .attempt = frame_int(in, 13), .tenant = frame_get(in, 14), .frame = in,
  });
}

static int serve_job(berth_bytes in) {
  return job_handlers[frame_int(in, 1)](&(berth_job){
      .name = frame_get(in, 2), .data = frame_get(in, 3), .type = frame_get(in, 4), .tenant = frame_get(in, 5),
      .run_id = frame_get(in, 6), .attempt = frame_int(in, 7), .scheduled_at = frame_get(in, 8),
      .schedule = frame_get(in, 9), .due_time = frame_get(in, 10), .ttl = frame_get(in, 11), .repeats = frame_int(in, 12),
  });
}

static void serve_gatekeeper(uint32_t call, berth_bytes in, frame_writer *out) {
  berth_access access = {
      .principal = frame_get(in, 1), .principal_attr = frame_get(in, 3), .kind = frame_get(in, 4), .resource = frame_get(in, 5),
      .resource_attr = frame_get(in, 6), .action = frame_get(in, 7), .metadata = frame_get(in, 8), .frame = in,
  };
  if (call == CALL_CHECK) {
    berth_decision decision = check_hook(&access);
    frame_put_int(out, 1, decision.effect);
    frame_put_text(out, 2, decision.rule);
  } else {
    berth_filter filter = filter_hook(&access);
    frame_put(out, 1, filter.allow);
    frame_put(out, 2, filter.deny);
  }
}

static void serve_resiliency(uint32_t call, berth_bytes in, frame_writer *out) {
  berth_verdict verdict = verdict_hooks[call - CALL_RETRY](&(berth_situation){
      .target = frame_get(in, 1), .params = frame_get(in, 2),
      .attempt = frame_int(in, 3), .elapsed_ms = frame_int(in, 4), .status = frame_int(in, 5),
      .retry_after_ms = frame_int(in, 6), .timed_out = frame_int(in, 7),
      .requests = frame_int(in, 8), .successes = frame_int(in, 9), .failures = frame_int(in, 10),
      .consecutive_failures = frame_int(in, 11), .in_flight = frame_int(in, 12), .last_second = frame_int(in, 13),
  });
  frame_put_int(out, 1, verdict.decided);
  frame_put_int(out, 2, verdict.yes);
  frame_put_int(out, 3, verdict.wait_ms);
}

// A host calls only what the manifest declares.
static int serve(uint32_t call, berth_bytes in, frame_writer *out) {
  switch (call) {
  case CALL_DESCRIBE: *out = manifest; return BERTH_OK;
  case CALL_INVOKE: return serve_invoke(in, out);
  case CALL_EVENT: return serve_event(in);
  case CALL_JOB: return serve_job(in);
  case CALL_CHECK:
  case CALL_FILTER: serve_gatekeeper(call, in, out); return BERTH_OK;
  case CALL_RETRY:
  case CALL_TRIP:
  case CALL_ADMIT: serve_resiliency(call, in, out); return BERTH_OK;
  default: return berth_fail(BERTH_UNSUPPORTED, "this guest does not handle the call");
  }
}

__attribute__((export_name("berth_abi_v1"))) void berth_abi_v1(void) {}

__attribute__((export_name("_initialize"))) void berth_initialize(void) { berth_init(); }

__attribute__((export_name("berth_handle"))) uint64_t berth_handle(uint32_t call, uint32_t size) {
  berth_reset_memory();
  berth_fail(BERTH_OK, "the handler failed");
  frame_writer out = {0};
  int code = serve(call, frame_read(size), &out);
  if (code != BERTH_OK) {
    out = (frame_writer){0};
    frame_put_int(&out, 1, code == BERTH_DROP || code == BERTH_UNSUPPORTED ? code : BERTH_FAILED);
    frame_put(&out, 2, berth_error());
  }
  uint32_t length = code == BERTH_OK ? out.size : -out.size;
  return (uint64_t)(uintptr_t)out.data << 32 | length;
}
