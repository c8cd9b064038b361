package pubsub

import (
	"iter"
	"maps"
	"slices"
	"strings"

	"github.com/berth/berth/components"
)

// copies yields the messages for their topic and, on a broker in memory, for each subscription such as "orders*" that matches it.
func (s *Service) copies(broker *Broker, topic string, messages []components.Message) iter.Seq2[string, []components.Message] {
	return func(yield func(string, []components.Message) bool) {
		if !yield(topic, messages) || broker.Type != InMemory {
			return
		}
		for _, pattern := range s.wildcards(broker, topic) {
			marked := slices.Clone(messages)
			for i := range marked {
				marked[i].Metadata = maps.Clone(marked[i].Metadata)
				setMetadata(&marked[i], metaPublishedTo, topic)
			}
			if !yield(pattern, marked) {
				return
			}
		}
	}
}

// wildcards leaves out a pattern that has a subscriber who may not have the topic itself.
func (s *Service) wildcards(broker *Broker, topic string) (patterns []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	allowed := map[string]bool{}
	for key, g := range s.groups {
		if prefix, wild := strings.CutSuffix(key.topic, "*"); wild && key.broker == broker.impl && key.topic != topic && strings.HasPrefix(topic, prefix) {
			soFar, seen := allowed[key.topic]
			allowed[key.topic] = (soFar || !seen) && !slices.ContainsFunc(g.snapshot(), func(m *Member) bool { return m.broker.permit(topic, m.broker.subscribes) != nil })
		}
	}
	for pattern, ok := range allowed {
		if ok {
			patterns = append(patterns, pattern)
		}
	}
	return patterns
}
