//! Carries frames to the host: the real one in wasm, and the one in `testing` elsewhere.

use crate::frame::Writer;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Op {
    StateGet = 1,
    StateWrite = 2,
    Publish = 3,
    Invoke = 4,
    Fetch = 5,
    Log = 7,
    JobSchedule = 30,
    JobDelete = 32,
}

#[cfg(not(target_arch = "wasm32"))]
pub(crate) use crate::testing::call;
#[cfg(target_arch = "wasm32")]
pub(crate) use wasm::call;
#[cfg(target_arch = "wasm32")]
pub use wasm::handle;

/// Writes a line to the host's log.
pub fn log(message: &str) {
    // A line that the host refuses is over the log limit, which the host reports.
    let _ = call(Op::Log, Writer::default().text(2, message));
}

#[cfg(target_arch = "wasm32")]
mod wasm {
    use super::Op;
    use crate::frame::{Reader, Writer};
    use crate::{App, Code, Error, Result};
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
        Err(Error { code: Code::from_number(Reader(&reply).int(1)), message: Reader(&reply).text(2) })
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
            Err(error) => (Writer::default().int(1, error.code as i64).text(2, &error.message), -1),
        };
        let result = (frame.0.as_ptr() as u64) << 32 | (sign * frame.0.len() as i32) as u32 as u64;
        REPLY.with(|reply| reply.replace(frame.0));
        result
    }
}
