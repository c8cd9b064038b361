package seat

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/app/appspec"
	"github.com/berth/berth/host/internal/app/grpcapp"
	"github.com/berth/berth/host/internal/app/httpapp"
	"github.com/berth/berth/host/internal/block"
	"github.com/berth/berth/host/internal/block/pubsub"
	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/scope"
)

const (
	portPoll     = 20 * time.Millisecond
	answerWait   = 3 * time.Second
	askTimeout   = 30 * time.Second
	askAgainWait = 500 * time.Millisecond
)

// probedApp is the channel to a process.
type probedApp interface {
	app.App
	Probe(ctx context.Context) error
}

// startProcess seats an ordinary app, which need not be listening yet. The caller holds s.mu.
func (s *seat) startProcess(process appspec.Process) error {
	process.Address, process.Protocol = cmp.Or(process.Address, "127.0.0.1"), cmp.Or(process.Protocol, "http")
	if process.Port < 1 || process.Port > 65535 {
		return fmt.Errorf("the app's port, %d, is not from 1 to 65535", process.Port)
	}
	s.sidecar.Connection = block.Connection{
		Port: process.Port, Protocol: process.Protocol, ChannelAddress: process.Address, MaxConcurrency: max(process.MaxConcurrency, 0),
	}
	var checks appspec.HealthChecks
	if given := process.HealthChecks; given != nil {
		checks = appspec.HealthChecks{
			Path:      cmp.Or(given.Path, "/healthz"),
			Interval:  cmp.Or(max(given.Interval, 0), 5*time.Second),
			Timeout:   cmp.Or(max(given.Timeout, 0), 500*time.Millisecond),
			Threshold: cmp.Or(max(given.Threshold, 0), 3),
		}
		process.HealthChecks = &checks
		s.sidecar.Connection.Health = &block.HealthChecks{
			Interval: checks.Interval.String(), Timeout: checks.Timeout.String(), Threshold: checks.Threshold,
		}
		if !strings.HasPrefix(process.Protocol, "grpc") {
			s.sidecar.Connection.Health.Path = checks.Path
		}
	}

	address := net.JoinHostPort(process.Address, strconv.Itoa(process.Port))
	var channel probedApp
	switch process.Protocol {
	case "http", "https", "h2c":
		channel = httpapp.New(httpapp.Options{
			AppID: s.spec.ID, Protocol: process.Protocol, Address: address, Token: s.spec.Getenv("APP_API_TOKEN"),
			MaxConcurrency: process.MaxConcurrency, HealthPath: checks.Path, Logger: s.scope.Logger, Metrics: s.scope.Metrics,
			JobDetailsInBody: func() bool { return s.scope.Current().Enabled(config.FeatureJobDetailsInBody) }, Pipeline: s.appPipeline,
		})
	case "grpc", "grpcs":
		var err error
		channel, err = grpcapp.New(grpcapp.Options{
			Address: address, TLS: process.Protocol == "grpcs", Token: s.spec.Getenv("APP_API_TOKEN"),
			MaxConcurrency: process.MaxConcurrency, MaxBody: s.sidecar.MaxBody, Metrics: s.scope.Metrics,
		})
		if err != nil {
			return err
		}
	default:
		return fmt.Errorf("the app's protocol, %q, is not one of http, https, h2c, grpc and grpcs", process.Protocol)
	}
	o := s.occupy(channel)
	s.background.Go(func() { s.follow(o, channel, address, process) })
	return nil
}

// follow waits for a process to listen, introduces it, and then watches its health.
func (s *seat) follow(o *occupant, channel probedApp, address string, process appspec.Process) {
	s.scope.Logger.Info("waiting for the app to listen", "address", address)
	for !s.listening(address) {
		if !s.pause(portPoll) {
			return
		}
	}
	// An app that has its port but does not answer there must not have the sidecar taken for broken.
	time.AfterFunc(answerWait, func() { s.begun.Store(true) })
	checks := process.HealthChecks
	if checks == nil {
		s.meet(o, process)
		return
	}

	// As in Dapr, an app that is probed is unhealthy until it has passed once.
	for failures := checks.Threshold; ; {
		ctx, cancel := context.WithTimeout(s.ctx, checks.Timeout)
		err := channel.Probe(ctx)
		cancel()
		switch {
		case s.ctx.Err() != nil:
			return
		case err == nil && failures >= checks.Threshold:
			failures = 0
			s.meet(o, process)
		case err == nil:
			failures = 0
		default:
			if failures++; failures >= checks.Threshold && o.replica.Health() != app.Unhealthy {
				s.scope.Logger.Warn("the app is unhealthy, and gets no calls or events until it recovers", "error", err)
				o.replica.SetHealth(app.Unhealthy)
			}
			s.begun.Store(true) // the sidecar's own health is not the app's
		}
		if !s.pause(checks.Interval) {
			return
		}
	}
}

func (s *seat) listening(address string) bool {
	conn, err := (&net.Dialer{Timeout: time.Second}).DialContext(s.ctx, "tcp", address)
	return err == nil && conn.Close() == nil
}

// meet asks a process what it wants until it answers. It can take calls meanwhile.
func (s *seat) meet(o *occupant, process appspec.Process) {
	o.replica.SetHealth(app.Healthy)
	if process.SkipConfig || !s.meetActors(o) {
		s.actorsKnown.Store(true)
	}
	// As in Dapr, an app is asked for subscriptions only once there is a broker.
	s.mu.Lock()
	asks := !process.SkipSubscribe && s.hasBroker()
	if o.unasked = !process.SkipSubscribe && !asks; !asks && s.occupant.Load() == o {
		s.introduce(o, nil)
	}
	s.mu.Unlock()
	if !asks || s.askSubscriptions(o) {
		s.subscriptionsKnown.Store(true)
		s.scope.Logger.Info("the app is ready")
	}
}

func (s *seat) hasBroker() bool { return len(scope.All[*pubsub.Broker](s.scope)) > 0 }

// askSubscriptions reports whether the app answered before the seat went.
func (s *seat) askSubscriptions(o *occupant) bool {
	for attempt := 1; ; attempt++ {
		ctx, cancel := context.WithTimeout(s.ctx, askTimeout)
		subscriptions, err := o.replica.App.Subscriptions(ctx)
		cancel()
		if err == nil {
			s.introduceIfSeated(o, subscriptions)
			return true
		}
		if attempt == 1 {
			s.scope.Logger.Warn("the app did not list its subscriptions; asking again until it does", "error", err)
			s.introduceIfSeated(o, s.declaredBy(o)) // all else about it can work
		}
		if !s.pause(min(time.Duration(attempt)*askAgainWait, askTimeout)) {
			return false
		}
	}
}

func (s *seat) declaredBy(o *occupant) []config.Subscription {
	s.mu.Lock()
	defer s.mu.Unlock()
	return o.declared
}

func (s *seat) introduceIfSeated(o *occupant, declared []config.Subscription) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.occupant.Load() == o {
		s.introduce(o, declared)
	}
}

// pause waits, and reports whether the seat is still there.
func (s *seat) pause(d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-s.ctx.Done():
		return false
	}
}
