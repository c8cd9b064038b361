#include "berth.h"

static const char store[] = "statestore", topic[] = "APP_NAME.greeted";

// Its write and its event take effect together, or not at all.
static int hello(const berth_request *request, berth_response *response) {
  berth_bytes name = berth_param(request, "name"), stored;
  int64_t visits = 0;
  int failed = berth_get(store, name, &stored);
  if (failed) return failed;
  if (stored.data && !berth_parse_int(stored, &visits)) return berth_fail(BERTH_FAILED, "the count is not a number");

  berth_bytes count = berth_format_int(visits + 1);
  if ((failed = berth_set(store, name, count, 0))) return failed;
  if ((failed = berth_publish("pubsub", topic, (berth_message){.data = name}))) return failed;

  berth_bytes parts[] = {berth_text("Hello, "), name, berth_text("! This is visit "), count, berth_text(".")};
  for (size_t i = 0; i < sizeof parts / sizeof *parts; i++) response->body = berth_concat(response->body, parts[i]);
  return BERTH_OK;
}

static int greeted(const berth_event *event) {
  berth_log(berth_concat(berth_text("greeted "), event->data));
  return BERTH_OK;
}

void berth_init(void) {
  berth_route("/hello/{name}", hello);
  berth_subscribe((berth_subscription){.pubsub = "pubsub", .topic = topic}, greeted);
}
