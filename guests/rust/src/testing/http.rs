use super::world::{self, invalid, not_granted, with, Owner, World};
use super::{routes, Host};
use crate::frame::{Reader, Writer};
use crate::gatekeeper::PRINCIPAL_HEADER;
use crate::json::{quote, Json};
use crate::{Code, Error, Principal, Request, Response, Result};
use std::collections::BTreeMap;
use std::rc::Rc;

pub(super) const IDEMPOTENCY_KEY: &str = "Idempotency-Key";

type Peer = Rc<dyn Fn(&Request) -> Response>;

#[derive(Default)]
pub(super) struct Network {
    peers: BTreeMap<String, Peer>,
    sent: Vec<Sent>,
}

/// A request that a handler had sent after its commit.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Sent {
    /// Empty for an HTTP request, whose path is then its whole URL.
    pub app: String,
    pub request: Request,
}

impl Host {
    /// Calls the app at a path, which may have a query.
    pub fn invoke(&mut self, method: &str, path: &str, body: impl Into<Vec<u8>>) -> Response {
        self.send(&Request::new(method, path, body))
    }

    /// Calls the route that takes the request. A handler's error comes back as status 500 with its text.
    pub fn send(&mut self, request: &Request) -> Response {
        let outcome = match routes::find(self.world.app.routes.iter().map(|route| route.0.as_str()), &split_query(request.clone())) {
            Ok((route, request)) => self.run_route(route, &request),
            Err(refusal) => Ok(refusal),
        };
        with_status(outcome.unwrap_or_else(|error| Response::new(500, error.message)))
    }

    /// Is [`Host::send`] for a request whose token names the principal. Its tenant stands for the token's.
    pub fn send_as(&mut self, principal: &Principal, request: &Request) -> Response {
        let roles: Vec<_> = principal.roles.iter().map(|role| quote(role)).collect();
        let attr = if principal.attr.is_empty() { "null" } else { &principal.attr };
        assert!(Json::parse(attr).is_some(), "the principal's attr is not JSON");
        let mut request = request.clone();
        request.headers.set(PRINCIPAL_HEADER, &format!(r#"{{"id":{},"roles":[{}],"attr":{attr}}}"#, quote(&principal.id), roles.join(",")));
        self.send(&request)
    }

    /// Calls the handler that was registered with exactly this pattern.
    pub fn call(&mut self, pattern: &str, request: &Request) -> Result<Response> {
        self.run_route(self.world.app.routes.iter().position(|route| route.0 == pattern).expect("no such route"), request)
    }

    fn run_route(&mut self, route: usize, request: &Request) -> Result<Response> {
        let owner = Owner { called: true, ..Owner::tenant(&request.tenant) };
        let commits = |response: &Response| !response.rollback && response.status < 500;
        self.world.enter(|| world::transact(owner, commits, |app| app.routes[route].1(request).or_else(Response::of_refusal)))
    }

    /// Has a peer answer the calls to an app id, or the HTTP requests to a host such as `api.example.com`.
    pub fn set_peer(&mut self, name: &str, peer: impl Fn(&Request) -> Response + 'static) {
        self.world.network.peers.insert(name.to_owned(), Rc::new(peer));
    }

    /// Returns the requests that committed handlers have queued with [`AfterCommit`](crate::AfterCommit), in order.
    pub fn sent_after_commit(&self) -> &[Sent] {
        &self.world.network.sent
    }
}

fn with_status(response: Response) -> Response {
    Response { status: if response.status == 0 { 200 } else { response.status }, ..response }
}

fn split_query(mut request: Request) -> Request {
    if let Some((path, query)) = request.path.split_once('?') {
        (request.path, request.query) = (path.to_owned(), query.to_owned());
    }
    request
}

impl World {
    fn outgoing(&self, frame: Reader) -> Result<Sent> {
        let mut request = Request::decode(frame);
        let app = std::mem::take(&mut request.caller);
        if !app.is_empty() {
            request.tenant = self.tenant_of_call(frame.text(20))?;
        }
        if request.method.is_empty() {
            request.method = if app.is_empty() { "GET" } else { "POST" }.to_owned();
        }
        Ok(Sent { app, request })
    }

    pub fn send_later(&mut self, frame: Reader) -> Result<Writer> {
        let mut sent = self.outgoing(frame)?;
        if sent.request.headers.get(IDEMPOTENCY_KEY).is_none() {
            sent.request.headers.add(IDEMPOTENCY_KEY, &self.next_serial().to_string());
        }
        Ok(self.on_commit(|world| world.network.sent.push(sent)))
    }
}

fn ask_peer(name: &str, request: &Request) -> Option<Writer> {
    with(|world| world.network.peers.get(name).cloned()).map(|peer| with_status(peer(request)).encode())
}

pub(super) fn invoke(frame: Reader) -> Result<Writer> {
    let Sent { app, request } = with(|world| world.outgoing(frame))?;
    ask_peer(&app, &request).ok_or_else(|| Error::with_code(Code::NotFound, format!("nothing answers as {app:?}: add it with set_peer")))
}

pub(super) fn fetch(frame: Reader) -> Result<Writer> {
    let mut request = split_query(with(|world| world.outgoing(frame))?.request);
    let url = std::mem::take(&mut request.path);
    let (_, address) = url.split_once("://").ok_or_else(|| invalid(format!("{url:?} is not a whole URL")))?;
    let (host, path) = address.split_once('/').unwrap_or((address, ""));
    request.path = format!("/{path}");
    ask_peer(host, &request).ok_or_else(|| not_granted(format!("HTTP to {host}"), "set_peer"))
}
