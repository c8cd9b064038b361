//! A fake host, for running handlers under `cargo test`. It has state and topics,
//! and a handler that fails leaves nothing. Other host calls fail.

use crate::frame::{Reader, Writer};
use crate::link::Op;
use crate::{App, Code, Error, Event, Job, Request, Response, Result, Store, Topic};
use std::cell::RefCell;
use std::collections::HashMap;

#[derive(Default, Clone)]
struct World {
    state: HashMap<(String, String), Vec<u8>>,
    published: Vec<(String, String, Vec<u8>)>,
}

thread_local! {
    // What the running handler sees: a copy, which is kept only if it succeeds.
    static DRAFT: RefCell<World> = RefCell::default();
}

pub(crate) fn call(op: Op, request: Writer) -> Result<Vec<u8>> {
    let frame = Reader(&request.0);
    let key = (frame.text(1), frame.text(2));
    DRAFT.with(|world| {
        let mut world = world.borrow_mut();
        match op {
            Op::StateGet => return Ok(world.state.get(&key).map(|value| Writer::default().int(1, true).bytes(2, value).0).unwrap_or_default()),
            Op::StateWrite if frame.int(4) != 0 => drop(world.state.remove(&key)),
            Op::StateWrite => drop(world.state.insert(key, frame.bytes(3))),
            Op::Publish => world.published.push((key.0, key.1, frame.bytes(4))),
            Op::Log => println!("{}", frame.text(2)),
            _ => return Err(Error { code: Code::Unsupported, message: format!("the fake host does not provide {op:?}") }),
        }
        Ok(Vec::new())
    })
}

/// Runs an app's handlers. It panics when asked for one that the app lacks.
pub struct Host {
    app: App,
    world: World,
}

impl Host {
    pub fn new(register: fn(&mut App)) -> Host {
        Host { app: App::new(register), world: World::default() }
    }

    /// Calls the handler that was registered with exactly this pattern.
    pub fn call(&mut self, pattern: &str, request: &Request) -> Result<Response> {
        let commits = |response: &Response| !response.rollback && response.status < 500;
        self.transact(commits, |app| app.routes.iter().find(|route| route.0 == pattern).expect("no such route").1(request))
    }

    /// Hands an event to the topic's first handler.
    pub fn deliver(&mut self, topic: Topic, event: &Event) -> Result<()> {
        self.transact(|()| true, |app| app.subscribers.iter().find(|s| s.0.topic == topic).expect("no such subscription").1(event))
    }

    /// Runs the job handler that was registered with exactly this pattern.
    pub fn run_job(&mut self, pattern: &str, job: &Job) -> Result<()> {
        self.transact(|()| true, |app| app.jobs.iter().find(|handler| handler.0 == pattern).expect("no such job").1(job))
    }

    pub fn state(&self, store: Store, key: &str) -> Option<&[u8]> {
        self.world.state.get(&(store.0.to_owned(), key.to_owned())).map(Vec::as_slice)
    }

    /// Returns the data of a topic's committed events, oldest first.
    pub fn published(&self, topic: Topic) -> Vec<&[u8]> {
        let on_topic = self.world.published.iter().filter(|event| event.0 == topic.pubsub && event.1 == topic.name);
        on_topic.map(|event| event.2.as_slice()).collect()
    }

    fn transact<T>(&mut self, commits: fn(&T) -> bool, run: impl FnOnce(&App) -> Result<T>) -> Result<T> {
        DRAFT.with(|draft| draft.replace(self.world.clone()));
        let outcome = run(&self.app)?;
        if commits(&outcome) {
            self.world = DRAFT.with(RefCell::take);
        }
        Ok(outcome)
    }
}
