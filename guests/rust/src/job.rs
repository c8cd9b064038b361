use crate::frame::{Reader, Writer};
use crate::link::{ask, call, Op};
use crate::Result;

/// One attempt at a run of a job.
#[derive(Debug, Default, Clone)]
pub struct Job {
    pub name: String,
    /// The payload or, if that is an envelope, its data.
    pub data: Vec<u8>,
    /// The envelope's type.
    pub job_type: String,
    /// The envelope's schema. Each tenant has its own state.
    pub tenant: String,
    /// The same in each attempt at a run.
    pub run_id: String,
    /// From 1.
    pub attempt: i64,
    /// When the run was due, in RFC 3339.
    pub scheduled_at: String,
    /// This and the rest are as the job was given them.
    pub schedule: String,
    pub due_time: String,
    pub ttl: String,
    pub repeats: i64,
}

impl Job {
    pub(crate) fn decode(frame: Reader) -> Job {
        Job {
            name: frame.text(2),
            data: frame.bytes(3),
            job_type: frame.text(4),
            tenant: frame.text(5),
            run_id: frame.text(6),
            attempt: frame.int(7),
            scheduled_at: frame.text(8),
            schedule: frame.text(9),
            due_time: frame.text(10),
            ttl: frame.text(11),
            repeats: frame.int(12),
        }
    }
}

/// A job needs a schedule, a due time or both. They are written as in the HTTP API.
#[derive(Debug, Default, Clone, Copy)]
pub struct JobSpec<'a> {
    pub name: &'a str,
    pub data: &'a [u8],
    pub schedule: &'a str,
    pub due_time: &'a str,
    pub ttl: &'a str,
    /// The number of runs, or 0 for no limit.
    pub repeats: u32,
    pub overwrite: bool,
    /// `once` (the default), `skip` or `all`.
    pub missed_runs: &'a str,
    /// `None` is three retries, a second apart.
    pub retry: Option<Retry>,
}

/// A job's failure policy.
#[derive(Debug, Clone, Copy)]
pub struct Retry {
    pub interval_ms: i64,
    /// The number of retries. Negative is no limit.
    pub max: i64,
}

/// Creates a job when the handler commits. A name that is taken is a [`Conflict`](crate::Code::Conflict).
pub fn schedule(job: JobSpec) -> Result<()> {
    let frame = Writer::default().text(1, job.name).bytes(2, job.data).text(3, job.schedule).text(4, job.due_time);
    let mut frame = frame.text(5, job.ttl).int(6, job.repeats).int(7, job.overwrite).text(8, job.missed_runs);
    if let Some(retry) = job.retry {
        frame = frame.text(9, "constant").int(10, retry.interval_ms).int(11, retry.max);
    }
    call(Op::JobSchedule, frame).map(drop)
}

/// Deletes a job, if there is one, when the handler commits.
pub fn delete_job(name: &str) -> Result<()> {
    call(Op::JobDelete, Writer::default().text(1, name)).map(drop)
}

/// Deletes each job whose name starts with the prefix, when the handler commits.
pub fn delete_jobs(prefix: &str) -> Result<()> {
    call(Op::JobDelete, Writer::default().text(1, prefix).int(2, true)).map(drop)
}

/// A job that the host has, as its [`JobSpec`] gave it.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ScheduledJob {
    pub name: String,
    pub data: Vec<u8>,
    pub schedule: String,
    pub due_time: String,
    pub ttl: String,
    pub repeats: u32,
    pub missed_runs: String,
    pub retry: Option<Retry>,
    pub next_run: String,
}

impl ScheduledJob {
    pub(crate) fn decode(frame: Reader) -> ScheduledJob {
        ScheduledJob {
            name: frame.text(1),
            data: frame.bytes(2),
            schedule: frame.text(3),
            due_time: frame.text(4),
            ttl: frame.text(5),
            repeats: frame.int(6) as u32,
            missed_runs: frame.text(8),
            retry: (!frame.text(9).is_empty()).then(|| Retry { interval_ms: frame.int(10), max: frame.int(11) }),
            next_run: frame.text(12),
        }
    }
}

/// Returns a committed job.
pub fn get_job(name: &str) -> Result<Option<ScheduledJob>> {
    ask(Op::JobList, Writer::default().text(1, name), |page| page.frames(1).next().map(ScheduledJob::decode))
}

/// Returns the committed jobs whose names start with the prefix.
pub fn list_jobs(prefix: &str) -> Result<Vec<ScheduledJob>> {
    let (mut jobs, mut after) = (Vec::new(), String::new());
    loop {
        after = ask(Op::JobList, Writer::default().text(1, prefix).int(2, true).text(3, &after), |page| {
            jobs.extend(page.frames(1).map(ScheduledJob::decode));
            page.text(2)
        })?;
        if after.is_empty() {
            return Ok(jobs);
        }
    }
}
