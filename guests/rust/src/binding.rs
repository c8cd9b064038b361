use crate::frame::{Reader, Writer};
use crate::link::{ask, Op};
use crate::{App, Result};
use std::collections::BTreeMap;

/// A binding component, which joins the app to an outside system.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Binding(pub &'static str);

/// An event of an input binding.
#[derive(Debug, Default, Clone)]
pub struct BindingEvent {
    pub binding: String,
    /// The same in each delivery of the event, whose effects then happen once. It is empty if the source has none.
    pub id: String,
    pub data: Vec<u8>,
    pub metadata: BTreeMap<String, String>,
    pub content_type: String,
}

/// One operation on an output binding.
#[derive(Debug, Default, Clone, Copy)]
pub struct BindingRequest<'a> {
    /// One of those that the binding's type has, such as `create` or `get`.
    pub operation: &'a str,
    pub data: &'a [u8],
    pub metadata: &'a [(&'a str, &'a str)],
}

/// An output binding's answer.
#[derive(Debug, Default, Clone)]
pub struct BindingReply {
    pub data: Vec<u8>,
    pub metadata: BTreeMap<String, String>,
    pub content_type: String,
}

impl Binding {
    /// Carries out an operation at once, and so again if the handler runs again. It needs a grant.
    pub fn invoke(self, request: BindingRequest) -> Result<BindingReply> {
        ask(Op::Binding, self.encode(request), |reply| BindingReply {
            data: reply.bytes(1),
            metadata: reply.pairs(2),
            content_type: reply.text(3),
        })
    }

    pub(crate) fn encode(self, request: BindingRequest) -> Writer {
        Writer::default().text(1, self.0).text(2, request.operation).bytes(3, request.data).pairs(4, request.metadata.iter().copied())
    }
}

impl BindingEvent {
    pub(crate) fn decode(frame: Reader) -> BindingEvent {
        BindingEvent {
            binding: frame.text(2),
            data: frame.bytes(3),
            metadata: frame.pairs(4),
            content_type: frame.text(5),
            id: frame.text(6),
        }
    }
}

impl App {
    /// Consumes an input binding's events. What the handler returns goes to a source that takes an answer.
    /// Any error but [`Error::drop_event`](crate::Error::drop_event) leaves the event to its source.
    pub fn binding(&mut self, binding: Binding, handler: impl Fn(&BindingEvent) -> Result<Vec<u8>> + 'static) -> &mut App {
        self.bindings.push((binding, Box::new(handler)));
        self.answer(40, |app, frame| Ok(Writer::default().bytes(1, &app.bindings[frame.int(1) as usize].1(&BindingEvent::decode(frame))?)));
        self.declare(40, binding.0.as_bytes())
    }
}
