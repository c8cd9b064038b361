// The SDK for writing Berth handlers in AssemblyScript.
//
//   route("GET /hello/{name}", (request: Request): Response => Response.text(200, "Hello, " + request.param("name")));
//
// A handler is a transaction: what it stores, publishes and schedules takes effect
// unless it fails, and it runs again if a key that it read has changed.
export { Event, Item, Job, JobSpec, Message, Retry, Store, Topic, deleteJob, log, schedule } from "./blocks";
export { Code, Failure, toBytes, toText } from "./frame";
export { Headers, Request, Response, fetch, invoke } from "./http";
export { Access, Decision, Effect, Filter, Situation, Verdict } from "./policy";
export { Subscription, onAdmit, onCheck, onFilter, onJob, onRetry, onTrip, route, subscribe } from "./server";
