//! Holds the SDK's own reader of JSON to serde_json, on seeded mutations.

#[allow(dead_code)]
#[path = "../../../guests/rust/src/json.rs"]
mod json;

use json::{Json, Value};
use serde_json::Value as Theirs;

fn same(ours: &Json, theirs: &Theirs) -> bool {
    match (&ours.value, theirs) {
        (Value::Null, Theirs::Null) => true,
        (Value::Bool(a), Theirs::Bool(b)) => a == b,
        (Value::Number(a), Theirs::Number(b)) => matches!(b.as_f64(), Some(b) if (a - b).abs() <= a.abs() * 1e-15 + f64::MIN_POSITIVE),
        (Value::Text(a), Theirs::String(b)) => a == b && serde_json::from_str::<String>(&json::quote(a)).ok().as_ref() == Some(b),
        (Value::List(a), Theirs::Array(b)) => a.len() == b.len() && a.iter().zip(b).all(|(a, b)| same(a, b)),
        (Value::Object(_), Theirs::Object(b)) => b.iter().all(|(name, b)| ours.get(name).map_or(b.is_null(), |a| same(a, b))),
        _ => false,
    }
}

#[test]
fn it_reads_what_serde_json_reads() {
    let sample: Vec<_> = r#" {"a":[1,-0.5e+2,true,null,{}],"é😀\n":"\u00e9\"\\\/\b\f\r\t\ud83d\ude00","b":false} "#.chars().collect();
    let mut seed = 1_u64;
    let mut below = |limit: usize| {
        seed = seed.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (seed >> 33) as usize % limit
    };
    for _ in 0..20_000 {
        let mut text = sample.clone();
        for _ in 0..below(3) {
            let at = below(text.len());
            text.splice(at..at + below(2), sample.get(below(sample.len() + 30)).copied());
        }
        let text = String::from_iter(text);
        match (Json::parse(&text), serde_json::from_str::<Theirs>(&text)) {
            (Some(ours), Ok(theirs)) => assert!(same(&ours, &theirs), "{text}"),
            // Like the host, ours takes half of a surrogate pair, and a number of any size.
            (Some(_), Err(_)) => assert!(serde_json::from_str::<serde::de::IgnoredAny>(&text).is_ok(), "{text}"),
            (None, theirs) => assert!(theirs.is_err(), "{text}"),
        }
    }
    assert!(Json::parse(&"[".repeat(100_000)).is_none());
}
