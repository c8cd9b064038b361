use crate::frame::{value_of, Reader, Writer};
use crate::link::{call, Op};
use crate::Result;

/// HTTP headers. Names match in any letter case.
#[derive(Debug, Default, Clone)]
pub struct Headers(Vec<(String, String)>);

impl Headers {
    pub fn get(&self, name: &str) -> Option<&str> {
        self.iter().find(|header| header.0.eq_ignore_ascii_case(name)).map(|header| header.1)
    }

    pub fn add(&mut self, name: &str, value: &str) {
        self.0.push((name.to_owned(), value.to_owned()));
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }
}

/// A call to a handler, or one to make with [`invoke`] or [`fetch`].
#[derive(Debug, Default, Clone)]
pub struct Request {
    pub method: String,
    /// Percent-encoded.
    pub path: String,
    pub query: String,
    pub headers: Headers,
    pub body: Vec<u8>,
    /// The app that made the call. The host vouches for it.
    pub caller: String,
    params: Vec<(String, String)>,
}

impl Request {
    pub fn new(method: &str, path: &str, body: impl Into<Vec<u8>>) -> Request {
        Request { method: method.to_owned(), path: path.to_owned(), body: body.into(), ..Request::default() }
    }

    /// Returns the value of a wildcard in the route's pattern.
    pub fn param(&self, name: &str) -> &str {
        value_of(&self.params, name).unwrap_or_default()
    }

    /// Gives a wildcard its value, for a test.
    pub fn with_param(mut self, name: &str, value: &str) -> Request {
        self.params.push((name.to_owned(), value.to_owned()));
        self
    }

    pub(crate) fn decode(frame: Reader) -> Request {
        Request {
            method: frame.text(1),
            path: frame.text(2),
            query: frame.text(3),
            headers: Headers(frame.pairs(4)),
            body: frame.bytes(5),
            caller: frame.text(6),
            params: frame.pairs(8),
        }
    }

    fn send(&self, op: Op, app: &str) -> Result<Response> {
        let frame = Writer::default().text(1, &self.method).text(2, &self.path).text(3, &self.query);
        let reply = call(op, frame.pairs(4, self.headers.iter()).bytes(5, &self.body).text(6, app))?;
        let reply = Reader(&reply);
        Ok(Response { status: reply.int(1) as u16, headers: Headers(reply.pairs(2)), body: reply.bytes(3), rollback: false })
    }
}

/// A reply, which is sent once the handler has committed.
#[derive(Debug, Default, Clone)]
pub struct Response {
    pub status: u16,
    pub headers: Headers,
    pub body: Vec<u8>,
    /// Discards the handler's effects, as a status of 500 or more does.
    pub rollback: bool,
}

impl Response {
    pub fn new(status: u16, body: impl Into<Vec<u8>>) -> Response {
        Response { status, body: body.into(), ..Response::default() }
    }

    /// Returns a reply that discards the handler's effects.
    pub fn refusal(status: u16, body: impl Into<Vec<u8>>) -> Response {
        Response { rollback: true, ..Response::new(status, body) }
    }

    pub fn with_header(mut self, name: &str, value: &str) -> Response {
        self.headers.add(name, value);
        self
    }

    pub(crate) fn encode(&self) -> Writer {
        Writer::default().int(1, self.status).pairs(2, self.headers.iter()).bytes(3, &self.body).int(4, self.rollback)
    }
}

/// Calls another app. It acts at once, outside the transaction, and so may repeat.
pub fn invoke(app: &str, request: &Request) -> Result<Response> {
    request.send(Op::Invoke, app)
}

/// Sends a request whose path is a whole URL. Its host needs a grant. Like [`invoke`], it may repeat.
pub fn fetch(request: &Request) -> Result<Response> {
    request.send(Op::Fetch, "")
}
