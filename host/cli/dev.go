package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/berth/berth/host/cli/internal/project"
	"github.com/berth/berth/host/internal/app/wasmapp"
	"github.com/berth/berth/host/internal/door/admin"
	"github.com/berth/berth/host/internal/node"
	"github.com/berth/berth/host/internal/policy/gatekeeper/policyset"
	"github.com/berth/berth/internal/filewatch"
	"github.com/berth/berth/policies"
)

func init() { commands = append(commands, devCommand) }

// devLoop keeps a host running a project's latest source that builds.
type devLoop struct {
	*remote
	project  project.Project
	appID    string
	settings wasmapp.Settings
	module   string // where builds go

	following sync.Once
	stored    []string // the policies that the last round put
}

func devCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "dev [DIR]",
		GroupID: groupDevelop,
		Short:   "Rebuild and redeploy a project on each save",
		Long: `Rebuild and redeploy a project on each save, and show its errors and logs. It uses
the host that is running on the data directory. If there is none it runs one, with
the flags of berth serve, and the API ports act as the project's app.`,
		Example: "  berth dev\n  berth dev ./orders --allow-http api.example.com",
		Args:    arguments(0, 1),
	}
	flags := newHostFlags(cmd.Flags(), defaultDataDir())
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		p, err := openProject(args)
		if err != nil {
			return err
		}
		scratch, err := os.MkdirTemp("", "berth-dev")
		if err != nil {
			return err
		}
		defer os.RemoveAll(scratch)
		d := &devLoop{
			remote: &remote{dataDir: flags.dataDir, cmd: cmd}, project: p,
			appID: cmp.Or(flags.app.id, p.ID()), settings: *flags.app.settings, module: filepath.Join(scratch, p.ID()+".wasm"),
		}

		if err := d.call(cmd.Context(), http.MethodGet, "/apps", nil, nil); !errors.Is(err, admin.ErrNoHost) {
			if err != nil {
				return err
			}
			return d.run(cmd.Context())
		}
		options, err := flags.options(io.Discard) // the app's own log is followed below
		if err != nil {
			return err
		}
		options.App.ID, options.App.Defaults, options.AdminAddress = d.appID, true, "127.0.0.1:0"
		host, err := node.Start(cmd.Context(), options)
		if err != nil {
			return err
		}
		d.say("started a host, with its API at http://localhost:%d", host.Ports().HTTP)
		return errors.Join(d.run(cmd.Context()), host.Close())
	}
	return cmd
}

func (d *devLoop) say(format string, args ...any) {
	fmt.Fprintf(d.cmd.OutOrStdout(), "== BERTH == "+format+"\n", args...)
}

func (d *devLoop) run(ctx context.Context) error {
	saved := make(chan struct{}, 1)
	defer filewatch.Watch(ctx, d.project.Sources, func() {
		select {
		case saved <- struct{}{}:
		default: // a round is already due
		}
	})()

	for {
		started := time.Now()
		switch err := d.round(ctx); {
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, project.ErrToolchain), errors.Is(err, admin.ErrNoHost):
			return err // no edit would mend these
		case err != nil:
			d.say("%v", err)
			d.say("nothing was changed; waiting for a save")
		default:
			d.say("ready in %v; waiting for a save", time.Since(started).Round(10*time.Millisecond))
		}
		select {
		case <-saved:
		case <-ctx.Done():
			return nil
		}
	}
}

func (d *devLoop) round(ctx context.Context) error {
	if d.project.IsPolicy() {
		return d.putPolicies(ctx)
	}
	if err := d.project.Build(ctx, d.module, d.cmd.ErrOrStderr()); err != nil {
		return err
	}
	deployed, err := d.deploy(ctx, d.module, d.appID, d.settings)
	if err != nil {
		return err
	}
	d.following.Do(func() {
		go func() {
			if err := d.printLogs(ctx, d.appID, true); err != nil {
				d.say("%v", err)
			}
		}()
	})
	return d.printDeployed(deployed, "deployed")
}

func (d *devLoop) putPolicies(ctx context.Context) error {
	files, err := readPolicies([]string{d.project.Dir})
	if err != nil {
		return err
	}
	files = slices.DeleteFunc(files, func(f policies.File) bool { return policyset.FormOf(f.Name) == policyset.Test })
	var names []string
	for _, file := range files {
		names = append(names, file.Name)
	}
	gone := slices.DeleteFunc(slices.Clone(d.stored), func(name string) bool { return slices.Contains(names, name) })
	if err := d.call(ctx, http.MethodPost, "/policies", admin.PolicyChange{Put: files, Remove: gone}, nil); err != nil {
		return err
	}
	d.stored = names
	d.say("stored %d policy files", len(names))
	return nil
}
