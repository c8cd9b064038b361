// The SDK for writing Berth handlers in C. It needs no C library.
//
//   static int hello(const berth_request *request, berth_response *response) {
//     response->body = berth_concat(berth_text("Hello, "), berth_param(request, "name"));
//     return BERTH_OK;
//   }
//
//   void berth_init(void) { berth_route("GET /hello/{name}", hello); }
//
// A handler is a transaction: what it stores, publishes and schedules takes
// effect if it returns BERTH_OK, and it runs again if a key that it read has changed.
//
// Memory that the SDK hands out lasts until the handler returns, and is never freed by hand.
#ifndef BERTH_H
#define BERTH_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

// You define this. It registers handlers, and runs once on each instance.
void berth_init(void);

// ---- Bytes

// Bytes do not end in a NUL. data is NULL for what is absent.
typedef struct {
  const char *data;
  size_t size;
} berth_bytes;

berth_bytes berth_text(const char *text);
berth_bytes berth_concat(berth_bytes first, berth_bytes second);
bool berth_equals(berth_bytes bytes, const char *text);
berth_bytes berth_format_int(int64_t number);
// Returns false unless all of the bytes are a whole number that fits.
bool berth_parse_int(berth_bytes bytes, int64_t *number);
// Traps if the app's memory is used up. What berth_init allocates lasts for good.
void *berth_alloc(size_t size);

// ---- Errors

// What handlers and host calls return. A handler may pass on a host call's code.
enum {
  BERTH_OK,
  BERTH_FAILED,
  BERTH_INVALID,
  BERTH_NOT_FOUND,
  BERTH_DENIED,
  BERTH_CONFLICT,
  BERTH_LIMIT,
  BERTH_TIMEOUT,
  BERTH_UNSUPPORTED,
  BERTH_DROP, // from an event's handler: do not deliver it again
};

// Sets the message and returns the code, as in: return berth_fail(BERTH_DROP, "no id");
int berth_fail(int code, const char *message);
// The message of the latest failure.
berth_bytes berth_error(void);
void berth_log(berth_bytes message);

// ---- Calls

typedef struct {
  berth_bytes method, path, query, body;
  berth_bytes caller; // the app that made the call
  berth_bytes frame;  // the SDK's own
} berth_request;

typedef struct {
  int status; // 0 means 200
  berth_bytes body;
  bool rollback;     // discards the handler's effects, as a status of 500 or more does
  berth_bytes frame; // the SDK's own
} berth_response;

// Patterns are such as "/echo", "GET /orders/{id}" and "/files/{path...}".
void berth_route(const char *pattern, int (*handler)(const berth_request *, berth_response *));
berth_bytes berth_param(const berth_request *request, const char *name);
berth_bytes berth_header(const berth_request *request, const char *name);
berth_bytes berth_response_header(const berth_response *response, const char *name);
void berth_add_request_header(berth_request *request, const char *name, berth_bytes value);
void berth_add_header(berth_response *response, const char *name, berth_bytes value);

// These two act at once, outside the transaction, and so may repeat.
int berth_invoke(berth_bytes app, const berth_request *request, berth_response *response);
// The request's path is a whole URL, whose host needs a grant.
int berth_fetch(const berth_request *request, berth_response *response);

// Whose call it is, if anyone's. A handler's state, events, jobs and calls are then that tenant's.
berth_bytes berth_tenant(const berth_request *request);
// Is berth_invoke for a tenant.
int berth_invoke_for(berth_bytes tenant, berth_bytes app, const berth_request *request, berth_response *response);

// ---- State

// value->data is NULL if the key is absent.
int berth_get(const char *store, berth_bytes key, berth_bytes *value);
// A TTL of 0 leaves the key's expiry as it is, and -1 removes it.
int berth_set(const char *store, berth_bytes key, berth_bytes value, int64_t ttl_seconds);
int berth_delete(const char *store, berth_bytes key);

// With a filter or a sort it is a query of JSON values, which reads up to 5,000 keys.
typedef struct {
  berth_bytes prefix;
  berth_bytes after;       // the next of the page before
  int64_t limit;           // for a listing, 0 is 100 and the most is 1,000
  berth_bytes filter;      // JSON such as {"owner":{"eq":"ann"}}
  const char *const *sort; // attributes, each after a "-" to descend, and then NULL
} berth_query;

typedef struct {
  berth_bytes next;  // empty at the end
  berth_bytes frame; // the SDK's own
} berth_page;

typedef struct {
  berth_bytes key, value, etag;
} berth_entry;

int berth_list(const char *store, berth_query query, berth_page *page);
// Takes an entry off the page, or returns false if none is left.
bool berth_next_entry(berth_page *page, berth_entry *entry);

// ---- Locks. They act at once: a handler that fails does not give them back.

typedef struct {
  const char *store;
  berth_bytes resource, owner;
} berth_lock;

// These return BERTH_CONFLICT if another owner holds the lock, or the lease has ended.
// The token is greater than any earlier holder's. It may be NULL.
int berth_acquire(berth_lock lock, int64_t lease_ms, int64_t wait_ms, int64_t *token);
int berth_renew(berth_lock lock, int64_t lease_ms);
int berth_unlock(berth_lock lock);

// ---- Vars, secrets and keys

// Returns one of the vars that the app was deployed with, or absent bytes. It works in berth_init too.
berth_bytes berth_var(const char *name);
// These need grants. part names one of a secret's several values, or is NULL.
int berth_secret(const char *store, const char *name, const char *part, berth_bytes *value);
// A message is in the format dapr.io/enc/v1. To decrypt with the key that it names, pass NULL.
int berth_encrypt(const char *component, const char *key, berth_bytes plaintext, berth_bytes *message);
int berth_decrypt(const char *component, const char *key, berth_bytes message, berth_bytes *plaintext);

// ---- Events

typedef struct {
  berth_bytes pubsub, topic;
  berth_bytes id, source, type, subject, time, content_type, data;
  berth_bytes tenant; // the event's schema; each tenant has its own state
  int64_t attempt;    // from 1
  berth_bytes frame;  // the SDK's own
} berth_event;

typedef struct {
  const char *pubsub, *topic;
  const char *match;             // CEL over "event", or NULL
  const char *dead_letter_topic; // or NULL
  bool latest;                   // skips what was published before the app first subscribed
  bool raw;                      // takes messages that are not CloudEvents
} berth_subscription;

// The host fills in what is left out.
typedef struct {
  berth_bytes data, content_type, id, type, subject, partition_key, source;
  berth_bytes tenant;  // by default, the handler's own
  int64_t ttl_seconds; // drops the event if it has not been handled in that time
  bool raw;            // sends the data with no CloudEvent around it
} berth_message;

void berth_subscribe(berth_subscription subscription, int (*handler)(const berth_event *));
// Returns an attribute that has no field of its own, such as "correlationid".
berth_bytes berth_extension(const berth_event *event, const char *name);
// Returns a value that travels beside the event, such as "partitionKey".
berth_bytes berth_metadata(const berth_event *event, const char *name);
int berth_publish(const char *pubsub, const char *topic, berth_message message);

// ---- Jobs

typedef struct {
  berth_bytes name;
  berth_bytes data;                    // the payload or, if that is an envelope, its data
  berth_bytes type, tenant;            // the envelope's type and schema
  berth_bytes run_id;                  // the same in each attempt
  int64_t attempt;                     // from 1
  berth_bytes scheduled_at;            // when the run was due, in RFC 3339
  berth_bytes schedule, due_time, ttl; // as the job was given them
  int64_t repeats;
} berth_job;

// A job's failure policy.
typedef struct {
  int64_t interval_ms;
  int64_t max; // the number of retries; negative is no limit
} berth_retry;

// A job needs a schedule, a due time or both. They are written as in the HTTP API.
typedef struct {
  berth_bytes name, data;
  const char *schedule, *due_time, *ttl;
  int64_t repeats;
  bool overwrite;
  const char *missed_runs;  // "once" (the default), "skip" or "all"
  const berth_retry *retry; // NULL is three retries, a second apart
} berth_job_spec;

// The pattern is a job's name, or a prefix followed by "*".
void berth_on_job(const char *pattern, int (*handler)(const berth_job *));
int berth_schedule(berth_job_spec job);
int berth_delete_job(berth_bytes name);
int berth_delete_jobs(berth_bytes prefix);

// ---- Requests after the commit

// The host stores the request with the handler's other effects, and sends it until it gets a status below 400.
// Each attempt has the same Idempotency-Key header. A NULL retry is twelve retries, five seconds apart.
int berth_invoke_later(berth_bytes app, const berth_request *request, const berth_retry *retry);
int berth_fetch_later(const berth_request *request, const berth_retry *retry);

// ---- Policy hooks. They can log, and make no other host call.

// The attributes and the metadata are JSON objects, or absent.
typedef struct {
  berth_bytes principal, principal_attr, kind, resource, resource_attr, action, metadata;
  berth_bytes frame; // the SDK's own
} berth_access;

typedef struct {
  enum { BERTH_NO_OPINION, BERTH_ALLOW, BERTH_DENY } effect;
  const char *rule;
} berth_decision;

// Conditions, as JSON. One that is absent never holds.
typedef struct {
  berth_bytes allow, deny;
} berth_filter;

typedef struct {
  berth_bytes target, params;
  int64_t attempt, elapsed_ms, status, retry_after_ms; // for retry
  bool timed_out;
  int64_t requests, successes, failures, consecutive_failures; // for trip
  int64_t in_flight, last_second;                              // for admit
} berth_situation;

typedef struct {
  bool decided; // false leaves the question to the built-in module
  bool yes;
  int64_t wait_ms;
} berth_verdict;

bool berth_has_role(const berth_access *access, const char *role);
void berth_on_check(berth_decision (*hook)(const berth_access *));
void berth_on_filter(berth_filter (*hook)(const berth_access *));
void berth_on_retry(berth_verdict (*hook)(const berth_situation *));
void berth_on_trip(berth_verdict (*hook)(const berth_situation *));
void berth_on_admit(berth_verdict (*hook)(const berth_situation *));

// ---- Asking the gatekeeper, from a handler

void berth_add_role(berth_access *access, berth_bytes role);
// Returns BERTH_OK only if the host's policies allow the access, and BERTH_DENIED if they do not.
int berth_ask_check(const berth_access *access);
// Gives the condition, as JSON, that selects the resources of the kind for which they allow it.
int berth_ask_filter(const berth_access *access, berth_bytes *condition);

#endif
