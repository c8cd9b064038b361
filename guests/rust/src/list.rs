use crate::frame::{Reader, Writer};
use crate::link::{ask, Op};
use crate::{Result, Store};

/// A key with its value.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    pub key: String,
    pub value: Vec<u8>,
    /// The one that the HTTP API shows. Handlers need none for their own safety: the host checks every key that they read.
    pub etag: String,
}

/// Some of a store's keys.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Page {
    pub entries: Vec<Entry>,
    /// The `after` of the next call, or `None` at the end.
    pub next: Option<String>,
}

/// Asks for the JSON values, among the keys with a prefix, that match a filter.
#[derive(Debug, Default, Clone, Copy)]
pub struct Query<'a> {
    pub prefix: &'a str,
    /// JSON such as `{"owner":{"eq":"ann"}}`, which is also what [`Question::filter`](crate::Question::filter) returns. Empty matches all.
    pub filter: &'a str,
    /// Attributes, each after a `-` to sort descending. Without any, the order is that of the keys.
    pub sort: &'a [&'a str],
    pub limit: u32,
    /// The `next` of the page before.
    pub after: &'a str,
}

impl Store {
    /// Returns keys that have the prefix and sort after the given one, which may be empty. A limit of 0 is 100, and the most is 1,000.
    ///
    /// It sees this handler's own writes. If a key enters or leaves the part that was listed before the handler commits, the handler runs again.
    pub fn list(self, prefix: &str, after: &str, limit: u32) -> Result<Page> {
        ask(Op::List, self.range(prefix, after, limit), page)
    }

    /// Lists every key that has the prefix, a page at a time. An error comes last.
    pub fn all(self, prefix: &str) -> impl Iterator<Item = Result<Entry>> + '_ {
        let (mut entries, mut after) = (Vec::new().into_iter(), Some(String::new()));
        std::iter::from_fn(move || loop {
            if let Some(entry) = entries.next() {
                return Some(Ok(entry));
            }
            match self.list(prefix, &after.take()?, 0) {
                Ok(page) => (entries, after) = (page.entries.into_iter(), page.next),
                Err(error) => return Some(Err(error)),
            }
        })
    }

    /// Reads keys as [`Store::list`] does, up to 5,000 of them, and returns those that match.
    /// To sort, it must read all that have the prefix. Otherwise a page may be short before the end.
    pub fn query(self, query: Query) -> Result<Page> {
        ask(Op::Query, self.range(query.prefix, query.after, query.limit).text(5, query.filter).texts(6, query.sort), page)
    }

    /// Reads keys side by side, and returns those that are there, in the order given.
    pub fn get_many(self, keys: &[impl AsRef<str>]) -> Result<Vec<Entry>> {
        ask(Op::GetMany, Writer::default().text(1, self.0).texts(2, keys), |reply| page(reply).entries)
    }

    fn range(self, prefix: &str, after: &str, limit: u32) -> Writer {
        Writer::default().text(1, self.0).text(2, prefix).text(3, after).int(4, limit)
    }
}

fn page(reply: Reader) -> Page {
    let entries = reply.frames(1).map(|entry| Entry { key: entry.text(1), value: entry.bytes(2), etag: entry.text(3) });
    Page { entries: entries.collect(), next: Some(reply.text(2)).filter(|next| !next.is_empty()) }
}
