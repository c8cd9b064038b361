package pubsub

import (
	"cmp"
	"context"
	"encoding/json"
	"iter"
	"slices"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/envelope"
	"github.com/berth/berth/host/internal/wire/fault"
)

// MaxPage is the most messages that one Read returns.
const MaxPage = 100

func inspect(caller *scope.Scope, pubsub, topic string) (*Broker, components.Browser, error) {
	broker, err := find(caller, pubsub, topic)
	if err != nil {
		return nil, nil, err
	}
	browser, ok := broker.impl.(components.Browser)
	if !ok {
		return nil, nil, fault.Unsupported.Errorf("the topics of a %s component cannot be inspected", broker.Type)
	}
	return broker, browser, nil
}

// Status is a running subscription and how far it has come.
type Status struct {
	AppID           string `json:"appId"`
	Pubsub          string `json:"pubsub"`
	Topic           string `json:"topic"`
	Group           string `json:"group"`
	DeadLetterTopic string `json:"deadLetterTopic,omitempty"`
	Lag             int64  `json:"lag"`
	Pending         int64  `json:"pending"`
	// Error says why the lag is not known.
	Error string `json:"error,omitempty"`
}

// Status asks the broker how far the member's group has come.
func (m *Member) Status(ctx context.Context) Status {
	owner := m.broker.Owner
	status := Status{AppID: owner.AppID, Pubsub: m.PubSub, Topic: m.Topic, Group: m.group.key.name, DeadLetterTopic: m.DeadLetterTopic}
	var group components.GroupStatus
	_, browser, err := inspect(owner, m.PubSub, m.Topic)
	if err == nil {
		group, err = statusOf(ctx, browser, m.Topic, status.Group)
	}
	if err != nil {
		status.Error = err.Error()
	}
	status.Lag, status.Pending = group.Lag, group.Pending
	return status
}

func statusOf(ctx context.Context, browser components.Browser, topic, name string) (components.GroupStatus, error) {
	if log, ok := browser.(components.Log); ok {
		return log.Group(ctx, topic, name)
	}
	groups, err := browser.Groups(ctx, topic)
	if at := slices.IndexFunc(groups, func(group components.GroupStatus) bool { return group.Group == name }); at >= 0 {
		return groups[at], err
	}
	return components.GroupStatus{}, err
}

// Forget removes the member's group from the broker, so that it does not hold back trimming.
// It is for an app that has gone for good, after Leave. gone is asked last, in case the app has come back.
func (m *Member) Forget(ctx context.Context, gone func() bool) error {
	browser, ok := m.broker.impl.(components.Browser)
	name := m.group.key.name
	if !ok || name != m.broker.Owner.AppID {
		return nil // a group with another name may be shared
	}
	groups, err := browser.Groups(ctx, m.Topic)
	if err != nil || !slices.ContainsFunc(groups, func(g components.GroupStatus) bool { return g.Group == name }) || !gone() {
		return err
	}
	return browser.RemoveGroup(ctx, m.Topic, name)
}

// Group is how far one consumer group has come in a topic.
type Group struct {
	Group   string `json:"group"`
	Lag     int64  `json:"lag"`
	Pending int64  `json:"pending"`
}

// Groups returns every group that has a place in the topic, whether or not anything reads for it.
func (s *Service) Groups(ctx context.Context, caller *scope.Scope, pubsub, topic string) ([]Group, error) {
	_, browser, err := inspect(caller, pubsub, topic)
	if err != nil {
		return nil, err
	}
	statuses, err := browser.Groups(ctx, topic)
	groups := make([]Group, len(statuses))
	for i, status := range statuses {
		groups[i] = Group(status)
	}
	return groups, err
}

// ForgetGroup gives up a group's place in a topic, and with it the events that it has not read.
func (s *Service) ForgetGroup(ctx context.Context, caller *scope.Scope, pubsub, topic, name string) error {
	broker, browser, err := inspect(caller, pubsub, topic)
	if err != nil {
		return err
	}
	groups, err := browser.Groups(ctx, topic)
	if err != nil {
		return err
	}
	if !slices.ContainsFunc(groups, func(group components.GroupStatus) bool { return group.Group == name }) {
		return fault.NotFound.Errorf("topic %s has no group %s", topic, name)
	}
	if s.reads(broker.Name, topic, name) {
		return fault.Malformed.Errorf("an app is subscribed to %s in group %s; stop it first", topic, name)
	}
	return browser.RemoveGroup(ctx, topic, name)
}

// reads goes by the component's name, since apps may have opened one broker with different options.
func (s *Service) reads(pubsub, topic, name string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	for key, g := range s.groups {
		if key.topic == topic && key.name == name && slices.ContainsFunc(g.snapshot(), func(m *Member) bool { return m.PubSub == pubsub }) {
			return true
		}
	}
	return false
}

// Page is part of a topic.
type Page struct {
	Messages []Shown `json:"messages"`
	// Next is the id to read after.
	Next string `json:"next"`
}

// Shown is a message for a person to look at.
type Shown struct {
	ID string `json:"id"`
	// A message that is a JSON object is in Event, and any other in Data.
	Event      json.RawMessage `json:"event,omitempty"`
	Data       []byte          `json:"data,omitempty"`
	DeadLetter *DeadLetter     `json:"deadLetter,omitempty"`
}

// End is the id to read after in order to find where a topic ends.
const End = "end"

// Read returns the messages after an id, or the oldest for "", without consuming them.
func (s *Service) Read(ctx context.Context, caller *scope.Scope, pubsub, topic, after string) (Page, error) {
	page := Page{Messages: []Shown{}, Next: after}
	_, browser, err := inspect(caller, pubsub, topic)
	if err != nil {
		return page, err
	}
	if after == End {
		page.Next, err = browser.LastID(ctx, topic)
		return page, err
	}
	messages, err := browser.Read(ctx, topic, after, MaxPage)
	for _, message := range messages {
		shown := Shown{ID: message.ID, Data: message.Data, DeadLetter: deadLetterOf(message.Message)}
		if new(envelope.Event).Parse(message.Data) == nil {
			shown.Event, shown.Data = message.Data, nil
		}
		page.Messages, page.Next = append(page.Messages, shown), cmp.Or(message.Cursor, message.ID)
	}
	return page, err
}

// messagesUpTo yields a topic's messages from the oldest, and none that came after last.
func messagesUpTo(ctx context.Context, browser components.Browser, topic, last string) iter.Seq2[components.Delivery, error] {
	return func(yield func(components.Delivery, error) bool) {
		for after := ""; ; {
			messages, err := pageUpTo(ctx, browser, topic, after, last)
			if err != nil {
				yield(components.Delivery{}, err)
				return
			}
			for _, message := range messages {
				if !yield(message, nil) {
					return
				}
				after = cmp.Or(message.Cursor, message.ID)
			}
			if len(messages) < MaxPage {
				return
			}
		}
	}
}

func pageUpTo(ctx context.Context, browser components.Browser, topic, after, last string) ([]components.Delivery, error) {
	if log, ok := browser.(components.Log); ok {
		return log.ReadUpTo(ctx, topic, after, last, MaxPage)
	}
	messages, err := browser.Read(ctx, topic, after, MaxPage)
	if err != nil {
		return nil, err
	}
	// The last may have been removed, so the end is found by what follows it.
	beyond, err := browser.Read(ctx, topic, last, 1)
	if end := slices.IndexFunc(messages, func(m components.Delivery) bool { return len(beyond) > 0 && m.ID == beyond[0].ID }); end >= 0 {
		messages = messages[:end]
	}
	return messages, err
}
