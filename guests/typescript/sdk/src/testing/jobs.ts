import type { Output } from "../abi/codec";
import { calls, type jobSpec, ops } from "../abi/frames";
import { manifest } from "../abi/link";
import { HostError } from "../errors";
import { call, next, onCommit, provide } from "./run";

export const jobs = new Map<string, Output<typeof jobSpec>>();

const matching = ({ name, prefix }: { name: string; prefix: boolean }): string[] =>
  [...jobs.keys()].filter((have) => (prefix ? have.startsWith(name) : have === name)).sort();

provide(ops.scheduleJob, (job, run) => {
  if (!job.name || !(job.schedule || job.dueTime))
    throw new HostError("invalid", "a job needs a name, and a schedule or a dueTime");
  const taken = run.jobChanges.get(job.name) ?? jobs.has(job.name);
  if (taken && !job.overwrite) throw new HostError("conflict", `job ${job.name} already exists`);
  run.jobChanges.set(job.name, true);
  return onCommit(run, () => jobs.set(job.name, job));
});

provide(ops.listJobs, (query) => ({ jobs: matching(query).flatMap((name) => jobs.get(name) ?? []) }));

provide(ops.deleteJobs, (query, run) => {
  for (const name of query.prefix ? matching(query) : [query.name]) {
    run.jobChanges.set(name, false);
    onCommit(run, () => jobs.delete(name));
  }
  return {};
});

function handlerOf(name: string): number {
  const [longest] = manifest.jobs
    .filter((pattern) => pattern.endsWith("*") && name.startsWith(pattern.slice(0, -1)))
    .sort((a, b) => b.length - a.length);
  const handler = manifest.jobs.indexOf(manifest.jobs.includes(name) ? name : (longest ?? name));
  if (handler < 0) throw new Error(`no handler takes job "${name}"`);
  return handler;
}

function unwrap(payload: string): { data: string | undefined; type?: string; tenant: string } {
  try {
    const { type, data, schema = "" } = JSON.parse(payload);
    if (type && data !== undefined) return { data: JSON.stringify(data), type, tenant: schema };
  } catch {
    // It is no envelope.
  }
  return { data: payload || undefined, tenant: "" };
}

export async function runJob(name: string, payload: string): Promise<void> {
  const job = { ...unwrap(payload), name, attempt: 1, runId: `run-${next()}`, scheduledAt: new Date().toISOString() };
  await call({ tenant: job.tenant }, calls.job, { ...job, handler: handlerOf(name) });
}
