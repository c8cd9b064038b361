// The frames, calls and operations of docs/abi.md.
import { bool, bytes, type Frame, frame, int, list, pairs, text, texts } from "./codec";

/** Exchange is a call from the host, or an operation that it offers. */
export interface Exchange<Request, Reply> {
  code: number;
  request: Request;
  reply: Reply;
}

export type AnyFrame = Frame<never, unknown>;

const exchange = <Request extends AnyFrame, Reply extends AnyFrame>(
  code: number,
  request: Request,
  reply: Reply,
): Exchange<Request, Reply> => ({ code, request, reply });

const empty = frame({});
export const failure = frame({ code: int(1), message: text(2), status: int(3) });

const subscription = frame({
  pubsub: text(1),
  topic: text(2),
  match: text(3),
  deadLetterTopic: text(4),
  metadata: pairs(5),
});
const actorType = frame({ name: text(1), methods: texts(2), idleTimeout: int(3), reminderPartitions: int(4) });
const configurationKeys = frame({ store: text(1), keys: texts(2) });
const manifest = frame({
  routes: texts(1),
  subscriptions: list(2, subscription),
  jobs: texts(30),
  actors: list(31, actorType),
  bindings: texts(40),
  watches: list(41, configurationKeys),
  hooks: texts(50),
});

export const requestFields = {
  method: text(1),
  path: text(2),
  query: text(3),
  headers: pairs(4),
  body: bytes(5),
  peer: text(6),
  route: int(7),
  params: pairs(8),
  tenant: text(20),
};
export const request = frame(requestFields);
export const responseFields = { status: int(1), headers: pairs(2), body: bytes(3), rollback: bool(4) };
export const response = frame(responseFields);
const retries = { ownRetries: bool(100), retryInterval: int(101), maxRetries: int(102) };

const event = frame({
  subscription: int(1),
  pubsub: text(2),
  topic: text(3),
  id: text(4),
  source: text(5),
  type: text(6),
  subject: text(7),
  time: text(8),
  contentType: text(9),
  data: bytes(10),
  extensions: pairs(11),
  metadata: pairs(12),
  attempt: int(13),
  tenant: text(14),
});
const message = frame({ pubsub: text(1), topic: text(2), contentType: text(3), data: bytes(4), metadata: pairs(5) });

const job = frame({
  handler: int(1),
  name: text(2),
  data: bytes(3),
  type: text(4),
  tenant: text(5),
  runId: text(6),
  attempt: int(7),
  scheduledAt: text(8),
  schedule: text(9),
  dueTime: text(10),
  ttl: text(11),
  repeats: int(12),
});
export const jobSpec = frame({
  name: text(1),
  data: bytes(2),
  schedule: text(3),
  dueTime: text(4),
  ttl: text(5),
  repeats: int(6),
  overwrite: bool(7),
  missedRuns: text(8),
  failurePolicy: text(9),
  retryInterval: int(10),
  maxRetries: int(11),
  nextRun: text(12),
});
const jobQuery = frame({ name: text(1), prefix: bool(2), after: text(3) });

const turn = frame({
  type: text(1),
  id: text(2),
  kind: int(3),
  name: text(4),
  data: bytes(5),
  caller: text(6),
  tenant: text(7),
});
export const turnKinds = { method: 0, reminder: 1, timer: 2 } as const;
const turnReply = frame({ data: bytes(1) });
const alarm = frame({
  kind: int(1),
  name: text(2),
  delete: bool(3),
  dueTime: text(4),
  period: text(5),
  ttl: text(6),
  data: bytes(7),
});

const stateKey = { store: text(1), key: text(2) };
const stateQuery = frame({
  store: text(1),
  prefix: text(2),
  after: text(3),
  limit: int(4),
  filter: bytes(5),
  sort: texts(6),
});
export const page = frame({ entries: list(1, frame({ key: text(1), value: bytes(2), etag: text(3) })), next: text(2) });

const lock = frame({ store: text(1), resource: text(2), owner: text(3), lease: int(4), wait: int(5) });
const lockResult = frame({ ok: bool(1), token: int(2) });

const keyAndData = { component: text(1), key: text(2), data: bytes(3) };
const cryptoMessage = frame({
  ...keyAndData,
  wrapAlgorithm: text(4),
  cipher: text(5),
  decryptionKey: text(6),
  omitKeyName: bool(7),
});
const subtle = frame({
  ...keyAndData,
  operation: text(4),
  algorithm: text(5),
  nonce: bytes(6),
  associatedData: bytes(7),
  tag: bytes(8),
  signature: bytes(9),
  format: text(10),
});
const cryptoResult = frame({ data: bytes(1), tag: bytes(2), valid: bool(3), key: text(4) });

const bindingEvent = frame({
  handler: int(1),
  name: text(2),
  data: bytes(3),
  metadata: pairs(4),
  contentType: text(5),
  id: text(6),
});
const bindingFields = { name: text(1), operation: text(2), data: bytes(3), metadata: pairs(4) };
const bindingReply = frame({ data: bytes(1), metadata: pairs(2), contentType: text(3) });
const setting = frame({ key: text(1), value: text(2), version: text(3), metadata: pairs(4) });
const settings = frame({ items: list(1, setting), handler: int(2) });

export const access = frame({
  principalId: text(1),
  roles: texts(2),
  principalAttr: bytes(3),
  kind: text(4),
  resourceId: text(5),
  resourceAttr: bytes(6),
  action: text(7),
  metadata: bytes(8),
  principalVersion: text(9),
  principalScope: text(10),
  resourceVersion: text(11),
  resourceScope: text(12),
});
export const effects = { none: 0, allow: 1, deny: 2 } as const;
const decision = frame({ effect: int(1), rule: text(2) });
const filter = frame({ allow: bytes(1), deny: bytes(2) });
const situation = frame({
  target: text(1),
  params: bytes(2),
  attempt: int(3),
  elapsed: int(4),
  status: int(5),
  retryAfter: int(6),
  timedOut: bool(7),
  requests: int(8),
  totalSuccesses: int(9),
  totalFailures: int(10),
  consecutiveFailures: int(11),
  inFlight: int(12),
  lastSecond: int(13),
});
const verdict = frame({ decided: bool(1), yes: bool(2), wait: int(3) });

const statement = frame({
  store: text(1),
  statement: text(2),
  args: list(3, frame({ value: bytes(1), filter: bool(2) })),
});

export const calls = {
  describe: exchange(1, empty, manifest),
  invoke: exchange(2, request, response),
  event: exchange(3, event, empty),
  job: exchange(30, job, empty),
  actor: exchange(31, turn, turnReply),
  binding: exchange(40, bindingEvent, bindingReply),
  configuration: exchange(41, settings, empty),
  check: exchange(50, access, decision),
  filter: exchange(51, access, filter),
  retry: exchange(52, situation, verdict),
  trip: exchange(53, situation, verdict),
  admit: exchange(54, situation, verdict),
};

export const ops = {
  get: exchange(1, frame(stateKey), frame({ found: bool(1), value: bytes(2), etag: text(3) })),
  write: exchange(2, frame({ ...stateKey, value: bytes(3), delete: bool(4), ttlSeconds: int(5) }), empty),
  publish: exchange(3, message, empty),
  invoke: exchange(4, request, response),
  fetch: exchange(5, request, response),
  secret: exchange(6, frame({ store: text(1), name: text(2) }), frame({ values: pairs(1) })),
  log: exchange(7, frame({ level: int(1), message: text(2) }), empty),
  lock: exchange(8, lock, lockResult),
  renew: exchange(9, lock, lockResult),
  unlock: exchange(10, lock, lockResult),
  list: exchange(11, stateQuery, page),
  query: exchange(12, stateQuery, page),
  getMany: exchange(13, frame({ store: text(1), keys: texts(2) }), page),
  sendLater: exchange(14, frame({ ...requestFields, ...retries }), empty),
  var: exchange(15, frame({ name: text(1) }), frame({ found: bool(1), value: text(2) })),
  encrypt: exchange(20, cryptoMessage, cryptoResult),
  decrypt: exchange(21, cryptoMessage, cryptoResult),
  subtle: exchange(22, subtle, cryptoResult),
  scheduleJob: exchange(30, jobSpec, empty),
  listJobs: exchange(31, jobQuery, frame({ jobs: list(1, jobSpec), after: text(2) })),
  deleteJobs: exchange(32, jobQuery, empty),
  invokeActor: exchange(33, turn, turnReply),
  alarm: exchange(34, alarm, empty),
  binding: exchange(40, frame(bindingFields), bindingReply),
  bindingLater: exchange(41, frame({ ...bindingFields, ...retries }), empty),
  configuration: exchange(42, configurationKeys, settings),
  check: exchange(50, access, decision),
  filter: exchange(51, access, filter),
  sql: exchange(60, statement, frame({ rows: bytes(1), count: int(2) })),
};
