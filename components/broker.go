package components

import (
	"context"
	"time"
)

// Broker carries messages from publishers to consumer groups, at least once.
type Broker interface {
	Component
	// Publish appends the messages in order. They are durable when it returns nil.
	// If only some were taken, the error may be a [PartialError].
	Publish(ctx context.Context, topic string, messages []Message) error
	// Subscribe joins a group, creating it if it is new. Each group gets every
	// message; the consumers of one group share them.
	Subscribe(ctx context.Context, sub Subscription) (Consumer, error)
}

// Message is what a broker carries.
type Message struct {
	Data     []byte
	Metadata map[string]string
	// Key, if set, says that the message must keep its order among those with the same key.
	// A broker with partitions puts them in one. Any other may ignore it, and need not return it.
	Key string `json:",omitempty"`
}

// Subscription names a consumer group.
type Subscription struct {
	Topic string
	Group string
	// Latest starts a new group after the last message, not at the oldest kept.
	Latest bool
	// Transient says that nothing can return to the group once this process has
	// ended, so that it must not hold back trimming. The broker removes it Grace
	// after its consumer closes, and soon after that consumer dies.
	Transient bool
	Grace     time.Duration
}

// Consumer is one member of a group. A message it has received is its own until
// it acknowledges or releases it, closes, or dies, however long that takes.
type Consumer interface {
	// Receive waits for between one and limit messages, oldest first.
	// One goroutine calls it at a time. After an error it may be called again.
	Receive(ctx context.Context, limit int) ([]Delivery, error)
	// Ack ends the deliveries for good.
	Ack(ctx context.Context, ids ...string) error
	// Release hands a message back, to be delivered again after the delay.
	Release(ctx context.Context, id string, delay time.Duration) error
	// Close hands back every message that has not been acknowledged.
	Close() error
}

// Delivery is a received message.
type Delivery struct {
	Message
	ID string
	// Attempt counts deliveries to this group, from 1. A restart may reset it.
	Attempt int
	// Inherited says that another consumer may have had the message, and have
	// left its work half done. A broker that cannot tell leaves it false.
	Inherited bool

	// Partition is set by a broker that divides a topic among a group's consumers. Receive then returns
	// nothing more of that partition until this message is acknowledged, even if it is released.
	Partition string
	// Claim, if set, ends when the partition is taken from the consumer. Work on the message
	// must then stop. The partition's next owner waits, for a while, for its Ack or Release.
	Claim context.Context
	// Cursor, if set, is what to [Browser.Read] after in place of ID.
	Cursor string
}

// Browser is a [Broker] whose topics can be looked at without consuming them.
type Browser interface {
	// Groups reports how far each group on the topic has come.
	Groups(ctx context.Context, topic string) ([]GroupStatus, error)
	// Read returns up to limit kept messages after the one with the given ID,
	// or from the oldest if it is "". It does not wait.
	Read(ctx context.Context, topic, after string, limit int) ([]Delivery, error)
	// LastID returns the ID to Read after in order to see only new messages.
	LastID(ctx context.Context, topic string) (string, error)
	// RemoveGroup forgets a group, so that it does not hold back trimming.
	RemoveGroup(ctx context.Context, topic, group string) error
}

// Inspector is a [Browser] that can also delete messages.
type Inspector interface {
	Browser
	// Remove deletes messages from the topic, for every group.
	Remove(ctx context.Context, topic string, ids ...string) error
}

// GroupStatus is a group's place in a topic.
type GroupStatus struct {
	Group   string
	Lag     int64 // messages not yet acknowledged
	Pending int64 // those among them that a consumer has received
}
