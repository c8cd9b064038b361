//! The helpers for JSON that the feature `serde` adds.

use crate::{Argument, Entry, Error, Event, Job, Message, Request, Response, Result, Rows, Sql, Store, Topic};
use serde::{de::DeserializeOwned, Serialize};
use serde_json::{from_slice, to_vec};

const JSON: &str = "application/json";

fn decode<T: DeserializeOwned>(what: &str, data: &[u8], error: impl FnOnce(String) -> Error) -> Result<T> {
    from_slice(data).map_err(|cause| error(format!("{what} is not the JSON expected: {cause}")))
}

impl Request {
    /// Reads the body. Returned from a handler, its error answers 400.
    pub fn json<T: DeserializeOwned>(&self) -> Result<T> {
        decode("the body", &self.body, |message| Error::refusal(400, message))
    }

    pub fn with_json(mut self, body: &impl Serialize) -> Result<Request> {
        self.body = to_vec(body)?;
        self.headers.set("Content-Type", JSON);
        Ok(self)
    }
}

impl Response {
    pub fn from_json(status: u16, body: &impl Serialize) -> Result<Response> {
        Ok(Response::new(status, to_vec(body)?).with_header("Content-Type", JSON))
    }

    pub fn json<T: DeserializeOwned>(&self) -> Result<T> {
        decode("the reply", &self.body, Error::new)
    }
}

impl Store {
    pub fn get_json<T: DeserializeOwned>(self, key: &str) -> Result<Option<T>> {
        self.entry(key)?.as_ref().map(Entry::json).transpose()
    }

    pub fn set_json(self, key: &str, value: &impl Serialize) -> Result<()> {
        self.set(key, to_vec(value)?)
    }
}

impl Entry {
    pub fn json<T: DeserializeOwned>(&self) -> Result<T> {
        decode("the value", &self.value, |message| Error::new(format!("key {:?}: {message}", self.key)))
    }
}

impl Topic {
    pub fn publish_json(self, data: &impl Serialize) -> Result<()> {
        self.publish(Message { data: &to_vec(data)?, content_type: JSON, ..Message::default() })
    }
}

impl Event {
    /// Reads the data. Returned from a handler, its error drops the event, which no retry would mend.
    pub fn json<T: DeserializeOwned>(&self) -> Result<T> {
        decode("the event's data", self.data.as_deref().unwrap_or_default(), Error::drop_event)
    }
}

impl Job {
    pub fn json<T: DeserializeOwned>(&self) -> Result<T> {
        decode("the job's data", &self.data, Error::new)
    }
}

impl Argument {
    pub fn json(value: &impl Serialize) -> Result<Argument> {
        Ok(Argument::Json(serde_json::to_string(value)?))
    }
}

impl Sql {
    /// Runs a statement, and reads each row by its columns' names.
    pub fn query_as<T: DeserializeOwned>(self, statement: &str, arguments: &[Argument]) -> Result<Vec<T>> {
        let Rows { json, .. } = self.query(statement, arguments)?;
        decode("a row", json.as_bytes(), Error::new)
    }

    /// Is [`Sql::query_as`] for the first row, if there is one.
    pub fn query_row<T: DeserializeOwned>(self, statement: &str, arguments: &[Argument]) -> Result<Option<T>> {
        Ok(self.query_as(statement, arguments)?.into_iter().next())
    }
}
