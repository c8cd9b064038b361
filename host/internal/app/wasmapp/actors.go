package wasmapp

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/wire/fault"
	"github.com/berth/berth/host/internal/wire/jsonscan"
)

// ActorTypes implements app.ActorHost.
func (a *App) ActorTypes(context.Context) ([]app.ActorType, error) {
	return a.Module().ActorTypes(), nil
}

// ActorTypes returns those that the module declares.
func (m *Module) ActorTypes() []app.ActorType {
	types := make([]app.ActorType, len(m.Manifest.Actors))
	for i, declared := range m.Manifest.Actors {
		types[i] = app.ActorType{
			Name: declared.Name, IdleTimeout: time.Duration(declared.IdleMillis) * time.Millisecond,
			ReminderPartitions: int(declared.ReminderPartitions), Stateless: true,
		}
	}
	return types
}

// TakeTurn implements app.ActorHost.
func (a *App) TakeTurn(ctx context.Context, turn *app.Turn) (*app.Response, error) {
	m, err := a.admit()
	if err != nil {
		return nil, err
	}
	defer m.pool.Leave()

	if !slices.ContainsFunc(m.Manifest.Actors, func(declared abi.ActorType) bool {
		return declared.Name == turn.Type && (turn.Kind != abi.TurnMethod || slices.Contains(declared.Methods, turn.Name))
	}) {
		return nil, fmt.Errorf("%w: %s has no %s", app.ErrNoMethod, turn.Type, turn.Name)
	}
	if int64(len(turn.Data)) > m.Limits.Body {
		return nil, fault.TooLarge.Errorf("the data is over the app's body limit of %d bytes", m.Limits.Body)
	}
	owner, id := turn.Split()
	reply, err := transact[abi.ActorReply](app.AsActor(ctx, turn.ActorID), m, turn.Seal, abi.CallActor, &abi.ActorCall{
		Type: turn.Type, ID: id, Tenant: owner, Turn: turn.Kind, Name: turn.Name, Data: turn.Data, Caller: turn.Caller,
	}, nil)
	if err != nil {
		return nil, err
	}
	response := &app.Response{Status: http.StatusOK, Header: http.Header{"Content-Type": {"application/json"}}}
	if reply != nil { // no reply means that the reminder was handled before
		response.Body.Bytes = reply.Data
	}
	if data := response.Body.Bytes; len(data) > 0 && !jsonscan.Valid(data) {
		response.Header.Set("Content-Type", "application/octet-stream")
	}
	return response, nil
}

// Deactivate implements app.ActorHost. An instance keeps nothing for an actor.
func (a *App) Deactivate(context.Context, string, string) error { return nil }
