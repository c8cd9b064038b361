package seat

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/berth/berth/host/internal/app/deploy"
	"github.com/berth/berth/host/internal/door/admin"
	"github.com/berth/berth/host/internal/observe/telemetry"
)

// restoreDeployments seats the stored apps. None is compiled until it is called.
func (t *Table) restoreDeployments(ctx context.Context) error {
	store, err := t.deployments()
	if err != nil {
		return err
	}
	return t.catchUp(ctx, store)
}

func (t *Table) restore(ctx context.Context, store deploy.Store, d deploy.Deployment) error {
	s, made, err := t.seatToDeploy(ctx, d.AppID)
	if err != nil {
		return err
	}
	version, _ := d.Version(d.Current)
	module, err := t.Host.Wasm.Restore(s.scope, storedSource(store, d.AppID, version), version.Manifest)
	if err != nil {
		if made {
			s.Detach()
		}
		return err
	}
	s.install(module, &d)
	return nil
}

// setFailures replaces the reasons why stored apps are not running, and logs those that are new.
func (t *Table) setFailures(failures map[string]error) {
	t.mu.Lock()
	earlier := t.failures
	t.failures = failures
	t.mu.Unlock()
	for appID, err := range failures {
		if fmt.Sprint(earlier[appID]) != err.Error() {
			t.Host.Logger.Error("a deployed app cannot be started, and will be tried again", telemetry.AppKey, appID, "error", err)
		}
	}
}

func (t *Table) clearFailure(appID string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.failures = maps.Clone(t.failures)
	delete(t.failures, appID)
}

// currentFailures returns a map that must not be changed.
func (t *Table) currentFailures() map[string]error {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.failures
}

// withFailures adds the apps that could not be started. One whose earlier version still runs gets a warning.
func (t *Table) withFailures(apps []admin.App) []admin.App {
	failures := t.currentFailures()
	for _, appID := range slices.Sorted(maps.Keys(failures)) {
		at := slices.IndexFunc(apps, func(app admin.App) bool { return app.ID == appID })
		if at < 0 {
			at, apps = len(apps), append(apps, admin.App{ID: appID, Namespace: t.self.scope.Namespace, Kind: "wasm", Status: "failed"})
		}
		apps[at].Warnings = append(slices.Clip(apps[at].Warnings), failures[appID].Error())
	}
	return apps
}
