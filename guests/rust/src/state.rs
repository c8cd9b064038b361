use crate::frame::Writer;
use crate::link::{ask, call, Op};
use crate::{Entry, Result};

/// A state store, by its component name.
#[derive(Debug, Clone, Copy)]
pub struct Store(pub &'static str);

impl Store {
    /// Reads a key. It sees this handler's own writes.
    pub fn get(self, key: &str) -> Result<Option<Vec<u8>>> {
        ask(Op::StateGet, self.key(key), |item| item.flag(1).then(|| item.bytes(2)))
    }

    /// Reads a key with its ETag.
    pub fn entry(self, key: &str) -> Result<Option<Entry>> {
        ask(Op::StateGet, self.key(key), |item| {
            item.flag(1).then(|| Entry { key: key.to_owned(), value: item.bytes(2), etag: item.text(3) })
        })
    }

    /// Writes a key, leaving any expiry as it is.
    pub fn set(self, key: &str, value: impl AsRef<[u8]>) -> Result<()> {
        self.set_with_ttl(key, value, 0)
    }

    /// Writes a key that expires after that many seconds or, for -1, never.
    pub fn set_with_ttl(self, key: &str, value: impl AsRef<[u8]>, seconds: i64) -> Result<()> {
        call(Op::StateWrite, self.key(key).bytes(3, value.as_ref()).int(5, seconds)).map(drop)
    }

    pub fn delete(self, key: &str) -> Result<()> {
        call(Op::StateWrite, self.key(key).int(4, true)).map(drop)
    }

    fn key(self, key: &str) -> Writer {
        Writer::default().text(1, self.0).text(2, key)
    }
}
