//! Carries frames to the host: the real one in wasm, and the one in `testing` elsewhere.

use crate::frame::{Reader, Writer};
use crate::Result;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Op {
    StateGet = 1,
    StateWrite = 2,
    Publish = 3,
    Invoke = 4,
    Fetch = 5,
    Secret = 6,
    Log = 7,
    Lock = 8,
    Renew = 9,
    Unlock = 10,
    List = 11,
    Query = 12,
    GetMany = 13,
    SendLater = 14,
    Var = 15,
    Encrypt = 20,
    Decrypt = 21,
    Subtle = 22,
    JobSchedule = 30,
    JobList = 31,
    JobDelete = 32,
    ActorInvoke = 33,
    Alarm = 34,
    Binding = 40,
    BindingLater = 41,
    Configuration = 42,
    Check = 50,
    Filter = 51,
    Sql = 60,
}

#[cfg(not(target_arch = "wasm32"))]
pub(crate) use crate::testing::call;
#[cfg(target_arch = "wasm32")]
pub(crate) use wasm::call;
#[cfg(target_arch = "wasm32")]
pub use wasm::handle;

/// Makes a host call, and decodes its reply.
pub(crate) fn ask<T>(op: Op, request: Writer, decode: impl FnOnce(Reader) -> T) -> Result<T> {
    call(op, request).map(|reply| decode(Reader(&reply)))
}

/// Writes a line to the host's log.
pub fn log(message: &str) {
    // A line that the host refuses is over the log limit, which the host reports.
    let _ = call(Op::Log, Writer::default().text(2, message));
}

#[cfg(target_arch = "wasm32")]
mod wasm {
    use super::Op;
    use crate::frame::{Reader, Writer};
    use crate::{App, Error, Result};
    use std::cell::RefCell;

    mod host {
        #[link(wasm_import_module = "berth")]
        extern "C" {
            pub fn call(op: u32, frame: *const u8, length: usize) -> i32;
            pub fn read(into: *mut u8, length: usize);
        }
    }

    fn read(length: u32) -> Vec<u8> {
        let mut frame = vec![0; length as usize];
        if length > 0 {
            // SAFETY: the host writes exactly that many bytes.
            unsafe { host::read(frame.as_mut_ptr(), frame.len()) };
        }
        frame
    }

    pub(crate) fn call(op: Op, request: Writer) -> Result<Vec<u8>> {
        // SAFETY: the host only reads the frame, and keeps no pointer to it.
        let length = unsafe { host::call(op as u32, request.0.as_ptr(), request.0.len()) };
        let reply = read(length.unsigned_abs());
        if length >= 0 {
            return Ok(reply);
        }
        Err(Error::decode(Reader(&reply)))
    }

    thread_local! {
        static APP: RefCell<Option<App>> = RefCell::new(None);
        // The reply must stay in place until the host has read it.
        static REPLY: RefCell<Vec<u8>> = RefCell::new(Vec::new());
    }

    pub fn handle(register: fn(&mut App), call: u32, length: u32) -> u64 {
        let request = read(length);
        let outcome = APP.with(|app| {
            let mut app = app.borrow_mut();
            let app = app.get_or_insert_with(|| {
                // There is no standard error for a panic's message to go to.
                std::panic::set_hook(Box::new(|panic| super::log(&panic.to_string())));
                App::new(register)
            });
            app.serve(call, Reader(&request))
        });
        let (frame, sign) = match outcome {
            Ok(reply) => (reply, 1),
            Err(error) => (error.encode(), -1),
        };
        let result = (frame.0.as_ptr() as u64) << 32 | (sign * frame.0.len() as i32) as u32 as u64;
        REPLY.with(|reply| reply.replace(frame.0));
        result
    }
}
