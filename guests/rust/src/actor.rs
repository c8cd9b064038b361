use crate::frame::{Reader, Writer};
use crate::link::{ask, call, Op};
use crate::{App, Code, Error, Result, Store};
use std::time::Duration;

/// A type of actor, by name. Each actor takes one turn at a time, and each turn is one transaction.
///
/// ```
/// const CART: berth::ActorType = berth::ActorType("Cart");
///
/// fn app(app: &mut berth::App) {
///     app.actor_method(CART, "add", |cart, item| cart.state.set("last", item).map(|()| Vec::new()));
/// }
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ActorType(pub &'static str);

impl ActorType {
    /// Calls an actor of any app. It acts at once, and so may repeat. One that is already in this chain of calls cannot be called.
    pub fn invoke(self, id: &str, method: &str, data: impl AsRef<[u8]>) -> Result<Vec<u8>> {
        self.invoke_for("", id, method, data)
    }

    /// Calls a tenant's actor. A route or an actor that works for a tenant gets that tenant's
    /// with [`ActorType::invoke`] too, but the handler of an event or a job gets the shared one.
    pub fn invoke_for(self, tenant: &str, id: &str, method: &str, data: impl AsRef<[u8]>) -> Result<Vec<u8>> {
        let turn = Writer::default().text(1, self.0).text(2, id).text(4, method).bytes(5, data.as_ref()).text(7, tenant);
        ask(Op::ActorInvoke, turn, |reply| reply.bytes(1))
    }
}

/// The actor whose turn it is.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Actor {
    pub actor_type: ActorType,
    pub id: String,
    /// This actor's own.
    pub state: Store,
    /// The app that called the method.
    pub caller: String,
    /// Whose actor this is, if anyone's. Its named stores, events, jobs and calls are then that tenant's.
    pub tenant: String,
}

/// Says when a reminder or a timer fires.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
pub struct Alarm<'a> {
    /// The first firing, as a time or a duration.
    pub due_time: &'a str,
    /// A duration such as `10s`, or `R5/PT10S` for five firings. Without one it fires once.
    pub period: &'a str,
    /// Ends the firings, as a time or a duration.
    pub ttl: &'a str,
    pub data: &'a [u8],
}

/// What a turn is for. The numbers are the ABI's.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Turn {
    Method,
    Reminder,
    Timer,
}

impl Actor {
    /// Creates or replaces a reminder when the turn commits. It survives restarts.
    pub fn set_reminder(&self, name: &str, alarm: Alarm) -> Result<()> {
        change_alarm(Turn::Reminder, name, Some(alarm))
    }

    /// Creates or replaces a timer when the turn commits. It lasts while the actor is active.
    pub fn set_timer(&self, name: &str, alarm: Alarm) -> Result<()> {
        change_alarm(Turn::Timer, name, Some(alarm))
    }

    pub fn delete_reminder(&self, name: &str) -> Result<()> {
        change_alarm(Turn::Reminder, name, None)
    }

    pub fn delete_timer(&self, name: &str) -> Result<()> {
        change_alarm(Turn::Timer, name, None)
    }
}

fn change_alarm(turn: Turn, name: &str, alarm: Option<Alarm>) -> Result<()> {
    let frame = Writer::default().int(1, turn as i64).text(2, name);
    let frame = match alarm {
        Some(alarm) => frame.text(4, alarm.due_time).text(5, alarm.period).text(6, alarm.ttl).bytes(7, alarm.data),
        None => frame.int(3, true),
    };
    call(Op::Alarm, frame).map(drop)
}

/// The choices that a type of actor has. Zero is the default.
#[derive(Debug, Default, Clone, Copy)]
pub struct ActorOptions {
    /// How long an actor that nothing calls keeps its timers. The default is an hour.
    pub idle_timeout: Duration,
    /// The number of parts in the type's reminder index. It can only grow.
    pub reminder_partitions: u32,
}

impl App {
    /// Answers calls to one of a type's methods.
    pub fn actor_method(&mut self, of: ActorType, name: &str, method: impl Fn(&Actor, &[u8]) -> Result<Vec<u8>> + 'static) -> &mut App {
        self.actor_type(of).handlers.push((Turn::Method, name.to_owned(), Box::new(move |actor, _, data| method(actor, data))));
        self
    }

    /// Takes all of a type's reminders, each with its name and its data.
    pub fn actor_reminder(&mut self, of: ActorType, handler: impl Fn(&Actor, &str, &[u8]) -> Result<()> + 'static) -> &mut App {
        self.alarm(of, Turn::Reminder, handler)
    }

    /// Takes all of a type's timers, each with its name and its data.
    pub fn actor_timer(&mut self, of: ActorType, handler: impl Fn(&Actor, &str, &[u8]) -> Result<()> + 'static) -> &mut App {
        self.alarm(of, Turn::Timer, handler)
    }

    pub fn actor_options(&mut self, of: ActorType, options: ActorOptions) -> &mut App {
        self.actor_type(of).options = options;
        self
    }

    fn actor_type(&mut self, of: ActorType) -> &mut Declared {
        self.answer(31, |app, turn| Ok(Writer::default().bytes(1, &app.actors.serve(turn)?))).actors.declared(of)
    }

    fn alarm(&mut self, of: ActorType, turn: Turn, handler: impl Fn(&Actor, &str, &[u8]) -> Result<()> + 'static) -> &mut App {
        let handler: TurnHandler = Box::new(move |actor, name, data| handler(actor, name, data).map(|()| Vec::new()));
        self.actor_type(of).handlers.push((turn, String::new(), handler));
        self
    }
}

type TurnHandler = Box<dyn Fn(&Actor, &str, &[u8]) -> Result<Vec<u8>>>;

struct Declared {
    actor_type: ActorType,
    options: ActorOptions,
    /// Each method has its name.
    handlers: Vec<(Turn, String, TurnHandler)>,
}

/// An app's types of actor.
#[derive(Default)]
pub(crate) struct Actors(Vec<Declared>);

impl Actors {
    fn declared(&mut self, actor_type: ActorType) -> &mut Declared {
        let at = self.0.iter().position(|declared| declared.actor_type == actor_type).unwrap_or_else(|| {
            self.0.push(Declared { actor_type, options: ActorOptions::default(), handlers: Vec::new() });
            self.0.len() - 1
        });
        &mut self.0[at]
    }

    pub fn manifest(&self) -> impl Iterator<Item = Writer> + '_ {
        self.0.iter().map(|Declared { actor_type, options, handlers }| {
            let methods: Vec<_> = handlers.iter().filter(|handler| handler.0 == Turn::Method).map(|handler| &handler.1).collect();
            Writer::default().text(1, actor_type.0).texts(2, &methods).millis(3, options.idle_timeout).int(4, options.reminder_partitions)
        })
    }

    #[cfg(not(target_arch = "wasm32"))]
    pub fn has_method(&self, actor_type: &str, method: &str) -> bool {
        let of_type = self.0.iter().filter(|declared| declared.actor_type.0 == actor_type);
        of_type.flat_map(|declared| &declared.handlers).any(|handler| handler.0 == Turn::Method && handler.1 == method)
    }

    pub fn serve(&self, turn: Reader) -> Result<Vec<u8>> {
        let (type_name, kind, name) = (turn.text(1), turn.int(3), turn.text(4));
        for declared in self.0.iter().filter(|declared| declared.actor_type.0 == type_name) {
            let mut of_kind = declared.handlers.iter().filter(|handler| handler.0 as i64 == kind);
            if let Some((_, _, handler)) = of_kind.find(|handler| handler.0 != Turn::Method || handler.1 == name) {
                let actor = Actor {
                    actor_type: declared.actor_type,
                    id: turn.text(2),
                    state: Store(""),
                    caller: turn.text(6),
                    tenant: turn.text(7),
                };
                return handler(&actor, &name, &turn.bytes(5));
            }
        }
        let remedy = "use actor_method, actor_reminder or actor_timer";
        Err(Error::with_code(Code::NotFound, format!("actor type {type_name} has no handler for {name}; {remedy}")))
    }
}
