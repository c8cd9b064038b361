use std::fmt;

/// What handlers and host calls return.
pub type Result<T> = std::result::Result<T, Error>;

/// The kind of a failure. The numbers are the ABI's.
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
