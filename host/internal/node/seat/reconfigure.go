package seat

import "strings"

// reloadConfiguration applies a change to the app's Configuration files, as far as a running app can.
func (s *seat) reloadConfiguration() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.quiet {
		s.reconfigure()
	}
}

// reconfigure is reloadConfiguration for a caller that holds s.mu.
func (s *seat) reconfigure() {
	earlier := s.configured
	next, err := earlier.Reload(s.spec.ConfigFiles, s.spec.Getenv)
	if err != nil {
		s.scope.Logger.Error("the configuration was not reloaded, and the last good one stays", "error", err)
		return
	}
	s.configured = next
	s.scope.SetRules(next)
	if waiting := s.scope.Config.RestartChanges(next); len(waiting) > 0 && len(earlier.RestartChanges(next)) > 0 {
		s.scope.Logger.Warn("these changes to the configuration have no effect until a restart", "settings", strings.Join(waiting, ","))
	}
	if applied := earlier.LiveChanges(next); len(applied) > 0 {
		s.scope.Logger.Info("configuration reloaded", "settings", strings.Join(applied, ","))
	}
}
