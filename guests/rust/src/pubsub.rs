use crate::frame::{value_of, Reader, Writer};
use crate::link::{call, Op};
use crate::Result;

/// A topic of a pub/sub component.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Topic {
    pub pubsub: &'static str,
    pub name: &'static str,
}

/// An event to publish. The host fills in what is left empty.
#[derive(Debug, Default, Clone, Copy)]
pub struct Message<'a> {
    pub data: &'a [u8],
    pub content_type: &'a str,
    pub id: &'a str,
    pub source: &'a str,
    pub event_type: &'a str,
    pub subject: &'a str,
    /// Events that share it are handled in order.
    pub partition_key: &'a str,
    /// Whose event it is. By default it is the handler's own tenant.
    pub tenant: &'a str,
    /// Drops the event if it has not been handled in that time. 0 is no limit.
    pub ttl_seconds: u32,
    /// Sends the data with no CloudEvent around it.
    pub raw: bool,
}

impl Topic {
    /// Sends an event when the handler commits.
    pub fn publish(self, message: Message) -> Result<()> {
        let ttl = if message.ttl_seconds > 0 { message.ttl_seconds.to_string() } else { String::new() };
        let metadata = [
            ("cloudevent.id", message.id),
            ("cloudevent.source", message.source),
            ("cloudevent.type", message.event_type),
            ("cloudevent.subject", message.subject),
            ("cloudevent.schema", message.tenant),
            ("partitionKey", message.partition_key),
            ("ttlInSeconds", ttl.as_str()),
            ("rawPayload", if message.raw { "true" } else { "" }),
        ];
        let frame = self.encode().text(3, message.content_type).bytes(4, message.data);
        call(Op::Publish, frame.pairs(5, metadata.into_iter().filter(|pair| !pair.1.is_empty()))).map(drop)
    }

    fn encode(self) -> Writer {
        Writer::default().text(1, self.pubsub).text(2, self.name)
    }
}

/// A topic, with the choices that a subscriber has. Empty means none.
#[derive(Debug, Clone, Copy)]
pub struct Subscription {
    pub topic: Topic,
    /// A CEL condition such as `event.type == "refund"`.
    pub matching: &'static str,
    pub dead_letter_topic: &'static str,
    /// Skips the events that were published before the app first subscribed.
    pub latest: bool,
    /// Takes messages that are not CloudEvents.
    pub raw: bool,
}

impl From<Topic> for Subscription {
    fn from(topic: Topic) -> Subscription {
        Subscription { topic, matching: "", dead_letter_topic: "", latest: false, raw: false }
    }
}

impl Subscription {
    pub(crate) fn encode(self) -> Writer {
        let metadata = [self.latest.then_some(("startFrom", "latest")), self.raw.then_some(("rawPayload", "true"))];
        self.topic.encode().text(3, self.matching).text(4, self.dead_letter_topic).pairs(5, metadata.into_iter().flatten())
    }
}

/// A CloudEvent.
#[derive(Debug, Default, Clone)]
pub struct Event {
    pub pubsub: String,
    pub topic: String,
    pub id: String,
    pub source: String,
    pub event_type: String,
    pub subject: String,
    pub time: String,
    pub content_type: String,
    /// What the publisher sent, if anything.
    pub data: Option<Vec<u8>>,
    /// Counts the deliveries of this event, from 1.
    pub attempt: i64,
    /// The attributes that have no field of their own.
    pub extensions: Vec<(String, String)>,
    /// What travels beside the event, such as `partitionKey`.
    pub metadata: Vec<(String, String)>,
    /// The event's schema. Each tenant has its own state.
    pub tenant: String,
}

impl Event {
    pub fn extension(&self, name: &str) -> Option<&str> {
        value_of(&self.extensions, name)
    }

    pub fn metadata(&self, name: &str) -> Option<&str> {
        value_of(&self.metadata, name)
    }

    pub(crate) fn decode(frame: Reader) -> Event {
        Event {
            pubsub: frame.text(2),
            topic: frame.text(3),
            id: frame.text(4),
            source: frame.text(5),
            event_type: frame.text(6),
            subject: frame.text(7),
            time: frame.text(8),
            content_type: frame.text(9),
            data: frame.optional(10),
            extensions: frame.pairs(11),
            metadata: frame.pairs(12),
            attempt: frame.int(13),
            tenant: frame.text(14),
        }
    }
}
