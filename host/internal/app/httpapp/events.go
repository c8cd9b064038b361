package httpapp

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strconv"

	"github.com/google/uuid"
	"golang.org/x/net/http/httpguts"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/config"
)

const cloudEventType = "application/cloudevents+json"

// Subscriptions implements [app.App].
func (a *App) Subscriptions(ctx context.Context) ([]config.Subscription, error) {
	status, reply, err := a.ask(ctx, "/dapr/subscribe")
	switch {
	case err != nil:
		return nil, err
	case status >= http.StatusInternalServerError:
		return nil, app.StatusFailure(status, reply)
	case status == http.StatusUnauthorized, status == http.StatusForbidden:
		a.options.Logger.Warn("the app refused /dapr/subscribe, so it declares no subscriptions; check APP_API_TOKEN and the app's own authentication", "status", status)
		return nil, nil
	case status != http.StatusOK:
		return nil, nil
	}
	subscriptions, warnings, err := config.ParseSubscriptions(reply)
	for _, warning := range warnings {
		a.options.Logger.Warn(warning.String())
	}
	if err != nil {
		// Many apps answer every path, and asking again would change nothing.
		a.options.Logger.Warn("the app's answer to /dapr/subscribe declares no subscriptions", "error", err)
	}
	return subscriptions, nil
}

// Deliver implements [app.Receiver].
func (a *App) Deliver(ctx context.Context, event *app.Event) error {
	header := headerOf(event.Metadata)
	header.Set("Content-Type", cloudEventType)
	header.Set("Pubsubname", event.Pubsub)

	status, reply, err := a.callback(ctx, http.MethodPost, event.Route, header, event.JSON)
	if err != nil {
		return err
	}
	return app.EventOutcome(status, reply)
}

// headerOf returns an event's metadata as headers.
func headerOf(metadata map[string]string) http.Header {
	header := make(http.Header, len(metadata)+4)
	for name, value := range metadata {
		// A publisher chose these. One that cannot be a header must not make the event undeliverable.
		if httpguts.ValidHeaderFieldName(name) && httpguts.ValidHeaderFieldValue(value) {
			header.Set(name, value)
		}
	}
	app.StripHopByHop(header)
	app.StripReserved(header)
	header.Del("Content-Encoding")
	return header
}

type bulkRequest struct {
	ID       string            `json:"id"`
	Type     string            `json:"type"`
	Topic    string            `json:"topic"`
	Pubsub   string            `json:"pubsubname"`
	Metadata map[string]string `json:"metadata"`
	Entries  []bulkEntry       `json:"entries"`
}

type bulkEntry struct {
	ID          string            `json:"entryId"`
	Event       json.RawMessage   `json:"event"`
	ContentType string            `json:"contentType"`
	Metadata    map[string]string `json:"metadata"`
}

type bulkReply struct {
	Statuses []struct {
		ID     string `json:"entryId"`
		Status string `json:"status"`
	} `json:"statuses"`
}

// DeliverBulk implements [app.BulkReceiver].
func (a *App) DeliverBulk(ctx context.Context, events []*app.Event) []error {
	reply, err := a.sendBulk(ctx, events)
	if err != nil {
		return slices.Repeat([]error{err}, len(events))
	}
	outcomes := slices.Repeat([]error{app.ErrNoStatus}, len(events))
	for _, entry := range reply.Statuses {
		if i, err := strconv.Atoi(entry.ID); err == nil && i >= 0 && i < len(events) {
			outcomes[i] = app.NamedOutcome(entry.Status)
		}
	}
	return outcomes
}

func (a *App) sendBulk(ctx context.Context, events []*app.Event) (bulkReply, error) {
	first := events[0]
	request := bulkRequest{
		ID: uuid.NewString(), Type: app.BulkEventType, Topic: first.Topic, Pubsub: first.Pubsub,
		Metadata: map[string]string{"pubsubName": first.Pubsub},
	}
	for i, event := range events {
		entry := bulkEntry{ID: strconv.Itoa(i), Event: event.JSON, ContentType: cloudEventType, Metadata: event.Metadata}
		if event.Raw != nil {
			// Dapr sends a raw message in bulk as base64 alone, with no envelope.
			entry.Event, entry.ContentType = strconv.AppendQuote(nil, base64.StdEncoding.EncodeToString(event.Raw)), "application/octet-stream"
		}
		request.Entries = append(request.Entries, entry)
	}
	body, err := json.Marshal(request)
	if err != nil {
		return bulkReply{}, err
	}

	status, text, err := a.callback(ctx, http.MethodPost, first.Route, http.Header{"Content-Type": {"application/json"}}, body)
	if err != nil {
		return bulkReply{}, err
	}
	if status/100 != 2 {
		return bulkReply{}, app.EventOutcome(status, text)
	}
	var reply bulkReply
	if err := json.Unmarshal(text, &reply); err != nil {
		return bulkReply{}, fmt.Errorf("the app's reply is not a list of statuses: %w", err)
	}
	return reply, nil
}
