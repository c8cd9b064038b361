//! The SDK for writing Berth handlers in Rust. It has no dependencies.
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

mod app;
mod error;
mod frame;
mod http;
mod job;
mod link;
pub mod policy;
mod pubsub;
mod state;
#[cfg(not(target_arch = "wasm32"))]
pub mod testing;

pub use app::App;
pub use error::{Code, Error, Result};
pub use http::{fetch, invoke, Headers, Request, Response};
pub use job::{delete_job, schedule, Job, JobSpec, Retry};
#[doc(hidden)]
#[cfg(target_arch = "wasm32")]
pub use link::handle;
pub use link::log;
pub use pubsub::{Event, Message, Subscription, Topic};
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
