//! All that a fake host holds, and the transactions that change it.

use super::{actors, events, http, jobs, keys, services, state};
use crate::frame::{Reader, Writer};
use crate::link::Op;
use crate::{App, Code, Error, Result};
use std::cell::RefCell;
use std::rc::Rc;

#[derive(Default)]
pub(super) struct World {
    pub app: Rc<App>,
    pub state: state::State,
    pub published: Vec<Writer>,
    pub jobs: jobs::Jobs,
    pub actors: actors::Actors,
    pub network: http::Network,
    pub keys: keys::Keys,
    pub services: services::Services,
    /// The running handler's. A handler that a test calls as a plain function has one that never commits.
    pub current: Transaction,
    /// Those of the handlers whose calls have led to the running one.
    pub waiting: Vec<Transaction>,
    serial: i64,
}

type Effect = Box<dyn FnOnce()>;

#[derive(Default)]
pub(super) struct Transaction {
    pub owner: Owner,
    pub written: state::Writes,
    pub job_changes: jobs::Changes,
    pub effects: Vec<Effect>,
}

/// Whose state a handler sees: the app's, a tenant's or an actor's.
#[derive(Debug, Default, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Owner {
    pub tenant: String,
    /// Its type and its id.
    pub actor: Option<(String, String)>,
    /// Whether the handler is a route's or an actor's, whose calls are its tenant's too.
    pub called: bool,
}

impl Owner {
    pub fn tenant(tenant: &str) -> Owner {
        Owner { tenant: tenant.to_owned(), ..Owner::default() }
    }
}

thread_local! {
    static WORLD: RefCell<World> = RefCell::default();
}

/// Reaches the world of the running handler. A test's own closures must run outside it, since they may make host calls.
pub(super) fn with<T>(change: impl FnOnce(&mut World) -> T) -> T {
    WORLD.with(|world| change(&mut world.borrow_mut()))
}

impl World {
    /// Has host calls reach this world for a while.
    pub fn enter<T>(&mut self, run: impl FnOnce() -> T) -> T {
        struct Lent<'a>(&'a mut World);
        impl Drop for Lent<'_> {
            fn drop(&mut self) {
                with(|world| std::mem::swap(world, self.0));
                // A handler that panics leaves its transaction behind.
                (self.0.current, self.0.waiting) = Default::default();
            }
        }
        with(|world| std::mem::swap(world, self));
        let _lent = Lent(self);
        run()
    }

    /// Returns a number for an ETag, an id or a fencing token.
    pub fn next_serial(&mut self) -> i64 {
        self.serial += 1;
        self.serial
    }

    /// Holds an effect back until the handler has succeeded.
    pub fn on_commit(&mut self, effect: impl FnOnce(&mut World) + 'static) -> Writer {
        self.current.effects.push(Box::new(|| with(effect)));
        Writer::default()
    }

    /// Returns the tenant of a call that the running handler makes.
    pub fn tenant_of_call(&self, named: String) -> Result<String> {
        let Owner { tenant, called, .. } = &self.current.owner;
        if !named.is_empty() && !tenant.is_empty() && named != *tenant {
            return Err(Error::with_code(Code::Denied, format!("a handler that works for tenant {tenant:?} cannot name tenant {named:?}")));
        }
        Ok(if named.is_empty() && *called { tenant.clone() } else { named })
    }
}

pub(super) fn transact<T>(owner: Owner, commits: fn(&T) -> bool, handler: impl FnOnce(&App) -> Result<T>) -> Result<T> {
    let app = with(|world| {
        let caller = std::mem::replace(&mut world.current, Transaction { owner, ..Transaction::default() });
        world.waiting.push(caller);
        world.app.clone()
    });
    let outcome = handler(&app);
    let done = with(|world| std::mem::replace(&mut world.current, world.waiting.pop().unwrap_or_default()));
    if matches!(&outcome, Ok(reply) if commits(reply)) {
        done.effects.into_iter().for_each(|effect| effect());
    }
    outcome
}

pub(super) fn invalid(message: impl Into<String>) -> Error {
    Error::with_code(Code::Invalid, message)
}

pub(super) fn not_granted(what: String, method: &str) -> Error {
    Error::with_code(Code::Denied, format!("{what} is not granted: add it with {method}"))
}

pub(crate) fn call(op: Op, request: Writer) -> Result<Vec<u8>> {
    let frame = Reader(&request.0);
    let reply = match op {
        Op::StateGet => with(|world| world.get(frame)),
        Op::StateWrite => with(|world| world.write(frame)),
        Op::List => with(|world| world.list(frame)),
        Op::Query => with(|world| world.query(frame)),
        Op::GetMany => with(|world| world.get_many(frame)),
        Op::Publish => Ok(events::publish(request)),
        Op::Invoke => http::invoke(frame),
        Op::Fetch => http::fetch(frame),
        Op::SendLater => with(|world| world.send_later(frame)),
        Op::JobSchedule => with(|world| world.schedule(frame)),
        Op::JobList => Ok(with(|world| world.list_jobs(frame))),
        Op::JobDelete => Ok(with(|world| world.delete_jobs(frame))),
        Op::ActorInvoke => actors::invoke(frame),
        Op::Alarm => with(|world| world.change_alarm(frame)),
        Op::Encrypt => with(|world| world.keys.encrypt(frame)),
        Op::Decrypt => with(|world| world.keys.decrypt(frame)),
        Op::Subtle => with(|world| world.keys.subtle(frame)),
        Op::Secret => with(|world| world.services.secret(frame)),
        Op::Var => Ok(with(|world| world.services.var(frame))),
        Op::Configuration => Ok(with(|world| world.services.settings(frame))),
        Op::Lock | Op::Renew | Op::Unlock => Ok(with(|world| world.lock(op, frame))),
        Op::Binding => services::output(frame),
        Op::BindingLater => services::output_later(frame),
        Op::Check => Ok(services::check(frame)),
        Op::Filter => Ok(services::filter(frame)),
        Op::Sql => services::sql(frame),
        Op::Log => {
            println!("{}", frame.text(2));
            Ok(Writer::default())
        }
    };
    reply.map(|reply| reply.0)
}
