use crate::frame::{Reader, Writer};
use std::fmt;

/// What handlers and host calls return.
pub type Result<T> = std::result::Result<T, Error>;

/// The kind of a failure. The numbers up to `Drop` are the ABI's.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Code {
    Failed = 1,
    Invalid,
    NotFound,
    Denied,
    Conflict,
    Limit,
    Timeout,
    Unsupported,
    /// From an event's handler: do not deliver it again.
    Drop,
    /// From [`Error::refusal`], here or in an actor that was called. The message starts with the status.
    Refused = 400,
}

impl Code {
    pub(crate) fn from_number(number: i64) -> Code {
        use Code::*;
        let known = [Invalid, NotFound, Denied, Conflict, Limit, Timeout, Unsupported, Drop];
        known.into_iter().find(|code| *code as i64 == number).unwrap_or(Failed)
    }
}

/// A failure. Any standard error becomes one through `?`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Error {
    pub code: Code,
    pub message: String,
}

impl Error {
    pub fn new(message: impl Into<String>) -> Error {
        Error { code: Code::Failed, message: message.into() }
    }

    /// Ends an event's deliveries. It goes to the dead-letter topic, if there is one.
    pub fn drop_event(message: impl Into<String>) -> Error {
        Error { code: Code::Drop, message: message.into() }
    }

    /// Has a route or an actor's method discard its effects, and answer with the message and a status from 400 to 599.
    pub fn refusal(status: u16, message: impl fmt::Display) -> Error {
        Error { code: Code::Refused, message: format!("{status} {message}") }
    }

    /// Returns the status of a refusal.
    pub fn status(&self) -> Option<u16> {
        self.as_refusal().map(|(status, _)| status)
    }

    pub(crate) fn as_refusal(&self) -> Option<(u16, &str)> {
        let (status, message) = self.message.split_once(' ').filter(|_| self.code == Code::Refused)?;
        Some((status.parse().ok()?, message))
    }

    pub(crate) fn with_code(code: Code, message: impl Into<String>) -> Error {
        Error { code, message: message.into() }
    }

    #[cfg_attr(not(target_arch = "wasm32"), allow(dead_code))]
    pub(crate) fn encode(&self) -> Writer {
        match self.as_refusal() {
            Some((status, message)) => Writer::default().int(1, Code::Failed as i64).text(2, message).int(3, status),
            None => Writer::default().int(1, self.code as i64).text(2, &self.message),
        }
    }

    #[cfg_attr(not(target_arch = "wasm32"), allow(dead_code))]
    pub(crate) fn decode(frame: Reader) -> Error {
        match frame.int(3) {
            0 => Error::with_code(Code::from_number(frame.int(1)), frame.text(2)),
            status => Error::refusal(status as u16, frame.text(2)),
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl<E: std::error::Error> From<E> for Error {
    fn from(error: E) -> Error {
        Error::new(error.to_string())
    }
}
