//! The ABI's frames: fields of a 16-bit tag, a 32-bit length and a value.

use std::time::Duration;

#[derive(Default, Clone)]
pub(crate) struct Writer(pub Vec<u8>);

/// Empty text and 0 are left out, as the ABI reads them back from nothing.
impl Writer {
    pub fn bytes(mut self, tag: u16, value: &[u8]) -> Self {
        self.0.reserve(6 + value.len());
        self.0.extend_from_slice(&tag.to_le_bytes());
        self.0.extend_from_slice(&(value.len() as u32).to_le_bytes());
        self.0.extend_from_slice(value);
        self
    }

    pub fn text(self, tag: u16, value: &str) -> Self {
        if value.is_empty() {
            return self;
        }
        self.bytes(tag, value.as_bytes())
    }

    pub fn int(self, tag: u16, value: impl Into<i64>) -> Self {
        match value.into() {
            0 => self,
            number => self.bytes(tag, &number.to_le_bytes()),
        }
    }

    pub fn millis(self, tag: u16, value: Duration) -> Self {
        self.int(tag, i64::try_from(value.as_millis()).unwrap_or(i64::MAX))
    }

    pub fn texts(self, tag: u16, values: &[impl AsRef<str>]) -> Self {
        values.iter().fold(self, |frame, value| frame.bytes(tag, value.as_ref().as_bytes()))
    }

    pub fn frames(self, tag: u16, frames: impl IntoIterator<Item = Writer>) -> Self {
        frames.into_iter().fold(self, |frame, nested| frame.bytes(tag, &nested.0))
    }

    pub fn pairs<'a>(self, tag: u16, pairs: impl IntoIterator<Item = (&'a str, &'a str)>) -> Self {
        self.frames(tag, pairs.into_iter().map(|(name, value)| Writer::default().text(1, name).text(2, value)))
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Reader<'a>(pub &'a [u8]);

impl<'a> Iterator for Reader<'a> {
    type Item = (u16, &'a [u8]);

    fn next(&mut self) -> Option<Self::Item> {
        let tag = u16::from_le_bytes(self.0.get(..2)?.try_into().ok()?);
        let length = u32::from_le_bytes(self.0.get(2..6)?.try_into().ok()?) as usize;
        let value = self.0[6..].get(..length)?;
        self.0 = &self.0[6 + length..];
        Some((tag, value))
    }
}

impl<'a> Reader<'a> {
    pub fn all(self, wanted: u16) -> impl Iterator<Item = &'a [u8]> {
        self.filter(move |(tag, _)| *tag == wanted).map(|(_, value)| value)
    }

    pub fn optional(self, tag: u16) -> Option<Vec<u8>> {
        self.all(tag).next().map(<[u8]>::to_vec)
    }

    pub fn bytes(self, tag: u16) -> Vec<u8> {
        self.optional(tag).unwrap_or_default()
    }

    pub fn texts(self, tag: u16) -> impl Iterator<Item = String> + 'a {
        self.all(tag).map(|value| String::from_utf8_lossy(value).into_owned())
    }

    pub fn text(self, tag: u16) -> String {
        self.texts(tag).next().unwrap_or_default()
    }

    pub fn int(self, tag: u16) -> i64 {
        let value = self.all(tag).next().and_then(|value| value.try_into().ok());
        value.map_or(0, i64::from_le_bytes)
    }

    pub fn flag(self, tag: u16) -> bool {
        self.int(tag) != 0
    }

    pub fn frames(self, tag: u16) -> impl Iterator<Item = Reader<'a>> {
        self.all(tag).map(Reader)
    }

    pub fn pairs<Pairs: FromIterator<(String, String)>>(self, tag: u16) -> Pairs {
        self.frames(tag).map(|pair| (pair.text(1), pair.text(2))).collect()
    }
}

/// The fake host reads only frames that the SDK wrote, whose text is valid.
#[cfg(not(target_arch = "wasm32"))]
impl<'a> Reader<'a> {
    pub fn slice(self, tag: u16) -> &'a [u8] {
        self.all(tag).next().unwrap_or_default()
    }

    pub fn str(self, tag: u16) -> &'a str {
        std::str::from_utf8(self.slice(tag)).unwrap_or_default()
    }
}

pub(crate) fn value_of<'a>(pairs: &'a [(String, String)], name: &str) -> Option<&'a str> {
    pairs.iter().find(|pair| pair.0 == name).map(|pair| pair.1.as_str())
}
