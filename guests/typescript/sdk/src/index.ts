/**
 * The SDK for Berth handlers in TypeScript and JavaScript.
 *
 *     const state = store("statestore");
 *     export default { fetch: async () => Response.json((await state.getJSON("visits")) ?? 0) };
 *
 * Register handlers at the top level. An instance serves one call at a time, and the host starts and discards
 * instances as it likes, so keep nothing in variables that you cannot rebuild.
 *
 * A handler is a transaction. Its state writes and published events take effect together when its promise is fulfilled,
 * and not at all otherwise. If a key that it read has changed by then, it runs again. `invoke`, `fetch` and locks act
 * at once, and so may repeat.
 * @module
 */
export type { Bytes, Data } from "./abi/engine";
export type { Actor, ActorMethod, ActorOptions, ActorType, Alarm, AlarmHandler } from "./actors";
export { actorType } from "./actors";
export type { Binding, BindingEvent, BindingHandler, BindingReply, BindingRequest } from "./bindings";
export { binding } from "./bindings";
export { type AfterCommit, afterCommit, type InvokeOptions, invoke } from "./client";
export { type Configuration, configuration, type Setting, type Settings, type WatchHandler } from "./configuration";
export { getVar, secret } from "./deployment";
export { DropError, type ErrorCode, HostError, StatusError } from "./errors";
export { type Access, type Attributes, check, type Filter, filter, type Principal, type Resource } from "./gatekeeper";
export type { Job, JobHandler, JobSpec, Retry, ScheduledJob } from "./jobs";
export { deleteJob, deleteJobs, getJob, handleJob, listJobs, scheduleJob } from "./jobs";
export { type EncryptOptions, type Key, key, type Sealed, type SealOptions } from "./keys";
export { type Lock, LockedError, LockLostError, lock } from "./lock";
export type { Payload } from "./payload";
export type { EventHandler, PublishOptions, SubscribeOptions, Topic, TopicEvent } from "./pubsub";
export { topic } from "./pubsub";
export { type App, type Call, type Handler, route } from "./server";
export { type Database, type Row, sql, where } from "./sql";
export { type Entry, type ListOptions, type Page, type Query, type SetOptions, type Store, store } from "./state";
