package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/berth/berth/host/cli/internal/project"
	"github.com/berth/berth/host/internal/app/wasmapp"
	"github.com/berth/berth/host/internal/door/admin"
	"github.com/berth/berth/host/internal/node"
	"github.com/berth/berth/host/internal/policy/gatekeeper/policyset"
	"github.com/berth/berth/internal/filewatch"
	"github.com/berth/berth/policies"
)

func init() { commands = append(commands, devCommand) }

// devInterval is how often the sources are looked at.
const devInterval = 75 * time.Millisecond

// devLoop keeps a host running a project's latest source that builds.
type devLoop struct {
	*remote
	project project.Project
	flags   deployFlags
	appID   string
	// extras are the files, beside the sources, whose change calls for another round.
	extras atomic.Pointer[[]project.Pattern]

	following sync.Once
	stored    []string // the policies that the last round put
}

func devCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "dev [DIR]",
		GroupID: groupDevelop,
		Short:   "Rebuild and redeploy a project on each save",
		Long: `Rebuild and redeploy a project on each save, as its berth.yaml says, and show its
errors and logs. It uses the host that is running on the data directory. If there is
none it runs one, with an ingress port and the flags of berth serve, and the API
ports act as the project's app.`,
		Example: "  berth dev\n  berth dev ./orders --ingress-port 8080 --allow-http api.example.com",
		Args:    arguments(0, 1),
	}
	flags := newHostFlags(cmd.Flags(), defaultDataDir())
	deploying := newDeployFlags(cmd.Flags(), &flags.app.id, flags.app.settings)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		p, err := openProject(args)
		if err != nil {
			return err
		}
		d := &devLoop{remote: &remote{dataDir: flags.dataDir, cmd: cmd}, project: p, flags: deploying}
		file, err := d.readFile()
		if err != nil {
			return err
		}
		d.appID = file.AppID

		switch err := d.call(cmd.Context(), http.MethodGet, "/apps", nil, nil); {
		case err == nil:
			d.sayWhatIsIgnored()
			return d.run(cmd.Context())
		case !errors.Is(err, admin.ErrNoHost):
			return err
		}
		host, err := d.startHost(cmd.Context(), flags)
		if err != nil {
			return err
		}
		return errors.Join(d.run(cmd.Context()), host.Close())
	}
	return cmd
}

func (d *devLoop) startHost(ctx context.Context, flags *hostFlags) (*node.Node, error) {
	flags.app.settings = new(wasmapp.Settings) // they are for the deploys, not for the host's own app
	flags.ingress.always = true
	options, err := flags.options(io.Discard) // the app's own log is followed later
	if err != nil {
		return nil, err
	}
	options.App.ID, options.App.Defaults, options.AdminAddress = d.appID, true, "127.0.0.1:0"
	if err := installFor(d.cmd, options.App); err != nil {
		return nil, err
	}
	host, err := node.Start(ctx, options)
	if err == nil {
		d.say("started a host, with its API at http://localhost:%d", host.Ports().HTTP)
	}
	return host, err
}

// sayWhatIsIgnored names the flags that only a host of the command's own could take.
func (d *devLoop) sayWhatIsIgnored() {
	d.say("using the host that is running on %s", d.dataDir)
	var ignored []string
	forDeploys := d.flags.overrides(new(project.File))
	d.cmd.Flags().Visit(func(flag *pflag.Flag) {
		if forDeploys[flag.Name] == nil && flag.Name != "data-dir" {
			ignored = append(ignored, "--"+flag.Name)
		}
	})
	if len(ignored) > 0 {
		d.say("warning: that host keeps its own settings, so these are ignored: %s; stop it, or choose another --data-dir", strings.Join(ignored, " "))
	}
}

// sayURL says where the app can be invoked, if the host has an API port.
func (d *devLoop) sayURL(ctx context.Context) {
	var instances []admin.Instance
	_ = d.call(ctx, http.MethodGet, "/instances", nil, &instances) // the next call reports a host that has gone
	if at := slices.IndexFunc(instances, func(i admin.Instance) bool { return i.HTTPPort != 0 }); at >= 0 {
		d.say("invoke it at http://localhost:%d/v1.0/invoke/%s/method/", instances[at].HTTPPort, d.appID)
	}
}

// readFile returns the project's settings as they are now, and notes what there is to watch.
func (d *devLoop) readFile() (project.File, error) {
	file, err := d.flags.over(d.project.Dir)
	extras := d.project.Embedded()
	if file.Static != "" {
		extras = append(extras, project.Pattern{Dir: file.Static, Glob: "."})
	}
	d.extras.Store(&extras)
	file.AppID = cmp.Or(file.AppID, d.project.ID())
	return file, err
}

func (d *devLoop) watched() []string {
	files := d.project.Sources()
	for _, pattern := range *d.extras.Load() {
		files = append(files, pattern.Files()...)
	}
	return files
}

func (d *devLoop) say(format string, args ...any) {
	fmt.Fprintf(d.cmd.OutOrStdout(), "== BERTH == "+format+"\n", args...)
}

func (d *devLoop) run(ctx context.Context) error {
	saved := make(chan struct{}, 1)
	defer filewatch.WatchEvery(ctx, devInterval, d.watched, func() {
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
	file, err := d.readFile()
	if err != nil {
		return err
	}
	if file.AppID != d.appID {
		return fmt.Errorf("the app's id has changed from %s to %s, for which berth dev must be started again", d.appID, file.AppID)
	}
	deployed, err := d.buildAndDeploy(ctx, d.project, file)
	if err != nil {
		return err
	}
	defer d.following.Do(func() {
		d.sayURL(ctx)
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
