// Package host runs a Berth host inside a Go program.
//
//	h, err := host.Start(ctx, host.Config{DataDir: "data", HTTPPort: 3500})
//	if err != nil {
//		return err
//	}
//	defer h.Close()
//	err = h.Deploy(ctx, "orders", wasm, host.Settings{})
//
// A host listens on loopback unless told otherwise. Like the berth command, it
// reads DAPR_API_TOKEN and the variables that resource files name from the
// process's environment.
package host

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"os"
	"time"

	"github.com/berth/berth/host/internal/app/appspec"
	"github.com/berth/berth/host/internal/app/wasmapp"
	"github.com/berth/berth/host/internal/node"
)

// Config describes a host. Only DataDir is required.
type Config struct {
	// DataDir holds state, topics, deployments and compiled code. One host at a time may use it.
	DataDir string
	// AppID is the app that the API ports act as. The default is "berth".
	AppID string
	// ResourcePaths are folders of Dapr's resource files, and ConfigFiles are its Configuration files.
	ResourcePaths, ConfigFiles []string
	// Policies is a folder of gatekeeper policies, and AuditLog a file for its decisions.
	Policies, AuditLog string

	// ListenAddresses are where the API ports listen.
	ListenAddresses []string
	// HTTPPort, GRPCPort and MetricsPort are picked freely if 0.
	HTTPPort, GRPCPort, MetricsPort int
	// AdminAddress, such as "127.0.0.1:3510", lets the berth command operate the host.
	AdminAddress string

	// Cluster, if its URL is set, makes this host one of many.
	Cluster Cluster

	// Logger is slog's default if nil.
	Logger *slog.Logger

	// MemoryBudget bounds the memory of all wasm instances together, in bytes.
	// The default is half of the machine's, or of the container's.
	MemoryBudget int64
}

// Cluster describes a host's part in a cluster. It needs URL, and CADir or WorkloadAPI.
type Cluster struct {
	// URL names the Redis or PostgreSQL that the hosts share.
	URL string
	// CADir is a folder from berth ca init. WorkloadAPI is the address of a SPIFFE Workload API.
	CADir, WorkloadAPI string
	// CertLifetime is that of each certificate from CADir. The default is 24 hours.
	CertLifetime time.Duration
	// Listen is the address for other hosts' calls, by default on loopback.
	// Advertise is where they reach it, if that differs.
	Listen, Advertise string
	// Lease is how long a silent host keeps its actors and runs. The default is 5 seconds.
	Lease time.Duration
}

// Settings say what a wasm app may use. A zero limit takes its default.
type Settings struct {
	// Deadline bounds each run of a handler.
	Deadline time.Duration
	// Concurrency bounds the calls that run at once, and Queue those that wait.
	Concurrency, Queue int
	// In bytes: an instance's memory, a request or reply, what a handler reads
	// and writes before it commits, and the log lines of each second.
	Memory, Body, Writes, Logs int64

	// AllowSecrets and AllowKeys hold "component/name" or "component/*".
	AllowSecrets, AllowKeys []string
	// AllowHTTP holds hosts such as "api.example.com" or "*.example.com:8443".
	AllowHTTP []string
	// AllowBindings holds output bindings, as "name" or "name/operation".
	AllowBindings []string
	// AllowSQL holds state stores on PostgreSQL, in whose databases the app may have tables.
	AllowSQL []string
	// FreshInstance starts a new instance for each call.
	FreshInstance bool
}

// Host is a running host.
type Host struct {
	node *node.Node
}

// Start returns a host that is serving. ctx bounds only the start.
func Start(ctx context.Context, config Config) (*Host, error) {
	if config.DataDir == "" {
		return nil, errors.New("host: Config.DataDir is empty")
	}
	if config.MemoryBudget < 0 {
		return nil, errors.New("host: Config.MemoryBudget is negative")
	}
	dir, err := os.Getwd()
	if err != nil {
		return nil, err
	}
	n, err := node.Start(ctx, node.Options{
		DataDir:      config.DataDir,
		Cluster:      node.ClusterOptions(config.Cluster),
		AdminAddress: config.AdminAddress,
		Policies:     config.Policies,
		AuditLog:     config.AuditLog,
		MemoryBudget: config.MemoryBudget,
		Logger:       cmp.Or(config.Logger, slog.Default()),
		App: appspec.Spec{
			ID: cmp.Or(config.AppID, node.DefaultAppID), Dir: dir, Env: os.Environ(), Defaults: true,
			ResourcePaths: config.ResourcePaths, ConfigFiles: config.ConfigFiles,
			Listen: &appspec.Listen{
				Addresses: config.ListenAddresses,
				Ports:     appspec.Ports{HTTP: config.HTTPPort, GRPC: config.GRPCPort, Metrics: config.MetricsPort},
			},
		},
	})
	if err != nil {
		return nil, err
	}
	return &Host{n}, nil
}

// Deploy stores a module and makes it the app's current version. If it fails,
// the earlier version goes on serving.
func (h *Host) Deploy(ctx context.Context, appID string, wasm []byte, s Settings) error {
	_, err := h.node.Deploy(ctx, appID, wasm, wasmapp.Settings{
		Limits: wasmapp.Limits{
			Deadline: s.Deadline, Memory: s.Memory, Concurrency: s.Concurrency, Queue: s.Queue,
			Body: s.Body, Writes: s.Writes, Logs: s.Logs,
		},
		Grants:        wasmapp.Grants{Secrets: s.AllowSecrets, Keys: s.AllowKeys, HTTP: s.AllowHTTP, Bindings: s.AllowBindings, SQL: s.AllowSQL},
		FreshInstance: s.FreshInstance,
	})
	return err
}

// HTTPPort returns the port of Dapr's HTTP API.
func (h *Host) HTTPPort() int { return h.node.Ports().HTTP }

// GRPCPort returns the port of Dapr's gRPC API.
func (h *Host) GRPCPort() int { return h.node.Ports().GRPC }

// Stopping is closed when a caller of the API has asked the host to shut down.
// The host serves on until Close is called.
func (h *Host) Stopping() <-chan struct{} { return h.node.Stopping() }

// Close lets work in progress finish, for a few seconds at most, and stops the host.
func (h *Host) Close() error { return h.node.Close() }
