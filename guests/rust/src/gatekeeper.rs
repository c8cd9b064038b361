use crate::frame::{Reader, Writer};
use crate::json::Json;
use crate::link::{ask, Op};
use crate::{Request, Result};

pub(crate) const PRINCIPAL_HEADER: &str = "Berth-Principal";

/// Who wants to act.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
pub struct Principal {
    pub id: String,
    pub roles: Vec<String>,
    /// A JSON object, or empty.
    pub attr: String,
    /// This and the scope choose among policies. Empty is the default.
    pub policy_version: String,
    pub scope: String,
}

impl Principal {
    pub fn new(id: &str, roles: &[&str]) -> Principal {
        Principal { id: id.to_owned(), roles: roles.iter().map(|&role| role.to_owned()).collect(), ..Principal::default() }
    }
}

/// What is acted on.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
pub struct Resource {
    pub kind: String,
    pub id: String,
    /// A JSON object, or empty.
    pub attr: String,
    /// This and the scope choose among policies. Empty is the default.
    pub policy_version: String,
    pub scope: String,
}

impl Resource {
    pub fn new(kind: &str, id: &str) -> Resource {
        Resource { kind: kind.to_owned(), id: id.to_owned(), ..Resource::default() }
    }
}

/// A question for the gatekeeper.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
pub struct Question {
    pub principal: Principal,
    pub action: String,
    pub resource: Resource,
    /// A JSON object, or empty.
    pub metadata: String,
}

impl Question {
    pub fn new(principal: Principal, action: &str, resource: Resource) -> Question {
        Question { principal, action: action.to_owned(), resource, metadata: String::new() }
    }

    /// Asks whether the host's policies allow it. `check()?` alone stops nobody: look at the answer.
    pub fn check(&self) -> Result<bool> {
        ask(Op::Check, self.encode(), |decision| decision.int(1) == 1)
    }

    /// Asks for which resources of the kind they allow it. The answer is a condition such as `{"authorId":{"eq":"u1"}}`.
    pub fn filter(&self) -> Result<String> {
        // An absent condition never holds, while an empty filter would select everything.
        ask(Op::Filter, self.encode(), |filter| {
            filter.texts(1).find(|allow| !allow.is_empty()).unwrap_or_else(|| r#"{"or":[]}"#.to_owned())
        })
    }

    fn encode(&self) -> Writer {
        let Question { principal, action, resource, metadata } = self;
        let frame = Writer::default().text(1, &principal.id).texts(2, &principal.roles).text(3, &principal.attr);
        let frame = frame.text(4, &resource.kind).text(5, &resource.id).text(6, &resource.attr).text(7, action).text(8, metadata);
        frame.text(9, &principal.policy_version).text(10, &principal.scope).text(11, &resource.policy_version).text(12, &resource.scope)
    }

    pub(crate) fn decode(frame: Reader) -> Question {
        let text = |tag| frame.text(tag);
        Question {
            principal: Principal { id: text(1), roles: frame.texts(2).collect(), attr: text(3), policy_version: text(9), scope: text(10) },
            resource: Resource { kind: text(4), id: text(5), attr: text(6), policy_version: text(11), scope: text(12) },
            action: text(7),
            metadata: text(8),
        }
    }
}

impl Request {
    /// Returns whom the request's bearer token names, with the token's claims as `attr`.
    /// There is one only if the request came through the ingress, and the host verified its token.
    pub fn principal(&self) -> Option<Principal> {
        let verified = Json::parse(self.headers.get(PRINCIPAL_HEADER)?)?;
        let roles: Vec<_> = verified.get("roles").and_then(Json::items).unwrap_or_default().iter().filter_map(Json::text).collect();
        let attr = verified.get("attr").map_or("", |attr| attr.source).to_owned();
        Some(Principal { attr, ..Principal::new(verified.get("id")?.text()?, &roles) })
    }
}
