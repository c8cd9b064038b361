use crate::app::Handler;
use crate::frame::{Reader, Writer};
use crate::link::{ask, Op};
use crate::{App, Result};
use std::collections::BTreeMap;

/// A configuration store, by its component name.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Configuration(pub &'static str);

/// An item of a configuration store. One that has been deleted has an empty value.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Setting {
    pub value: String,
    pub version: String,
    pub metadata: BTreeMap<String, String>,
}

/// Settings by their keys.
pub type Settings = BTreeMap<String, Setting>;

impl Configuration {
    /// Returns the settings that exist among the keys, or all of them if there are no keys.
    pub fn get(self, keys: &[&str]) -> Result<Settings> {
        ask(Op::Configuration, Writer::default().text(1, self.0).texts(2, keys), decode)
    }
}

fn decode(frame: Reader) -> Settings {
    frame.frames(1).map(|item| (item.text(1), Setting { value: item.text(2), version: item.text(3), metadata: item.pairs(4) })).collect()
}

pub(crate) struct Watch {
    pub keys: Writer,
    pub handler: Handler<Settings, ()>,
}

impl App {
    /// Takes changes to the keys, or to any if there are none, and the settings as they are when a host
    /// starts to watch. The handler is a transaction, and runs on each host that has the app.
    pub fn watch(&mut self, store: Configuration, keys: &[&str], handler: impl Fn(&Settings) -> Result<()> + 'static) -> &mut App {
        let watch = Watch { keys: Writer::default().text(1, store.0).texts(2, keys), handler: Box::new(handler) };
        self.declare(41, &watch.keys.0).watches.push(watch);
        self.answer(41, |app, frame| (app.watches[frame.int(2) as usize].handler)(&decode(frame)).map(|()| Writer::default()))
    }
}
