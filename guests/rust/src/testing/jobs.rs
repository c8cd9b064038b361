use super::world::{invalid, Owner, World};
use super::Host;
use crate::frame::{Reader, Writer};
use crate::json::Json;
use crate::{Code, Error, Job, Result, ScheduledJob};
use std::collections::BTreeMap;

/// Each job's spec, by its name.
pub(super) type Jobs = BTreeMap<String, Writer>;
/// Whether each job that a handler has changed will exist.
pub(super) type Changes = BTreeMap<String, bool>;

impl Host {
    /// Runs the job handler that was registered with exactly this pattern.
    pub fn run_job(&mut self, pattern: &str, job: &Job) -> Result<()> {
        self.run(Owner::tenant(&job.tenant), |app| app.jobs.iter().find(|handler| handler.0 == pattern).expect("no such job").1(job))
    }

    /// Hands a payload to the handler that takes a job of this name. An envelope is unwrapped, and its tenant has its own state.
    pub fn trigger_job(&mut self, name: &str, payload: &str) -> Result<()> {
        let app = self.world.app.clone();
        let takes = |pattern: &&str| pattern.strip_suffix('*').map_or(*pattern == name, |prefix| name.starts_with(prefix));
        let pattern =
            app.jobs.iter().map(|handler| handler.0.as_str()).filter(takes).max_by_key(|pattern| (*pattern == name, pattern.len()));
        let run_id = format!("run-{}", self.world.next_serial());
        let mut job = Job { name: name.to_owned(), data: payload.into(), run_id, attempt: 1, ..Job::default() };
        if let Some(envelope) = Json::parse(payload) {
            let text = |name| envelope.get(name).and_then(Json::text).unwrap_or_default().to_owned();
            if let Some(data) = envelope.get("data").filter(|_| !text("type").is_empty()) {
                job = Job { data: data.source.into(), job_type: text("type"), tenant: text("schema"), ..job };
            }
        }
        self.run_job(pattern.expect("no such job"), &job)
    }

    /// Returns a job that a handler has scheduled. The fake host neither checks its schedule nor runs it.
    pub fn job(&self, name: &str) -> Option<ScheduledJob> {
        self.world.jobs.get(name).map(|spec| ScheduledJob::decode(Reader(&spec.0)))
    }
}

impl World {
    pub fn schedule(&mut self, spec: Reader) -> Result<Writer> {
        let name = spec.text(1);
        if name.is_empty() || spec.str(3).is_empty() && spec.str(4).is_empty() {
            return Err(invalid("a job needs a name, and a schedule or a due time"));
        }
        let changed = self.current.job_changes.insert(name.clone(), true);
        if changed.unwrap_or_else(|| self.jobs.contains_key(&name)) && !spec.flag(7) {
            return Err(Error::with_code(Code::Conflict, format!("job {name} already exists")));
        }
        let spec = Writer(spec.0.to_vec());
        Ok(self.on_commit(|world| drop(world.jobs.insert(name, spec))))
    }

    fn job_names(&self, query: Reader) -> Vec<String> {
        if !query.flag(2) {
            return vec![query.text(1)];
        }
        self.jobs.keys().filter(|name| name.starts_with(query.str(1))).cloned().collect()
    }

    pub fn list_jobs(&self, query: Reader) -> Writer {
        Writer::default().frames(1, self.job_names(query).iter().filter_map(|name| self.jobs.get(name).cloned()))
    }

    pub fn delete_jobs(&mut self, query: Reader) -> Writer {
        let names = self.job_names(query);
        self.current.job_changes.extend(names.iter().map(|name| (name.clone(), false)));
        self.on_commit(move |world| world.jobs.retain(|name, _| !names.contains(name)))
    }
}
