use crate::frame::{Reader, Writer};
use crate::link::{call, Op};
use crate::Result;

/// A state store, by its component name.
#[derive(Debug, Clone, Copy)]
pub struct Store(pub &'static str);

impl Store {
    /// Reads a key. It sees this handler's own writes.
    pub fn get(self, key: &str) -> Result<Option<Vec<u8>>> {
        let item = call(Op::StateGet, self.key(key))?;
        Ok((Reader(&item).int(1) != 0).then(|| Reader(&item).bytes(2)))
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
