use crate::frame::Writer;
use crate::json::quote;
use crate::link::{ask, Op};
use crate::Result;

/// A state store on PostgreSQL, in whose database the app has tables of its own. It needs a grant.
/// The statements commit together with the handler's state, events and acknowledgement.
///
/// ```
/// # fn close(id: i64) -> berth::Result<u64> {
/// berth::Sql("statestore").execute("UPDATE tickets SET status = $1 WHERE id = $2", &["closed".into(), id.into()])
/// # }
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Sql(pub &'static str);

/// What a statement's parameter stands for. Text, numbers, booleans and options of those become one through `into`.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Argument {
    /// A value, as JSON.
    Json(String),
    /// A condition: a filter from [`Question::filter`](crate::Question::filter), over columns that have its attributes' names.
    Where(String),
}

/// What a statement gave.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rows {
    /// An array of objects, whose members have their columns' names.
    pub json: String,
    /// How many rows it returned or changed.
    pub count: u64,
}

impl Sql {
    /// Runs a statement, and returns how many rows it changed. One that fails changes nothing, and the handler may go on.
    pub fn execute(self, statement: &str, arguments: &[Argument]) -> Result<u64> {
        self.query(statement, arguments).map(|rows| rows.count)
    }

    /// Runs a statement, and returns its rows.
    pub fn query(self, statement: &str, arguments: &[Argument]) -> Result<Rows> {
        let arguments = arguments.iter().map(|argument| match argument {
            Argument::Json(value) => Writer::default().text(1, value),
            Argument::Where(filter) => Writer::default().text(1, filter).int(2, true),
        });
        let frame = Writer::default().text(1, self.0).text(2, statement).frames(3, arguments);
        ask(Op::Sql, frame, |reply| Rows { json: reply.text(1), count: reply.int(2) as u64 })
    }
}

macro_rules! arguments {
    ($($from:ty),+ => $to_json:expr) => {$(
        impl From<$from> for Argument {
            fn from(value: $from) -> Argument {
                Argument::Json($to_json(&value))
            }
        }
    )+};
}

arguments!(bool, i16, i32, i64, u16, u32, u64, usize => ToString::to_string);
arguments!(&str, &String, String => quote);
arguments!(f64 => float);

/// JSON has no numbers for what is not finite, and PostgreSQL reads these names.
fn float(number: &f64) -> String {
    if number.is_finite() {
        return number.to_string();
    }
    quote(&number.to_string().replace("inf", "Infinity"))
}

impl<T: Into<Argument>> From<Option<T>> for Argument {
    fn from(value: Option<T>) -> Argument {
        value.map_or_else(|| Argument::Json("null".to_owned()), Into::into)
    }
}
