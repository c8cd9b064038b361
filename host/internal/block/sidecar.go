package block

import (
	"crypto/subtle"
	"net/http"
	"strings"

	"google.golang.org/grpc/codes"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/block/configuration"
	"github.com/berth/berth/host/internal/block/pubsub"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

// Sidecar is the host as one app sees it through its API ports.
type Sidecar struct {
	*Set
	Caller *scope.Scope
	// Token, if set, must come with every call.
	Token string
	// MaxBody bounds the requests that are held in memory.
	MaxBody int64
	// Connection describes how the host reaches the app.
	Connection Connection
	// Ready returns nil from when the app, if it has a port, has opened it. Its health does not count.
	Ready func() error
	// Shutdown asks for this app's sidecar to stop, and returns at once.
	Shutdown func(force bool)
	// Subscriptions returns those of the app and its files, whether or not they run.
	Subscriptions func() []pubsub.Subscription
	// Replica returns the app itself, or nil if it takes no calls.
	Replica func() *app.Replica
	// Watches are the app's subscriptions to configuration.
	Watches configuration.Subscriptions
	// ActorRuntime tells how far the app can use actors now.
	ActorRuntime func() ActorRuntime
	// HostActors has a stream host types until leave is called, or until the sidecar closes ended.
	HostActors func(host app.ActorHost, types []app.ActorType) (ended <-chan struct{}, leave func(), err error)
}

// HasToken reports whether the token that a call came with is the app's.
func (s *Sidecar) HasToken(given string) bool {
	return subtle.ConstantTimeCompare([]byte(given), []byte(s.Token)) == 1
}

// Explain gives an error of the jobs API the details that Dapr's has. Other blocks give theirs themselves.
func (s *Sidecar) Explain(err error) error {
	code := fault.KindOf(err).Code
	if err == nil || !strings.HasPrefix(code, "DAPR_SCHEDULER_") {
		return err
	}
	return fault.With(err, fault.Reason(code, map[string]string{"appID": s.Caller.AppID, "namespace": s.Caller.Namespace}))
}

// ErrNotReady is the kind of Ready's error.
var ErrNotReady = fault.Kind{Code: "ERR_HEALTH_NOT_READY", HTTP: http.StatusInternalServerError, GRPC: codes.Unavailable}
