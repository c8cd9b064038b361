use crate::frame::Writer;
use crate::link::{ask, Op};
use crate::Result;
use std::collections::BTreeMap;

/// Returns one of the vars that the app was deployed with. It also works while handlers are being registered.
pub fn var(name: &str) -> Option<String> {
    // Only a host that has no vars fails.
    ask(Op::Var, Writer::default().text(1, name), |var| var.flag(1).then(|| var.text(2))).ok()?
}

/// Reads a secret that the app has been granted. A secret with a single value holds it under its own name.
pub fn secret(store: &str, name: &str) -> Result<BTreeMap<String, String>> {
    ask(Op::Secret, Writer::default().text(1, store).text(2, name), |secret| secret.pairs(1))
}
