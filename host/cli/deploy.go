package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"

	"github.com/spf13/cobra"

	"github.com/berth/berth/host/internal/app/wasmapp"
	"github.com/berth/berth/host/internal/door/admin"
	"github.com/berth/berth/host/internal/sandbox"
)

func init() { commands = append(commands, deployCommand) }

func deployCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "deploy FILE",
		GroupID: groupOperate,
		Short:   "Deploy a wasm module",
		Long: `Deploy a wasm module as an app's next version. Calls in progress finish on the
old one, which also stays if the new one is refused. Limits and grants belong to
the version: each deploy states its own.`,
		Example: "  berth deploy orders.wasm --app-id orders --allow-http api.example.com",
		Args:    arguments(1, 1),
	}
	host, settings := newRemote(cmd), settingsFlags(cmd.Flags())
	appID := cmd.Flags().String("app-id", "", "the app's id (default the file's name)")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		deployed, err := host.deploy(cmd.Context(), args[0], cmp.Or(*appID, idOfFile(args[0])), *settings)
		if err != nil {
			return err
		}
		return host.printDeployed(deployed, "deployed")
	}
	return cmd
}

func (r *remote) deploy(ctx context.Context, path, appID string, settings wasmapp.Settings) (deployed admin.App, err error) {
	if info, err := os.Stat(path); err == nil && info.Size() > sandbox.MaxModuleSize {
		return deployed, fmt.Errorf("%s is over the limit of %d MiB for a module", path, sandbox.MaxModuleSize>>20)
	}
	wasm, err := os.ReadFile(path)
	if err != nil {
		return deployed, err
	}
	encoded, err := json.Marshal(settings)
	if err != nil {
		return deployed, err
	}
	header := http.Header{"Content-Type": {"application/wasm"}, admin.SettingsHeader: {string(encoded)}}
	reply, err := r.open(ctx, http.MethodPut, appPath(appID), header, wasm)
	if err != nil {
		return deployed, fmt.Errorf("%s was not deployed: %w", path, err)
	}
	defer reply.Close()
	err = json.NewDecoder(reply).Decode(&deployed)
	return deployed, err
}

func (r *remote) printDeployed(app admin.App, how string) error {
	return r.print(app, func(out io.Writer) {
		fmt.Fprintf(out, "%s %s, version %d\n", how, app.ID, app.Version)
		printManifest(out, app)
	})
}

func printManifest(out io.Writer, app admin.App) {
	if app.Manifest != nil {
		for _, route := range app.Manifest.Routes {
			row(out, "  route", route)
		}
		for _, s := range app.Manifest.Subscriptions {
			row(out, "  topic", s.Pubsub+"/"+s.Topic+prefixed(" if ", s.Match))
		}
	}
	for _, warning := range app.Warnings {
		row(out, "  warning", warning)
	}
}

func prefixed(prefix, text string) string {
	if text == "" {
		return ""
	}
	return prefix + text
}
