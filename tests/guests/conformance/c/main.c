// The conformance guest in C. Its twins in the folders beside it must answer alike.
#include "berth.h"

static const char store[] = "statestore";

static berth_bytes spaced(berth_bytes first, berth_bytes second) { return berth_concat(berth_concat(first, berth_text(" ")), second); }

static int echo(const berth_request *in, berth_response *out) {
  berth_add_header(out, "X-Seen", berth_concat(berth_concat(berth_header(in, "x-test"), berth_text("/")), in->caller));
  out->body = in->body;
  return BERTH_OK;
}

static int item(const berth_request *in, berth_response *out) {
  out->status = 201;
  out->body = spaced(spaced(in->method, in->path), spaced(berth_param(in, "id"), in->query));
  return BERTH_OK;
}

static int state(const berth_request *in, berth_response *out) {
  berth_bytes key = berth_param(in, "key");
  if (berth_equals(in->method, "PUT")) return berth_set(store, key, in->body, 0);
  if (berth_equals(in->method, "DELETE")) return berth_delete(store, key);
  int failed = berth_get(store, key, &out->body);
  if (!out->body.data) out->status = 404;
  return failed;
}

static int dirty(const berth_request *in, berth_response *out) {
  berth_set(store, berth_text("dirty"), in->body, 0);
  if (berth_equals(berth_param(in, "ending"), "trap")) __builtin_trap();
  *out = (berth_response){.status = 409, .rollback = true};
  return berth_equals(berth_param(in, "ending"), "refuse") ? BERTH_OK : berth_fail(BERTH_FAILED, "failed on request");
}

static int call(const berth_request *in, berth_response *out) {
  berth_request request = {.path = berth_text("/echo"), .body = in->body};
  berth_add_request_header(&request, "X-Test", berth_text("inner"));
  berth_response reply;
  int failed = berth_invoke(berth_param(in, "app"), &request, &reply);
  if (failed) {
    *out = (berth_response){.status = 502, .body = spaced(berth_text("error"), berth_format_int(failed))};
  } else {
    out->body = spaced(spaced(berth_format_int(reply.status), berth_response_header(&reply, "x-seen")), reply.body);
  }
  return BERTH_OK;
}

static int publish(const berth_request *in, berth_response *out) {
  (void)out;
  return berth_publish("pubsub", "loop", (berth_message){.data = in->body, .type = berth_param(in, "type"), .subject = berth_text("s")});
}

static int schedule(const berth_request *in, berth_response *out) {
  (void)out;
  const char *due_time = berth_concat(in->query, (berth_bytes){"", 1}).data;
  return berth_schedule((berth_job_spec){.name = berth_param(in, "name"), .data = in->body, .due_time = due_time});
}

static int cancel(const berth_request *in, berth_response *out) {
  (void)out;
  return berth_delete_job(berth_param(in, "name"));
}

static int bad_event(const berth_event *event) {
  (void)event;
  return berth_fail(BERTH_DROP, "dropped on request");
}

static int event(const berth_event *e) {
  berth_log(berth_text("got an event"));
  return berth_set(store, berth_text("event"), spaced(spaced(e->type, e->subject), spaced(berth_format_int(e->attempt), e->data)), 0);
}

static int job(const berth_job *j) { return berth_set(store, berth_text("job"), spaced(spaced(j->name, berth_format_int(j->attempt)), j->data), 0); }

static int announce(const berth_request *in, berth_response *out) {
  (void)out;
  return berth_publish("pubsub", "news", (berth_message){
      .data = in->body, .source = berth_text("desk"), .tenant = berth_text("acme"), .partition_key = berth_text("p1"), .ttl_seconds = 3600,
  });
}

static int news(const berth_event *e) {
  berth_bytes from = spaced(spaced(e->pubsub, e->topic), spaced(e->tenant, e->source));
  berth_log(spaced(spaced(berth_text("event"), from), spaced(berth_metadata(e, "partitionKey"), berth_extension(e, "expiration"))));
  return BERTH_OK;
}

static int bare(const berth_request *in, berth_response *out) {
  (void)out;
  return berth_publish("pubsub", "bare", (berth_message){.data = in->body, .raw = true});
}

static int raw(const berth_event *e) {
  berth_log(spaced(berth_text("raw"), e->data));
  return BERTH_OK;
}

static int schedule_stubborn(const berth_request *in, berth_response *out) {
  (void)out;
  return berth_schedule((berth_job_spec){
      .name = berth_text("stubborn"), .data = in->body, .schedule = "@every 1h", .due_time = "1ms", .ttl = "24h", .repeats = 2,
      .missed_runs = berth_concat(berth_param(in, "missed"), (berth_bytes){"", 1}).data, .retry = &(berth_retry){.interval_ms = 10, .max = 4},
  });
}

static int stubborn(const berth_job *j) {
  if (j->attempt < 5) return berth_fail(BERTH_FAILED, "not yet");
  berth_bytes timing = spaced(spaced(spaced(j->schedule, j->due_time), j->ttl), spaced(berth_format_int(j->repeats), j->scheduled_at));
  berth_log(spaced(spaced(berth_text("job"), j->type), spaced(spaced(j->tenant, j->data), timing)));
  return BERTH_OK;
}

static berth_decision check(const berth_access *access) {
  if (berth_equals(access->action, "burn")) return (berth_decision){BERTH_DENY, "no-burning"};
  return berth_has_role(access, "admin") ? (berth_decision){BERTH_ALLOW, "admins"} : (berth_decision){0};
}

static berth_filter filter(const berth_access *access) {
  (void)access;
  return (berth_filter){.allow = berth_text("{\"open\":{\"eq\":true}}")};
}

static berth_verdict retry(const berth_situation *s) { return (berth_verdict){true, s->status == 503 && s->attempt < 3, 1}; }
static berth_verdict trip(const berth_situation *s) { return (berth_verdict){true, s->consecutive_failures >= 4, 0}; }
static berth_verdict admit(const berth_situation *s) { return (berth_verdict){berth_equals(s->target, "app/closed"), false, 1000}; }

void berth_init(void) {
  berth_route("/echo", echo);
  berth_route("GET /items/{id}", item);
  berth_route("/state/{key}", state);
  berth_route("/dirty/{ending}", dirty);
  berth_route("/call/{app}", call);
  berth_route("/publish/{type}", publish);
  berth_route("/schedule/{name}", schedule);
  berth_route("/cancel/{name}", cancel);
  berth_subscribe((berth_subscription){.pubsub = "pubsub", .topic = "loop", .match = "event.type == \"bad\"", .dead_letter_topic = "dead"}, bad_event);
  berth_subscribe((berth_subscription){.pubsub = "pubsub", .topic = "loop"}, event);
  berth_on_job("job-*", job);
  berth_route("/announce", announce);
  berth_subscribe((berth_subscription){.pubsub = "pubsub", .topic = "news"}, news);
  berth_route("/bare", bare);
  berth_subscribe((berth_subscription){.pubsub = "pubsub", .topic = "bare", .raw = true}, raw);
  berth_subscribe((berth_subscription){.pubsub = "pubsub", .topic = "recent", .latest = true}, raw);
  berth_route("/stubborn/{missed}", schedule_stubborn);
  berth_on_job("stubborn", stubborn);
  berth_on_check(check);
  berth_on_filter(filter);
  berth_on_retry(retry);
  berth_on_trip(trip);
  berth_on_admit(admit);
}
