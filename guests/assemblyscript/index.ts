// The SDK for writing Berth handlers in AssemblyScript.
//
//   route("GET /hello/{name}", (request: Request): Response => Response.text(200, "Hello, " + request.param("name")));
//
// A handler is a transaction: what it stores, publishes and schedules takes effect
// unless it fails, and it runs again if a key that it read has changed.
export { Entry, Event, Item, Job, JobSpec, Message, Page, Query, Retry, Store, Topic, deleteJob, deleteJobs, log, schedule } from "./blocks";
export { Code, Failure, Outcome, toBytes, toText } from "./frame";
export { Headers, Request, Response, fetch, fetchLater, invoke, invokeLater } from "./http";
export { Access, Decision, Effect, Filter, Situation, Verdict } from "./policy";
export { Subscription, onAdmit, onCheck, onFilter, onJob, onRetry, onTrip, route, subscribe } from "./server";
export { Key, Lock, Question, askCheck, askFilter, getVar, secret } from "./services";
