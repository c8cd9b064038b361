package seat

import (
	"cmp"
	"context"
	"net"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/berth/berth/host/internal/app/appspec"
	"github.com/berth/berth/host/internal/app/wasmapp"
	"github.com/berth/berth/host/internal/node/listen"
	"github.com/berth/berth/host/internal/observe/metrics"
	"github.com/berth/berth/host/internal/policy/resiliency"
)

// lagWait bounds what one scrape spends asking brokers for lag.
const lagWait = 3 * time.Second

// listenDiagnostics opens the seat's ports for metrics and profiles. The caller holds s.mu.
func (s *seat) listenDiagnostics(where *appspec.Listen) (err error) {
	serve := func(what, address string, port int, handler http.Handler) (int, error) {
		listener, err := net.Listen("tcp", net.JoinHostPort(strings.Trim(address, "[]"), strconv.Itoa(port)))
		if err != nil {
			return 0, listen.PortError(what, err)
		}
		s.servers = append(s.servers, listen.HTTP(handler, 0, s.scope.Logger, listener))
		return listener.Addr().(*net.TCPAddr).Port, nil
	}
	if !s.spec.NoMetrics {
		s.ports.Metrics, err = serve("the metrics server (--metrics-port)", cmp.Or(where.MetricsAddress, "127.0.0.1"), where.Metrics, metrics.Handler(s.scrape, s.scope.Logger))
	}
	if err == nil && where.Profiling && s.table.Host.Profiler != nil {
		if s.ports.Profile, err = serve("the profiler (--profile-port)", "127.0.0.1", where.Profile, s.table.Host.Profiler); err == nil {
			s.scope.Logger.Info("profiles are served", "profile_port", s.ports.Profile)
		}
	}
	return err
}

// scrape returns what the seat's metrics port shows: its own app and, on the
// host's own port, the apps that have none. So no app is counted twice.
func (s *seat) scrape() (apps []metrics.App) {
	ctx, cancel := context.WithTimeout(s.ctx, lagWait)
	defer cancel()
	for _, other := range s.table.allSeats() {
		if other.scope.Metrics.On() && (other == s || s == s.table.self && other.spec.Listen == nil) {
			shown := metrics.App{Set: other.scope.Metrics, Gauges: other.gauges(ctx)}
			if files := other.scope.Resources().ResiliencyFiles; len(files) > 0 {
				shown.Resiliency = files[len(files)-1]
			}
			apps = append(apps, shown)
		}
	}
	return apps
}

func (s *seat) gauges(ctx context.Context) map[metrics.Reading]int64 {
	values := map[metrics.Reading]int64{}
	reading := func(gauge *metrics.Gauge, labels ...string) (r metrics.Reading) {
		r.Gauge = gauge
		copy(r.Labels[:], labels)
		return r
	}
	values[reading(metrics.ComponentsLoaded)] = int64(len(s.scope.Resources().Components))
	for _, census := range s.table.Host.Blocks.Actors.Census(s.scope) {
		values[reading(metrics.ActiveActors, census.Type)] = int64(census.Count)
		values[reading(metrics.ActorCalls, census.Type)] = int64(census.Waiting)
	}
	for _, breaker := range s.scope.Resiliency().Breakers() {
		target, direction := resiliency.TargetLabels(breaker.Target)
		// Every state is there, so that one that has been left reads 0.
		for _, state := range []resiliency.State{resiliency.Closed, resiliency.HalfOpen, resiliency.Open} {
			values[reading(metrics.Breakers, target, "circuitbreaker", direction, string(state))] += 0
		}
		values[reading(metrics.Breakers, target, "circuitbreaker", direction, string(breaker.State))]++
	}
	for _, member := range s.table.Host.Blocks.PubSub.Members(s.scope) {
		if status := member.Status(ctx); status.Error == "" {
			values[reading(metrics.Lag, status.Pubsub, status.Topic)] = status.Lag
		}
	}
	if replica := s.currentReplica(); replica != nil {
		if wasm, ok := replica.App.(*wasmapp.App); ok {
			stats := wasm.Module().Stats()
			values[reading(metrics.GuestInstances, "busy")] = int64(stats.Busy)
			values[reading(metrics.GuestInstances, "idle")] = int64(stats.Idle)
			values[reading(metrics.GuestWaiting)] = int64(stats.Waiting)
			values[reading(metrics.GuestMemory)] = stats.Memory
		}
	}
	return values
}

// MetricsOf serves the policies, which know an app only by its id. Its first replica counts for all.
func (t *Table) MetricsOf(appID string) *metrics.Set {
	if s := t.find(appID); s != nil {
		return s.scope.Metrics
	}
	return nil
}

var policyOfEvent = map[resiliency.EventKind]string{
	resiliency.Retried: "retry", resiliency.TimedOut: "timeout", resiliency.BreakerChanged: "circuitbreaker",
	resiliency.Refused: "refusal", resiliency.ModuleFailed: "module_failure",
}

// ObserveResiliency counts what a resiliency policy did.
func (t *Table) ObserveResiliency(event resiliency.Event) {
	target, direction := resiliency.TargetLabels(event.Target)
	t.MetricsOf(event.App).Count(metrics.Resiliency, metrics.Labels{target, policyOfEvent[event.Kind], direction, string(event.State)})
}
