package httpapp

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/wire/fault"
)

// actorConfig is an app's answer to /dapr/config, and each of its entitiesConfig.
type actorConfig struct {
	Entities    []string `json:"entities"`
	IdleTimeout string   `json:"actorIdleTimeout"`
	Reentrancy  struct {
		Enabled       bool `json:"enabled"`
		MaxStackDepth int  `json:"maxStackDepth"`
	} `json:"reentrancy"`
	DrainTimeout string        `json:"drainOngoingCallTimeout"`
	Drains       *bool         `json:"drainRebalancedActors"`
	Partitions   int           `json:"remindersStoragePartitions"`
	Overrides    []actorConfig `json:"entitiesConfig"`
}

// ActorTypes implements [app.ActorHost].
func (a *App) ActorTypes(ctx context.Context) ([]app.ActorType, error) {
	status, reply, err := a.ask(ctx, "/dapr/config")
	switch {
	case err != nil:
		return nil, err
	case status >= http.StatusInternalServerError:
		return nil, app.StatusFailure(status, reply)
	case status != http.StatusOK || !bytes.HasPrefix(bytes.TrimSpace(reply), []byte("{")):
		return nil, nil // many apps answer every path
	}
	var config actorConfig
	if err := json.Unmarshal(reply, &config); err != nil {
		a.options.Logger.Error("the app's answer to /dapr/config cannot be read, so it hosts no actors", "error", err)
		return nil, nil
	}
	var types []app.ActorType
	for _, name := range config.Entities {
		own := config
		if i := slices.IndexFunc(config.Overrides, func(c actorConfig) bool { return slices.Contains(c.Entities, name) }); i >= 0 {
			own = config.Overrides[i]
		}
		duration := func(field, text string) *time.Duration {
			parsed, err := time.ParseDuration(text)
			if err == nil {
				return &parsed
			}
			if text != "" {
				a.options.Logger.Warn(field+" is not a duration, so the default applies", "actor_type", name, "value", text)
			}
			return nil
		}
		idle := cmp.Or(duration("actorIdleTimeout", cmp.Or(own.IdleTimeout, config.IdleTimeout)), new(time.Duration))
		drain := app.DrainOf(cmp.Or(own.Drains, config.Drains), duration("drainOngoingCallTimeout", cmp.Or(own.DrainTimeout, config.DrainTimeout)))
		types = append(types, app.ActorType{
			Name: name, IdleTimeout: *idle, Drain: drain, ReminderPartitions: cmp.Or(own.Partitions, config.Partitions),
			Reentrant: own.Reentrancy.Enabled, MaxStackDepth: cmp.Or(own.Reentrancy.MaxStackDepth, config.Reentrancy.MaxStackDepth),
		})
	}
	return types, nil
}

func actorPath(actorType, id string) string {
	return "/actors/" + url.PathEscape(actorType) + "/" + url.PathEscape(id)
}

// alarmBody is what a reminder or a timer brings.
type alarmBody struct {
	Callback *string         `json:"callback,omitempty"` // nil for a reminder
	Data     json.RawMessage `json:"data,omitempty"`
	DueTime  string          `json:"dueTime"`
	Period   string          `json:"period"`
}

var turnPaths = map[abi.Turn]string{abi.TurnMethod: "/method/", abi.TurnReminder: "/method/remind/", abi.TurnTimer: "/method/timer/"}

// TakeTurn implements [app.ActorHost].
func (a *App) TakeTurn(ctx context.Context, turn *app.Turn) (response *app.Response, err error) {
	request := &app.Request{
		Method: http.MethodPut, Path: actorPath(turn.Type, turn.ID) + turnPaths[turn.Kind] + url.PathEscape(turn.Name),
		Query: turn.Query, Header: turn.Header.Clone(), Body: app.Body{Bytes: turn.Data},
	}
	if turn.Kind != abi.TurnMethod {
		body := alarmBody{nil, app.AsJSON(turn.Data), turn.DueTime, turn.Period}
		if turn.Kind == abi.TurnTimer {
			body.Callback = &turn.Callback
		}
		if request.Body.Bytes, err = json.Marshal(body); err != nil {
			return nil, err
		}
		request.Header.Set("Content-Type", "application/json")
	}
	if response, err = a.Invoke(ctx, request); err != nil {
		return nil, err
	}
	defer response.Body.Close()
	reply, err := response.Body.Buffer(maxActorReply)
	switch {
	case err != nil:
		return nil, err
	case response.Status == http.StatusNotFound:
		return nil, fmt.Errorf("%w: %s", app.ErrNoMethod, request.Path)
	case response.Status != http.StatusOK:
		return nil, &fault.StatusError{Status: response.Status, Detail: fmt.Sprintf("error from actor service: (%d) %.4000s", response.Status, reply)}
	}
	return response, nil
}

// maxActorReply bounds a reply, which is read whole so that the turn ends with it.
const maxActorReply = 64 << 20

// Deactivate implements [app.ActorHost].
func (a *App) Deactivate(ctx context.Context, actorType, id string) error {
	status, reply, err := a.callback(ctx, http.MethodDelete, actorPath(actorType, id), http.Header{}, nil)
	if err != nil || status == http.StatusNotFound { // the app has already forgotten it
		return err
	}
	return app.StatusFailure(status, reply)
}
