//! Filters and sorts, as a real host has them.

use super::world::invalid;
use crate::json::{Json, Value};
use crate::{Entry, Error, Result};
use std::cmp::Ordering;

/// Takes entries in the order of their keys.
pub(super) fn select<'a>(entries: &[&'a Entry], prefix: &str, filter: &str, sort: &[String]) -> Result<Vec<&'a Entry>> {
    let filter = Json::parse(if filter.is_empty() { "{}" } else { filter }).ok_or_else(|| malformed("the filter is not JSON"))?;
    let condition = Condition::compile_either_form(&filter)?;
    let mut rows: Vec<_> = entries.iter().map(|entry| Row::new(entry, prefix)).filter(|row| condition.holds(row)).collect();
    rows.sort_by(|a, b| {
        let by = |name: &String| match name.strip_prefix('-') {
            Some(name) => order(b.attribute(name), a.attribute(name)),
            None => order(a.attribute(name), b.attribute(name)),
        };
        sort.iter().map(by).fold(Ordering::Equal, Ordering::then)
    });
    Ok(rows.into_iter().map(|row| row.entry).collect())
}

fn malformed(why: &str) -> Error {
    invalid(format!("the query is not valid: {why}"))
}

struct Row<'a> {
    entry: &'a Entry,
    document: Option<Json<'a>>,
    id: Value<'a>,
}

impl<'a> Row<'a> {
    fn new(entry: &'a Entry, prefix: &str) -> Row<'a> {
        Row {
            entry,
            document: std::str::from_utf8(&entry.value).ok().and_then(Json::parse),
            id: Value::Text(entry.key[prefix.len()..].to_owned()),
        }
    }

    /// One that is missing is null.
    fn attribute(&self, name: &str) -> &Value<'a> {
        let otherwise = if name == "id" { &self.id } else { &Value::Null };
        self.document.as_ref().and_then(|document| find(document, name)).unwrap_or(otherwise)
    }
}

fn find<'j, 'a>(json: &'j Json<'a>, name: &str) -> Option<&'j Value<'a>> {
    json.get(name).map(|member| &member.value).or_else(|| name.split_once('.').and_then(|(first, rest)| find(json.get(first)?, rest)))
}

/// Values of unlike types have no order.
fn compare(a: &Value, b: &Value) -> Option<Ordering> {
    match (a, b) {
        (Value::Bool(a), Value::Bool(b)) => Some(a.cmp(b)),
        (Value::Number(a), Value::Number(b)) => a.partial_cmp(b),
        (Value::Text(a), Value::Text(b)) => Some(a.cmp(b)),
        _ => None,
    }
}

fn order(a: &Value, b: &Value) -> Ordering {
    let rank = |value: &Value| match value {
        Value::Null => 0,
        Value::Bool(_) => 1,
        Value::Number(_) => 2,
        Value::Text(_) => 3,
        _ => 4,
    };
    compare(a, b).unwrap_or_else(|| rank(a).cmp(&rank(b)))
}

enum Condition<'a> {
    All(Vec<Condition<'a>>),
    Any(Vec<Condition<'a>>),
    Not(Box<Condition<'a>>),
    Present(&'a str),
    Compares(&'a str, fn(Ordering) -> bool, &'a Value<'a>),
}

fn items<'a>(json: &'a Json) -> Result<&'a [Json<'a>]> {
    json.items().ok_or_else(|| malformed("and, or and in take a list"))
}

impl<'a> Condition<'a> {
    fn holds(&self, row: &Row) -> bool {
        match self {
            Self::All(conditions) => conditions.iter().all(|condition| condition.holds(row)),
            Self::Any(conditions) => conditions.iter().any(|condition| condition.holds(row)),
            Self::Not(condition) => !condition.holds(row),
            Self::Present(name) => !matches!(row.attribute(name), Value::Null),
            Self::Compares(name, wanted, operand) => matches!(compare(row.attribute(name), operand), Some(found) if wanted(found)),
        }
    }

    /// Dapr's form has the operator outside, and never lies within the gatekeeper's.
    fn compile_either_form(filter: &'a Json) -> Result<Self> {
        let (name, value) = match filter.members() {
            Some([(name, value)]) => (name.as_str(), value),
            _ => return Self::compile(filter),
        };
        let operands = || items(value)?.iter().map(Self::compile_either_form).collect::<Result<_>>();
        match (name, value.members()) {
            ("AND", _) => operands().map(Self::All),
            ("OR", _) => operands().map(Self::Any),
            ("EQ" | "NEQ" | "LT" | "LTE" | "GT" | "GTE" | "IN", Some([(attribute, operand)])) => {
                Self::comparison(attribute, &name.to_lowercase().replace("neq", "ne"), operand)
            }
            _ => Self::compile(filter),
        }
    }

    fn compile(filter: &'a Json) -> Result<Self> {
        Self::each_member(filter, Self::member)
    }

    fn each_member(json: &'a Json, compile: impl Fn(&'a str, &'a Json) -> Result<Self>) -> Result<Self> {
        let members = json.members().ok_or_else(|| malformed("a filter must be an object"))?;
        members.iter().map(|(name, value)| compile(name, value)).collect::<Result<_>>().map(Self::All)
    }

    fn member(name: &'a str, value: &'a Json) -> Result<Self> {
        let operands = || items(value)?.iter().map(Self::compile).collect::<Result<_>>();
        match name {
            "and" => operands().map(Self::All),
            "or" => operands().map(Self::Any),
            "not" => Ok(Self::Not(Box::new(Self::compile(value)?))),
            _ if value.members().unwrap_or_default().is_empty() => {
                Err(malformed(&format!("{name:?} is not an attribute with an operator")))
            }
            _ => Self::each_member(value, |operator, operand| Self::comparison(name, operator, operand)),
        }
    }

    fn comparison(name: &'a str, operator: &str, operand: &'a Json) -> Result<Self> {
        let equals = |operand| Self::comparison(name, "eq", operand);
        let wanted = match (operator, &operand.value) {
            ("in", _) => return items(operand)?.iter().map(equals).collect::<Result<_>>().map(Self::Any),
            ("ne", Value::Null) => return Ok(Self::Present(name)),
            (_, Value::Null | Value::List(_) | Value::Object(_)) => {
                return Err(malformed("an attribute can be compared only with a string, a number or a boolean"));
            }
            ("ne", _) => return Ok(Self::All(vec![Self::Present(name), Self::Not(Box::new(equals(operand)?))])),
            ("eq", _) => Ordering::is_eq,
            ("lt", _) => Ordering::is_lt,
            ("lte", _) => Ordering::is_le,
            ("gt", _) => Ordering::is_gt,
            ("gte", _) => Ordering::is_ge,
            _ => return Err(malformed(&format!("{operator:?} is not an operator"))),
        };
        Ok(Self::Compares(name, wanted, &operand.value))
    }
}
