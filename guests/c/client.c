// What a guest asks of its host. The numbers are the ABI's tags.
#include "frame.h"

enum { OP_STATE_GET = 1, OP_STATE_WRITE, OP_PUBLISH, OP_INVOKE, OP_FETCH, OP_LOG = 7, OP_SEND_LATER = 14, OP_JOB_SCHEDULE = 30, OP_JOB_DELETE = 32 };

void berth_log(berth_bytes message) {
  frame_writer frame = {0};
  frame_put(&frame, 2, message);
  frame_call(OP_LOG, &frame, NULL);
}

static frame_writer state_key(const char *store, berth_bytes key) {
  frame_writer frame = {0};
  frame_put_text(&frame, 1, store);
  frame_put(&frame, 2, key);
  return frame;
}

int berth_get(const char *store, berth_bytes key, berth_bytes *value) {
  frame_writer frame = state_key(store, key);
  berth_bytes item = {0};
  int code = frame_call(OP_STATE_GET, &frame, &item);
  *value = frame_get(item, 2);
  if (frame_int(item, 1) && !value->data) *value = berth_text("");
  return code;
}

int berth_set(const char *store, berth_bytes key, berth_bytes value, int64_t ttl_seconds) {
  frame_writer frame = state_key(store, key);
  frame_put(&frame, 3, value);
  frame_put_int(&frame, 5, ttl_seconds);
  return frame_call(OP_STATE_WRITE, &frame, NULL);
}

int berth_delete(const char *store, berth_bytes key) {
  frame_writer frame = state_key(store, key);
  frame_put_int(&frame, 4, true);
  return frame_call(OP_STATE_WRITE, &frame, NULL);
}

int berth_publish(const char *pubsub, const char *topic, berth_message message) {
  frame_writer frame = {0};
  frame_put_text(&frame, 1, pubsub);
  frame_put_text(&frame, 2, topic);
  frame_put(&frame, 3, message.content_type);
  frame_put(&frame, 4, message.data);
  frame_put_pair(&frame, 5, "cloudevent.id", message.id);
  frame_put_pair(&frame, 5, "cloudevent.source", message.source);
  frame_put_pair(&frame, 5, "cloudevent.type", message.type);
  frame_put_pair(&frame, 5, "cloudevent.subject", message.subject);
  frame_put_pair(&frame, 5, "cloudevent.schema", message.tenant);
  frame_put_pair(&frame, 5, "partitionKey", message.partition_key);
  if (message.ttl_seconds > 0) frame_put_pair(&frame, 5, "ttlInSeconds", berth_format_int(message.ttl_seconds));
  if (message.raw) frame_put_pair(&frame, 5, "rawPayload", berth_text("true"));
  return frame_call(OP_PUBLISH, &frame, NULL);
}

static frame_writer outgoing(berth_bytes app, const berth_request *request) {
  frame_writer frame = {0};
  frame_put(&frame, 1, request->method);
  frame_put(&frame, 2, request->path);
  frame_put(&frame, 3, request->query);
  frame_copy(&frame, 4, request->frame);
  frame_put(&frame, 5, request->body);
  frame_put(&frame, 6, app);
  return frame;
}

static int send(uint32_t op, frame_writer frame, berth_response *response) {
  berth_bytes reply = {0};
  int code = frame_call(op, &frame, &reply);
  *response = (berth_response){.status = (int)frame_int(reply, 1), .body = frame_get(reply, 3), .frame = reply};
  return code;
}

int berth_invoke(berth_bytes app, const berth_request *request, berth_response *response) {
  return send(OP_INVOKE, outgoing(app, request), response);
}

int berth_invoke_for(berth_bytes tenant, berth_bytes app, const berth_request *request, berth_response *response) {
  frame_writer frame = outgoing(app, request);
  frame_put(&frame, 20, tenant);
  return send(OP_INVOKE, frame, response);
}

int berth_fetch(const berth_request *request, berth_response *response) {
  return send(OP_FETCH, outgoing((berth_bytes){0}, request), response);
}

static int send_later(frame_writer frame, const berth_retry *retry) {
  if (retry) {
    frame_put_int(&frame, 100, true);
    frame_put_int(&frame, 101, retry->interval_ms);
    frame_put_int(&frame, 102, retry->max);
  }
  return frame_call(OP_SEND_LATER, &frame, NULL);
}

int berth_invoke_later(berth_bytes app, const berth_request *request, const berth_retry *retry) {
  return app.size ? send_later(outgoing(app, request), retry) : berth_fail(BERTH_INVALID, "the call names no app");
}

int berth_fetch_later(const berth_request *request, const berth_retry *retry) {
  return send_later(outgoing((berth_bytes){0}, request), retry);
}

int berth_schedule(berth_job_spec job) {
  frame_writer frame = {0};
  frame_put(&frame, 1, job.name);
  frame_put(&frame, 2, job.data);
  frame_put_text(&frame, 3, job.schedule);
  frame_put_text(&frame, 4, job.due_time);
  frame_put_text(&frame, 5, job.ttl);
  frame_put_int(&frame, 6, job.repeats);
  frame_put_int(&frame, 7, job.overwrite);
  frame_put_text(&frame, 8, job.missed_runs);
  if (job.retry) {
    frame_put_text(&frame, 9, "constant");
    frame_put_int(&frame, 10, job.retry->interval_ms);
    frame_put_int(&frame, 11, job.retry->max);
  }
  return frame_call(OP_JOB_SCHEDULE, &frame, NULL);
}

static int delete_jobs(berth_bytes name, bool as_prefix) {
  frame_writer frame = {0};
  frame_put(&frame, 1, name);
  frame_put_int(&frame, 2, as_prefix);
  return frame_call(OP_JOB_DELETE, &frame, NULL);
}

int berth_delete_job(berth_bytes name) { return delete_jobs(name, false); }
int berth_delete_jobs(berth_bytes prefix) { return delete_jobs(prefix, true); }
