package wasmapp

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/scope/tenant"
	"github.com/berth/berth/host/internal/wire/envelope"
)

// handlerRoute, followed by its Match, is the route of a subscription in the
// manifest. Unlike an index, that means the same in the next version.
const handlerRoute = "handler:"

// Subscriptions implements app.App.
func (a *App) Subscriptions(context.Context) ([]config.Subscription, error) {
	return a.Module().Subscriptions(), nil
}

// Subscriptions returns those that the module declares.
func (m *Module) Subscriptions() []config.Subscription {
	var subscriptions []config.Subscription
	for _, declared := range m.Manifest.Subscriptions {
		s := config.Subscription{
			PubSub: declared.Pubsub, Topic: declared.Topic, DeadLetterTopic: declared.DeadLetterTopic,
			Metadata: app.PairMap(declared.Metadata),
		}
		if declared.Match == "" {
			s.Default = handlerRoute
		} else {
			s.Rules = []config.Rule{{Match: declared.Match, Path: handlerRoute + declared.Match}}
		}
		subscriptions = append(subscriptions, s)
	}
	return subscriptions
}

// Deliver implements app.Receiver.
func (a *App) Deliver(ctx context.Context, event *app.Event) error {
	m, err := a.admit()
	if err != nil {
		return err
	}
	defer m.pool.Leave()

	ctx = tenant.With(ctx, event.Tenant)
	match, declared := strings.CutPrefix(event.Route, handlerRoute)
	if !declared {
		return m.deliverToRoute(ctx, event)
	}
	frame, err := eventFrame(event)
	if err != nil {
		return err
	}
	frame.Subscription = int64(slices.IndexFunc(m.Manifest.Subscriptions, func(s abi.Subscription) bool {
		return s.Pubsub == event.Pubsub && s.Topic == event.Topic && s.Match == match
	}))
	if frame.Subscription < 0 {
		return errors.New("the app's new version has no handler for this event")
	}
	if int64(len(frame.Data)) > m.Limits.Body {
		return fmt.Errorf("the event's data is over the app's body limit of %d bytes", m.Limits.Body)
	}

	_, err = transact[abi.Empty](ctx, m, &event.Seal, abi.CallEvent, frame, nil)
	if refusal, ok := errors.AsType[*abi.Error](err); ok && refusal.Code == abi.CodeDrop {
		return fmt.Errorf("%w: %s", app.ErrDrop, refusal.Message)
	}
	return err
}

// deliverToRoute serves a Subscription file, which names a path as it would for an HTTP app.
func (m *Module) deliverToRoute(ctx context.Context, event *app.Event) error {
	reply, err := m.invoke(ctx, &event.Seal, &abi.Request{
		Method: http.MethodPost, Path: "/" + strings.TrimPrefix(event.Route, "/"), Body: event.JSON,
		Header: []abi.Pair{{Name: "Content-Type", Value: envelope.ContentType}},
	}, func(reply *abi.Response) bool { return app.EventOutcome(int(reply.Status), reply.Body) == nil })
	if err != nil || reply == nil { // no reply means that it was handled before
		return err
	}
	return app.EventOutcome(int(reply.Status), reply.Body)
}

func eventFrame(event *app.Event) (*abi.Event, error) {
	frame := &abi.Event{Pubsub: event.Pubsub, Topic: event.Topic, Attempt: int64(event.Attempt), Data: event.Raw, Tenant: event.Tenant}
	for name, value := range event.Metadata {
		frame.Metadata = append(frame.Metadata, abi.Pair{Name: name, Value: value})
	}
	if event.Raw != nil {
		frame.ID, frame.ContentType = event.Metadata["berth-id"], "application/octet-stream"
		return frame, nil
	}

	for name, value := range event.Envelope.Attributes() {
		switch text := string(value.Text()); string(name) {
		case "id":
			frame.ID = text
		case "source":
			frame.Source = text
		case "type":
			frame.Type = text
		case "subject":
			frame.Subject = text
		case "time":
			frame.Time = text
		case "datacontenttype":
			frame.ContentType = text
		case "specversion", "topic", "pubsubname", "traceid": // fixed, or said elsewhere
		default:
			if text != "" {
				frame.Extensions = append(frame.Extensions, abi.Pair{Name: string(name), Value: text})
			}
		}
	}
	var err error
	frame.Data, err = event.Envelope.Payload()
	return frame, err
}
