//! A fake host, for running handlers under `cargo test`. It keeps everything in memory, and a
//! handler that fails leaves nothing. Limits, policies, CEL and the passing of time are not simulated.
//!
//! ```
//! use berth::{testing::Host, App, Response, Store};
//!
//! const STORE: Store = Store("statestore");
//!
//! fn app(app: &mut App) {
//!     app.route("PUT /notes/{id}", |r| STORE.set(r.param("id"), &r.body).map(|()| Response::new(204, "")));
//! }
//!
//! let mut host = Host::new(app);
//! assert_eq!(host.invoke("PUT", "/notes/1", "tea").status, 204);
//! assert_eq!(host.state(STORE, "1"), Some(&b"tea"[..]));
//! ```

mod actors;
mod events;
mod http;
mod jobs;
mod keys;
mod query;
mod routes;
mod services;
mod state;
mod world;

pub use actors::TestActor;
pub use http::Sent;
pub(crate) use world::call;

use crate::{App, Result};
use std::rc::Rc;
use world::{Owner, World};

/// Runs an app's handlers. It panics when asked for one that the app lacks.
pub struct Host {
    world: World,
}

impl Host {
    pub fn new(register: fn(&mut App)) -> Host {
        Host::with_vars(register, &[])
    }

    /// Returns a host whose vars are there while the handlers are being registered.
    pub fn with_vars(register: fn(&mut App), vars: &[(&str, &str)]) -> Host {
        let mut host = Host { world: World::default() };
        for (name, value) in vars {
            host.set_var(name, value);
        }
        host.world.app = Rc::new(host.world.enter(|| App::new(register)));
        host
    }

    /// Runs a handler, and commits its effects if it succeeds.
    fn run<T>(&mut self, owner: Owner, handler: impl FnOnce(&App) -> Result<T>) -> Result<T> {
        self.world.enter(|| world::transact(owner, |_| true, handler))
    }
}
