package seat

import (
	"fmt"
	"strings"
	"time"

	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/observe/metrics"
)

// retireAfter is how long a component that a reload replaced stays open for calls that have it.
const retireAfter = time.Minute

// prepare does all that can fail in taking up a configuration, and returns what puts it in force.
func (s *seat) prepare(next config.Configuration) (adopt func(), err error) {
	next.Metrics.Enabled = next.Metrics.Enabled && !s.spec.NoMetrics
	next.Logging.APILogging.Enabled = next.Logging.APILogging.Enabled || s.spec.APILogging
	for _, warning := range metrics.IdleRules(next.Metrics.Rules) {
		s.scope.Logger.Warn(warning)
	}
	if first := s.scope.Config.AccessControl.TrustDomain; s.table.Host.Certificates != nil && next.AccessControl.TrustDomain != first {
		s.scope.Logger.Warn("accessControl.trustDomain is in the app's certificate, so in a cluster it changes only at a restart")
		next.AccessControl.TrustDomain = first
	}

	shape, err := metrics.NewShape(next.Metrics)
	if err != nil {
		return nil, err
	}
	service := config.ServiceAttributes(s.spec.Getenv)
	if s.spec.ID != s.table.Host.App.ID && s.spec.Listen == nil {
		delete(service, "service.name") // a deployed app has the host's environment, but is not its service
	}
	recording, err := s.table.Host.Spans.Recording(s.scope.AppID, s.scope.Namespace, service, next.Tracing)
	if err != nil {
		return nil, err
	}
	guard, err := s.table.Host.Blocks.Gatekeeper.Guard(s.scope.AppID, s.scope.Namespace, next.Gatekeeper)
	if err != nil {
		return nil, err
	}
	return func() {
		if earlier := s.scope.Current(); earlier == nil || earlier.MetricsDiffer(&next) {
			s.scope.Metrics.Reshape(shape)
		}
		s.scope.Tracer.Record(recording)
		s.scope.Guard.Set(guard)
		s.scope.SetCurrent(&next)
	}, nil
}

// watch follows the app's files, unless it is told not to or already does. The caller holds s.mu.
func (s *seat) watch() {
	if s.unwatch != nil || !s.scope.Current().Enabled(config.FeatureHotReload) {
		return
	}
	onEdit := func(apply func()) func() {
		return func() {
			s.mu.Lock()
			defer s.mu.Unlock()
			if !s.quiet && s.scope.Current().Enabled(config.FeatureHotReload) {
				apply()
			}
		}
	}
	if paths := s.spec.ResourcePaths; len(paths) > 0 {
		s.unwatch = append(s.unwatch, s.table.watchers.add(paths, onEdit(s.followResources)))
	}
	if files := s.spec.ConfigFiles; len(files) > 0 {
		s.unwatch = append(s.unwatch, s.table.watchers.add(files, onEdit(s.followRules)))
		s.followRules() // they were read before the watch began
	}
}

// followResources applies an edit to the app's resource files, or keeps what it has. The caller holds s.mu.
func (s *seat) followResources() {
	if err := s.reloadResources(s.scope.Current()); err != nil {
		s.scope.Logger.Error("the resources were not reloaded, and the last good ones stay", "error", err)
		return
	}
	s.scope.Logger.Info("resources reloaded")
}

func (s *seat) reloadResources(under *config.Configuration) error {
	earlier := s.loaded
	next, err := s.table.Host.Catalog.Load(s.ctx, s.spec, s.scope, under, earlier)
	if err != nil {
		return err
	}
	s.loaded = next
	s.scope.SetResources(&next.Resources)
	s.syncSubscriptions()
	time.AfterFunc(retireAfter, func() { earlier.ReleaseExcept(next) })
	return nil
}

// followRules applies an edit to the access rules in the app's Configuration files. The caller holds s.mu.
func (s *seat) followRules() {
	earlier, current := s.configured, s.scope.Current()
	next, err := earlier.Reload(s.spec.ConfigFiles, s.spec.Getenv)
	if err != nil {
		s.scope.Logger.Error("the configuration was not reloaded, and the last good one stays", "error", err)
		return
	}
	s.configured = next
	s.scope.SetCurrent(current.WithRulesOf(next))
	if waiting := current.OtherChanges(next); len(waiting) > 0 && len(earlier.OtherChanges(next)) > 0 {
		s.scope.Logger.Warn("these changes to the configuration have no effect until a restart or a SIGHUP", "settings", strings.Join(waiting, ","))
	}
	if applied := earlier.RuleChanges(next); len(applied) > 0 {
		s.scope.Logger.Info("configuration reloaded", "settings", strings.Join(applied, ","))
	}
}

// Reload has every app read its whole Configuration and its resources again.
// An app whose files cannot be used keeps all that it has. No port closes.
func (t *Table) Reload() {
	for _, s := range t.allSeats() {
		if err := s.reload(); err != nil {
			s.scope.Logger.Error("nothing was reloaded, and the last good configuration and resources stay", "error", err)
		}
	}
}

func (s *seat) reload() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.quiet {
		return nil
	}
	next, err := s.configured.Reload(s.spec.ConfigFiles, s.spec.Getenv)
	if err != nil {
		return err
	}
	adopt, err := s.prepare(*next)
	if err != nil {
		return err
	}
	// The resources come first, since a new pipeline needs its middleware.
	if err := s.reloadResources(next); err != nil {
		return fmt.Errorf("resources: %w", err)
	}
	s.configured = next
	s.scope.Warn(next.Warnings)
	adopt()
	s.watch()
	s.scope.Logger.Info("configuration and resources reloaded")
	return nil
}
