use super::world::{invalid, not_granted};
use super::Host;
use crate::frame::{Reader, Writer};
use crate::{Error, Key, Result};
use std::collections::hash_map::RandomState;
use std::collections::BTreeMap;
use std::hash::{BuildHasher, Hash, Hasher};

const TAG_SIZE: usize = 8;

impl Host {
    /// Makes a key and grants it to the app. Round trips succeed and tampering fails, whatever algorithm is asked for.
    /// But this is no cryptography: the bytes are not a real host's, and no other code can read a public key.
    pub fn add_key(&mut self, key: Key) {
        self.world.keys.0.insert((key.component.to_owned(), key.name.to_owned()), FakeKey::default());
    }
}

#[derive(Default)]
pub(super) struct Keys(BTreeMap<(String, String), FakeKey>);

#[derive(Default)]
struct FakeKey(RandomState);

impl FakeKey {
    fn tag(&self, of: impl Hash) -> [u8; TAG_SIZE] {
        let mut hasher = self.0.build_hasher();
        of.hash(&mut hasher);
        hasher.finish().to_le_bytes()
    }

    /// Is its own reverse.
    fn mask(&self, tag: &[u8], data: &[u8]) -> Vec<u8> {
        data.iter().zip((0_u64..).flat_map(|block| self.tag((tag, block)))).map(|(byte, mask)| byte ^ mask).collect()
    }

    fn open(&self, tag: &[u8], ciphertext: &[u8], context: impl Hash) -> Result<Writer> {
        let plaintext = self.mask(tag, ciphertext);
        if self.tag((&plaintext, context)) != tag {
            return Err(Error::new("decryption failed: wrong key, or altered data"));
        }
        Ok(Writer::default().bytes(1, &plaintext))
    }
}

impl Keys {
    fn key(&self, component: &str, name: &str) -> Result<&FakeKey> {
        self.0.get(&(component.to_owned(), name.to_owned())).ok_or_else(|| not_granted(format!("key {component}/{name}"), "add_key"))
    }

    /// A message is a key's name, a line break, a tag and the ciphertext.
    pub fn encrypt(&self, frame: Reader) -> Result<Writer> {
        let (key, plaintext) = (self.key(frame.str(1), frame.str(2))?, frame.slice(3));
        let name = frame.texts(6).chain(frame.texts(2)).find(|_| !frame.flag(7)).unwrap_or_default();
        let tag = key.tag((plaintext, ()));
        Ok(Writer::default().bytes(1, &[name.as_bytes(), b"\n", &tag, &key.mask(&tag, plaintext)].concat()))
    }

    pub fn decrypt(&self, frame: Reader) -> Result<Writer> {
        let message = frame.slice(3);
        let end = message.iter().position(|&byte| byte == b'\n').filter(|end| end + TAG_SIZE < message.len());
        let (named, sealed) = message.split_at(end.ok_or_else(|| invalid("this is not an encrypted message"))?);
        let name = frame.texts(2).next().unwrap_or_else(|| String::from_utf8_lossy(named).into_owned());
        let (tag, ciphertext) = sealed[1..].split_at(TAG_SIZE);
        self.key(frame.str(1), &name)?.open(tag, ciphertext, ())
    }

    pub fn subtle(&self, frame: Reader) -> Result<Writer> {
        let (key, data) = (self.key(frame.str(1), frame.str(2))?, frame.slice(3));
        let context = (frame.str(5), frame.slice(6), frame.slice(7));
        let (tag, reply) = (key.tag((data, context)), Writer::default().text(4, frame.str(2)));
        match frame.str(4) {
            "encrypt" | "wrapkey" => Ok(reply.bytes(1, &key.mask(&tag, data)).bytes(2, &tag)),
            "decrypt" | "unwrapkey" => key.open(frame.slice(8), data, context),
            "sign" => Ok(reply.bytes(1, &tag)),
            "verify" => Ok(reply.int(3, frame.slice(9) == tag)),
            _ => Ok(reply.text(1, &format!("the fake public key of {}", frame.str(2)))),
        }
    }
}
