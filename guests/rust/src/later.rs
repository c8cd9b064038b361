use crate::frame::Writer;
use crate::link::{call, Op};
use crate::{Binding, BindingRequest, Code, Error, Request, Result, Retry};

/// Sends requests only if the handler commits, and so once however often it runs.
///
/// The host stores a request with the handler's other effects, and sends it until it
/// succeeds, which for HTTP is a status below 400. Each attempt has the same `Idempotency-Key`.
#[derive(Debug, Default, Clone, Copy)]
pub struct AfterCommit {
    /// `None` is twelve retries, five seconds apart.
    pub retry: Option<Retry>,
}

impl AfterCommit {
    /// Is [`invoke`](crate::invoke), after the commit.
    pub fn invoke(self, app: &str, request: &Request) -> Result<()> {
        if app.is_empty() {
            return Err(Error::with_code(Code::Invalid, "the call names no app"));
        }
        self.queue(Op::SendLater, request.encode(app))
    }

    /// Is [`fetch`](crate::fetch), after the commit.
    pub fn fetch(self, request: &Request) -> Result<()> {
        self.queue(Op::SendLater, request.encode(""))
    }

    /// Is [`Binding::invoke`], after the commit.
    pub fn binding(self, binding: Binding, request: BindingRequest) -> Result<()> {
        self.queue(Op::BindingLater, binding.encode(request))
    }

    fn queue(self, op: Op, mut frame: Writer) -> Result<()> {
        if let Some(retry) = self.retry {
            frame = frame.int(100, true).int(101, retry.interval_ms).int(102, retry.max);
        }
        call(op, frame).map(drop)
    }
}
