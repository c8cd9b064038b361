// Package wasmapp is the channel to an app that is a WebAssembly module.
// Each call runs as a transaction, in an instance from the sandbox.
package wasmapp

import (
	"context"
	"errors"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/durable/txn"
	"github.com/berth/berth/host/internal/observe/metrics"
	"github.com/berth/berth/host/internal/observe/telemetry"
	"github.com/berth/berth/host/internal/sandbox"
	"github.com/berth/berth/host/internal/wire/fault"
)

// App implements app.App with whichever version of a module is current.
type App struct {
	current  atomic.Pointer[Module]
	retiring sync.WaitGroup
}

// New returns an app that runs the module, and closes it in the end.
func New(module *Module) *App {
	a := new(App)
	a.current.Store(module)
	return a
}

// Module returns the current version.
func (a *App) Module() *Module { return a.current.Load() }

// Swap sends later calls to another version. Those that have begun finish on the old one.
func (a *App) Swap(module *Module) { a.retiring.Go(a.current.Swap(module).Close) }

// Close implements app.App.
func (a *App) Close() {
	a.Module().Close()
	a.retiring.Wait()
}

// admit returns the current version with a place in its queue, which pool.Leave gives up.
func (a *App) admit() (*Module, error) {
	for {
		m := a.Module()
		switch err := m.pool.Admit(); {
		case errors.Is(err, sandbox.ErrBusy):
			return nil, fault.Busy.Errorf("app %s is running %d calls and has %d more waiting", m.owner.AppID, m.Limits.Concurrency, m.Limits.Queue)
		case err == nil || a.Module() == m:
			return m, err
		}
	}
}

var callNames = [...]string{
	abi.CallInvoke: "invoke", abi.CallEvent: "event", abi.CallJob: "job", abi.CallActor: "actor",
	abi.CallBinding: "binding", abi.CallConfiguration: "configuration",
}

// transact runs a handler as a transaction. Each run gets a new reply, and
// accept, if set, may turn one down so that its effects are discarded.
func transact[T any, Reply interface {
	*T
	abi.Frame
}](ctx context.Context, m *Module, seal *txn.Seal, call abi.Call, request abi.Frame, accept func(Reply) error) (Reply, error) {
	var reply Reply
	work := txn.Work{Caller: m.owner, Seal: seal, SizeLimit: int(m.Limits.Writes), Depth: app.Depth(ctx)}
	err := m.runtime.Transactions.Run(ctx, work, func(t *txn.Txn) error {
		reply = new(T)
		start, name := metrics.Now(), callNames[call]
		ctx, span := telemetry.Child(ctx, telemetry.Internal, "guest", name)
		err := m.exchange(ctx, t, call, request, reply)
		m.owner.Metrics.Since(start, metrics.Guest, metrics.Labels{name, metrics.Success(err)})
		span.End(err)
		if refusal, ok := err.(*abi.Error); ok { //nolint:errorlint // only the handler's own error is unwrapped
			return txn.Refusal{Err: m.handlerError(call, refusal)}
		}
		if err == nil && accept != nil {
			err = accept(reply)
		}
		return err
	})
	// Events and jobs have their failures logged by what delivers them.
	if err != nil && (call == abi.CallInvoke || call == abi.CallActor) && fault.KindOf(err) == errHandler {
		m.log.handlerError(ctx, callNames[call], err)
	}
	return reply, err
}

// handlerError turns the error that a handler returned into its caller's.
func (m *Module) handlerError(call abi.Call, returned *abi.Error) error {
	if call == abi.CallActor && returned.Status >= 400 && returned.Status <= 599 {
		return app.Refusal(int(returned.Status), returned.Message)
	}
	name := "app " + m.owner.AppID + ": "
	if strings.Contains(returned.Message, name) { // it passes on the error of one of its own actors
		name = ""
	}
	return errHandler.Errorf("%s%w", name, returned)
}
