use crate::frame::Writer;
use crate::link::{ask, Op};
use crate::{Code, Error, Result};
use std::time::Duration;

const LOST: &str = "the lease has ended, or belongs to another owner";

/// A lease on a resource, shared by the replicas of one app. Locks act at once: a handler that fails does not give them back.
///
/// A lock that another holds, or whose lease has ended, gives an error whose code is [`Code::Conflict`].
#[derive(Debug, Clone, Copy)]
pub struct Lock<'a> {
    pub store: &'a str,
    pub resource: &'a str,
    /// Tells this holder from others. Only the owner can renew or unlock.
    pub owner: &'a str,
}

impl Lock<'_> {
    /// Takes the lock, waiting for it for up to `wait`. It returns a token that is greater than any
    /// earlier holder's, so that what the lock guards can turn away a holder whose lease has ended.
    pub fn acquire(self, lease: Duration, wait: Duration) -> Result<i64> {
        self.change(Op::Lock, lease, wait, "the lock is held")
    }

    /// Makes the lease end that long from now.
    pub fn renew(self, lease: Duration) -> Result<()> {
        self.change(Op::Renew, lease, Duration::ZERO, LOST).map(drop)
    }

    pub fn unlock(self) -> Result<()> {
        self.change(Op::Unlock, Duration::ZERO, Duration::ZERO, LOST).map(drop)
    }

    fn change(self, op: Op, lease: Duration, wait: Duration, if_refused: &str) -> Result<i64> {
        let frame = Writer::default().text(1, self.store).text(2, self.resource).text(3, self.owner).millis(4, lease).millis(5, wait);
        ask(op, frame, |reply| reply.flag(1).then(|| reply.int(2)))?.ok_or_else(|| Error::with_code(Code::Conflict, if_refused))
    }
}
