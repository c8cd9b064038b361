package pubsub

import (
	"cmp"
	"slices"

	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/internal/yamlfile"
)

type topicKey struct{ pubsub, topic string }

// Choose returns one subscription for each topic, in the order in which topics are first named, and a warning
// for each that is left unused. As in Dapr, the first file counts, the app's own last, and the app over a file.
func Choose(declarative, programmatic []config.Subscription) (chosen []Subscription, unused yamlfile.Problems) {
	index := map[topicKey]int{}
	for i, next := range slices.Concat(declarative, programmatic) {
		key, subscription := topicKey{next.PubSub, next.Topic}, Subscription{next, Declarative}
		if i >= len(declarative) {
			subscription.Origin = Programmatic
		}
		at, taken := index[key]
		switch {
		case !taken:
			index[key], chosen = len(chosen), append(chosen, subscription)
		case subscription.Origin == Declarative:
			unused.Addf(next.Position, yamlfile.Suspect, "the subscription is not used: %s already has one to topic %q of %s", chosen[at].Position, next.Topic, next.PubSub)
		default:
			if chosen[at].Origin == Programmatic {
				unused.Addf(next.Position, yamlfile.Suspect, "the app subscribes to topic %q of %s more than once, and only its last subscription is used", next.Topic, next.PubSub)
			}
			chosen[at] = subscription
		}
	}
	return chosen, unused
}

// Merge makes one subscription of all that name the same topic.
func Merge(subscriptions []config.Subscription) (merged []config.Subscription) {
	index := map[topicKey]int{}
	for _, next := range subscriptions {
		key := topicKey{next.PubSub, next.Topic}
		at, taken := index[key]
		if !taken {
			index[key], merged = len(merged), append(merged, next)
			continue
		}
		earlier := merged[at]
		next.Rules = slices.Concat(earlier.Rules, next.Rules)
		next.Default = cmp.Or(next.Default, earlier.Default)
		next.DeadLetterTopic = cmp.Or(next.DeadLetterTopic, earlier.DeadLetterTopic)
		next.Bulk = cmp.Or(next.Bulk, earlier.Bulk)
		if len(next.Metadata) == 0 {
			next.Metadata = earlier.Metadata
		}
		merged[at] = next
	}
	return merged
}
