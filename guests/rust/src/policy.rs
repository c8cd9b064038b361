//! Hooks for the gatekeeper and for resiliency. They can log, and make no other host call.
//! An error denies a check, and leaves a resiliency decision to the built-in module.

use crate::frame::{Reader, Writer};
use crate::{App, Question, Result};

/// Asks whether a principal may do something to a resource.
/// The attributes and the metadata are JSON objects, or empty.
#[derive(Debug, Default, Clone)]
pub struct Access {
    pub principal: String,
    pub roles: Vec<String>,
    pub principal_attr: String,
    pub kind: String,
    pub resource: String,
    pub resource_attr: String,
    pub action: String,
    pub metadata: String,
}

/// A check's answer, with the name of the rule that gave it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Decision {
    NoOpinion,
    Allow(&'static str),
    Deny(&'static str),
}

impl Decision {
    fn encode(self) -> Writer {
        match self {
            Decision::NoOpinion => Writer::default(),
            Decision::Allow(rule) => Writer::default().int(1, 1).text(2, rule),
            Decision::Deny(rule) => Writer::default().int(1, 2).text(2, rule),
        }
    }
}

/// Conditions, as JSON. One that is empty never holds.
#[derive(Debug, Default, Clone)]
pub struct Filter {
    pub allow: String,
    pub deny: String,
}

impl Filter {
    fn encode(self) -> Writer {
        Writer::default().text(1, &self.allow).text(2, &self.deny)
    }
}

/// What the host knows of a call.
#[derive(Debug, Default, Clone)]
pub struct Situation {
    pub target: String,
    /// The JSON that the Resiliency document gives the module.
    pub params: String,
    // For retry.
    pub attempt: i64,
    pub elapsed_ms: i64,
    pub status: i64,
    pub retry_after_ms: i64,
    pub timed_out: bool,
    // For trip.
    pub requests: i64,
    pub successes: i64,
    pub failures: i64,
    pub consecutive_failures: i64,
    // For admit.
    pub in_flight: i64,
    pub last_second: i64,
}

/// Answers "retry?", "trip?" or "admit?". `None` in its place leaves that to the built-in module.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
pub struct Verdict {
    pub yes: bool,
    /// The pause before a retry, or when to try again after a refusal.
    pub wait_ms: i64,
}

impl App {
    pub fn on_check(&mut self, hook: fn(&Access) -> Result<Decision>) -> &mut App {
        self.hook("check", 50, move |frame| hook(&access(frame)).map(Decision::encode))
    }

    /// Is [`App::on_check`] for a hook that needs the policy versions and scopes. Use one or the other.
    pub fn on_scoped_check(&mut self, hook: fn(&Question) -> Result<Decision>) -> &mut App {
        self.hook("check", 50, move |frame| hook(&Question::decode(frame)).map(Decision::encode))
    }

    pub fn on_filter(&mut self, hook: fn(&Access) -> Result<Filter>) -> &mut App {
        self.hook("filter", 51, move |frame| hook(&access(frame)).map(Filter::encode))
    }

    /// Is to [`App::on_filter`] what [`App::on_scoped_check`] is to [`App::on_check`].
    pub fn on_scoped_filter(&mut self, hook: fn(&Question) -> Result<Filter>) -> &mut App {
        self.hook("filter", 51, move |frame| hook(&Question::decode(frame)).map(Filter::encode))
    }

    pub fn on_retry(&mut self, hook: fn(&Situation) -> Result<Option<Verdict>>) -> &mut App {
        self.verdict_hook("retry", 52, hook)
    }

    pub fn on_trip(&mut self, hook: fn(&Situation) -> Result<Option<Verdict>>) -> &mut App {
        self.verdict_hook("trip", 53, hook)
    }

    pub fn on_admit(&mut self, hook: fn(&Situation) -> Result<Option<Verdict>>) -> &mut App {
        self.verdict_hook("admit", 54, hook)
    }

    fn verdict_hook(&mut self, name: &str, call: u32, hook: fn(&Situation) -> Result<Option<Verdict>>) -> &mut App {
        self.hook(name, call, move |frame| {
            Ok(match hook(&situation(frame))? {
                Some(verdict) => Writer::default().int(1, true).int(2, verdict.yes).int(3, verdict.wait_ms),
                None => Writer::default(),
            })
        })
    }
}

fn access(frame: Reader) -> Access {
    Access {
        principal: frame.text(1),
        roles: frame.texts(2).collect(),
        principal_attr: frame.text(3),
        kind: frame.text(4),
        resource: frame.text(5),
        resource_attr: frame.text(6),
        action: frame.text(7),
        metadata: frame.text(8),
    }
}

fn situation(frame: Reader) -> Situation {
    Situation {
        target: frame.text(1),
        params: frame.text(2),
        attempt: frame.int(3),
        elapsed_ms: frame.int(4),
        status: frame.int(5),
        retry_after_ms: frame.int(6),
        timed_out: frame.int(7) != 0,
        requests: frame.int(8),
        successes: frame.int(9),
        failures: frame.int(10),
        consecutive_failures: frame.int(11),
        in_flight: frame.int(12),
        last_second: frame.int(13),
    }
}
