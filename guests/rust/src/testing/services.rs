//! What stands in for a deployment and its components.

use super::http::IDEMPOTENCY_KEY;
use super::world::{not_granted, with, Owner, World};
use super::Host;
use crate::frame::{Reader, Writer};
use crate::link::Op;
use crate::{Argument, Binding, BindingEvent, BindingReply, BindingRequest, Configuration, Lock, Question, Result, Setting, Settings, Sql};
use std::collections::BTreeMap;
use std::rc::Rc;

type Output = Rc<dyn Fn(BindingRequest) -> Result<BindingReply>>;
type Database = Rc<dyn Fn(&str, &[Argument]) -> Result<Vec<String>>>;
type Policy<Answer> = Option<Rc<dyn Fn(&Question) -> Answer>>;
/// Text by a component and a name in it.
type Table = BTreeMap<(String, String), String>;

#[derive(Default)]
pub(super) struct Services {
    vars: BTreeMap<String, String>,
    secrets: Table,
    settings: Table,
    lock_owners: Table,
    outputs: BTreeMap<&'static str, Output>,
    databases: BTreeMap<&'static str, Database>,
    check: Policy<bool>,
    filter: Policy<String>,
}

impl Host {
    /// Gives the app a var, as `berth.yaml` does.
    pub fn set_var(&mut self, name: &str, value: &str) {
        self.world.services.vars.insert(name.to_owned(), value.to_owned());
    }

    /// Stores a secret and grants it to the app.
    pub fn set_secret(&mut self, store: &str, name: &str, value: &str) {
        self.world.services.secrets.insert((store.to_owned(), name.to_owned()), value.to_owned());
    }

    /// Gives a lock to its owner, taking it from any other.
    pub fn hold_lock(&mut self, lock: Lock) {
        self.world.services.lock_owners.insert((lock.store.to_owned(), lock.resource.to_owned()), lock.owner.to_owned());
    }

    /// Answers the handlers' checks. Until then, all are denied.
    pub fn on_check(&mut self, allow: impl Fn(&Question) -> bool + 'static) {
        self.world.services.check = Some(Rc::new(allow));
    }

    /// Answers the handlers' filters, as JSON. Until then, they select nothing.
    pub fn on_filter(&mut self, condition: impl Fn(&Question) -> String + 'static) {
        self.world.services.filter = Some(Rc::new(condition));
    }

    /// Answers a binding's operations, and grants it to the app. A request for after the commit arrives once, when the handler has succeeded.
    pub fn set_output(&mut self, binding: Binding, output: impl Fn(BindingRequest) -> Result<BindingReply> + 'static) {
        self.world.services.outputs.insert(binding.0, Rc::new(output));
    }

    /// Hands an event to its binding's handler.
    pub fn deliver_binding(&mut self, binding: Binding, event: &BindingEvent) -> Result<Vec<u8>> {
        let event = BindingEvent { binding: binding.0.to_owned(), ..event.clone() };
        self.run(Owner::default(), |app| app.bindings.iter().find(|handler| handler.0 == binding).expect("no such binding").1(&event))
    }

    /// Answers a store's statements, and grants them to the app. The fake host runs no SQL,
    /// so the closure returns a JSON object for each row that the statement returns or changes.
    pub fn set_database(&mut self, store: Sql, database: impl Fn(&str, &[Argument]) -> Result<Vec<String>> + 'static) {
        self.world.services.databases.insert(store.0, Rc::new(database));
    }

    /// Sets an item, or deletes it if the value is empty. It calls each handler that watches the item, and returns the first error.
    pub fn configure(&mut self, store: Configuration, key: &str, value: &str) -> Result<()> {
        self.world.services.settings.insert((store.0.to_owned(), key.to_owned()), value.to_owned());
        let changed = Settings::from([(key.to_owned(), Setting { value: value.to_owned(), ..Setting::default() })]);
        let mut outcome = Ok(());
        for watch in self.world.app.clone().watches.iter().filter(|watch| names(Reader(&watch.keys.0), store.0, key)) {
            outcome = outcome.and(self.run(Owner::default(), |_| (watch.handler)(&changed)));
        }
        outcome
    }
}

fn names(keys: Reader, store: &str, key: &str) -> bool {
    keys.str(1) == store && (keys.all(2).next().is_none() || keys.texts(2).any(|named| named == key))
}

impl Services {
    pub fn var(&self, frame: Reader) -> Writer {
        self.vars.get(frame.str(1)).map(|value| Writer::default().int(1, true).text(2, value)).unwrap_or_default()
    }

    pub fn secret(&self, frame: Reader) -> Result<Writer> {
        let (store, name) = (frame.str(1), frame.str(2));
        let value = self
            .secrets
            .get(&(store.to_owned(), name.to_owned()))
            .ok_or_else(|| not_granted(format!("secret {store}/{name}"), "set_secret"))?;
        Ok(Writer::default().pairs(1, [(name, value.as_str())]))
    }

    pub fn settings(&self, keys: Reader) -> Writer {
        let items = self.settings.iter().filter(|((store, key), value)| !value.is_empty() && names(keys, store, key));
        Writer::default().frames(1, items.map(|((_, key), value)| Writer::default().text(1, key).text(2, value)))
    }
}

impl World {
    pub fn lock(&mut self, op: Op, frame: Reader) -> Writer {
        let (name, owner, token) = ((frame.text(1), frame.text(2)), frame.text(3), self.next_serial());
        let owners = &mut self.services.lock_owners;
        match (op, owners.get(&name).map(|holder| *holder == owner)) {
            (Op::Lock, None) => drop(owners.insert(name, owner)),
            (Op::Unlock, Some(true)) => drop(owners.remove(&name)),
            (Op::Renew, Some(true)) => {}
            _ => return Writer::default(),
        }
        Writer::default().int(1, true).int(2, token)
    }
}

pub(super) fn check(frame: Reader) -> Writer {
    let allowed = with(|world| world.services.check.clone()).map(|allow| allow(&Question::decode(frame)));
    Writer::default().int(1, allowed == Some(true))
}

pub(super) fn filter(frame: Reader) -> Writer {
    let condition = with(|world| world.services.filter.clone()).map(|condition| condition(&Question::decode(frame)));
    Writer::default().text(1, &condition.unwrap_or_default())
}

fn granted_output(name: &str) -> Result<Output> {
    with(|world| world.services.outputs.get(name).cloned()).ok_or_else(|| not_granted(format!("binding {name}"), "set_output"))
}

pub(super) fn output(frame: Reader) -> Result<Writer> {
    let metadata: Vec<_> = frame.frames(4).map(|pair| (pair.str(1), pair.str(2))).collect();
    let reply = granted_output(frame.str(1))?(BindingRequest { operation: frame.str(2), data: frame.slice(3), metadata: &metadata })?;
    let metadata = reply.metadata.iter().map(|(name, value)| (name.as_str(), value.as_str()));
    Ok(Writer::default().bytes(1, &reply.data).pairs(2, metadata).text(3, &reply.content_type))
}

pub(super) fn output_later(frame: Reader) -> Result<Writer> {
    granted_output(frame.str(1))?;
    let mut request = Writer(frame.0.to_vec());
    if !frame.frames(4).any(|pair| pair.str(1) == IDEMPOTENCY_KEY) {
        request = request.pairs(4, [(IDEMPOTENCY_KEY, with(World::next_serial).to_string().as_str())]);
    }
    let send = move || {
        if let Err(error) = output(Reader(&request.0)) {
            println!("a binding failed after the commit: {error}");
        }
    };
    with(|world| world.current.effects.push(Box::new(send)));
    Ok(Writer::default())
}

pub(super) fn sql(frame: Reader) -> Result<Writer> {
    let database = with(|world| world.services.databases.get(frame.str(1)).cloned());
    let database = database.ok_or_else(|| not_granted(format!("SQL on {}", frame.str(1)), "set_database"))?;
    let argument = |frame: Reader| if frame.flag(2) { Argument::Where(frame.text(1)) } else { Argument::Json(frame.text(1)) };
    let rows = database(frame.str(2), &frame.frames(3).map(argument).collect::<Vec<_>>())?;
    Ok(Writer::default().text(1, &format!("[{}]", rows.join(","))).int(2, rows.len() as i64))
}
