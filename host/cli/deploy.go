package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/berth/berth/host/cli/internal/project"
	"github.com/berth/berth/host/internal/app/deploy"
	"github.com/berth/berth/host/internal/door/admin"
	"github.com/berth/berth/host/internal/sandbox"
)

func init() { commands = append(commands, deployCommand) }

func deployCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "deploy [DIR | FILE]",
		GroupID: groupOperate,
		Short:   "Deploy a project or a wasm module",
		Long: `Build a project, or take a wasm module, and deploy it as an app's next version.
Calls in progress finish on the old one, which also stays if the new one is refused.

Settings come from the berth.yaml in the project, beside the module, or else in the
working folder, and flags override them. They belong to the version: each deploy
states its own, and lists what it takes away.`,
		Example: "  berth deploy\n  berth deploy orders.wasm --app-id orders --expose /orders --allow-http api.example.com",
		Args:    arguments(0, 1),
	}
	host, set := newRemote(cmd), cmd.Flags()
	flags := newDeployFlags(set, set.String("app-id", "", "the app's id (default berth.yaml's, or the name of the folder or the file)"), settingsFlags(set))
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		path, deployFrom := append(args, ".")[0], host.deployModule
		if info, err := os.Stat(path); err == nil && info.IsDir() {
			deployFrom = host.deployProject
		}
		deployed, err := deployFrom(cmd.Context(), path, flags)
		if err != nil {
			return err
		}
		return host.printDeployed(deployed, "deployed")
	}
	return cmd
}

func (r *remote) deployModule(ctx context.Context, path string, flags deployFlags) (admin.App, error) {
	file, err := flags.over(filepath.Dir(path))
	if err == nil && file.Path == "" {
		file, err = flags.over(".")
	}
	if err != nil {
		return admin.App{}, err
	}
	if file.Path != "" && !r.json {
		fmt.Fprintln(r.cmd.OutOrStdout(), "using", file.Path)
	}
	file.AppID = cmp.Or(file.AppID, idOfFile(path))
	return r.deploy(ctx, path, path, file)
}

func (r *remote) deployProject(ctx context.Context, dir string, flags deployFlags) (admin.App, error) {
	p, err := project.Open(dir)
	if err != nil {
		return admin.App{}, fmt.Errorf("%w, or give the FILE of a module", err)
	}
	if p.IsPolicy() {
		return admin.App{}, errors.New("policies are not deployed as an app; use berth policy put")
	}
	file, err := flags.over(dir)
	if err != nil {
		return admin.App{}, err
	}
	file.AppID = cmp.Or(file.AppID, p.ID())
	return r.buildAndDeploy(ctx, p, file)
}

func (r *remote) buildAndDeploy(ctx context.Context, p project.Project, file project.File) (admin.App, error) {
	scratch, err := os.MkdirTemp("", "berth-build")
	if err != nil {
		return admin.App{}, err
	}
	defer os.RemoveAll(scratch)
	module := filepath.Join(scratch, p.ID()+".wasm")
	if err := p.Build(ctx, module, r.cmd.ErrOrStderr()); err != nil {
		return admin.App{}, err
	}
	return r.deploy(ctx, p.ID(), module, file)
}

// deploy sends the module at a path, which messages call by name.
func (r *remote) deploy(ctx context.Context, name, path string, file project.File) (deployed admin.App, err error) {
	if info, err := os.Stat(path); err == nil && info.Size() > sandbox.MaxModuleSize {
		return deployed, fmt.Errorf("%s is over the limit of %d MiB for a module", name, sandbox.MaxModuleSize>>20)
	}
	upload := deploy.Upload{Settings: file.Settings}
	if upload.Wasm, err = os.ReadFile(path); err != nil {
		return deployed, err
	}
	if upload.Static, err = packStatic(file.Static); err != nil {
		return deployed, err
	}
	header, body, err := admin.EncodeUpload(upload)
	if err != nil {
		return deployed, err
	}
	reply, err := r.open(ctx, http.MethodPut, appPath(file.AppID), header, body)
	if err != nil {
		return deployed, fmt.Errorf("%s was not deployed: %w", name, err)
	}
	defer reply.Close()
	err = json.NewDecoder(reply).Decode(&deployed)
	return deployed, err
}

func (r *remote) printDeployed(app admin.App, how string) error {
	return r.print(app, func(out io.Writer) {
		fmt.Fprintf(out, "%s %s, version %d\n", how, app.ID, app.Version)
		printManifest(out, app)
		for _, lost := range app.Lost {
			row(out, "  takes away", lost)
		}
	})
}

// printManifest lists what an app handles, and what it was deployed with.
func printManifest(out io.Writer, app admin.App) {
	if m := app.Manifest; m != nil {
		for _, route := range m.Routes {
			row(out, "  route", route)
		}
		for _, s := range m.Subscriptions {
			row(out, "  topic", s.Pubsub+"/"+s.Topic+prefixed(" if ", s.Match))
		}
		for _, job := range m.Jobs {
			row(out, "  job", job)
		}
		for _, binding := range m.Bindings {
			row(out, "  binding", binding)
		}
		for _, watch := range m.Watches {
			row(out, "  watch", watch.Store+prefixed(": ", strings.Join(watch.Keys, ", ")))
		}
		for _, actor := range m.Actors {
			row(out, "  actor", actor.Name+prefixed(": ", strings.Join(actor.Methods, ", ")))
		}
	}
	if s := app.Settings; s != nil {
		for _, job := range s.Jobs {
			row(out, "  schedule", job.Name+": "+job.Schedule)
		}
	}
	current, _ := deploy.Deployment{Versions: app.Versions}.Version(app.Version)
	if files := current.Static; files != nil {
		row(out, "  static", fmt.Sprintf("%d files, %d KiB", files.Files, (files.Size+1023)>>10))
		if len(app.Expose) == 0 {
			row(out, "  warning", "the static files are not served, since the app exposes nothing")
		}
	}
	for _, exposure := range app.Expose {
		row(out, "  exposed", exposure+prefixed(" at ", publicURL(app.Ingress, exposure)))
	}
	for _, warning := range app.Warnings {
		row(out, "  warning", warning)
	}
}

// publicURL returns "" for a host that has no ingress.
func publicURL(ingress, exposure string) string {
	address, err := url.Parse(ingress)
	if err != nil || ingress == "" {
		return ""
	}
	host, prefix, _ := strings.Cut(exposure, "/")
	if address.Path = "/" + prefix; host != "" {
		address.Host = host + ":" + address.Port()
	}
	return address.String()
}

func prefixed(prefix, text string) string {
	if text == "" {
		return ""
	}
	return prefix + text
}
