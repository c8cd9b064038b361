use crate::frame::{Reader, Writer};
use crate::link::{call, Op};
use crate::Result;

/// One attempt at a run of a job.
#[derive(Debug, Default, Clone)]
pub struct Job {
    pub name: String,
    pub data: Vec<u8>,
    pub tenant: String,
    /// The same in each attempt at a run.
    pub run_id: String,
    /// From 1.
    pub attempt: i64,
}

impl Job {
    pub(crate) fn decode(frame: Reader) -> Job {
        Job { name: frame.text(2), data: frame.bytes(3), tenant: frame.text(5), run_id: frame.text(6), attempt: frame.int(7) }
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
}

/// Creates a job when the handler commits.
pub fn schedule(job: JobSpec) -> Result<()> {
    let frame = Writer::default().text(1, job.name).bytes(2, job.data).text(3, job.schedule).text(4, job.due_time);
    call(Op::JobSchedule, frame.text(5, job.ttl).int(6, job.repeats).int(7, job.overwrite)).map(drop)
}

/// Deletes a job, if there is one, when the handler commits.
pub fn delete_job(name: &str) -> Result<()> {
    call(Op::JobDelete, Writer::default().text(1, name)).map(drop)
}
