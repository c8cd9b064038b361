use super::world::{self, invalid, with, Owner, World};
use super::{state, Host};
use crate::actor::Turn;
use crate::frame::{Reader, Writer};
use crate::{ActorType, Alarm, Code, Error, Result};
use std::collections::BTreeMap;
use std::rc::Rc;

type Peer = Rc<dyn Fn(&str, &str, &[u8]) -> Result<Vec<u8>>>;

#[derive(Default)]
pub(super) struct Actors {
    peers: BTreeMap<&'static str, Peer>,
    /// By their actor, kind and name.
    alarms: BTreeMap<(Owner, i64, String), Writer>,
}

/// One of the app's actors.
pub struct TestActor<'a> {
    host: &'a mut Host,
    owner: Owner,
}

fn owner(actor_type: &str, id: &str, tenant: String) -> Owner {
    Owner { tenant, actor: Some((actor_type.to_owned(), id.to_owned())), called: true }
}

impl Host {
    pub fn actor(&mut self, actor_type: ActorType, id: &str) -> TestActor<'_> {
        TestActor { host: self, owner: owner(actor_type.0, id, String::new()) }
    }

    /// Has a peer answer the calls to a type's actors, even the app's own. It gets the id, the method and the data.
    pub fn set_actor_peer(&mut self, actor_type: ActorType, peer: impl Fn(&str, &str, &[u8]) -> Result<Vec<u8>> + 'static) {
        self.world.actors.peers.insert(actor_type.0, Rc::new(peer));
    }
}

impl TestActor<'_> {
    /// Returns a tenant's actor of the same type and id.
    pub fn of(mut self, tenant: &str) -> Self {
        self.owner.tenant = tenant.to_owned();
        self
    }

    pub fn invoke(&mut self, method: &str, data: impl AsRef<[u8]>) -> Result<Vec<u8>> {
        self.host.world.enter(|| take_turn(&self.owner, Turn::Method, method, data.as_ref()))
    }

    /// Returns a committed value of the actor's.
    pub fn state(&self, key: &str) -> Option<&[u8]> {
        self.host.world.state.get(&state::place(&self.owner, "", key)).map(|entry| entry.value.as_slice())
    }

    pub fn reminder(&self, name: &str) -> Option<Alarm<'_>> {
        self.alarm(Turn::Reminder, name)
    }

    pub fn timer(&self, name: &str) -> Option<Alarm<'_>> {
        self.alarm(Turn::Timer, name)
    }

    /// Fires a reminder that the actor has set, which stays set.
    pub fn fire_reminder(&mut self, name: &str) -> Result<()> {
        self.fire(Turn::Reminder, name)
    }

    /// Fires a timer that the actor has set, which stays set.
    pub fn fire_timer(&mut self, name: &str) -> Result<()> {
        self.fire(Turn::Timer, name)
    }

    fn alarm(&self, turn: Turn, name: &str) -> Option<Alarm<'_>> {
        let frame = Reader(&self.host.world.actors.alarms.get(&(self.owner.clone(), turn as i64, name.to_owned()))?.0);
        Some(Alarm { due_time: frame.str(4), period: frame.str(5), ttl: frame.str(6), data: frame.slice(7) })
    }

    fn fire(&mut self, turn: Turn, name: &str) -> Result<()> {
        let data = self.alarm(turn, name).expect("the actor has not set it").data.to_vec();
        self.host.world.enter(|| take_turn(&self.owner, turn, name, &data)).map(drop)
    }
}

fn take_turn(owner: &Owner, turn: Turn, name: &str, data: &[u8]) -> Result<Vec<u8>> {
    let (actor_type, id) = owner.actor.clone().unwrap_or_default();
    let frame = Writer::default().text(1, &actor_type).text(2, &id).int(3, turn as i64).text(4, name).bytes(5, data).text(7, &owner.tenant);
    world::transact(owner.clone(), |_| true, |app| app.actors.serve(Reader(&frame.0)))
}

pub(super) fn invoke(turn: Reader) -> Result<Writer> {
    let (actor_type, id, method, data) = (turn.str(1), turn.str(2), turn.str(4), turn.slice(5));
    let callee = owner(actor_type, id, with(|world| world.tenant_of_call(turn.text(7)))?);
    let reentered = with(|world| world.waiting.iter().chain([&world.current]).any(|caller| caller.owner == callee));
    let reply = match with(|world| world.actors.peers.get(actor_type).cloned()) {
        Some(peer) => peer(id, method, data),
        None if reentered => {
            Err(Error::new(format!("actor {actor_type}/{id} is called from its own turn, and a wasm actor is not reentrant")))
        }
        None if with(|world| world.app.actors.has_method(actor_type, method)) => take_turn(&callee, Turn::Method, method, data),
        None => {
            return Err(Error::with_code(Code::NotFound, format!("nothing answers for {actor_type}.{method}: add it with set_actor_peer")))
        }
    };
    // Of the callee's error, only the message and a status reach its caller.
    reply
        .map(|data| Writer::default().bytes(1, &data))
        .map_err(|error| if error.status().is_some() { error } else { Error::new(error.message) })
}

impl World {
    pub fn change_alarm(&mut self, frame: Reader) -> Result<Writer> {
        if self.current.owner.actor.is_none() {
            return Err(invalid("only an actor can set a reminder or a timer"));
        }
        let (name, alarm) = ((self.current.owner.clone(), frame.int(1), frame.text(2)), (!frame.flag(3)).then(|| Writer(frame.0.to_vec())));
        Ok(self.on_commit(move |world| match alarm {
            Some(alarm) => drop(world.actors.alarms.insert(name, alarm)),
            None => drop(world.actors.alarms.remove(&name)),
        }))
    }
}
