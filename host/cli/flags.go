package cli

import (
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/berth/berth/host/internal/app/appspec"
	"github.com/berth/berth/host/internal/app/wasmapp"
	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/observe/telemetry"
)

// size is a flag such as 4Mi.
type size int64

func (s *size) Type() string { return "size" }

func (s *size) Set(text string) error {
	parsed, err := config.ParseSize(text)
	*s = size(parsed)
	return err
}

func (s *size) String() string {
	for _, unit := range []struct {
		name  string
		bytes size
	}{{"Gi", 1 << 30}, {"Mi", 1 << 20}, {"Ki", 1 << 10}} {
		if *s > 0 && *s%unit.bytes == 0 {
			return strconv.FormatInt(int64(*s/unit.bytes), 10) + unit.name
		}
	}
	return strconv.FormatInt(int64(*s), 10)
}

// port is a flag that, as in daprd, may be empty.
type port int

func (p *port) Type() string   { return "port" }
func (p *port) String() string { return strconv.Itoa(int(*p)) }

func (p *port) Set(text string) error {
	number, err := strconv.Atoi(text)
	if text != "" && (err != nil || number < -1 || number > 65535) {
		return fmt.Errorf("a port is a number from 0 to 65535")
	}
	*p = port(max(number, 0)) // Dapr's CLI says -1 for "any"
	return nil
}

// settingsFlags adds the flags for a wasm app's settings. An ordinary app has only --expose of them.
func settingsFlags(flags *pflag.FlagSet) *wasmapp.Settings {
	s := &wasmapp.Settings{Limits: wasmapp.Limits{}.WithDefaults()}
	l := &s.Limits
	flags.DurationVar(&l.Deadline, "deadline", l.Deadline, "how long a handler may run")
	flags.Var((*size)(&l.Memory), "memory", "the memory of each instance")
	flags.IntVar(&l.Concurrency, "concurrency", l.Concurrency, "calls that run at once")
	flags.IntVar(&l.Queue, "queue", l.Queue, "calls that wait, before more get 429")
	flags.Var((*size)(&l.Body), "max-body", "the largest request, reply or event of a handler")
	flags.Var((*size)(&l.Writes), "max-writes", "what a handler may read and write before it commits")
	flags.Var((*size)(&l.Logs), "max-logs", "log volume each second")
	flags.StringSliceVar(&s.Grants.Secrets, "allow-secret", nil, "grant a secret, as `STORE/NAME` or STORE/*")
	flags.StringSliceVar(&s.Grants.Keys, "allow-key", nil, "grant a key, as `COMPONENT/NAME` or COMPONENT/*")
	flags.StringSliceVar(&s.Grants.SQL, "allow-sql", nil, "grant tables of the app's own in the PostgreSQL of a state `STORE`")
	flags.StringSliceVar(&s.Grants.Bindings, "allow-binding", nil, "grant an output binding, as `NAME` or NAME/OPERATION")
	flags.StringSliceVar(&s.Grants.HTTP, "allow-http", nil, "grant outbound HTTP to a `HOST`, HOST:PORT or *.DOMAIN")
	flags.BoolVar(&s.FreshInstance, "fresh-instance", false, "start a new instance for each call")
	flags.StringSliceVar(&s.Expose, "expose", nil, "serve the app's routes under `[HOST]/PREFIX` on the ingress port")
	flags.Var((*vars)(&s.Vars), "var", "a setting that handlers read by name; give it once for each")
	return s
}

// appFlags are daprd's flags for one app, which serve, sidecar and run share.
type appFlags struct {
	id                      string
	resources, components   []string
	configs, addresses      []string
	embedded, apiLogging    bool
	http, grpc, metrics     port
	profile                 port
	withMetrics, profiling  bool
	metricsAddress          string
	socketDir               string
	maxBody, maxHeader      size
	process                 appspec.Process
	appPort                 port
	ssl, healthChecks       bool
	healthPath              string
	healthSeconds, healthMs int
	healthThreshold         int
	wasm                    string
	settings                *wasmapp.Settings
}

// daprdPorts are the ports of a host that has a machine to itself.
var daprdPorts = appspec.Ports{HTTP: 3500, GRPC: 50001, Metrics: 9090, Profile: 7777}

func newAppFlags(flags *pflag.FlagSet, ports appspec.Ports) *appFlags {
	f := &appFlags{http: port(ports.HTTP), grpc: port(ports.GRPC), metrics: port(ports.Metrics), profile: port(ports.Profile), maxBody: 4 << 20}
	flags.StringVar(&f.id, "app-id", "", "the app that the API ports act as")
	flags.StringSliceVar(&f.resources, "resources-path", nil, "a `folder` of components, subscriptions and other resources")
	flags.StringSliceVar(&f.components, "components-path", nil, "the same as --resources-path")
	flags.StringSliceVar(&f.configs, "config", nil, "a Configuration `file`")
	flags.BoolVar(&f.embedded, "embedded", false, "serve every state, pubsub, lock and configuration type from the embedded store")

	flags.Var(&f.http, "dapr-http-port", "the HTTP API's port; 0 picks one")
	flags.Var(&f.grpc, "dapr-grpc-port", "the gRPC API's port; 0 picks one")
	flags.StringSliceVar(&f.addresses, "dapr-listen-addresses", nil, "the `addresses` of the API ports (default loopback)")
	flags.StringVar(&f.socketDir, "unix-domain-socket", "", "serve the APIs on sockets in this `folder`, in place of ports")
	flags.Var(&f.maxBody, "max-body-size", "the largest API request that is held in memory")
	flags.Var(&f.maxHeader, "read-buffer-size", "the largest request headers, if more than 64Ki")
	flags.BoolVar(&f.apiLogging, "enable-api-logging", false, "log each API call")

	flags.BoolVar(&f.withMetrics, "enable-metrics", true, "record metrics, and serve them to Prometheus")
	flags.Var(&f.metrics, "metrics-port", "the port for metrics; 0 picks one")
	flags.StringVar(&f.metricsAddress, "metrics-listen-address", "127.0.0.1", "the `address` for metrics")
	flags.BoolVar(&f.profiling, "enable-profiling", false, "serve Go's profiles under /debug/pprof/, on loopback")
	flags.Var(&f.profile, "profile-port", "the port for profiles; 0 picks one")

	flags.Var(&f.appPort, "app-port", "the port on which an ordinary app listens")
	flags.StringVar(&f.process.Protocol, "app-protocol", "http", "http, https, h2c, grpc or grpcs")
	flags.BoolVar(&f.ssl, "app-ssl", false, "the same as --app-protocol https or grpcs")
	flags.StringVar(&f.process.Address, "app-channel-address", "127.0.0.1", "the address on which the app listens")
	flags.IntVar(&f.process.MaxConcurrency, "app-max-concurrency", -1, "calls that the app gets at once")
	flags.BoolVar(&f.healthChecks, "enable-app-health-check", false, "hold back calls and events while the app is unhealthy")
	flags.StringVar(&f.healthPath, "app-health-check-path", "/healthz", "the path to probe")
	flags.IntVar(&f.healthSeconds, "app-health-probe-interval", 5, "`seconds` between probes")
	flags.IntVar(&f.healthMs, "app-health-probe-timeout", 500, "`milliseconds` that a probe may take")
	flags.IntVar(&f.healthThreshold, "app-health-threshold", 3, "failed probes before the app is unhealthy")

	flags.StringVar(&f.wasm, "wasm", "", "run this module `file` as the app, without storing it")
	f.settings = settingsFlags(flags)
	hide(flags, "components-path", "app-ssl")
	return f
}

func hide(flags *pflag.FlagSet, names ...string) {
	for _, name := range names {
		flags.Lookup(name).Hidden = true
	}
}

func (f *appFlags) spec() (spec appspec.Spec, err error) {
	dir, err := os.Getwd()
	if err != nil {
		return spec, err
	}
	spec = appspec.Spec{
		ID: f.id, Namespace: os.Getenv("NAMESPACE"), Dir: dir, Env: os.Environ(),
		ResourcePaths: absolute(dir, slices.Concat(f.resources, f.components)), ConfigFiles: absolute(dir, f.configs),
		Embedded: f.embedded, MaxBody: int64(f.maxBody), APILogging: f.apiLogging, NoMetrics: !f.withMetrics,
		Listen: &appspec.Listen{
			Addresses: f.addresses, MaxHeader: int(f.maxHeader), MetricsAddress: f.metricsAddress, Profiling: f.profiling,
			Ports: appspec.Ports{HTTP: int(f.http), GRPC: int(f.grpc), Metrics: int(f.metrics), Profile: int(f.profile)},
		},
	}
	if f.socketDir != "" {
		spec.Listen.SocketDir = inFolder(dir, f.socketDir)
	}
	switch {
	case f.wasm != "" && f.appPort != 0:
		return spec, fmt.Errorf("--wasm and --app-port name two different apps; give one")
	case f.wasm != "":
		spec.Wasm = &appspec.Wasm{Path: inFolder(dir, f.wasm), Settings: *f.settings}
		if spec.ID == "" {
			spec.ID = idOfFile(f.wasm)
		}
	case f.appPort != 0:
		process := f.process
		process.Expose = f.settings.Expose
		process.Port, process.Protocol = int(f.appPort), strings.ToLower(process.Protocol)
		if f.ssl && (process.Protocol == "http" || process.Protocol == "grpc") {
			process.Protocol += "s"
		}
		if f.healthChecks {
			process.HealthChecks = healthChecks(f.healthPath, f.healthSeconds, f.healthMs, f.healthThreshold)
		}
		spec.Process = &process
	case len(f.settings.Expose) > 0:
		return spec, fmt.Errorf("--expose needs an app to expose: give --app-port or --wasm, or give it to berth deploy")
	}
	return spec, nil
}

func healthChecks(path string, intervalSeconds, timeoutMillis, threshold int) *appspec.HealthChecks {
	return &appspec.HealthChecks{
		Path: path, Threshold: threshold,
		Interval: time.Duration(intervalSeconds) * time.Second, Timeout: time.Duration(timeoutMillis) * time.Millisecond,
	}
}

func idOfFile(path string) string { return strings.TrimSuffix(filepath.Base(path), ".wasm") }

// inFolder makes a path absolute, unless it is empty.
func inFolder(dir, path string) string {
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(dir, path)
}

func absolute(dir string, paths []string) []string {
	var resolved []string
	for _, path := range paths {
		if path != "" {
			resolved = append(resolved, inFolder(dir, path))
		}
	}
	return resolved
}

func addGatekeeperFlags(flags *pflag.FlagSet, policies, auditLog *string) {
	flags.StringVar(policies, "policies", "", "a `folder` of gatekeeper policies, reloaded when it changes")
	flags.StringVar(auditLog, "audit-log", "", "append the gatekeeper's decisions to this `file`")
}

// logFlags say what a host logs.
type logFlags struct {
	level  string
	asJSON bool
}

func newLogFlags(flags *pflag.FlagSet) *logFlags {
	f := new(logFlags)
	flags.StringVar(&f.level, "log-level", "info", "debug, info, warn or error")
	flags.BoolVar(&f.asJSON, "log-as-json", false, "log JSON lines")
	return f
}

func parseLevel(name string) (level slog.Level, err error) {
	switch strings.ToLower(name) {
	case "":
		return slog.LevelInfo, nil
	case "fatal", "panic":
		return slog.LevelError, nil
	}
	if level.UnmarshalText([]byte(name)) != nil {
		return 0, fmt.Errorf("log level %q is not debug, info, warn or error", name)
	}
	return level, nil
}

func (f *logFlags) logger(out io.Writer, appID string) (*slog.Logger, error) {
	level, err := parseLevel(f.level)
	return slog.New(telemetry.NewLogHandler(out, level, f.asJSON, appID)), err
}
