import type { Output } from "./abi/codec";
import type { Data } from "./abi/engine";
import { calls, type jobSpec, ops } from "./abi/frames";
import { ask, handle, manifest } from "./abi/link";
import { type Payload, payload } from "./payload";

/** Job is one attempt at a run of a job. */
export interface Job {
  name: string;
  /** The payload. If that is an envelope, a JSON object with "type" and "data", this is its data. */
  data: Payload;
  /** The envelope's "type". */
  type: string;
  /** The envelope's "schema". Each tenant has its own state. */
  tenant: string;
  /** The same in each attempt at a run. */
  runId: string;
  /** Counts from 1. */
  attempt: number;
  /** When the run was due, in RFC 3339 and in the job's own zone. */
  scheduledAt: string;
  schedule: string;
  dueTime: string;
  ttl: string;
  repeats: number;
}

/** Its effects commit together with the run's Completed status, once. An error leaves nothing, and goes to the job's failure policy. */
export type JobHandler = (job: Job) => unknown;

export interface Retry {
  /** In milliseconds. */
  interval: number;
  /** The number of retries, which may be Infinity. */
  max: number;
}

/** JobSpec defines a job of this app. It needs a schedule, a dueTime or both. */
export interface JobSpec {
  name: string;
  data?: Data | undefined;
  /** Six-field cron, "@daily" or the like, an interval, or one RFC 3339 time. */
  schedule?: string | undefined;
  /** The first run: a time, or a duration such as "10m". */
  dueTime?: string | undefined;
  /** Ends the runs: a time or a duration. */
  ttl?: string | undefined;
  /** The number of runs. The default is no limit. */
  repeats?: number | undefined;
  /** Replaces a job of the same name, even the one that is running. */
  overwrite?: boolean | undefined;
  /** The default is "once". */
  missedRuns?: "once" | "skip" | "all" | undefined;
  /** The default is three retries, a second apart. */
  retry?: Retry | undefined;
}

export interface ScheduledJob extends Omit<JobSpec, "data" | "overwrite"> {
  data: Payload;
  nextRun: string;
}

const handlers: JobHandler[] = [];

handle(calls.job, async ({ handler, data, ...job }) => {
  await handlers[handler]?.({ ...job, data: payload(data, "the job's data") });
  return {};
});

/** Registers the handler for a job's name or, if the pattern ends in "*", for all names that start that way. The most specific pattern wins. */
export function handleJob(pattern: string, handler: JobHandler): void {
  manifest.jobs.push(pattern);
  handlers.push(handler);
}

export const retryFields = (retry: Retry | undefined): { retryInterval?: number; maxRetries?: number } =>
  retry ? { retryInterval: retry.interval, maxRetries: retry.max === Infinity ? -1 : retry.max } : {};

/** Creates the job when the handler commits. A name that is taken gives a HostError with the code "conflict". */
export async function scheduleJob({ retry, ...job }: JobSpec): Promise<void> {
  await ask(ops.scheduleJob, { ...job, ...retryFields(retry), failurePolicy: retry && "constant" });
}

export function scheduledJobOf(job: Output<typeof jobSpec>): ScheduledJob {
  const { name, schedule, dueTime, ttl, repeats, nextRun, maxRetries } = job;
  return {
    ...{ name, schedule, dueTime, ttl, repeats, nextRun },
    data: payload(job.data, `the data of job ${name}`),
    missedRuns: (job.missedRuns || undefined) as JobSpec["missedRuns"],
    retry: job.failurePolicy ? { interval: job.retryInterval, max: maxRetries < 0 ? Infinity : maxRetries } : undefined,
  };
}

async function findJobs(name: string, prefix: boolean): Promise<ScheduledJob[]> {
  const found: ScheduledJob[] = [];
  let after = "";
  do {
    const page = await ask(ops.listJobs, { name, prefix, after });
    found.push(...page.jobs.map(scheduledJobOf));
    after = page.after;
  } while (after);
  return found;
}

/** Returns a committed job. */
export const getJob = async (name: string): Promise<ScheduledJob | undefined> => (await findJobs(name, false))[0];

/** Returns the committed jobs whose names start with the prefix. */
export const listJobs = (prefix = ""): Promise<ScheduledJob[]> => findJobs(prefix, true);

/** Deletes a job, if there is one, when the handler commits. */
export async function deleteJob(name: string): Promise<void> {
  await ask(ops.deleteJobs, { name });
}

/** Deletes each job whose name starts with the prefix, when the handler commits. */
export async function deleteJobs(prefix: string): Promise<void> {
  if (typeof prefix !== "string") throw new TypeError('deleteJobs needs a prefix; "" is that of every job');
  await ask(ops.deleteJobs, { name: prefix, prefix: true });
}
