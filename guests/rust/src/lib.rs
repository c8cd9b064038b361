//! The SDK for writing Berth handlers in Rust. It has no dependencies, unless its feature `serde` is on.
//!
//! ```
//! use berth::{App, Response};
//!
//! fn app(app: &mut App) {
//!     app.route("GET /hello/{name}", |request| {
//!         Ok(Response::new(200, format!("Hello, {}", request.param("name"))))
//!     });
//! }
//!
//! berth::export!(app);
//! ```
//!
//! A handler is a transaction: what it stores, publishes and schedules takes effect
//! if it returns `Ok`, and it runs again if a key that it read has changed.
//! [`testing`] runs handlers under `cargo test`.

mod actor;
mod app;
mod binding;
mod configuration;
mod crypto;
mod deployment;
mod error;
mod frame;
mod gatekeeper;
mod http;
mod job;
mod json;
mod later;
mod link;
mod list;
mod lock;
pub mod policy;
mod pubsub;
mod sql;
mod state;
#[cfg(not(target_arch = "wasm32"))]
pub mod testing;
#[cfg(feature = "serde")]
mod typed;
mod url;

pub use actor::{Actor, ActorOptions, ActorType, Alarm};
pub use app::App;
pub use binding::{Binding, BindingEvent, BindingReply, BindingRequest};
pub use configuration::{Configuration, Setting, Settings};
pub use crypto::{EncryptOptions, Key, Sealed};
pub use deployment::{secret, var};
pub use error::{Code, Error, Result};
pub use gatekeeper::{Principal, Question, Resource};
pub use http::{fetch, invoke, Headers, Request, Response};
pub use job::{delete_job, delete_jobs, get_job, list_jobs, schedule, Job, JobSpec, Retry, ScheduledJob};
pub use later::AfterCommit;
#[doc(hidden)]
#[cfg(target_arch = "wasm32")]
pub use link::handle;
pub use link::log;
pub use list::{Entry, Page, Query};
pub use lock::Lock;
pub use pubsub::{Event, Message, Subscription, Topic};
pub use sql::{Argument, Rows, Sql};
pub use state::Store;

/// Makes a module of the function that registers its handlers.
#[macro_export]
macro_rules! export {
    ($register:path) => {
        const _: fn(&mut $crate::App) = $register;

        #[cfg(target_arch = "wasm32")]
        #[no_mangle]
        pub extern "C" fn berth_abi_v1() {}

        #[cfg(target_arch = "wasm32")]
        #[no_mangle]
        pub extern "C" fn berth_handle(call: u32, length: u32) -> u64 {
            $crate::handle($register, call, length)
        }
    };
}
