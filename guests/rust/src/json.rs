//! The little JSON that the SDK needs for itself, so that a project can do without crates.

const MAX_DEPTH: usize = 128;

/// A value, with the text that it was read from.
#[derive(Debug)]
pub(crate) struct Json<'a> {
    pub source: &'a str,
    pub value: Value<'a>,
}

#[derive(Debug)]
#[cfg_attr(target_arch = "wasm32", allow(dead_code))] // only the fake host looks at numbers and booleans
pub(crate) enum Value<'a> {
    Null,
    Bool(bool),
    Number(f64),
    Text(String),
    List(Vec<Json<'a>>),
    Object(Vec<(String, Json<'a>)>),
}

impl<'a> Json<'a> {
    pub fn parse(text: &'a str) -> Option<Json<'a>> {
        let mut parser = Parser(text);
        let json = parser.value(0)?;
        parser.skip_space().is_empty().then_some(json)
    }

    /// Returns a member, unless it is null.
    pub fn get(&self, name: &str) -> Option<&Json<'a>> {
        let member = self.members()?.iter().rev().find(|member| member.0 == name)?;
        Some(&member.1).filter(|json| !matches!(json.value, Value::Null))
    }

    pub fn members(&self) -> Option<&[(String, Json<'a>)]> {
        match &self.value {
            Value::Object(members) => Some(members),
            _ => None,
        }
    }

    pub fn items(&self) -> Option<&[Json<'a>]> {
        match &self.value {
            Value::List(items) => Some(items),
            _ => None,
        }
    }

    pub fn text(&self) -> Option<&str> {
        match &self.value {
            Value::Text(text) => Some(text),
            _ => None,
        }
    }
}

pub(crate) fn quote(text: &str) -> String {
    let mut quoted = String::from('"');
    for character in text.chars() {
        match character {
            '"' | '\\' => quoted.extend(['\\', character]),
            '\0'..='\x1f' => quoted.extend(format!("\\u{:04x}", character as u32).chars()),
            _ => quoted.push(character),
        }
    }
    quoted + "\""
}

/// Holds what is left to read.
struct Parser<'a>(&'a str);

impl<'a> Parser<'a> {
    fn skip_space(&mut self) -> &'a str {
        self.0 = self.0.trim_start_matches([' ', '\t', '\r', '\n']);
        self.0
    }

    fn eat(&mut self, token: &str) -> bool {
        self.0.strip_prefix(token).map(|rest| self.0 = rest).is_some()
    }

    fn punctuation(&mut self, token: &str) -> Option<()> {
        self.skip_space();
        self.eat(token).then_some(())
    }

    fn take(&mut self, length: usize) -> Option<&'a str> {
        let taken = self.0.get(..length)?;
        self.0 = &self.0[length..];
        Some(taken)
    }

    fn value(&mut self, depth: usize) -> Option<Json<'a>> {
        let start = self.skip_space();
        let value = match start.bytes().next().filter(|_| depth < MAX_DEPTH)? {
            b'"' => Value::Text(self.text()?),
            b'[' => Value::List(self.sequence("]", |parser| parser.value(depth + 1))?),
            b'{' => Value::Object(self.sequence("}", |parser| parser.member(depth + 1))?),
            b'n' if self.eat("null") => Value::Null,
            b't' if self.eat("true") => Value::Bool(true),
            b'f' if self.eat("false") => Value::Bool(false),
            _ => Value::Number(self.number()?),
        };
        Some(Json { source: &start[..start.len() - self.0.len()], value })
    }

    fn member(&mut self, depth: usize) -> Option<(String, Json<'a>)> {
        let name = self.text()?;
        self.punctuation(":")?;
        Some((name, self.value(depth)?))
    }

    fn sequence<T>(&mut self, end: &str, item: impl Fn(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        self.take(1)?;
        let mut items = Vec::new();
        while self.punctuation(end).is_none() {
            if !items.is_empty() {
                self.punctuation(",")?;
            }
            items.push(item(self)?);
        }
        Some(items)
    }

    fn digits(&mut self) -> Option<&'a str> {
        self.take(self.0.bytes().take_while(u8::is_ascii_digit).count()).filter(|digits| !digits.is_empty())
    }

    fn number(&mut self) -> Option<f64> {
        let start = self.0;
        self.eat("-");
        if !self.eat("0") {
            self.digits()?;
        }
        if self.eat(".") {
            self.digits()?;
        }
        if self.eat("e") || self.eat("E") {
            let _signed = self.eat("+") || self.eat("-");
            self.digits()?;
        }
        start[..start.len() - self.0.len()].parse().ok()
    }

    fn text(&mut self) -> Option<String> {
        self.punctuation("\"")?;
        // An escape gives half of a character that is beyond 16 bits.
        let mut units = Vec::new();
        loop {
            units.extend(self.take(self.0.find(|c| matches!(c, '"' | '\\' | '\0'..='\x1f'))?)?.encode_utf16());
            match self.take(1)? {
                "\"" => return Some(String::from_utf16_lossy(&units)),
                "\\" => units.push(self.escape()?),
                _ => return None,
            }
        }
    }

    fn escape(&mut self) -> Option<u16> {
        match self.take(1)? {
            "u" => u16::from_str_radix(self.take(4).filter(|digits| !digits.starts_with('+'))?, 16).ok(),
            letter => r#""\/bfnrt"#.find(letter).map(|at| b"\"\\/\x08\x0c\n\r\t"[at].into()),
        }
    }
}
