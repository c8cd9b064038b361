// The blocks guest in C. Its twins in the folders beside it must answer alike.
#include "berth.h"

#define HANDLER(name) static int name(__attribute__((unused)) const berth_request *in, __attribute__((unused)) berth_response *out)

enum { HOUR_MS = 3600000 };
static const char store[] = "statestore";
static const berth_retry forever = {.interval_ms = 10, .max = -1};
static berth_bytes early;

static void say(berth_response *out, berth_bytes first, const char *then) { out->body = berth_concat(berth_concat(out->body, first), berth_text(then)); }

HANDLER(var) {
  say(out, berth_concat(berth_text("early="), early), berth_var("EMPTY").data ? ", EMPTY is there" : ", EMPTY is not");
  say(out, berth_text(", ABSENT is "), berth_var("ABSENT").data ? "there" : "not");
  return BERTH_OK;
}

HANDLER(secret) { return berth_secret("vault", berth_equals(in->path, "/secret") ? "password" : "other", NULL, &out->body); }

static berth_lock door(const berth_request *in) { return (berth_lock){"lockstore", berth_text("door"), berth_param(in, "owner")}; }

HANDLER(lock) {
  int64_t token;
  int failed = berth_acquire(door(in), HOUR_MS, 0, &token);
  out->body = berth_text(token > 0 ? "true" : "false");
  return failed ? failed : berth_renew(door(in), HOUR_MS);
}

HANDLER(unlock) { return berth_unlock(door(in)); }
HANDLER(put) { return berth_set(store, berth_param(in, "key"), in->body, 0); }
HANDLER(get) { return berth_get(store, berth_param(in, "key"), &out->body); }

static int show(berth_query query, berth_response *out) {
  berth_page page;
  query.prefix = berth_text("item-");
  int failed = berth_list(store, query, &page);
  for (berth_entry entry; berth_next_entry(&page, &entry);) say(out, entry.key, " ");
  say(out, berth_concat(berth_text("|"), page.next), "");
  return failed;
}

static int show_sorted(berth_bytes filter, berth_response *out) { return show((berth_query){.filter = filter, .sort = (const char *[]){"-n", NULL}}, out); }

HANDLER(list) { return show((berth_query){.after = in->query, .limit = 2}, out); }
HANDLER(query) { return show_sorted(in->body, out); }

HANDLER(whose) {
  out->body = berth_tenant(in);
  return BERTH_OK;
}

HANDLER(as) { return berth_invoke_for(berth_param(in, "tenant"), berth_text("guest"), &(berth_request){.path = berth_text("/whose")}, out); }

HANDLER(later) {
  berth_bytes status = berth_param(in, "status");
  berth_request request = {.method = berth_text("PUT"), .path = berth_concat(berth_text("/state/later-"), status), .body = in->body};
  if (berth_equals(status, "409")) *out = (berth_response){.status = 409, .rollback = true};
  return berth_invoke_later(berth_text("guest"), &request, &forever);
}

HANDLER(fetch_later) { return berth_fetch_later(&(berth_request){.method = berth_text("POST"), .path = in->body, .body = berth_text("fetched")}, &forever); }

HANDLER(crypt) {
  berth_bytes message, plain;
  int failed = berth_encrypt("keys", "k", in->body, &message);
  if (failed || (failed = berth_decrypt("keys", NULL, message, &plain))) return failed;
  say(out, (berth_bytes){message.data, 14}, " ");
  say(out, plain, "");
  return BERTH_OK;
}

static berth_access question(const berth_request *in, const char *attr) {
  berth_access access = {.principal = berth_text("ann"), .kind = berth_text("Item"), .resource_attr = berth_text(attr), .action = berth_text("read")};
  berth_add_role(&access, berth_text("user"));
  berth_add_role(&access, berth_param(in, "role"));
  return access;
}

HANDLER(check) {
  berth_access access = question(in, "{\"owner\":\"ann\"}");
  int code = berth_ask_check(&access);
  out->body = berth_text(code == BERTH_OK ? "true" : "false");
  return code == BERTH_DENIED ? BERTH_OK : code;
}

HANDLER(mine) {
  berth_access access = question(in, NULL);
  berth_bytes filter;
  int failed = berth_ask_filter(&access, &filter);
  return failed ? failed : show_sorted(filter, out);
}

HANDLER(schedule) { return berth_schedule((berth_job_spec){.name = berth_param(in, "name"), .due_time = "1h"}); }
HANDLER(forget) { return berth_delete_jobs(berth_text("job-")); }

static int job(__attribute__((unused)) const berth_job *run) { return BERTH_OK; }

void berth_init(void) {
  early = berth_var("GREETING");
  berth_route("/var", var);
  berth_route("/secret", secret);
  berth_route("/forbidden-secret", secret);
  berth_route("/lock/{owner}", lock);
  berth_route("/unlock/{owner}", unlock);
  berth_route("PUT /state/{key}", put);
  berth_route("GET /state/{key}", get);
  berth_route("/list", list);
  berth_route("/query", query);
  berth_route("/whose", whose);
  berth_route("/as/{tenant}", as);
  berth_route("/later/{status}", later);
  berth_route("/fetch-later", fetch_later);
  berth_route("/crypt", crypt);
  berth_route("/check/{role}", check);
  berth_route("/mine/{role}", mine);
  berth_route("/schedule/{name}", schedule);
  berth_route("/forget", forget);
  berth_on_job("job-*", job);
}
