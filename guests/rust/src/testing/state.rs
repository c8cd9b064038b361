use super::world::{invalid, Owner, World};
use super::{query, Host};
use crate::frame::{Reader, Writer};
use crate::{Code, Entry, Error, Result, Store};
use std::collections::BTreeMap;

// These are a real host's.
const DEFAULT_PAGE: usize = 100;
const MAX_PAGE: usize = 1000;
const MAX_SCANNED: usize = 5000;

/// An owner's part of a store, and a key in it.
type Place = (Owner, String, String);
pub(super) type State = BTreeMap<Place, Entry>;
pub(super) type Writes = BTreeMap<Place, Option<Entry>>;

/// The store without a name is an actor's own, and an actor shares the others with its tenant.
pub(super) fn place(owner: &Owner, store: &str, key: &str) -> Place {
    let actor = owner.actor.clone().filter(|_| store.is_empty());
    (Owner { actor, ..Owner::tenant(&owner.tenant) }, store.to_owned(), key.to_owned())
}

impl Host {
    /// Returns a committed value.
    pub fn state(&self, store: Store, key: &str) -> Option<&[u8]> {
        self.tenant_state("", store, key)
    }

    pub fn tenant_state(&self, tenant: &str, store: Store, key: &str) -> Option<&[u8]> {
        self.world.state.get(&place(&Owner::tenant(tenant), store.0, key)).map(|entry| entry.value.as_slice())
    }

    /// Stores a value for handlers to find.
    pub fn set_state(&mut self, store: Store, key: &str, value: impl Into<Vec<u8>>) {
        self.set_tenant_state("", store, key, value);
    }

    pub fn set_tenant_state(&mut self, tenant: &str, store: Store, key: &str, value: impl Into<Vec<u8>>) {
        self.world.store(place(&Owner::tenant(tenant), store.0, key), value.into());
    }
}

impl World {
    fn store(&mut self, place: Place, value: Vec<u8>) {
        let entry = Entry { key: place.2.clone(), value, etag: self.next_serial().to_string() };
        self.state.insert(place, entry);
    }

    fn place(&self, store: &str, key: &str) -> Result<Place> {
        if key.is_empty() || key.contains("||") {
            return Err(invalid(format!("key {key:?} is empty or contains ||")));
        }
        Ok(place(&self.current.owner, store, key))
    }

    /// Returns a value as the running handler sees it.
    fn read(&self, place: &Place) -> Option<&Entry> {
        self.current.written.get(place).map_or_else(|| self.state.get(place), Option::as_ref)
    }

    pub fn get(&self, frame: Reader) -> Result<Writer> {
        let entry = self.read(&self.place(&frame.text(1), &frame.text(2))?);
        Ok(entry.map(|entry| Writer::default().int(1, true).bytes(2, &entry.value).text(3, &entry.etag)).unwrap_or_default())
    }

    pub fn write(&mut self, frame: Reader) -> Result<Writer> {
        let place = self.place(&frame.text(1), &frame.text(2))?;
        let entry = (!frame.flag(4)).then(|| Entry { key: frame.text(2), value: frame.bytes(3), etag: String::new() });
        self.current.written.insert(place.clone(), entry.clone());
        Ok(self.on_commit(move |world| match entry {
            Some(entry) => world.store(place, entry.value),
            None => drop(world.state.remove(&place)),
        }))
    }

    pub fn get_many(&self, frame: Reader) -> Result<Writer> {
        let places = frame.texts(2).map(|key| self.place(&frame.text(1), &key)).collect::<Result<Vec<_>>>()?;
        Ok(page(&places.iter().filter_map(|place| self.read(place)).collect::<Vec<_>>(), ""))
    }

    /// Returns the entries that have the frame's prefix and follow a key, in order.
    fn entries(&self, frame: Reader, after: &str) -> Vec<&Entry> {
        let (owner, store, prefix) = place(&self.current.owner, &frame.text(1), &frame.text(2));
        let mut places: Vec<_> = self.state.keys().chain(self.current.written.keys()).collect();
        places.retain(|at| at.0 == owner && at.1 == store && at.2.starts_with(&prefix) && at.2.as_str() > after);
        places.sort();
        places.dedup();
        places.into_iter().filter_map(|place| self.read(place)).collect()
    }

    pub fn list(&self, frame: Reader) -> Result<Writer> {
        match frame.int(4) as usize {
            limit if limit > MAX_PAGE => Err(invalid(format!("a page has from 1 to {MAX_PAGE} keys"))),
            limit => Ok(page_by_key(&self.entries(frame, &frame.text(3)), if limit == 0 { DEFAULT_PAGE } else { limit })),
        }
    }

    pub fn query(&self, frame: Reader) -> Result<Writer> {
        let (sort, after): (Vec<_>, _) = (frame.texts(6).collect(), frame.text(3));
        let limit = Some(frame.int(4) as usize).filter(|&limit| limit > 0).unwrap_or(usize::MAX);
        let entries = self.entries(frame, if sort.is_empty() { &after } else { "" });
        let scanned = &entries[..entries.len().min(MAX_SCANNED)];
        let matches = query::select(scanned, &frame.text(2), &frame.text(5), &sort)?;
        match (sort.is_empty(), entries.len() > MAX_SCANNED) {
            (true, true) if matches.len() <= limit => Ok(page(&matches, &scanned[MAX_SCANNED - 1].key)),
            (true, _) => Ok(page_by_key(&matches, limit)),
            (false, true) => Err(Error::with_code(Code::Limit, format!("a query cannot sort more than {MAX_SCANNED} keys"))),
            (false, false) => {
                let skipped =
                    if after.is_empty() { 0 } else { after.parse().map_err(|_| invalid("after is not the next of a sorted page"))? };
                let rest = matches.get(skipped..).unwrap_or_default();
                Ok(if rest.len() > limit { page(&rest[..limit], &(skipped + limit).to_string()) } else { page(rest, "") })
            }
        }
    }
}

fn page_by_key(entries: &[&Entry], limit: usize) -> Writer {
    if entries.len() > limit {
        return page(&entries[..limit], &entries[limit - 1].key);
    }
    page(entries, "")
}

fn page(entries: &[&Entry], next: &str) -> Writer {
    let entries = entries.iter().map(|entry| Writer::default().text(1, &entry.key).bytes(2, &entry.value).text(3, &entry.etag));
    Writer::default().frames(1, entries).text(2, next)
}
