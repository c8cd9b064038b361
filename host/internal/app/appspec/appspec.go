// Package appspec says how a host is to run one app. Flags, a run file and
// package host all come down to a Spec.
package appspec

import (
	"strings"
	"time"

	"github.com/berth/berth/host/internal/app/wasmapp"
)

// Spec describes an app. One host serves apps started from several shells, so
// it carries its own folder and environment, and its paths are absolute.
type Spec struct {
	ID        string
	Namespace string // empty for none
	Dir       string
	// Env holds DAPR_API_TOKEN and APP_API_TOKEN, and whatever the app's files refer to.
	Env []string

	ResourcePaths []string
	ConfigFiles   []string
	// Defaults adds statestore, pubsub and lockstore, each unless the resources have one of its kind.
	Defaults bool
	// Embedded serves every type of state store, broker, lock store and configuration store from the embedded store.
	Embedded bool

	// Listen is nil for an app that has no API ports of its own.
	Listen *Listen
	// MaxBody bounds the API requests that are held in memory: 0 for the default, -1 for no limit.
	MaxBody int64
	// APILogging logs each API call, whatever the configuration says.
	APILogging bool
	// NoMetrics turns metrics off, and leaves their port closed.
	NoMetrics bool

	// At most one of these is set. An app with neither only makes calls.
	Process *Process
	Wasm    *Wasm
}

// Getenv returns the value of one of the app's environment variables.
func (s Spec) Getenv(name string) (value string) {
	for _, entry := range s.Env {
		if rest, ok := strings.CutPrefix(entry, name+"="); ok {
			value = rest // the last wins, as in os/exec
		}
	}
	return value
}

// Expose returns the routes that the public may reach.
func (s Spec) Expose() []string {
	switch {
	case s.Process != nil:
		return s.Process.Expose
	case s.Wasm != nil:
		return s.Wasm.Expose
	}
	return nil
}

// Listen says where an app's API listens. A port of 0 is picked freely.
type Listen struct {
	// Addresses are loopback if there are none.
	Addresses []string
	Ports
	// MetricsAddress is loopback if empty.
	MetricsAddress string
	// Profiling serves Go's profiles on the Profile port, on loopback.
	Profiling bool
	// SocketDir, if set, has the APIs listen on Unix sockets there in place of ports.
	SocketDir string
	// Public, if set, is an address that serves only health and metadata.
	Public string
	// MaxHeader raises the limit on a request's headers.
	MaxHeader int
	// Origins may call the API from a browser.
	Origins []string
}

// Ports are an app's API ports.
type Ports struct {
	HTTP, GRPC, Metrics, Profile int
}

// Process is an ordinary app that listens on a port.
type Process struct {
	Address  string // 127.0.0.1 if empty
	Port     int
	Protocol string // http if empty; or https, h2c, grpc, grpcs
	// MaxConcurrency is unlimited below 1.
	MaxConcurrency int
	// HealthChecks is nil for an app that is not probed.
	HealthChecks *HealthChecks
	// SkipSubscribe and SkipConfig leave /dapr/subscribe and /dapr/config uncalled.
	SkipSubscribe, SkipConfig bool
	// Expose holds the routes that the public may reach, as [HOST]/PREFIX.
	Expose []string `json:",omitempty"`
}

// HealthChecks says how an app is probed. Zero fields take Dapr's defaults.
type HealthChecks struct {
	Path              string
	Interval, Timeout time.Duration
	Threshold         int
}

// Wasm is a module that runs for as long as its Spec does, and is not stored.
type Wasm struct {
	Path string
	wasmapp.Settings
}
