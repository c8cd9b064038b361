use super::world::{with, Owner};
use super::Host;
use crate::frame::{Reader, Writer};
use crate::{Event, Message, Result, Subscription, Topic};

impl Host {
    /// Hands an event to the topic's first handler.
    pub fn deliver(&mut self, topic: Topic, event: &Event) -> Result<()> {
        self.deliver_to(|subscription| subscription.topic == topic, event)
    }

    /// Hands an event to the topic's handler that was registered with exactly this condition, which may be empty.
    pub fn deliver_matching(&mut self, topic: Topic, matching: &str, event: &Event) -> Result<()> {
        self.deliver_to(|subscription| subscription.topic == topic && subscription.matching == matching, event)
    }

    fn deliver_to(&mut self, wanted: impl Fn(&Subscription) -> bool, event: &Event) -> Result<()> {
        self.run(Owner::tenant(&event.tenant), |app| app.subscribers.iter().find(|s| wanted(&s.0)).expect("no such subscription").1(event))
    }

    /// Returns the data of a topic's committed events, oldest first.
    pub fn published(&self, topic: Topic) -> Vec<&[u8]> {
        self.published_messages(topic).into_iter().map(|message| message.data).collect()
    }

    /// Returns a topic's committed events as they were published, oldest first.
    pub fn published_messages(&self, topic: Topic) -> Vec<Message<'_>> {
        let frames = self.world.published.iter().map(|frame| Reader(&frame.0));
        frames.filter(|frame| frame.str(1) == topic.pubsub && frame.str(2) == topic.name).map(message).collect()
    }
}

fn message(frame: Reader<'_>) -> Message<'_> {
    let metadata = |name| frame.frames(5).find(|pair| pair.str(1) == name).map_or("", |pair| pair.str(2));
    Message {
        data: frame.slice(4),
        content_type: frame.str(3),
        id: metadata("cloudevent.id"),
        source: metadata("cloudevent.source"),
        event_type: metadata("cloudevent.type"),
        subject: metadata("cloudevent.subject"),
        partition_key: metadata("partitionKey"),
        tenant: metadata("cloudevent.schema"),
        ttl_seconds: metadata("ttlInSeconds").parse().unwrap_or_default(),
        raw: !metadata("rawPayload").is_empty(),
    }
}

pub(super) fn publish(frame: Writer) -> Writer {
    with(|world| world.on_commit(|world| world.published.push(frame)))
}
