use crate::frame::{value_of, Reader, Writer};
use crate::link::{ask, Op};
use crate::{url, Error, Result};

/// HTTP headers. Names match in any letter case.
#[derive(Debug, Default, Clone)]
pub struct Headers(Vec<(String, String)>);

impl Headers {
    pub fn get(&self, name: &str) -> Option<&str> {
        self.iter().find(|header| header.0.eq_ignore_ascii_case(name)).map(|header| header.1)
    }

    pub fn get_all<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        self.iter().filter(move |header| header.0.eq_ignore_ascii_case(name)).map(|header| header.1)
    }

    /// Replaces the header's values.
    pub fn set(&mut self, name: &str, value: &str) {
        self.remove(name);
        self.add(name, value);
    }

    pub fn remove(&mut self, name: &str) {
        self.0.retain(|header| !header.0.eq_ignore_ascii_case(name));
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
    /// Whose call this is, if anyone's. A handler's state, events, jobs and calls are then that tenant's.
    pub tenant: String,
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

    /// Returns the query's names and values, decoded, without those that are malformed.
    pub fn query_pairs(&self) -> impl Iterator<Item = (String, String)> + '_ {
        url::query_pairs(&self.query)
    }

    /// Returns the first value that the query gives a name.
    pub fn query_param(&self, name: &str) -> Option<String> {
        self.query_pairs().find(|pair| pair.0 == name).map(|pair| pair.1)
    }

    pub fn with_header(mut self, name: &str, value: &str) -> Request {
        self.headers.add(name, value);
        self
    }

    pub fn for_tenant(mut self, tenant: &str) -> Request {
        self.tenant = tenant.to_owned();
        self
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
            tenant: frame.text(20),
            params: frame.pairs(8),
        }
    }

    /// Without an app it is a request to a URL, which has no tenant.
    pub(crate) fn encode(&self, app: &str) -> Writer {
        let frame = Writer::default().text(1, &self.method).text(2, &self.path).text(3, &self.query);
        let tenant = if app.is_empty() { "" } else { &self.tenant };
        frame.pairs(4, self.headers.iter()).bytes(5, &self.body).text(6, app).text(20, tenant)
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

    /// Turns a refusal into its reply, and leaves any other error as it is.
    pub(crate) fn of_refusal(error: Error) -> Result<Response> {
        let reply = error.as_refusal().map(|(status, message)| Response::refusal(status, format!("{message}\n")));
        reply.map(|reply| reply.with_header("Content-Type", "text/plain; charset=utf-8")).ok_or(error)
    }

    fn decode(frame: Reader) -> Response {
        Response { status: frame.int(1) as u16, headers: Headers(frame.pairs(2)), body: frame.bytes(3), rollback: false }
    }

    pub(crate) fn encode(&self) -> Writer {
        Writer::default().int(1, self.status).pairs(2, self.headers.iter()).bytes(3, &self.body).int(4, self.rollback)
    }
}

/// Calls another app. It acts at once, outside the transaction, and so may repeat.
pub fn invoke(app: &str, request: &Request) -> Result<Response> {
    ask(Op::Invoke, request.encode(app), Response::decode)
}

/// Sends a request whose path is a whole URL. Its host needs a grant. Like [`invoke`], it may repeat.
pub fn fetch(request: &Request) -> Result<Response> {
    ask(Op::Fetch, request.encode(""), Response::decode)
}
