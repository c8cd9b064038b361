package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/berth/berth/host/internal/cluster/peer"
	"github.com/berth/berth/host/internal/door/admin"
)

// answerPatience is how long a host has to list its apps. One that hangs must not hide the others.
const answerPatience = 5 * time.Second

// instance is a running app, and the way to its host.
type instance struct {
	admin.Instance
	host admin.Client
}

func instancesOf(ctx context.Context, host admin.Client) (found []instance, err error) {
	ctx, cancel := context.WithTimeout(ctx, answerPatience)
	defer cancel()
	var listed []admin.Instance
	err = host.Call(ctx, http.MethodGet, "/instances", nil, &listed)
	for _, one := range listed {
		found = append(found, instance{one, host})
	}
	return found, err
}

// sidecars returns the apps of this user's sidecars on this machine.
func (r *remote) sidecars(ctx context.Context) (found []instance) {
	dir := cmp.Or(os.Getenv("BERTH_REGISTRY_DIR"), peer.DefaultRegistryDir())
	if _, err := os.Stat(dir); err != nil {
		return nil
	}
	if _, err := peer.OpenRegistry(dir); err != nil { // one that others can enter is not to be believed
		fmt.Fprintln(r.cmd.ErrOrStderr(), "berth:", err)
		return nil
	}
	for _, sidecar := range admin.Sidecars(dir) {
		own, err := instancesOf(ctx, sidecar)
		if err != nil && !errors.Is(err, admin.ErrNoHost) {
			fmt.Fprintf(r.cmd.ErrOrStderr(), "berth: the sidecar at %s does not answer: %v\n", sidecar.URL, err)
		}
		found = append(found, own...)
	}
	return found
}

// instances returns the apps of the host that the flags name and, without --host, of every sidecar.
func (r *remote) instances(ctx context.Context) ([]instance, error) {
	var found []instance
	host, err := r.client()
	if err == nil {
		found, err = instancesOf(ctx, host)
	}
	if r.url != "" || err != nil && !errors.Is(err, admin.ErrNoHost) {
		return found, err
	}
	return append(found, slices.DeleteFunc(r.sidecars(ctx), func(i instance) bool { return i.host == host })...), nil
}

// localClient returns the data directory's host, unless the command's app runs only in a sidecar.
func (r *remote) localClient() (admin.Client, error) {
	local, noHost := admin.Find(r.dataDir)
	flag := r.cmd.PersistentFlags().Lookup("app-id")
	if flag == nil { // the command is about a host, not one of its apps
		return local, noHost
	}
	ctx, appID := context.Background(), flag.Value.String()
	if noHost == nil {
		var apps []admin.App
		err := local.Call(ctx, http.MethodGet, "/apps", nil, &apps)
		meant := appID == "" || r.cmd.PersistentFlags().Changed("data-dir") || slices.ContainsFunc(apps, func(a admin.App) bool { return a.ID == appID })
		if meant && !errors.Is(err, admin.ErrNoHost) {
			return local, nil
		}
	}

	dataDir, _ := filepath.Abs(r.dataDir) // if that fails, it matches no sidecar's
	candidates := slices.DeleteFunc(r.sidecars(ctx), func(i instance) bool {
		namespace := cmp.Or(os.Getenv("NAMESPACE"), i.Namespace)
		byFolder := appID == "" || r.cmd.PersistentFlags().Changed("data-dir")
		return cmp.Or(appID, i.AppID) != i.AppID || namespace != i.Namespace || byFolder && i.DataDir != dataDir
	})
	if len(candidates) == 0 {
		return local, noHost
	}
	var folders []string
	for _, candidate := range candidates {
		folders = append(folders, candidate.DataDir)
	}
	if slices.Sort(folders); len(slices.Compact(slices.Clone(folders))) > 1 {
		return local, fmt.Errorf("%d sidecars run app %s; choose one with --data-dir: %s", len(folders), appID, strings.Join(folders, ", "))
	}
	return candidates[0].host, nil
}
